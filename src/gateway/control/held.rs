//! A confirmation with a rounded value or another qualifier may be a younger command's, if the
//! outstation has ignored the older one. It is held until the younger one has an answer of its own.

use std::time::Instant;

use crate::asdu::{Asdu, Cause};
use crate::gateway::message::{Outputs, Request, Ticket};

pub struct Held {
    pub ticket: Ticket,
    pub request: Request,
    /// As the outstation gave it. Only another answer with this cause shows whose the first was.
    pub cause: Cause,
    pub confirmation: Asdu,
    pub termination: Option<Asdu>,
    /// The command that has yet to be answered.
    pub awaits: Ticket,
    pub until: Instant,
}

/// Oldest first.
#[derive(Default)]
pub struct HeldAnswers(Vec<Held>);

impl HeldAnswers {
    pub fn push(&mut self, held: Held) {
        self.0.push(held);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&mut self, ticket: Ticket) -> Option<&mut Held> {
        self.0.iter_mut().find(|held| held.ticket == ticket)
    }

    /// A command has its answer, unless that is `rival`'s too. Tells whether any wait on for that.
    pub fn handle_answered(
        &mut self,
        ticket: Ticket,
        cause: Cause,
        rival: Option<Ticket>,
        out: &mut Outputs,
    ) -> bool {
        let awaits_it = |held: &Held| held.awaits == ticket && held.cause == cause;
        let Some(rival) = rival else {
            for held in self.0.extract_if(.., |held| awaits_it(held)) {
                out.confirm_with(&held.request, held.confirmation);
                held.termination.into_iter().for_each(|asdu| out.reply(&held.request, asdu));
            }
            return false;
        };
        let any_waits = self.0.iter().any(awaits_it);
        self.0.iter_mut().filter(|held| awaits_it(held)).for_each(|held| held.awaits = rival);
        any_waits
    }

    pub fn take_if(&mut self, is_over: impl Fn(&Held) -> bool) -> Vec<Held> {
        self.0.extract_if(.., |held| is_over(held)).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().map(|held| held.until).min()
    }
}
