//! When an outstation confirms or refuses.

use super::Object;
use crate::asdu::{Asdu, Cause, Role};
use crate::gateway::context::Context;
use crate::gateway::control::command::{Command, Fit, Stage};
use crate::gateway::control::held::Held;
use crate::gateway::control::matching::{self, Answer, is_refusal};
use crate::gateway::control::timing;
use crate::gateway::message::{Order, Outputs, Refusal, Ticket, operation};
use crate::iec101::Urgency;

/// Of the commands of one type that have been confirmed. Many outstations never terminate one.
const MAX_CONFIRMED: usize = 16;

/// Cause 44 to 47 would be the answer to each of the younger commands too, so none contests it.
fn rivals_among<'a>(younger: &'a [(usize, Fit)], said: &Asdu) -> &'a [(usize, Fit)] {
    if said.cause.is_unknown() { &[] } else { younger }
}

impl Object {
    pub(super) fn candidates(&self, answer: &Answer<'_>) -> Vec<(usize, Fit)> {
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
            return self.take_displaced(said, context, out);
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
        let rivals = rivals_among(younger, said);
        self.pass_on_patience(place, younger, context);
        if is_refusal(said) && !rivals.is_empty() {
            self.take_contested_refusal(place, rivals, said, context, out);
            return true;
        }
        match self.repeated_select(place, rivals) {
            Some(repeat) => self.take_answer(repeat, said, None, context, out),
            None => self.give_to_oldest((place, fit), younger, said, context, out),
        }
        true
    }

    /// It is the own word of a command that has had a forgotten one's. Tells whether that was held.
    fn take_displaced(&mut self, said: &Asdu, context: &Context, out: &mut Outputs) -> bool {
        let is_own = |held: &Held| matching::names(said, &held.sent);
        let was_held = self.held.any(is_own);
        if is_refusal(said) {
            self.doubt_held(is_own, out);
        } else {
            for held in self.held.take_if(is_own) {
                self.confirm_by_own_word(held, said, context, out);
            }
        }
        was_held
    }

    /// What was held is dropped. If that has ended the command, it runs on until its own termination.
    fn confirm_by_own_word(
        &mut self,
        held: Held,
        said: &Asdu,
        context: &Context,
        out: &mut Outputs,
    ) {
        let Held { ticket, request, sent, is_converted, termination, .. } = held;
        out.confirm(&request);
        if said.cause == Cause::TERMINATION {
            out.reply(&request, request.asdu.reply(Cause::TERMINATION));
        } else if termination.is_some() {
            let deadline = Some(context.now.instant + timing::UNTIL_TERMINATION);
            let command = Command::new(ticket, &request, sent);
            let place = self.history.partition_point(|it| it.ticket < ticket);
            self.history.insert(
                place,
                Command { stage: Stage::Running, deadline, is_converted, ..command },
            );
        }
        let own = self.history.iter_mut().filter(|it| it.ticket == ticket);
        own.for_each(|command| command.follows_a_forgotten_one = true);
    }

    /// An open repeat of the gateway's own select at `oldest`. Whichever is answered, the object is
    /// selected. The older select stays, for the other answer.
    fn repeated_select(&self, oldest: usize, rivals: &[(usize, Fit)]) -> Option<usize> {
        let oldest = Some(&self.history[oldest]).filter(|it| it.execute.is_some())?;
        rivals.iter().map(|&(rival, _)| rival).find(|&rival| {
            let rival = &self.history[rival];
            rival.is_open() && rival.execute.is_some() && rival.sent == oldest.sent
        })
    }

    /// The oldest command that the answer fits gets it: at once, after a hold, or in doubt.
    fn give_to_oldest(
        &mut self,
        (place, fit): (usize, Fit),
        younger: &[(usize, Fit)],
        said: &Asdu,
        context: &Context,
        out: &mut Outputs,
    ) {
        let (oldest, rivals) = (&self.history[place], rivals_among(younger, said));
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
            rival.lost_confirmation = Some(fit).max(rival.lost_confirmation);
        }
        if is_in_doubt {
            self.doubt_open([place], context, out);
        }
        let next = younger.first().map(|&(rival, _)| self.history[rival].ticket);
        let answered = (self.history[place].ticket, fit);
        let follows_held = self.held.handle_answered(said, answered, next, out);
        self.take_answer(place, said, next.filter(|_| is_contested || follows_held), context, out);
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
                    is_converted: command.is_converted,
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
}
