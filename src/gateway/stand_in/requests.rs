//! How fast a link's requests reach the field. An old master must not take the line from the polls.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::waiting::is_interrogation;
use crate::asdu::{Asdu, Cause, TypeId};
use crate::settings::StationId;

/// Ten requests in a second, after a burst of twenty.
const PRICE: Duration = Duration::from_millis(100);
const CREDIT: Duration = Duration::from_secs(2);
const MAX_WAITING: usize = 32;
/// After so many of one type in a row, the field rests for as long as each has taken.
const WITHOUT_REST: u32 = 4;
/// After so long without an answer or data, the next one goes.
const LONGEST_TURN: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq)]
pub enum Admission {
    Taken,
    Refused,
    /// Its master ignores DFC, and has had enough refusals.
    Dropped,
}

/// The requests of one type that only read. They go one at a time.
#[derive(Default)]
struct Lane {
    waiting: VecDeque<(StationId, Asdu)>,
    /// When the one in the field left, and its qualifier if it is an interrogation.
    running: Option<(Instant, Option<u8>)>,
    /// When the next one may go.
    free_at: Option<Instant>,
    /// When the field has had as much time again as the last one took.
    rested: Option<Instant>,
    in_a_row: u32,
}

#[derive(Default)]
pub struct Requests {
    lanes: BTreeMap<TypeId, Lane>,
    paid_until: Option<Instant>,
}

fn qualifier_of(asdu: &Asdu) -> Option<u8> {
    is_interrogation(asdu).then(|| asdu.qualifier())
}

impl Requests {
    fn debt(&self, now: Instant) -> Duration {
        self.paid_until.map_or(Duration::ZERO, |until| until.saturating_duration_since(now))
    }

    pub fn is_full(&self, now: Instant) -> bool {
        self.debt(now) >= CREDIT
            || self.lanes.values().map(|lane| lane.waiting.len()).sum::<usize>() >= MAX_WAITING
    }

    pub fn admit(&mut self, now: Instant) -> Admission {
        if self.debt(now) >= 2 * CREDIT {
            return Admission::Dropped;
        }
        let admission = if self.is_full(now) { Admission::Refused } else { Admission::Taken };
        self.paid_until = Some(now + self.debt(now) + PRICE);
        admission
    }

    /// Takes one that only reads.
    pub fn push(&mut self, station: StationId, request: Asdu) {
        self.lanes.entry(request.type_id).or_default().waiting.push_back((station, request));
    }

    /// Tells whether the interrogation that this deactivates was still waiting.
    pub fn cancel(&mut self, deactivation: &Asdu) -> bool {
        let Some(lane) = self.lanes.get_mut(&deactivation.type_id) else { return false };
        let (before, activation) = (lane.waiting.len(), deactivation.reply(Cause::ACTIVATION));
        lane.waiting.retain(|(_, waiting)| *waiting != activation);
        lane.waiting.len() < before
    }

    pub fn poll_due(&mut self, now: Instant) -> Option<(StationId, Asdu)> {
        let is_due =
            |it: &&mut Lane| !it.waiting.is_empty() && it.free_at.is_none_or(|at| at <= now);
        let lane = self.lanes.values_mut().find(is_due)?;
        let has_rested = lane.rested.is_none_or(|at| at <= now) && lane.waiting.len() == 1;
        lane.in_a_row = if has_rested { 1 } else { lane.in_a_row.saturating_add(1) };
        let (station, request) = lane.waiting.pop_front()?;
        lane.running = Some((now, qualifier_of(&request)));
        lane.free_at = Some(now + LONGEST_TURN);
        Some((station, request))
    }

    /// Takes a station's answer. The gateway's own to a request that never left ends nothing.
    pub fn handle_answer(&mut self, answer: &Asdu, now: Instant) {
        let ended = match answer.cause {
            Cause::DEACTIVATION_CONFIRMATION if answer.negative => return,
            Cause::REQUEST => TypeId::READ,
            Cause::TERMINATION | Cause::DEACTIVATION_CONFIRMATION => answer.type_id,
            cause if answer.negative || cause.is_unknown() => answer.type_id,
            _ if answer.type_id.family() == TypeId::TEST => answer.type_id,
            cause if cause.is_interrogated() => return self.prolong(cause, now),
            _ => return,
        };
        // A freeze has the same type as the reading of counters that may be running.
        let running = self.lanes.get(&ended).and_then(|lane| lane.running);
        if running.is_some_and(|(_, qualifier)| qualifier == qualifier_of(answer)) {
            self.end(ended, now);
        }
    }

    pub fn end(&mut self, kind: TypeId, now: Instant) {
        self.lanes.entry(kind).and_modify(|lane| lane.end(now));
    }

    /// Data with this cause has come, so its interrogation goes on.
    fn prolong(&mut self, cause: Cause, now: Instant) {
        let kind = match cause >= Cause::COUNTERS_INTERROGATED {
            true => TypeId::COUNTER_INTERROGATION,
            false => TypeId::INTERROGATION,
        };
        if let Some(lane) = self.lanes.get_mut(&kind).filter(|it| it.running.is_some()) {
            lane.free_at = Some(now + LONGEST_TURN);
        }
    }

    /// What is running still takes its time in the field, so the next one waits for that.
    pub fn forget_waiting(&mut self) {
        self.lanes.values_mut().for_each(|lane| lane.waiting.clear());
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.lanes.values().filter(|it| !it.waiting.is_empty()).filter_map(|it| it.free_at).min()
    }
}

impl Lane {
    fn end(&mut self, now: Instant) {
        if let Some((since, _)) = self.running.take() {
            self.rested = Some(now + (now - since));
            self.free_at = self.rested.filter(|_| self.in_a_row >= WITHOUT_REST).or(Some(now));
        }
    }
}
