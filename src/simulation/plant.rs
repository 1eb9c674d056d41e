//! An outstation's application layer, with one-octet cause and common address and two-octet IOAs.

use std::collections::VecDeque;

use super::history::{Event, Execution, Order, Phase};
use super::plan::{BREAKER, LEVEL, MEASUREMENT, SETPOINTS, STATE};
use super::scene::Scene;

const NEGATIVE: u8 = 0x40;
const BLOCKED: u8 = 0x10;

struct Message {
    asdu: Vec<u8>,
    event: Option<usize>,
    /// The execution that it confirms or refuses.
    execution: Option<usize>,
    /// The state of the link when it was last sent.
    offered_in: Option<[u64; 2]>,
}

pub struct Plant {
    station: usize,
    short_tags: bool,
    queue: VecDeque<Message>,
}

/// One object, in the type that the point has without a tag.
fn untimed(ioa: u32, cause: u8, (value, quality): (u16, u8)) -> Vec<u8> {
    let [low, high] = value.to_le_bytes();
    match ioa {
        STATE => vec![7, 1, cause, 1, ioa as u8, 0, low, high, 0, 0, quality],
        _ => vec![11, 1, cause, 1, ioa as u8, 0, low, high, quality],
    }
}

impl Plant {
    pub fn new(station: usize, scene: &mut Scene) -> Self {
        let points = [MEASUREMENT, STATE, LEVEL].map(|ioa| ((station, ioa), (9999, 0)));
        scene.history.truth.extend(points);
        Self { station, short_tags: scene.random.percent(50), queue: VecDeque::new() }
    }

    pub fn has_data(&self) -> bool {
        !self.queue.is_empty()
    }

    fn push(&mut self, asdu: Vec<u8>, event: Option<usize>) {
        self.queue.push_back(Message { asdu, event, execution: None, offered_in: None });
    }

    /// The oldest ASDU. `link` changes whenever the gateway may take a repeat for new.
    pub fn offer(&mut self, link: [u64; 2], scene: &mut Scene) -> Option<&[u8]> {
        let message = self.queue.front_mut()?;
        if let Some(event) = message.event
            && message.offered_in.replace(link) != Some(link)
        {
            scene.history.events[event].offers += 1;
        }
        Some(&message.asdu)
    }

    pub fn confirm(&mut self, scene: &mut Scene) {
        let Some(message) = self.queue.pop_front() else { return };
        if let Some(execution) = message.execution {
            scene.history.executions[execution].reported = Some(scene.now);
        }
        if let Some(event) = message.event {
            scene.history.events[event].confirmed = true;
        }
    }

    /// Whatever was not confirmed is lost.
    pub fn restart(&mut self) {
        self.queue.clear();
        self.push(vec![70, 1, 4, 1, 0, 0, 0], None);
    }

    pub fn change(&mut self, scene: &mut Scene) {
        let (station, short_tag) = (self.station, self.short_tags);
        let ioa = scene.random.pick(&[MEASUREMENT, STATE, STATE, LEVEL]);
        let quality = scene.random.pick(&[0, 0, 0, BLOCKED]);
        let index = scene.history.events.len();
        // The level often returns to a value that a master has heard before.
        let value = if ioa == LEVEL { scene.random.index(3) } else { index } as u16;
        scene.history.truth.insert((station, ioa), (value, quality));
        let mut asdu = untimed(ioa, 3, (value, quality));
        if ioa == LEVEL {
            return self.push(asdu, None);
        }
        asdu[0] = match (ioa, short_tag) {
            (STATE, true) => 8,
            (STATE, false) => 33,
            (_, true) => 12,
            (_, false) => 35,
        };
        let at = scene.now;
        asdu.extend(&scene.plan.calendar.tag(at, true)[..if short_tag { 3 } else { 7 }]);
        let event = Event { station, ioa, quality, at, short_tag, offers: 0, confirmed: false };
        scene.history.events.push(event);
        self.push(asdu, Some(index));
    }

    pub fn receive(&mut self, asdu: &[u8], resets: u64, scene: &mut Scene) {
        let mirror = |cause: u8| [&asdu[..2], &[cause], &asdu[3..]].concat();
        let (phase, code) = match *asdu {
            [100, 1, 6, 1, 0, 0, 20] => {
                self.push(mirror(7), None);
                for ioa in [MEASUREMENT, STATE, LEVEL] {
                    self.push(untimed(ioa, 20, scene.history.truth[&(self.station, ioa)]), None);
                }
                return self.push(mirror(10), None);
            }
            // Its own clock follows a satellite, so it only agrees politely.
            [103, 1, 6, 1, 0, 0, _, _, _, _, _, _, _] => return self.push(mirror(7), None),
            [46, 1, 6, 1, _, _, dco @ 0x80..=0xFF] => (Phase::Select, u16::from(dco & 0x7F)),
            [46, 1, 6, 1, _, _, dco] => (Phase::Execute, u16::from(dco)),
            [49, 1, 6, 1, _, _, low, high, 0] => (Phase::Setpoint, u16::from_le_bytes([low, high])),
            _ => return scene.history.malformed.push(format!("101 ASDU {asdu:02X?}")),
        };
        let ioa = u32::from(u16::from_le_bytes([asdu[4], asdu[5]]));
        let known = ioa == BREAKER || SETPOINTS.contains(&ioa);
        // It has no interlock of its own: keeping two groups apart is left to the gateway.
        let obeyed = known && scene.random.percent(90);
        let order = Order { station: self.station, ioa, phase, code };
        scene.history.executions.push(Execution {
            order,
            at: scene.now,
            obeyed,
            reported: None,
            resets,
        });
        let refusal = NEGATIVE | if known { 7 } else { 47 };
        let (asdu, execution) =
            (mirror(if obeyed { 7 } else { refusal }), Some(scene.history.executions.len() - 1));
        self.queue.push_back(Message { asdu, event: None, execution, offered_in: None });
        if obeyed && phase == Phase::Execute {
            self.push(mirror(10), None);
        }
    }
}
