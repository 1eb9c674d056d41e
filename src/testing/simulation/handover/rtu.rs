//! An outstation that remembers each event's octets.

use std::collections::BTreeSet;

use crate::testing::simulation::Ms;
use crate::testing::simulation::secondary::Secondary;

pub const STATE: u8 = 7;
pub const LEVEL: u8 = 8;
pub const SETPOINT: u8 = 9;

pub struct Rtu {
    /// Also its common address.
    link: u8,
    secondary: Secondary,
    /// An event's value is its place here, counted from one.
    pub events: Vec<Vec<u8>>,
    /// The events that a link reset has made it send again.
    pub sent_again: BTreeSet<Vec<u8>>,
    pub level: u16,
    pub dead_until: Ms,
    pub polled_at: Ms,
}

/// Whether an outstation carries out the setpoint with this value.
pub fn obeys(value: u16) -> bool {
    !value.is_multiple_of(7)
}

impl Rtu {
    pub fn new(link: u8) -> Self {
        let (secondary, events, sent_again) = Default::default();
        Self { link, secondary, events, sent_again, level: 0, dead_until: 0, polled_at: 0 }
    }

    fn push(&mut self, (type_id, cause, ioa): (u8, u8, u8), data: &[&[u8]]) -> Vec<u8> {
        let asdu = [&[type_id, 1, cause, self.link, ioa, 0][..], &data.concat()].concat();
        self.secondary.queue.push_back(asdu.clone());
        asdu
    }

    /// A bit string with a tag of three octets or seven.
    pub fn make_event(&mut self, has_short_tag: bool, now: Ms) {
        let [low, high] = ((now % 60_000) as u16).to_le_bytes();
        let tag = [low, high, (now / 60_000) as u8, 9, 2, 3, 26];
        let (type_id, tag) = if has_short_tag { (8, &tag[..3]) } else { (33, &tag[..]) };
        let number = (self.events.len() as u32 + 1).to_le_bytes();
        let event = self.push((type_id, 3, STATE), &[&number, &[0], tag]);
        self.events.push(event);
    }

    pub fn change_level(&mut self, cause: u8) {
        self.level += 1;
        self.send_level(cause);
    }

    fn send_level(&mut self, cause: u8) {
        self.push((11, cause, LEVEL), &[&self.level.to_le_bytes(), &[0]]);
    }

    pub fn has_queue(&self) -> bool {
        !self.secondary.queue.is_empty()
    }

    /// The reply, and the setpoint if the frame brings one.
    pub fn hear<'a>(&mut self, request: &'a [u8], now: Ms) -> (Vec<u8>, Option<&'a [u8]>) {
        if now < self.dead_until {
            return (Vec::new(), None);
        }
        match request {
            [0x10, 0x40, ..] => self.sent_again.extend(self.secondary.queue.front().cloned()),
            [0x10, ..] => self.polled_at = now,
            _ => {}
        }
        let (reply, asdu) = self.secondary.hear(request);
        match asdu.unwrap_or_default() {
            &[49, .., low, high, qualifier] => {
                let (asdu, is_obeyed) = (asdu.unwrap(), obeys(u16::from_le_bytes([low, high])));
                self.secondary.answer(asdu, if is_obeyed { 7 } else { 0x47 });
                if is_obeyed && qualifier & 0x80 == 0 {
                    self.secondary.answer(asdu, 10);
                }
            }
            request @ [100, ..] => {
                self.secondary.answer(request, 7);
                self.push((7, 20, STATE), &[&(self.events.len() as u32).to_le_bytes(), &[0]]);
                self.send_level(20);
                self.secondary.answer(request, 10);
            }
            [102, ..] => self.send_level(5),
            [] => {}
            request => self.secondary.answer(request, 7),
        }
        (reply, asdu.filter(|asdu| asdu[0] == 49))
    }
}
