//! The one owner of an object's commands. It keeps them in the order in which they were given, and
//! alone moves them from stage to stage. Its methods follow the table in `docs/reference/commands.md`.

use std::time::Instant;

use super::command::{Command, Fit, Stage};
use super::held::{Held, HeldAnswers};
use super::matching::{self, Answer, is_refusal};
use super::operation::Progress;
use super::overdue::Overdue;
use super::selection::Selection;
use super::timing;
use crate::asdu::{Asdu, Cause, Role};
use crate::gateway::context::Context;
use crate::gateway::image::Points;
use crate::gateway::message::{
    Order, Outputs, PulseEnd, Refusal, Request, Ticket, is_select, only_reads, operation,
};
use crate::iec101::{Awaited, Urgency};
use crate::modbus::WriteError;
use crate::util::deadlines::earliest;

/// Of the commands of one type that have been confirmed. Many outstations never terminate one.
const MAX_CONFIRMED: usize = 16;
/// Of all. Beyond it the object takes no more, until the outstation has answered or had its time.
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

/// When the device gives no word.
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
    fn doubt_open(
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

    /// Nothing will show any more whose these answers were.
    fn doubt_held(&mut self, is_over: impl Fn(&Held) -> bool, out: &mut Outputs) {
        for held in self.held.take_if(is_over) {
            out.refuse(&held.request, &Refusal::Ambiguous);
            self.selection.handle_failed(held.ticket);
            if let Some(command) = self.history.iter_mut().find(|it| it.ticket == held.ticket) {
                command.stage = Stage::RunningUnseen;
            }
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

/// When an outstation answers.
impl Object {
    fn candidates(&self, answer: &Answer<'_>) -> Vec<(usize, Fit)> {
        matching::candidates(&self.history, answer)
    }

    /// Tells whether any command was waiting for the answer.
    pub fn handle_answer(
        &mut self,
        answer: &Answer<'_>,
        context: &Context,
        out: &mut Outputs,
    ) -> bool {
        let said = answer.asdu;
        let has_its_qualifier =
            |&(place, _): &(usize, Fit)| operation(&self.history[place].sent) == operation(said);
        if !self.candidates(answer).iter().any(has_its_qualifier) && self.overdue.claims(said) {
            // It is a held command's own word, so what was held was a forgotten command's.
            let is_own = |held: &Held| matching::names(said, &held.sent);
            let was_held = self.held.any(is_own);
            if is_refusal(said) {
                self.doubt_held(is_own, out);
            } else {
                self.held.take_if(is_own).iter().for_each(|held| held.release(out));
            }
            return was_held;
        }
        if said.cause == Cause::TERMINATION && self.handle_termination(answer, context, out) {
            return true;
        }
        let candidates = self.candidates(answer);
        let Some((&(place, fit), younger)) = candidates.split_first() else { return false };
        if fit == Fit::Altered && self.held.any(|held| held.is_refused_by(said)) {
            self.doubt_held(|held| held.is_refused_by(said), out);
            self.doubt_open(candidates.iter().map(|&(place, _)| place), context, out);
            return true;
        }
        if fit == Fit::Altered && !is_refusal(said) {
            self.overdue.note(&self.history[place].sent, timing::late_answer_by(context));
        }
        // Cause 44 to 47 would be the answer to each of them.
        let rivals = if said.cause.is_unknown() { &[] } else { younger };
        self.pass_on_patience(place, younger, context);
        if is_refusal(said) && !rivals.is_empty() {
            self.take_contested_refusal(place, rivals, said, context, out);
            return true;
        }
        let oldest = &self.history[place];
        // Either way the object is selected. The abandoned select stays, for the other answer.
        let is_own_select = |it: &Command| it.execute.is_some();
        let repeat = rivals.iter().map(|&(rival, _)| rival).find(|&rival| {
            let rival = &self.history[rival];
            rival.is_open() && is_own_select(rival) && rival.sent == oldest.sent
        });
        if let Some(repeat) = repeat.filter(|_| is_own_select(oldest)) {
            self.take_answer(repeat, said, None, context, out);
            return true;
        }

        let may_be_lost = !oldest.is_open() || oldest.lost_confirmation.is_some();
        let favoured = |&(rival, its_fit): &(usize, Fit)| {
            matching::favours(said, (&self.history[rival], its_fit), (oldest, fit))
        };
        let is_in_doubt = rivals.iter().any(favoured);
        let differs = |&(rival, _): &(usize, Fit)| {
            operation(&self.history[rival].sent) != operation(&oldest.sent)
        };
        let is_contested = fit == Fit::Altered && rivals.iter().any(differs);
        for &(rival, fit) in rivals {
            let rival = &mut self.history[rival];
            if fit == Fit::Mirror || may_be_lost || is_in_doubt || is_contested {
                rival.lost_confirmation = Some(fit).max(rival.lost_confirmation);
            }
        }
        if is_in_doubt {
            self.doubt_open([place], context, out);
        }
        let next = younger.first().map(|&(rival, _)| self.history[rival].ticket);
        let answered = (self.history[place].ticket, fit);
        let follows_held = self.held.handle_answered(said, answered, next, out);
        self.take_answer(place, said, next.filter(|_| is_contested || follows_held), context, out);
        true
    }

    /// Once abandoned, the younger ones are waited for no longer than the command at `place`, but
    /// for their own time. Otherwise a command that is repeated and repeated is never confirmed.
    fn pass_on_patience(&mut self, place: usize, younger: &[(usize, Fit)], context: &Context) {
        let Some(until) = self.history[place].late_until else { return };
        for &(place, _) in younger {
            let command = &mut self.history[place];
            let own = command.answer_by.unwrap_or(timing::answer_by(context));
            command.late_until = Some(until.max(own));
        }
    }

    /// A refusal can overtake, so any of these commands may yet be confirmed. All are in doubt, and
    /// stay in the history, except an oldest for which an equal one can stand.
    fn take_contested_refusal(
        &mut self,
        oldest: usize,
        rivals: &[(usize, Fit)],
        said: &Asdu,
        context: &Context,
        out: &mut Outputs,
    ) {
        let rivals = || rivals.iter().map(|&(place, _)| place);
        self.doubt_open(rivals().chain([oldest]), context, out);
        let meaning = |place: usize| operation(&self.history[place].sent);
        if rivals().all(|rival| meaning(rival) == meaning(oldest)) {
            self.take_answer(oldest, said, None, context, out);
        }
    }

    /// The outstation may be repeating its last answer, or answering a command just like that one.
    pub fn handle_possible_repeat(&mut self, answer: &Answer<'_>, context: &Context) {
        for (place, _) in self.candidates(answer) {
            self.history[place].late_until.get_or_insert(context.now.instant);
        }
    }

    /// A confirmation is held while it `awaits` another command's answer.
    fn take_answer(
        &mut self,
        place: usize,
        said: &Asdu,
        awaits: Option<Ticket>,
        context: &Context,
        out: &mut Outputs,
    ) {
        let ticket = self.history[place].ticket;
        let newest_then = self.history.last().map_or(ticket, |it| it.ticket);
        let command = &mut self.history[place];
        let request = &command.request;
        out.order(command.ticket, Order::Withdraw);
        let (is_open, is_termination) = (command.is_open(), said.cause == Cause::TERMINATION);
        if !is_open {
            let word = if is_refusal(said) { "refused" } else { "confirmed" };
            let what = if command.execute.is_some() { "the gateway's select" } else { "it" };
            request.warn(format_args!("the outstation {word} {what} too late for the master"));
        } else if is_refusal(said) {
            let cause = if is_termination { Cause::CONFIRMATION } else { said.cause };
            let in_force = command.in_masters_terms(said);
            let is_parameter = said.type_id.role() == Role::Parameter;
            let shown = if is_parameter { &in_force } else { &request.asdu };
            out.refuse_with(request, &Refusal::ByOutstation(cause), shown);
            self.selection.handle_failed(command.ticket);
        } else if command.execute.is_some() {
            return self.execute_after_select(place, context, out);
        } else {
            let told = command.in_masters_terms(said);
            let (confirmation, termination) = if is_termination {
                // A termination with no confirmation before it says both.
                (request.asdu.reply(Cause::CONFIRMATION), Some(told))
            } else {
                (told, None)
            };
            if let Some(awaits) = awaits {
                self.held.push(Held {
                    ticket,
                    request: request.clone(),
                    sent: command.sent.clone(),
                    said: said.clone(),
                    confirmation,
                    termination,
                    awaits,
                    newest_then,
                    until: timing::answer_by(context),
                });
            } else {
                out.confirm_with(request, confirmation);
                termination.into_iter().for_each(|asdu| out.reply(request, asdu));
            }
            self.selection.handle_confirmed(ticket, context);
        }
        if is_refusal(said) || is_termination || !command.may_be_terminated() {
            self.history.remove(place);
            return;
        }
        command.stage = if is_open { Stage::Running } else { Stage::RunningUnseen };
        command.deadline = Some(context.now.instant + timing::UNTIL_TERMINATION);
        let family = command.sent.type_id.family();
        let is_alike = |it: &Command| it.is_confirmed() && it.sent.type_id.family() == family;
        if self.history.iter().filter(|it| is_alike(it)).count() > MAX_CONFIRMED {
            self.history.extract_if(.., |it| is_alike(it)).next();
        }
    }

    /// The outstation has confirmed the gateway's own select. The execute is a command of its own,
    /// and its answer is the master's.
    fn execute_after_select(&mut self, place: usize, context: &Context, out: &mut Outputs) {
        let Command { request, execute: Some(execute), .. } = self.history.remove(place) else {
            return;
        };
        let expires = execute.expires.min(timing::send_by(context));
        let obstacles = [
            (execute.is_cancelled, Refusal::Cancelled),
            (context.is_stopping, Refusal::Stopping),
            (expires <= context.now.instant, Refusal::SelectFailed),
        ];
        if let Some((_, refusal)) = obstacles.iter().find(|(applies, _)| *applies) {
            return out.refuse(&request, refusal);
        }
        request.info("the gateway's select is confirmed");
        let (ticket, asdu) = (out.ticket(context.station), execute.asdu);
        self.history
            .push(Command { is_converted: true, ..Command::new(ticket, &request, asdu.clone()) });
        out.order(ticket, Order::Send { asdu, urgency: Urgency::Before(expires) });
    }

    /// The confirmed commands that a termination may end, oldest first.
    fn ended_by(&self, termination: &Answer<'_>) -> Vec<usize> {
        let mut running = self.candidates(termination);
        running.retain(|(place, _)| self.history[*place].is_confirmed());
        if running.iter().any(|(_, fit)| *fit == Fit::Mirror) {
            running.retain(|(_, fit)| *fit == Fit::Mirror);
        }
        running.into_iter().map(|(place, _)| place).collect()
    }

    /// Tells whether it was for a confirmed command.
    fn handle_termination(
        &mut self,
        answer: &Answer<'_>,
        context: &Context,
        out: &mut Outputs,
    ) -> bool {
        // A second termination shows that the outstation ends them all, and so in their order.
        self.release_termination(<[usize]>::first, out);
        let running = self.ended_by(answer);
        let Some((&oldest, &newest)) = running.first().zip(running.last()) else { return false };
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

    fn release_termination(&mut self, choose: fn(&[usize]) -> Option<&usize>, out: &mut Outputs) {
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

/// When the gateway carries a command out itself.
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
        let open =
            Vec::from_iter(self.history.iter().filter(|it| it.is_open()).map(|it| it.ticket));
        let is_over = |held: &Held| {
            !open.contains(&held.awaits) || held.deadline().is_some_and(|at| at <= now)
        };
        self.doubt_held(is_over, out);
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
