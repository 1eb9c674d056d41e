//! An unbalanced outstation that has events, and answers commands late, rounded or not at all.

use std::collections::VecDeque;

use super::ledger::{Execution, Ledger};
use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;
use crate::testing::simulation::wire::{E5, Frame, frame};

pub const EVENT: u8 = 30;
pub const EVENT_IOA: u8 = 7;

struct Message {
    asdu: Vec<u8>,
    ready_at: Ms,
    /// The command that it confirms or refuses.
    command: Option<usize>,
}

pub struct Rtu {
    address: u8,
    rounds: bool,
    terminates: bool,
    /// Of the last frame. Until the link is reset there is none.
    fcb: Option<bool>,
    last_reply: Vec<u8>,
    queue: VecDeque<Message>,
    /// The place in the queue of what was sent last, until that is confirmed.
    on_its_way: Option<usize>,
    /// It answers commands in their order, so none of them before this.
    busy_until: Ms,
}

/// When the event that ends with these octets was raised.
pub fn time_of_event(octets: &[u8]) -> Ms {
    let tag = &octets[octets.len() - 7..];
    u16::from_le_bytes([tag[0], tag[1]]).into()
}

impl Rtu {
    pub fn new(address: u8, random: &mut Random) -> Self {
        Self {
            address,
            rounds: random.percent(50),
            terminates: random.percent(60),
            fcb: None,
            last_reply: Vec::new(),
            queue: VecDeque::new(),
            on_its_way: None,
            busy_until: 0,
        }
    }

    /// The milliseconds of its time tag tell it from all others.
    pub fn raise_event(&mut self, now: Ms, has_originators: bool) {
        let cause: &[u8] = if has_originators { &[3, 0] } else { &[3] };
        let tag = [&(now as u16).to_le_bytes()[..], &[0, 8, 2, 3, 26]].concat();
        let asdu = [&[EVENT, 1], cause, &[self.address, EVENT_IOA, 0, 1], &tag].concat();
        self.queue.push_back(Message { asdu, ready_at: now, command: None });
    }

    /// `command` is the one that the frame carries.
    pub fn hear(
        &mut self,
        request: &Frame<'_>,
        command: Option<usize>,
        (now, random, ledger): (Ms, &mut Random, &mut Ledger),
    ) -> Vec<u8> {
        let (function, fcb) = (request.control & 0x0F, request.control & 0x20 != 0);
        match (function, self.fcb) {
            (9, _) => return frame(11, self.address, &[]),
            (0, _) => {
                self.fcb = Some(false);
                self.on_its_way = None;
                // What it has been slow over, it now gives up or finishes.
                self.queue.iter_mut().for_each(|message| message.ready_at = 0);
                self.busy_until = 0;
                return vec![E5];
            }
            (_, None) => return Vec::new(),
            (_, Some(last)) if last == fcb => return self.last_reply.clone(),
            _ => self.fcb = Some(fcb),
        }
        if let Some(confirmed) = self.on_its_way.take().and_then(|place| self.queue.remove(place))
            && confirmed.asdu[0] == EVENT
        {
            ledger.confirmed_events.push(time_of_event(&confirmed.asdu));
        }
        self.last_reply = vec![E5];
        if function == 3 {
            self.receive(request.asdu, command, now, random, ledger);
        } else if let Some(place) = self.queue.iter().position(|message| message.ready_at <= now) {
            let message = &self.queue[*self.on_its_way.insert(place)];
            ledger.note_end(message.command, now);
            self.last_reply = frame(0x28, self.address, &message.asdu);
        }
        self.last_reply.clone()
    }

    fn receive(
        &mut self,
        asdu: &[u8],
        command: Option<usize>,
        now: Ms,
        random: &mut Random,
        ledger: &mut Ledger,
    ) {
        let mirror = |cause: u8| [&asdu[..2], &[cause], &asdu[3..]].concat();
        let mut push =
            |asdu, ready_at, command| self.queue.push_back(Message { asdu, ready_at, command });
        if asdu[0] >= 100 {
            push(mirror(7), now, None);
            if asdu[0] == 100 {
                push([&[1, 1, 20], &asdu[3..asdu.len() - 3], &[1, 0, 1]].concat(), now, None);
                push(mirror(10), now, None);
            }
            return;
        }
        let (obeyed, is_mute) = (random.percent(75), random.percent(10));
        let delay =
            if random.percent(20) { random.within(3000..9000) } else { random.within(0..600) };
        let ready_at = self.busy_until.max(now + delay);
        let is_terminated = obeyed && self.terminates && !is_mute;
        let is_punctual = !is_mute && ready_at < now + 2900;
        ledger.note_execution(
            command,
            Execution {
                at: now,
                obeyed,
                is_punctual,
                is_terminated,
                ended: is_mute.then_some(now),
            },
        );
        if is_mute {
            return;
        }
        self.busy_until = ready_at;
        let mut answer = mirror(if obeyed { 7 } else { 0x47 });
        if let [50, .., a, b, c, d, _] = answer.as_mut_slice()
            && self.rounds
            && obeyed
        {
            [*a, *b, *c, *d] = f32::from_le_bytes([*a, *b, *c, *d]).round().to_le_bytes();
        }
        push(answer, ready_at, command);
        if is_terminated {
            push(mirror(10), ready_at + 1500, None);
        }
    }
}
