//! What the old master has heard of one outstation, and the checks that each ASDU must pass.

use std::collections::{BTreeMap, BTreeSet};

use super::rtu::{LEVEL, Rtu, STATE};
use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

/// An acknowledgement is on the disk this long after it came, unless the disk is slow.
const CURSOR_DELAY: Ms = 5200;
const INTERROGATION_TIMEOUT: Ms = 20_000;

#[derive(Default)]
pub struct Picture {
    newest_event: usize,
    state: Option<usize>,
    level: Option<u16>,
    pub heard_at: Ms,
    last: Vec<u8>,
    is_reset_since: bool,
    /// By each event's number, when the next ASDU showed that its acknowledgement had been seen.
    settled: BTreeMap<usize, Option<Ms>>,
    /// A crash may have cost their acknowledgements.
    may_come_again: BTreeSet<usize>,
    /// The points of the interrogation that is running.
    answers: BTreeSet<u8>,
    /// When to interrogate, until one has been terminated positively.
    pub interrogate_at: Option<Ms>,
}

fn number_in(asdu: &[u8]) -> usize {
    usize::from(u16::from_le_bytes([asdu[6], asdu[7]]))
}

impl Picture {
    pub fn handle_reset(&mut self, now: Ms) {
        self.is_reset_since = true;
        self.interrogate_at = Some(now);
    }

    pub fn handle_crash(&mut self, disk_busy_until: Ms, now: Ms) {
        let is_unstored = |at: Ms| now < at.max(disk_busy_until) + CURSOR_DELAY;
        let unstored = self.settled.iter().filter(|(_, at)| at.is_none_or(is_unstored));
        self.may_come_again.extend(unstored.map(|(number, _)| number));
    }

    pub fn wants_interrogation(&mut self, now: Ms) -> bool {
        let is_due = self.interrogate_at.is_some_and(|at| at <= now);
        self.interrogate_at
            .iter_mut()
            .filter(|_| is_due)
            .for_each(|at| *at = now + INTERROGATION_TIMEOUT);
        is_due
    }

    /// Tells whether the ASDU is new. After a link reset, the last one may come again.
    pub fn hear(&mut self, asdu: &[u8], rtu: &Rtu, now: Ms) -> Result<bool, Breach> {
        if std::mem::take(&mut self.is_reset_since) && asdu == self.last {
            return Ok(false);
        }
        self.settled.values_mut().for_each(|at| _ = at.get_or_insert(now));
        self.heard_at = now;
        self.last = asdu.to_vec();
        match (asdu[0], asdu[2]) {
            (8 | 33, _) => self.hear_event(asdu, rtu)?,
            (7, 20) => {
                let state = *self.state.insert(number_in(asdu));
                require!(2, state <= self.newest_event, "state {state} overtakes its event");
                self.answers.insert(asdu[4]);
            }
            (11, cause) => {
                let level = number_in(asdu) as u16;
                require!(2, self.level <= Some(level), "level {level} follows {:?}", self.level);
                self.level = Some(level);
                self.answers.extend((cause == 20).then_some(asdu[4]));
            }
            (100, 7) => self.answers.clear(),
            (100, 10) => {
                let points = std::mem::take(&mut self.answers);
                require!(2, points == [STATE, LEVEL].into(), "an interrogation has {points:?}");
                self.interrogate_at = None;
            }
            (100, _) => self.interrogate_at = self.interrogate_at.and(Some(now + 2000)),
            _ => {}
        }
        Ok(true)
    }

    fn hear_event(&mut self, asdu: &[u8], rtu: &Rtu) -> Result<(), Breach> {
        let number = number_in(asdu);
        let is_as_made = rtu.events.get(number - 1).is_some_and(|made| made == asdu);
        require!(1, is_as_made, "event {number} is altered: {asdu:?}");
        require!(1, number <= self.newest_event + 1, "event {} is lost", self.newest_event + 1);
        let is_excused = self.may_come_again.contains(&number) || rtu.sent_again.contains(asdu);
        require!(1, number > self.newest_event || is_excused, "event {number} is repeated");
        self.newest_event = self.newest_event.max(number);
        self.state = Some(number);
        self.settled.insert(number, None);
        Ok(())
    }

    pub fn check_the_end(&self, rtu: &Rtu) -> Result<(), Breach> {
        let (heard, made) = (self.newest_event, rtu.events.len());
        require!(1, heard == made, "the old master has {heard} of {made} events");
        require!(2, self.state == Some(made), "state {made} shows as {:?}", self.state);
        require!(2, self.level == Some(rtu.level), "level {} shows as {:?}", rtu.level, self.level);
        Ok(())
    }
}
