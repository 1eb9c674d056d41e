//! An outstation whose application can die behind its link.

use crate::testing::simulation::Ms;
use crate::testing::simulation::secondary::Secondary;

pub const STATE: u8 = 7;
pub const LEVEL: u8 = 8;
pub const COUNTER: u8 = 9;
/// 2026-01-15T12:30:00, in UTC.
pub const TAG: [u8; 7] = [0, 0, 30, 12, 15, 1, 26];

pub struct Rtu {
    link: u8,
    secondary: Secondary,
    /// The IOA of each event, by its number less one.
    pub events: Vec<u8>,
    pub level: u32,
    pub dead_until: Ms,
}

/// Every value names its outstation, so that one under a wrong address shows.
pub fn value(rtu: usize, number: u32) -> u32 {
    (rtu as u32 + 1) << 24 | number
}

impl Rtu {
    pub fn new(link: u8) -> Self {
        Self { link, secondary: Secondary::default(), events: Vec::new(), level: 0, dead_until: 0 }
    }

    fn push(&mut self, (type_id, cause, ioa): (u8, u8, u8), number: u32, tag: &[u8]) {
        let value = value(usize::from(self.link) - 1, number).to_le_bytes();
        self.secondary
            .queue
            .push_back([&[type_id, 1, cause, 1, ioa, 0][..], &value, &[0], tag].concat());
    }

    /// A bit string or a counter reading, with a time tag.
    pub fn make_event(&mut self, ioa: u8) {
        self.events.push(ioa);
        self.push((if ioa == COUNTER { 37 } else { 33 }, 3, ioa), self.events.len() as u32, &TAG);
    }

    pub fn change_level(&mut self) {
        self.level += 1;
        self.push((7, 3, LEVEL), self.level, &[]);
    }

    pub fn restart(&mut self) {
        self.level += 1;
        self.secondary.queue.push_back(vec![70, 1, 4, 1, 0, 0, 0]);
    }

    pub fn has_queue(&self) -> bool {
        !self.secondary.queue.is_empty()
    }

    pub fn state(&self) -> u32 {
        self.events.iter().rposition(|&ioa| ioa == STATE).map_or(0, |at| at as u32 + 1)
    }

    pub fn hear(&mut self, request: &[u8], now: Ms) -> Vec<u8> {
        self.secondary.is_mute = now < self.dead_until;
        let (reply, asdu) = self.secondary.hear(request);
        asdu.into_iter().for_each(|asdu| self.receive(asdu));
        reply
    }

    fn receive(&mut self, asdu: &[u8]) {
        if asdu[3] != 1 {
            return self.secondary.answer(asdu, 0x6E);
        }
        self.secondary.answer(asdu, 7);
        if asdu[0] == 100 {
            self.push((7, 20, STATE), self.state(), &[]);
            self.push((7, 20, LEVEL), self.level, &[]);
            self.secondary.answer(asdu, 10);
        }
    }
}
