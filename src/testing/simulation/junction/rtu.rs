//! An old outstation: contacts in place of positions, raw numbers, and a select before each command.

use std::collections::BTreeSet;

use crate::testing::simulation::Ms;
use crate::testing::simulation::secondary::Secondary;

pub const ALARM: u8 = 1;
pub const CHATTERER: u8 = 2;
pub const OFF: u8 = 11;
pub const ON: u8 = 12;
pub const LEVEL: u8 = 20;
pub const BREAKER: u8 = 30;
pub const SETPOINT: u8 = 31;

#[derive(Default)]
pub struct Rtu {
    secondary: Secondary,
    closed: BTreeSet<u8>,
    pub level: i16,
    selected: Option<u8>,
    /// Each command that it has carried out: the IOA, and the first octets of its value.
    pub executed: Vec<(u8, i16)>,
    /// An execute came without its select.
    pub was_surprised: bool,
    pub dead_until: Ms,
}

/// The run begins at 08:00 on 2 March 2026.
fn tag(time: Ms) -> [u8; 7] {
    let [low, high] = ((time % 60_000) as u16).to_le_bytes();
    [low, high, (time / 60_000) as u8, 8, 2, 3, 26]
}

impl Rtu {
    pub fn new() -> Self {
        Self { closed: [OFF].into(), ..Self::default() }
    }

    pub fn is_on(&self, ioa: u8) -> bool {
        self.closed.contains(&ioa)
    }

    fn push(&mut self, (type_id, cause, ioa): (u8, u8, u8), tag: &[u8]) {
        let data = match ioa {
            LEVEL => [&self.level.to_le_bytes()[..], &[0]].concat(),
            _ => vec![self.is_on(ioa).into()],
        };
        self.secondary.queue.push_back([&[type_id, 1, cause, 1, ioa, 0], &data[..], tag].concat());
    }

    pub fn toggle(&mut self, ioa: u8, now: Ms) {
        if !self.closed.remove(&ioa) {
            self.closed.insert(ioa);
        }
        self.push((30, 3, ioa), &tag(now));
    }

    pub fn raise_level(&mut self, step: i16, now: Option<Ms>) {
        self.level += step;
        match now {
            Some(now) => self.push((35, 3, LEVEL), &tag(now)),
            None => self.push((11, 3, LEVEL), &[]),
        }
    }

    pub fn send_cycle(&mut self) {
        self.push((11, 1, LEVEL), &[]);
    }

    /// It died, or has not been polled, before it could give all its answers to a command.
    pub fn holds_an_answer(&self) -> bool {
        self.secondary.queue.iter().any(|asdu| [46, 49].contains(&asdu[0]))
    }

    pub fn restart(&mut self) {
        self.secondary.queue.push_back(vec![70, 1, 4, 1, 0, 0, 0]);
    }

    pub fn hear(&mut self, request: &[u8], now: Ms) -> Vec<u8> {
        if now < self.dead_until {
            return Vec::new();
        }
        let (reply, asdu) = self.secondary.hear(request);
        asdu.into_iter().for_each(|asdu| self.receive(asdu));
        reply
    }

    fn receive(&mut self, asdu: &[u8]) {
        self.secondary.answer(asdu, 7);
        match *asdu {
            [100, ..] => {
                [ALARM, CHATTERER, OFF, ON]
                    .into_iter()
                    .for_each(|ioa| self.push((1, 20, ioa), &[]));
                self.push((11, 20, LEVEL), &[]);
            }
            [46, _, _, _, BREAKER, 0, select @ 0x80..=0xFF] => {
                return self.selected = Some(select & 3);
            }
            [46, _, _, _, ioa, 0, state] => {
                self.was_surprised |= self.selected.take() != Some(state);
                self.executed.push((ioa, state.into()));
            }
            [49, _, _, _, ioa, 0, low, high, 0] => {
                self.executed.push((ioa, i16::from_le_bytes([low, high])))
            }
            _ => panic!("it does not know {asdu:?}"),
        }
        self.secondary.answer(asdu, 10);
    }
}
