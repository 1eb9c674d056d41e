//! What the master has heard, and the checks that each ASDU must pass as it comes.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::{Keys, METER, POSITION, SHARE, Word};
use super::rtu::{ALARM, LEVEL};
use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

/// What an outstation's event says in its own terms.
#[derive(Clone, Copy, Debug)]
pub enum Fact {
    Level(i16),
    Alarm(bool),
    Position(u8),
}

/// An interrogation of one common address.
#[derive(Default)]
pub struct Asked {
    is_confirmed: bool,
    ioas: BTreeSet<u8>,
    /// The IOAs that a positive termination needs. A reload in its midst empties this.
    pub needs: BTreeSet<u8>,
}

impl Asked {
    pub fn needing(needs: BTreeSet<u8>) -> Self {
        Self { needs, ..Self::default() }
    }
}

#[derive(Default)]
pub struct Master {
    /// By IOA and time, the events that must come, and whether each has.
    pub events: BTreeMap<(u8, Ms), (Fact, bool)>,
    /// By common address, IOA and type, with whether it was good.
    pub last_words: BTreeMap<(u8, u8, u8), (f64, bool)>,
    pub asked: BTreeMap<u8, Asked>,
    /// Its last command, and the causes of the answers.
    pub command: Vec<u8>,
    pub answers: Vec<u8>,
    pub has_seen_a_transit: bool,
}

impl Master {
    pub fn hear(&mut self, asdu: &[u8], keys: &Keys) -> Result<(), Breach> {
        let (cause, address) = (asdu[2], asdu[4]);
        let (family, size, tag_size) = match asdu[0] {
            type_id @ (1 | 3) => (type_id, 1, 0),
            11 => (11, 3, 0),
            13 => (13, 5, 0),
            30 => (1, 1, 7),
            31 => (3, 1, 7),
            35 => (11, 3, 7),
            36 => (13, 5, 7),
            45 | 50 => {
                let is_its_own =
                    (&asdu[..2], &asdu[3..]) == (&self.command[..2], &self.command[3..]);
                require!(3, is_its_own, "{:?} is answered with {asdu:?}", self.command);
                self.answers.push(cause);
                return Ok(());
            }
            100 => return self.hear_interrogation(cause, address),
            _ => return Ok(()),
        };
        let (is_sequence, mut rest, mut ioa) = (asdu[1] & 0x80 != 0, &asdu[6..], 0);
        for index in 0..asdu[1] & 0x7F {
            ioa = if is_sequence && index > 0 { ioa + 1 } else { rest.split_off(..3).unwrap()[0] };
            let (data, tag) = rest.split_off(..size + tag_size).unwrap().split_at(size);
            let value = match *data {
                [low, high, _] => i16::from_le_bytes([low, high]).into(),
                [a, b, c, d, _] => f32::from_le_bytes([a, b, c, d]).into(),
                _ => f64::from(data[0] & 3),
            };
            let (is_good, source) = (data[size - 1] & 0xF0 == 0, usize::from(ioa / SHARE));
            if is_good {
                require!(2, address == keys.address(source), "IOA {ioa} is good under {address}");
                require!(
                    2,
                    source == METER || !keys.is_hidden(ioa % SHARE),
                    "hidden IOA {ioa} shows"
                );
                self.has_seen_a_transit |= ioa % SHARE == POSITION && value == 0.0;
            }
            if let [low, high, minute, ..] = *tag {
                let time = Ms::from(minute) * 60_000 + Ms::from(u16::from_le_bytes([low, high]));
                self.hear_event(ioa, time, (family, value), keys)?;
            }
            if let Some(asked) = self.asked.get_mut(&address).filter(|_| cause == 20) {
                require!(2, asked.is_confirmed, "data of {address} comes before its confirmation");
                asked.ioas.insert(ioa);
            }
            self.last_words.insert((address, ioa, family), (value, is_good));
        }
        Ok(())
    }

    fn hear_event(&mut self, ioa: u8, time: Ms, word: Word, keys: &Keys) -> Result<(), Breach> {
        let older = self.events.range((ioa, 0)..(ioa, time)).find(|(_, (_, has_come))| !has_come);
        require!(1, older.is_none(), "the event of IOA {ioa} at {time} overtakes {older:?}");
        let Some((fact, has_come)) = self.events.get_mut(&(ioa, time)) else {
            let is_plain =
                [ALARM, LEVEL].contains(&(ioa % SHARE)) && usize::from(ioa / SHARE) != METER;
            require!(1, !is_plain, "IOA {ioa} had no event at {time}");
            return Ok(());
        };
        let expected = match *fact {
            Fact::Level(raw) => keys.level(raw),
            Fact::Alarm(is_on) => keys.alarm(is_on),
            Fact::Position(state) => (3, state.into()),
        };
        *has_come = true;
        require!(1, word == expected, "{fact:?} of IOA {ioa} at {time} comes as {word:?}");
        Ok(())
    }

    fn hear_interrogation(&mut self, cause: u8, address: u8) -> Result<(), Breach> {
        let asked = self.asked.get_mut(&address);
        require!(2, asked.is_some(), "{address} gives cause {cause} to no interrogation");
        let Some(asked) = asked else { return Ok(()) };
        let is_termination = cause & 0x3F == 10;
        require!(
            2,
            asked.is_confirmed == is_termination,
            "{address} gives cause {cause} out of turn"
        );
        let is_whole = asked.needs.is_subset(&asked.ioas);
        require!(2, is_whole || cause != 10, "{address} ends well with only {:?}", asked.ioas);
        asked.is_confirmed = true;
        if cause != 7 {
            self.asked.remove(&address);
        }
        Ok(())
    }
}
