//! When an outstation terminates a command that it has confirmed.

use super::Object;
use crate::asdu::Asdu;
use crate::gateway::context::Context;
use crate::gateway::control::command::{Fit, Stage};
use crate::gateway::control::matching::{self, Answer};
use crate::gateway::control::timing;
use crate::gateway::message::{Outputs, Request};

impl Object {
    /// The confirmed commands that a termination may end, oldest first.
    fn ended_by(&self, termination: &Answer<'_>) -> Vec<usize> {
        let mut running = self.candidates(termination);
        running.retain(|(place, _)| self.history[*place].is_confirmed());
        if running.iter().any(|(_, fit)| *fit == Fit::Mirror) {
            running.retain(|(_, fit)| *fit == Fit::Mirror);
        }
        running.into_iter().map(|(place, _)| place).collect()
    }

    /// Tells whether it was for a confirmed command, or the forgotten one before that.
    pub(super) fn handle_termination(
        &mut self,
        answer: &Answer<'_>,
        context: &Context,
        out: &mut Outputs,
    ) -> bool {
        // A second termination shows that the outstation ends them all, and so in their order.
        self.release_termination(<[usize]>::first, out);
        let running = self.ended_by(answer);
        let Some((&oldest, &newest)) = running.first().zip(running.last()) else { return false };
        let command = &self.history[oldest];
        if command.follows_a_forgotten_one && matching::names_another(answer.asdu, &command.sent) {
            return true;
        }
        let told = |place: usize| {
            let Request { asker, asdu, .. } = &self.history[place].request;
            (asker.group, asdu.type_id, asdu.originator)
        };
        let is_contested = match self.history[oldest].stage {
            Stage::Running => told(oldest) != told(newest),
            // Good news for the newer command could be false. Bad news must not be kept from it.
            _ => answer.asdu.negative && self.history[newest].stage == Stage::Running,
        };
        if is_contested {
            self.termination = Some((answer.asdu.clone(), timing::second_termination_by(context)));
        } else {
            self.terminate(oldest, answer.asdu, out);
        }
        true
    }

    pub(super) fn release_termination(
        &mut self,
        choose: fn(&[usize]) -> Option<&usize>,
        out: &mut Outputs,
    ) {
        let Some((asdu, _)) = self.termination.take() else { return };
        let running = self.ended_by(&Answer {
            asdu: &asdu,
            returns_originators: false,
            termination_says_all: false,
        });
        if let Some(&place) = choose(&running) {
            self.terminate(place, &asdu, out);
        }
    }

    fn terminate(&mut self, place: usize, termination: &Asdu, out: &mut Outputs) {
        let command = self.history.remove(place);
        let Some(told) = command.take_termination(termination) else { return };
        match self.held.of(command.ticket) {
            Some(held) => held.termination = Some(told),
            None => out.reply(&command.request, told),
        }
    }
}
