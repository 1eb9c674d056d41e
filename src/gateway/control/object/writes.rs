//! When the gateway carries a command out itself.

use super::Object;
use crate::gateway::context::Context;
use crate::gateway::control::command::{Command, Stage};
use crate::gateway::control::timing;
use crate::gateway::message::{Outputs, PulseEnd, Refusal};
use crate::modbus::WriteError;

impl Object {
    /// Tells whether this confirms the command.
    pub fn handle_written(
        &mut self,
        place: usize,
        result: Result<(), WriteError>,
        context: &Context,
        out: &mut Outputs,
    ) -> bool {
        let command = &mut self.history[place];
        let next_write = command.operation.as_mut().and_then(|it| it.next_write());
        match (result, next_write) {
            (Ok(()), Some(write)) => {
                command.operation.iter_mut().for_each(|it| it.has_begun = true);
                out.order(command.ticket, write);
            }
            (Ok(()), None) => {
                out.confirm(&command.request);
                command.stage = Stage::Running;
                command.deadline = Some(timing::answer_by(context));
                self.overtake(place);
                return true;
            }
            (Err(error), _) => {
                let is_in_doubt = error.may_have_happened()
                    || command.operation.as_ref().is_some_and(|it| it.has_begun);
                out.refuse(&command.request, &Refusal::field(&error, is_in_doubt));
                if is_in_doubt {
                    self.overtake(place);
                }
                self.history.remove(place);
            }
        }
        false
    }

    /// What the feedback shows from now on is the effect of the command at this place.
    fn overtake(&mut self, place: usize) {
        let older = self.history[..place].iter_mut().filter_map(|it| it.operation.as_mut());
        for operation in older.filter(|operation| operation.feedback.is_some()) {
            operation.failure = Some("another command followed");
        }
    }

    pub fn handle_pulse_end(&mut self, place: usize, end: PulseEnd, context: &Context) {
        let command = &mut self.history[place];
        if let Some(operation) = command.operation.as_mut().filter(|it| it.is_pulsing) {
            operation.handle_pulse_end(end);
            command.deadline = Some(timing::answer_by(context));
        }
    }

    /// Terminates those that wait for their pulse or their feedback.
    pub fn break_off_operations(&mut self, why: &str, out: &mut Outputs) {
        let is_running = |it: &mut Command| it.stage == Stage::Running && it.operation.is_some();
        self.history.extract_if(.., is_running).for_each(|it| it.terminate(Err(why), out));
    }
}
