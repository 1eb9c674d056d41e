//! A confirmation with a rounded value or another qualifier may be a younger command's, if the
//! outstation has ignored the older one. It is held until a later answer shows whose it is.

use std::time::Instant;

use super::command::Fit;
use super::matching::is_refusal;
use crate::asdu::{Asdu, Cause};
use crate::gateway::message::{Outputs, Request, Ticket, operation};

pub struct Held {
    pub ticket: Ticket,
    pub request: Request,
    /// The command and its answer, in the outstation's terms.
    pub sent: Asdu,
    pub said: Asdu,
    pub is_converted: bool,
    pub confirmation: Asdu,
    pub termination: Option<Asdu>,
    /// The command that has yet to be answered.
    pub awaits: Ticket,
    /// The object's newest command when the hold began. Up to it, the line keeps the time.
    pub newest_then: Ticket,
    /// For commands after that, or a stream of them would hold it for ever.
    pub until: Instant,
}

impl Held {
    pub fn deadline(&self) -> Option<Instant> {
        (self.awaits > self.newest_then).then_some(self.until)
    }

    fn release(&self, out: &mut Outputs) {
        out.confirm_with(&self.request, self.confirmation.clone());
        self.termination.iter().for_each(|asdu| out.reply(&self.request, asdu.clone()));
    }

    pub fn is_refused_by(&self, said: &Asdu) -> bool {
        is_refusal(said) && operation(said) == operation(&self.sent)
    }

    /// Whether it is this command's for sure, if `said` is that of `answered` for sure.
    fn is_settled_by(&self, said: &Asdu, answered: Ticket) -> bool {
        let is_alike = said.cause == self.said.cause;
        if answered == self.awaits {
            // A negative termination may follow the very confirmation that is held.
            return is_alike || (is_refusal(said) && said.cause != Cause::TERMINATION);
        }
        // Confirmations come in order, but a refusal can overtake.
        (self.ticket..self.awaits).contains(&answered)
            && is_alike
            && !is_refusal(said)
            && said.type_id.family() == self.said.type_id.family()
    }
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

    pub fn any(&self, is_such: impl Fn(&Held) -> bool) -> bool {
        self.0.iter().any(is_such)
    }

    pub fn of(&mut self, ticket: Ticket) -> Option<&mut Held> {
        self.0.iter_mut().find(|held| held.ticket == ticket)
    }

    /// A command has its answer, unless that is `rival`'s. Tells whether it must be held too, behind
    /// those that now wait for the rival.
    pub fn handle_answered(
        &mut self,
        said: &Asdu,
        (answered, fit): (Ticket, Fit),
        rival: Option<Ticket>,
        out: &mut Outputs,
    ) -> bool {
        // An outstation that mirrors a value has not altered it before. So what is held is not
        // this command's, and it cannot be that of one given since.
        let is_exact = fit == Fit::Mirror && !is_refusal(said);
        let mut any_waits = false;
        self.0.retain_mut(|held| {
            if !held.is_settled_by(said, answered) {
                return true;
            }
            if let Some(rival) = rival.filter(|&it| !is_exact || it <= held.newest_then) {
                held.awaits = rival;
                any_waits = true;
                return true;
            }
            held.release(out);
            false
        });
        any_waits && !is_exact
    }

    pub fn take_if(&mut self, is_over: impl Fn(&Held) -> bool) -> Vec<Held> {
        self.0.extract_if(.., |held| is_over(held)).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().filter_map(Held::deadline).min()
    }
}
