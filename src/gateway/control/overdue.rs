//! A restart forgets commands, whose answers may then confirm newer ones. The newer ones' own
//! answers are still to come, and would shift every later answer by one.

use std::time::Instant;

use super::matching::{self, is_refusal};
use crate::asdu::{Asdu, Cause};
use crate::gateway::message::is_select;

const MAX_REMEMBERED: usize = 16;

/// The switching commands that an answer with another qualifier has confirmed, oldest first, each
/// until its own answer is no longer looked for.
#[derive(Default)]
pub struct Overdue(Vec<(Asdu, Instant)>);

impl Overdue {
    pub fn note(&mut self, sent: &Asdu, until: Instant) {
        if matching::is_switching(sent.type_id) {
            self.0.drain(..self.0.len().saturating_sub(MAX_REMEMBERED - 1));
            self.0.push((sent.clone(), until));
        }
    }

    /// Tells whether the answer is one of theirs.
    pub fn claims(&mut self, said: &Asdu) -> bool {
        let Some(place) = self.0.iter().position(|(sent, _)| matching::names(said, sent)) else {
            return false;
        };
        if said.cause == Cause::TERMINATION || is_refusal(said) || is_select(said) {
            self.0.remove(place);
        }
        true
    }

    /// Returns when the next one is forgotten.
    pub fn proceed(&mut self, now: Instant) -> Option<Instant> {
        self.0.retain(|(_, until)| now < *until);
        self.0.iter().map(|(_, until)| *until).min()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
