//! A request that has gone to all the stations of a common address. Each answers on its own, and
//! the master gets one confirmation and one termination.
//!
//! Answers are merged as they are sent, so the termination follows every station's data.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::asdu::{Asdu, Cause, TypeId};
use crate::gateway::message::{WHOLE_STATION, only_reads};

struct Joint {
    request: Asdu,
    /// The stations that have neither confirmed nor refused.
    unanswered: usize,
    /// Those that have confirmed, and not terminated.
    running: usize,
    /// The first, until the master gets it.
    confirmation: Option<Arc<Asdu>>,
    is_confirmed: bool,
    /// The one that says the most.
    refusal: Option<Arc<Asdu>>,
    has_failed: bool,
}

#[derive(Default)]
pub struct Joints {
    open: BTreeMap<u64, Joint>,
    opened: u64,
}

impl Joints {
    /// Beyond `limit` the oldest is forgotten. A freeze, for one, need never be terminated.
    pub fn open(&mut self, request: &Asdu, stations: usize, limit: usize) -> u64 {
        if self.open.len() >= limit {
            self.open.pop_first();
        }
        let joint = Joint {
            request: request.clone(),
            unanswered: stations,
            running: 0,
            confirmation: None,
            is_confirmed: false,
            refusal: None,
            has_failed: false,
        };
        self.opened += 1;
        self.open.insert(self.opened, joint);
        self.opened
    }

    pub fn clear(&mut self) {
        self.open.clear();
    }

    /// Some of its answer will never be sent, so it must not end well.
    pub fn handle_dropped(&mut self, number: u64) {
        self.open.entry(number).and_modify(|joint| joint.has_failed = true);
    }

    /// Tells whether one was running.
    pub fn cancel_interrogation(&mut self, deactivation: &Asdu) -> bool {
        let subject = |it: &Asdu| (it.type_id, it.common_address, it.qualifier());
        let is_cancelled = |_: &u64, joint: &mut Joint| {
            joint.request.cause == Cause::ACTIVATION
                && subject(&joint.request) == subject(deactivation)
        };
        self.open.extract_if(.., is_cancelled).count() > 0
    }

    /// What the master gets in place of one station's answer.
    pub fn merge(&mut self, answer: Arc<Asdu>, number: Option<u64>) -> Option<Arc<Asdu>> {
        let Some(number) = number.filter(|_| !answer.type_id.is_monitored()) else {
            return Some(answer);
        };
        let joint = self.open.get_mut(&number)?;
        if answer.type_id != joint.request.type_id {
            return Some(answer);
        }
        joint.take(answer);
        let word = joint.next_word();
        if joint.is_over() {
            self.open.remove(&number);
        }
        word
    }
}

impl Joint {
    fn is_interrogation(&self) -> bool {
        matches!(self.request.type_id, TypeId::INTERROGATION | TypeId::COUNTER_INTERROGATION)
            && self.request.cause == Cause::ACTIVATION
    }

    /// Its data follows the first confirmation, so that cannot wait for the other stations.
    fn has_data(&self) -> bool {
        self.is_interrogation() && only_reads(&self.request)
    }

    fn take(&mut self, answer: Arc<Asdu>) {
        if answer.cause == Cause::TERMINATION {
            self.running = self.running.saturating_sub(1);
            self.has_failed |= answer.negative;
            return;
        }
        self.unanswered = self.unanswered.saturating_sub(1);
        if !answer.negative {
            self.running += usize::from(self.is_interrogation());
            self.confirmation.get_or_insert(answer);
        } else if self.is_no_concern_of_its_sender(&answer) {
            self.refusal.get_or_insert(answer);
        } else {
            self.has_failed = true;
            self.refusal = Some(answer);
        }
    }

    /// As when a station without counters does not know their interrogation.
    fn is_no_concern_of_its_sender(&self, refusal: &Asdu) -> bool {
        let request = &self.request;
        let is_for_every_station =
            request.type_id == TypeId::INTERROGATION && request.qualifier() == WHOLE_STATION;
        // Only the stations that are still answering have an interrogation to cancel.
        (request.cause == Cause::DEACTIVATION && request.type_id == TypeId::INTERROGATION)
            || (refusal.cause == Cause::UNKNOWN_TYPE && !is_for_every_station)
    }

    fn next_word(&mut self) -> Option<Arc<Asdu>> {
        if self.is_confirmed {
            let mut termination = self.request.reply(Cause::TERMINATION);
            termination.negative = self.has_failed;
            return self.is_over().then(|| Arc::new(termination));
        }
        let have_all_agreed = self.unanswered == 0 && !self.has_failed;
        if self.confirmation.is_some() && (self.has_data() || have_all_agreed) {
            self.is_confirmed = true;
            return self.confirmation.take();
        }
        self.refusal.clone().filter(|_| self.unanswered == 0)
    }

    fn is_over(&self) -> bool {
        self.unanswered == 0 && (self.running == 0 || !self.is_confirmed)
    }
}
