//! The outstation of `config/gas-transmission-101.yaml`. It has no time tags.

use std::collections::BTreeMap;

use crate::testing::Secondary;

pub const LOCAL_CONTROL: u16 = 1;
pub const PRESSURE: u16 = 100;
const COUNTER: u16 = 200;

pub struct Rtu {
    link: Secondary,
    /// By IOA, the type and the elements.
    points: BTreeMap<u16, (u8, Vec<u8>)>,
    /// The count, and the flags of its next freeze.
    pub counter: (u32, u8),
    selected: Option<(u8, u8)>,
    pub received: Vec<Vec<u8>>,
}

impl Rtu {
    pub fn new() -> Self {
        let states = [(1, 1, 0), (2, 1, 1), (3, 1, 1), (4, 1, 0), (5, 3, 1), (6, 3, 1)];
        let states = states.map(|(ioa, type_id, state)| (ioa, (type_id, vec![state])));
        let numbers = [(PRESSURE, 11, 3), (101, 9, 3), (102, 11, 3), (COUNTER, 15, 5)];
        let numbers = numbers.map(|(ioa, type_id, len)| (ioa, (type_id, vec![0; len])));
        let points = states.into_iter().chain(numbers).collect();
        Self {
            link: Secondary::default(),
            points,
            counter: (500, 0),
            selected: None,
            received: Vec::new(),
        }
    }

    fn send(&mut self, ioa: u16, cause: u8) {
        let (type_id, data) = &self.points[&ioa];
        self.link
            .queue
            .push_back([&[*type_id, 1, cause, 1], &ioa.to_le_bytes()[..], data].concat());
    }

    /// It reports a change.
    pub fn set(&mut self, ioa: u16, value: &[u8]) {
        let data = &mut self.points.get_mut(&ioa).unwrap().1[..value.len()];
        if data != value {
            data.copy_from_slice(value);
            self.send(ioa, 3);
        }
    }

    pub fn hear(&mut self, request: &[u8]) -> Vec<u8> {
        let (reply, asdu) = self.link.hear(request);
        asdu.into_iter().for_each(|asdu| self.receive(asdu));
        reply
    }

    fn receive(&mut self, asdu: &[u8]) {
        self.received.push(asdu.to_vec());
        let ioa = u16::from_le_bytes([asdu[4], asdu[5]]);
        let is_local = self.points[&LOCAL_CONTROL].1 == [1];
        let (type_id, data) = (asdu[0], &asdu[6..]);
        let is_unselected =
            type_id == 46 && data[0] < 0x80 && self.selected.take() != Some((asdu[4], data[0]));
        match type_id {
            102 => return self.send(ioa, 5),
            46 | 49 if is_local || is_unselected => return self.link.answer(asdu, 0x47),
            _ => self.link.answer(asdu, 7),
        }
        match (type_id, data[0]) {
            (100, _) => (1..=6).chain(100..=102).for_each(|ioa| self.send(ioa, 20)),
            (101, 0x45) => {
                let (count, flags) = (self.counter.0, std::mem::take(&mut self.counter.1));
                self.points.insert(COUNTER, (15, [&count.to_le_bytes()[..], &[flags]].concat()));
                return;
            }
            (101, _) => self.send(COUNTER, 37),
            (46, select @ 0x80..) => return self.selected = Some((asdu[4], select & 0x7F)),
            (46, state) => self.set(ioa - 295, &[state & 3]),
            (49, _) => self.set(102, &data[..2]),
            _ => return,
        }
        self.link.answer(asdu, 10);
    }
}
