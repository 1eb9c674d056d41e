//! The one owner of an object's commands. It keeps them in the order in which they were given, and
//! alone moves them from stage to stage. Its methods follow the table in `docs/reference/commands.md`.

mod answers;
mod giving_up;
mod terminations;
mod writes;

use std::time::Instant;

use super::command::{Command, Stage};
use super::held::HeldAnswers;
use super::operation::Progress;
use super::overdue::Overdue;
use super::selection::Selection;
use super::timing;
use crate::asdu::{Asdu, Cause, Role};
use crate::gateway::context::Context;
use crate::gateway::image::Points;
use crate::gateway::message::{Outputs, Refusal, Request, is_select};
use crate::util::deadlines::earliest;

/// Beyond it the object takes no more, until the outstation has answered or had its time.
const MAX_HISTORY: usize = 256;

#[derive(Default)]
pub struct Object {
    pub selection: Selection,
    /// Oldest first.
    pub history: Vec<Command>,
    /// It fits two running commands, and waits until then for a second termination.
    termination: Option<(Asdu, Instant)>,
    held: HeldAnswers,
    overdue: Overdue,
}

/// Before a command has left.
impl Object {
    /// Checks that the object is free for the command's group. Tells whether it was selected.
    pub fn admit(&mut self, command: &Request, context: &Context) -> Result<bool, Refusal> {
        let is_rival = |other: &Command| {
            other.is_open()
                && other.request.asker.group != command.asker.group
                && other.sent.type_id.role() == Role::Command
        };
        if self.history.iter().any(is_rival) {
            return Err(Refusal::Owned);
        }
        let selecting = self.history.iter_mut().filter(|it| it.is_open());
        if let Some(execute) = selecting.filter_map(|it| it.execute.as_mut()).next() {
            if command.asdu.cause != Cause::DEACTIVATION {
                return Err(Refusal::Operating);
            }
            execute.is_cancelled = true;
        }
        self.selection.admit(command, context)
    }

    /// `has_room`: the station may have another command open.
    pub fn push(&mut self, command: Command, has_room: bool) -> Result<usize, Refusal> {
        if is_select(&command.sent) && command.sent.cause == Cause::ACTIVATION {
            self.selection.bind(command.ticket);
        }
        if !has_room || self.history.len() + self.held.len() >= MAX_HISTORY {
            self.selection.handle_failed(command.ticket);
            return Err(Refusal::Busy);
        }
        self.history.push(command);
        Ok(self.history.len() - 1)
    }

    /// Orders the first write of an operation. The device's client does not tell when it leaves.
    pub fn start_writing(&mut self, place: usize, context: &Context, out: &mut Outputs) {
        self.handle_leaving(place);
        let command = &mut self.history[place];
        command.deadline = Some(timing::answer_by(context));
        if let Some(write) = command.operation.as_mut().and_then(|it| it.next_write()) {
            out.order(command.ticket, write);
        }
    }

    pub fn handle_leaving(&mut self, place: usize) {
        let command = &mut self.history[place];
        if matches!(command.stage, Stage::Storing | Stage::Queued) {
            command.stage = Stage::Sent;
            if command.request.is_audited() {
                command.request.info("sending");
            }
        }
    }
}

/// As time passes.
impl Object {
    /// Ends what is due or done, and returns when more may be.
    pub fn proceed(
        &mut self,
        points: &Points,
        context: &Context,
        out: &mut Outputs,
    ) -> Option<Instant> {
        let now = context.now.instant;
        let is_due = |command: &Command| command.deadline.is_some_and(|deadline| deadline <= now);
        while let Some(place) = self.history.iter().position(|it| it.is_open() && is_due(it)) {
            let why = match self.history[place].stage {
                Stage::Storing => Refusal::PulseNotStored,
                _ => Refusal::Timeout,
            };
            self.give_up(place, &why, context, out);
        }
        let is_open = |ticket| self.history.iter().any(|it| it.ticket == ticket && it.is_open());
        let over = self
            .held
            .take_if(|held| !is_open(held.awaits) || held.deadline().is_some_and(|at| at <= now));
        over.iter().for_each(|held| self.doubt(held, out));
        // No second termination has come, so the older commands are never going to have theirs.
        if self.termination.as_ref().is_some_and(|(_, until)| *until <= now) {
            self.release_termination(<[usize]>::last, out);
        }
        self.history.retain_mut(|command| {
            let (is_overdue, is_running) = (is_due(command), command.stage == Stage::Running);
            let operation = command.operation.as_mut().filter(|_| is_running);
            match operation.map(|operation| operation.review(points, is_overdue)) {
                None => return !is_overdue,
                Some(Progress::Pulsing) => command.deadline = None,
                Some(Progress::AwaitingFeedback) => {}
                Some(Progress::Ended(outcome)) => {
                    command.terminate(outcome, out);
                    return false;
                }
            }
            true
        });
        let termination = self.termination.as_ref().map(|(_, until)| *until);
        let own = [
            self.selection.proceed(context),
            self.overdue.proceed(now),
            termination,
            self.held.deadline(),
        ];
        earliest(self.history.iter().map(|command| command.deadline).chain(own))
    }

    pub fn is_idle(&self) -> bool {
        self.history.is_empty() && self.selection.is_empty() && self.overdue.is_empty()
    }
}
