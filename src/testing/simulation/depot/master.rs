//! What one master system has heard, and the checks that each ASDU must pass as it comes.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::{Keys, LINK_STATUS, METER};
use super::rtu::{COUNTER, LEVEL, STATE, TAG};
use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

const HISTORY: u8 = 53;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Word {
    pub value: u32,
    pub is_good: bool,
}

#[derive(Default)]
pub struct Master {
    /// The numbers of each outstation's events.
    pub events: [BTreeSet<u32>; 2],
    /// By common address and IOA.
    pub last_words: BTreeMap<(u8, u8), Word>,
    /// By common address, the points of the interrogation that is running.
    answers: BTreeMap<u8, BTreeSet<u8>>,
    /// The values of the meter's changes.
    pub flows: BTreeSet<u16>,
    /// What is sent to it is lost, until its connection ends.
    pub is_cut_off: bool,
    pub connected_at: Ms,
    pub has_seen_a_flag: bool,
}

impl Master {
    pub fn hear(&mut self, asdu: &[u8], keys: &Keys, is_paced: bool) -> Result<(), Breach> {
        let (type_id, cause, address) = (asdu[0], asdu[2] & 0x3F, asdu[4]);
        let size = match type_id {
            1 => 1,
            30 => 8,
            7 | 15 => 5,
            33 | 37 => 12,
            35 => return self.hear_flows(&asdu[6..], is_paced),
            100 => return self.hear_interrogation(asdu[2], address),
            _ => return Ok(()),
        };
        let (is_sequence, mut rest, mut ioa) = (asdu[1] & 0x80 != 0, &asdu[6..], 0);
        for index in 0..asdu[1] & 0x7F {
            ioa = if is_sequence && index > 0 { ioa + 1 } else { rest.split_off(..3).unwrap()[0] };
            let data = rest.split_off(..size).unwrap();
            let word = match *data {
                [a, b, c, d, quality, ..] if type_id != 30 => {
                    Word { value: u32::from_le_bytes([a, b, c, d]), is_good: quality & 0xC0 == 0 }
                }
                _ => Word { value: u32::from(data[0] & 1), is_good: data[0] & 0xC0 == 0 },
            };
            if size == 12 && address != METER {
                self.hear_event(address, word.value, &data[5..], keys, is_paced)?;
            }
            if cause == 20 {
                self.answers.entry(address).or_default().insert(ioa);
            }
            if cause != HISTORY {
                self.has_seen_a_flag |= !word.is_good;
                self.last_words.insert((address, ioa), word);
            }
        }
        Ok(())
    }

    fn hear_event(
        &mut self,
        address: u8,
        value: u32,
        tag: &[u8],
        keys: &Keys,
        is_paced: bool,
    ) -> Result<(), Breach> {
        let (rtu, number) = ((value >> 24) as usize - 1, value & 0xFF_FFFF);
        require!(1, keys.addresses[rtu] == address, "event {number} of {rtu} comes as {address}'s");
        let hour = tag[3] & 0x1F;
        require!(1, hour == TAG[3] + keys.hours_ahead, "event {number} of {rtu} has hour {hour}");
        let newest = self.events[rtu].last().copied().unwrap_or(0);
        let is_new = self.events[rtu].insert(number);
        require!(
            1,
            !is_new || number > newest || is_paced,
            "event {number} of {rtu} is out of order"
        );
        Ok(())
    }

    fn hear_flows(&mut self, objects: &[u8], is_paced: bool) -> Result<(), Breach> {
        for flow in objects.chunks(13).map(|it| u16::from_le_bytes([it[3], it[4]])) {
            let is_newest = self.flows.last() < Some(&flow);
            require!(
                1,
                !self.flows.insert(flow) || is_newest || is_paced,
                "flow {flow} is out of order"
            );
        }
        Ok(())
    }

    fn hear_interrogation(&mut self, cause: u8, address: u8) -> Result<(), Breach> {
        if cause == 10 {
            let points = self.answers.remove(&address).unwrap_or_default();
            let is_whole =
                points.contains(&LINK_STATUS) && points.contains(&STATE) == points.contains(&LEVEL);
            require!(
                2,
                is_whole && !points.contains(&COUNTER),
                "{address} has answered with {points:?}"
            );
        }
        Ok(())
    }
}
