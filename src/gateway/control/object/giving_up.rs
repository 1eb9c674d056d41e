//! When the device gives no word on a command, or one with two readings.

use super::Object;
use crate::gateway::context::Context;
use crate::gateway::control::command::{Command, Stage};
use crate::gateway::control::held::Held;
use crate::gateway::control::timing;
use crate::gateway::message::{Order, Outputs, Refusal, only_reads};
use crate::iec101::Awaited;

impl Object {
    /// The outstation's link has the command. It has all of `command_timeout` to answer.
    pub fn handle_acknowledged(&mut self, place: usize, context: &Context, out: &mut Outputs) {
        let command = &mut self.history[place];
        if command.is_open() {
            command.answer_by = Some(timing::answer_by(context));
            let is_urgent = !only_reads(&command.sent);
            let awaited = if is_urgent { Awaited::Confirmation } else { Awaited::Answer };
            out.order(command.ticket, Order::Await(awaited, timing::answer_by(context)));
        }
    }

    /// The outstation has had its time, and has no more to say.
    pub fn handle_silent(&mut self, place: usize, context: &Context, out: &mut Outputs) {
        let command = &mut self.history[place];
        if command.stage == Stage::Abandoned {
            self.history.remove(place);
        } else if command.is_open() {
            self.give_up(place, &Refusal::Timeout, context, out);
        }
    }

    /// Tells the master "no". Nothing of the command leaves after this.
    pub fn give_up(&mut self, place: usize, why: &Refusal, context: &Context, out: &mut Outputs) {
        let ticket = self.history[place].ticket;
        self.doubt_held(|held| held.awaits == ticket, out);
        let command = &mut self.history[place];
        let has_left = command.stage == Stage::Sent;
        out.order(command.ticket, if has_left { Order::GiveUp } else { Order::Withdraw });
        let is_unexecuted = has_left && command.execute.is_some();
        out.refuse(&command.request, if is_unexecuted { &Refusal::SelectFailed } else { why });
        self.selection.handle_failed(command.ticket);
        // A device's reply names its write, so only an outstation's can be taken for another's.
        if has_left && command.operation.is_none() {
            command.stage = Stage::Abandoned;
            // One that was not even acknowledged has most likely never arrived.
            let wait = if command.answer_by.is_some() {
                timing::late_answer_by
            } else {
                timing::answer_by
            };
            command.late_until.get_or_insert(wait(context));
            await_late_answer(command, out);
        } else {
            self.history.remove(place);
        }
    }

    /// An answer may be that of any of these commands. They have left, and so keep their places.
    pub(super) fn doubt_open(
        &mut self,
        places: impl IntoIterator<Item = usize>,
        context: &Context,
        out: &mut Outputs,
    ) {
        for place in places {
            if self.history[place].is_open() {
                self.give_up(place, &Refusal::Ambiguous, context, out);
            }
        }
    }

    pub(super) fn doubt_held(&mut self, is_over: impl Fn(&Held) -> bool, out: &mut Outputs) {
        self.held.take_if(is_over).iter().for_each(|held| self.doubt(held, out));
    }

    /// Nothing will show any more whose answer it was.
    pub(super) fn doubt(&mut self, held: &Held, out: &mut Outputs) {
        out.refuse(&held.request, &Refusal::Ambiguous);
        self.selection.handle_failed(held.ticket);
        if let Some(command) = self.history.iter_mut().find(|it| it.ticket == held.ticket) {
            command.stage = Stage::RunningUnseen;
        }
    }

    /// Ends what its masters wait for. `unsent` is the reason for commands that have not left.
    pub fn give_up_all(
        &mut self,
        unsent: &Refusal,
        sent: &Refusal,
        context: &Context,
        out: &mut Outputs,
    ) {
        self.doubt_held(|_| true, out);
        while let Some(place) = self.history.iter().position(Command::is_open) {
            let why = if self.history[place].stage == Stage::Sent { sent } else { unsent };
            self.give_up(place, why, context, out);
        }
        self.selection.clear();
    }

    /// A link that goes down forgets what it was waiting for.
    pub fn handle_online(&self, out: &mut Outputs) {
        let abandoned = self.history.iter().filter(|command| command.stage == Stage::Abandoned);
        abandoned.for_each(|command| await_late_answer(command, out));
    }
}

fn await_late_answer(command: &Command, out: &mut Outputs) {
    if let Some(until) = command.late_until {
        out.order(command.ticket, Order::Await(Awaited::Answer, until));
    }
}
