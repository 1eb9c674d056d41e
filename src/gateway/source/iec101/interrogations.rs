//! Interrogations of one outstation, one at a time: its data does not say which it answers.
//!
//! One ends positively only when its answer is whole. A termination alone does not end it, because
//! that may have overtaken the data.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::completeness::{Answer, Experience, Question, Verdict, grace};
use super::quirks::Quirk;
use crate::asdu::{Asdu, Cause, Ioa, TypeId};
use crate::gateway::control::timing::{self, UNTIL_TERMINATION};
use crate::gateway::message::{Order, Refusal, Request, Ticket, WHOLE_STATION, only_reads};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;

const MAX_QUEUED: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// Behind another.
    Queued,
    /// With the link, until the station's turn.
    Leaving(Ticket),
    /// On the wire, or past it. What comes sooner answers an earlier interrogation.
    Asked(Ticket),
}

struct Interrogation {
    /// As the outstation gets it.
    asdu: Asdu,
    /// `None` for the gateway's own.
    asker: Option<Request>,
    asker_has_confirmation: bool,
    stage: Stage,
    /// If it has not left by then, its asker is told something.
    overdue_at: Option<Instant>,
    answer: Answer,
    /// The outstation refused it, perhaps because it is still answering an earlier one.
    was_turned_down: bool,
    /// If it is a repeat. Its asker has these points already.
    first_answer: Option<Answer>,
}

/// How a station interrogation ended.
pub struct Ended {
    pub outcome: Result<(), Refusal>,
    /// Asking again at once may do better.
    pub is_worth_repeating: bool,
    pub was_disturbed: bool,
    pub quirk: Option<Quirk>,
}

#[derive(Default)]
pub struct Interrogations {
    queue: VecDeque<Interrogation>,
    /// The standard ends a freeze with its confirmation, but many outstations terminate it too.
    confirmed_freezes: VecDeque<(Request, Instant)>,
    /// Of the last that had no asker.
    own_outcome: Option<Result<(), Refusal>>,
}

fn data_cause(request: &Asdu) -> Cause {
    match (request.type_id, request.qualifier() & 0x3F) {
        (TypeId::INTERROGATION, qualifier) => Cause(qualifier),
        (_, group @ 1..=4) => Cause(Cause::COUNTERS_INTERROGATED.0 + group),
        _ => Cause::COUNTERS_INTERROGATED,
    }
}

impl Interrogation {
    fn new(asdu: Asdu, asker: Option<&Request>, scope: &Scope) -> Self {
        Self {
            asdu,
            asker: asker.cloned(),
            asker_has_confirmation: false,
            stage: Stage::Queued,
            overdue_at: Some(timing::send_by(scope.context)),
            answer: Answer::default(),
            was_turned_down: false,
            first_answer: None,
        }
    }

    fn is_whole_station(&self) -> bool {
        self.asdu.type_id == TypeId::INTERROGATION && self.asdu.qualifier() == WHOLE_STATION
    }

    /// Or a reset of counters.
    fn is_freeze(&self) -> bool {
        !only_reads(&self.asdu)
    }

    /// Only a second answer can show that one without a termination is whole.
    fn may_be_repeated(&self) -> bool {
        self.asdu.type_id == TypeId::COUNTER_INTERROGATION
            && self.asker.is_some()
            && self.first_answer.is_none()
    }

    fn repeat(&mut self, scope: &mut Scope) {
        self.stop_waiting(scope);
        self.stage = Stage::Queued;
        self.first_answer = Some(std::mem::take(&mut self.answer));
    }

    fn ticket(&self) -> Option<Ticket> {
        match self.stage {
            Stage::Queued => None,
            Stage::Leaving(ticket) | Stage::Asked(ticket) => Some(ticket),
        }
    }

    fn question(&self, scope: &Scope) -> Question<'_> {
        let is_whole_station = self.is_whole_station();
        let misses_known_points = is_whole_station && scope.image.points.awaited() > 0;
        Question { request: &self.asdu, is_whole_station, misses_known_points }
    }

    fn confirm(&mut self, scope: &mut Scope) {
        if let Some(asker) = self.asker.as_ref().filter(|_| !self.asker_has_confirmation) {
            scope.out.confirm(asker);
            let service = scope.image.points.service.as_deref().filter(|_| self.is_whole_station());
            service.inspect(|&asdu| scope.out.reply(asker, asdu.clone()));
        }
        self.asker_has_confirmation = true;
    }

    fn stop_waiting(&self, scope: &mut Scope) {
        if let Some(ticket) = self.ticket() {
            scope.out.order(ticket, Order::Withdraw);
        }
    }

    fn end(mut self, outcome: &Result<(), Refusal>, scope: &mut Scope) {
        match self.stage {
            Stage::Asked(ticket) if self.is_freeze() && outcome.is_err() => {
                scope.out.order(ticket, Order::GiveUp);
            }
            _ => self.stop_waiting(scope),
        }
        if outcome.is_ok() {
            self.confirm(scope);
        }
        let Some(asker) = &self.asker else { return };
        match outcome {
            Ok(()) => {
                let own = self.is_whole_station().then(|| scope.image.own_points(scope.context));
                own.into_iter().flatten().for_each(|asdu| scope.out.reply(asker, asdu));
                scope.out.reply(asker, asker.asdu.reply(Cause::TERMINATION));
            }
            Err(refusal) if !self.asker_has_confirmation => scope.out.refuse(asker, refusal),
            Err(refusal) => {
                asker.warn(format_args!("broken off: {refusal}"));
                scope.out.reply(asker, asker.asdu.refusal(Cause::TERMINATION));
            }
        }
    }
}

impl Interrogations {
    pub fn has_whole_station(&self) -> bool {
        self.queue.iter().any(Interrogation::is_whole_station)
    }

    /// Whether a group waits for a station interrogation.
    pub fn is_forwarding(&self) -> bool {
        let whole = self.queue.iter().filter(|it| it.is_whole_station());
        whole.flat_map(|it| &it.asker).any(|asker| !asker.is_verbatim)
    }

    /// Whether the one that is running is a repeat, whose asker has this point already. That of a
    /// hidden point cannot be known, and a reading must not count twice.
    pub fn has_given(&self, type_id: TypeId, ioa: Option<Ioa>) -> bool {
        let first = self.queue.front().and_then(|running| running.first_answer.as_ref());
        first.is_some_and(|first| ioa.is_none_or(|ioa| first.has(type_id, ioa)))
    }

    /// Whether one has been sent whose data has this cause.
    pub fn is_answered_with(&self, cause: Cause) -> bool {
        let asked = self.queue.front().filter(|first| matches!(first.stage, Stage::Asked(_)));
        asked.is_some_and(|asked| data_cause(&asked.asdu) == cause)
    }

    /// The request of the master who gets data with this cause.
    pub fn asker_of(&self, cause: Cause, scope: &Scope) -> Option<&Request> {
        match self.is_answered_with(cause) {
            true => self.queue.front()?.asker.as_ref(),
            false => self.recent_freeze(cause, scope),
        }
    }

    /// The one that has been sent, and its asker unless that is the gateway.
    pub fn under_way(&self) -> Option<(&Asdu, Option<&Request>)> {
        let asked = self.queue.front().filter(|first| matches!(first.stage, Stage::Asked(_)))?;
        Some((&asked.asdu, asked.asker.as_ref()))
    }

    pub fn awaits_confirmation(&self, confirmation: &Asdu) -> bool {
        self.under_way().is_some_and(|(asdu, _)| asdu.qualifier() == confirmation.qualifier())
            && self.queue.front().is_some_and(|first| !first.answer.has_begun())
    }

    fn recent_freeze(&self, cause: Cause, scope: &Scope) -> Option<&Request> {
        let patience = scope.context.settings.command_timeout;
        let mut recent = self.confirmed_freezes.iter().filter(|it| scope.now() < it.1 + patience);
        Some(&recent.find(|(asker, _)| data_cause(&asker.asdu) == cause)?.0)
    }

    /// Whether the outstation has terminated the one that is running.
    pub fn is_past_termination(&self) -> bool {
        self.queue.front().is_some_and(|first| first.answer.confirmed && first.answer.terminated)
    }

    pub fn push(
        &mut self,
        asdu: Asdu,
        asker: Option<&Request>,
        scope: &Scope,
    ) -> Result<(), Refusal> {
        if asker.is_some() && self.queue.len() >= MAX_QUEUED {
            return Err(Refusal::Busy);
        }
        self.queue.push_back(Interrogation::new(asdu, asker, scope));
        Ok(())
    }

    /// One of the gateway's own, ahead of all that have not begun.
    pub fn push_own_next(&mut self, asdu: Asdu, scope: &Scope) {
        let begun = self.queue.iter().take_while(|it| it.stage != Stage::Queued).count();
        self.queue.insert(begun, Interrogation::new(asdu, None, scope));
    }

    pub fn take_own_outcome(&mut self) -> Option<Result<(), Refusal>> {
        self.own_outcome.take()
    }

    /// Whether this is the ticket of one of the gateway's own.
    pub fn is_own(&self, ticket: Ticket) -> bool {
        self.queue.front().is_some_and(|it| it.ticket() == Some(ticket) && it.asker.is_none())
    }

    fn end(&mut self, ended: Interrogation, outcome: &Result<(), Refusal>, scope: &mut Scope) {
        if ended.asker.is_none() {
            self.own_outcome = Some(outcome.clone());
        }
        ended.end(outcome, scope);
    }

    /// The request whose turn has come, to be sent under the ticket.
    pub fn start_next(&mut self, scope: &mut Scope) -> Option<(Ticket, Asdu)> {
        let next = self.queue.front_mut().filter(|next| next.stage == Stage::Queued)?;
        let ticket = scope.ticket();
        next.stage = Stage::Leaving(ticket);
        // From here on, the link keeps a freeze prompt.
        next.overdue_at = next.overdue_at.filter(|_| !next.is_freeze());
        Some((ticket, next.asdu.clone()))
    }

    fn running(&mut self, ticket: Ticket) -> Option<&mut Interrogation> {
        self.queue.front_mut().filter(|first| first.ticket() == Some(ticket))
    }

    fn asked(&mut self) -> Option<&mut Interrogation> {
        self.queue.front_mut().filter(|first| matches!(first.stage, Stage::Asked(_)))
    }

    pub fn handle_leaving(&mut self, ticket: Ticket) {
        if let Some(running) = self.running(ticket) {
            running.stage = Stage::Asked(ticket);
            running.overdue_at = None;
            if let Some(asker) = running.asker.as_ref().filter(|asker| asker.is_audited()) {
                asker.info("sending");
            }
        }
    }

    pub fn handle_sent(
        &mut self,
        ticket: Ticket,
        failure: Option<&Refusal>,
        experience: &mut Experience,
        scope: &mut Scope,
    ) -> Option<Ended> {
        // On a balanced line the answer can overtake the acknowledgement.
        self.running(ticket).filter(|running| !running.answer.has_begun())?;
        match failure {
            Some(refusal) => self.fail(refusal.clone(), false, scope),
            None => self.wait_for_more(experience, scope),
        }
    }

    /// Gives the data to the group that asked for it. Tells whether one had.
    pub fn handle_data(
        &mut self,
        data: &Asdu,
        experience: &mut Experience,
        scope: &mut Scope,
    ) -> bool {
        let Some(asked) = self.asked().filter(|asked| data_cause(&asked.asdu) == data.cause) else {
            experience.distrust_lengths();
            return self.handle_data_of_freeze(data, scope);
        };
        asked.confirm(scope);
        let has_asker = asked.asker.is_some();
        let news = match &asked.first_answer {
            Some(first) => {
                data.clone().renumbered(|ioa| (!first.has(data.type_id, ioa)).then_some(ioa))
            }
            None => Some(data.clone()),
        };
        if let Some((asker, news)) = asked.asker.as_ref().zip(news) {
            scope.out.reply(asker, news);
        }
        if asked.answer.add(data) {
            self.renew_wait(experience, scope);
        }
        has_asker
    }

    /// Some outstations send the readings straight after a freeze.
    fn handle_data_of_freeze(&mut self, data: &Asdu, scope: &mut Scope) -> bool {
        let Some(asker) = self.recent_freeze(data.cause, scope) else { return false };
        scope.out.reply(asker, data.clone());
        true
    }

    /// Something has come that shows that the answer is not over.
    pub fn renew_wait(&mut self, experience: &mut Experience, scope: &mut Scope) {
        let (awaited, time) =
            self.next_wait(experience, scope).unwrap_or((Awaited::Rest, Duration::ZERO));
        if let Some(ticket) = self.asked().and_then(|asked| asked.ticket()) {
            scope.await_answer(ticket, awaited, time);
        }
    }

    fn next_wait(&mut self, experience: &Experience, scope: &Scope) -> Option<(Awaited, Duration)> {
        let (asked, timeout) = (self.asked()?, scope.context.settings.command_timeout);
        if asked.was_turned_down {
            return Some(grace(timeout));
        }
        experience.next_wait(&asked.answer, asked.question(scope), timeout)
    }

    fn wait_for_more(&mut self, experience: &mut Experience, scope: &mut Scope) -> Option<Ended> {
        if self.next_wait(experience, scope).is_none() {
            return self.conclude(experience, scope);
        }
        self.renew_wait(experience, scope);
        None
    }

    /// Takes a confirmation, a refusal or a termination.
    pub fn handle_answer(
        &mut self,
        answer: &Asdu,
        experience: &mut Experience,
        scope: &mut Scope,
    ) -> Option<Ended> {
        let is_termination = answer.cause == Cause::TERMINATION;
        if is_termination && self.pass_on_end_of_freeze(answer, scope) {
            return None;
        }
        let asked = self.asked().filter(|asked| asked.asdu.qualifier() == answer.qualifier())?;
        let turned_down = Refusal::ByOutstation(Cause::CONFIRMATION);
        match (answer.cause, answer.negative) {
            (cause, _) if cause.is_unknown() => {
                return self.fail(Refusal::ByOutstation(cause), false, scope);
            }
            // It refuses a second request, made while it was answering this one.
            (Cause::CONFIRMATION, true) if asked.answer.confirmed => return None,
            (Cause::CONFIRMATION, true) if asked.asker.is_none() && !asked.is_freeze() => {
                asked.was_turned_down = true;
            }
            (Cause::CONFIRMATION | Cause::TERMINATION, true) => {
                return self.fail(turned_down, is_termination, scope);
            }
            (Cause::CONFIRMATION, false) if asked.is_freeze() => {
                self.confirm_freeze(scope);
                return None;
            }
            (Cause::TERMINATION, false) if asked.is_freeze() => {
                let freeze = self.queue.pop_front()?;
                self.end(freeze, &Ok(()), scope);
                return None;
            }
            (Cause::CONFIRMATION, false) => {
                // An outstation that confirms for ever must not be waited for for ever.
                if std::mem::replace(&mut asked.answer.confirmed, true) {
                    return None;
                }
                // What came before was the end of an earlier answer, and what it refused was that.
                asked.answer.terminated = false;
                asked.answer.disturbed = false;
                asked.was_turned_down = false;
                asked.confirm(scope);
            }
            (Cause::TERMINATION, false) if !asked.answer.terminated => {
                asked.answer.terminated = true
            }
            _ => return None,
        }
        self.wait_for_more(experience, scope)
    }

    fn confirm_freeze(&mut self, scope: &mut Scope) {
        let Some(mut freeze) = self.queue.pop_front() else { return };
        freeze.stop_waiting(scope);
        freeze.confirm(scope);
        if freeze.asker.is_none() {
            self.own_outcome = Some(Ok(()));
        }
        if self.confirmed_freezes.len() >= MAX_QUEUED {
            self.confirmed_freezes.pop_front();
        }
        self.confirmed_freezes.extend(freeze.asker.map(|asker| (asker, scope.now())));
    }

    fn pass_on_end_of_freeze(&mut self, termination: &Asdu, scope: &mut Scope) -> bool {
        let now = scope.now();
        self.confirmed_freezes.retain(|(_, confirmed)| now < *confirmed + UNTIL_TERMINATION);
        let mut freezes = self.confirmed_freezes.iter();
        let oldest =
            freezes.position(|(asker, _)| asker.asdu.qualifier() == termination.qualifier());
        let Some((asker, _)) = oldest.and_then(|oldest| self.confirmed_freezes.remove(oldest))
        else {
            return false;
        };
        let mut reply = asker.asdu.reply(Cause::TERMINATION);
        reply.negative = termination.negative;
        scope.out.reply(&asker, reply);
        true
    }

    /// The outstation has had its time, and has no more to say.
    pub fn handle_silent(
        &mut self,
        ticket: Ticket,
        experience: &mut Experience,
        scope: &mut Scope,
    ) -> Option<Ended> {
        self.running(ticket)?;
        self.conclude(experience, scope)
    }

    fn conclude(&mut self, experience: &mut Experience, scope: &mut Scope) -> Option<Ended> {
        let asked = self.asked()?;
        let answer = &asked.answer;
        if asked.asdu.type_id == TypeId::INTERROGATION {
            experience.is_answering = false;
        }
        if asked.was_turned_down {
            return self.fail(Refusal::ByOutstation(Cause::CONFIRMATION), true, scope);
        } else if asked.is_freeze() {
            return self.fail(Refusal::Timeout, false, scope);
        } else if !answer.has_begun() {
            let may_have_been_dropped = answer.disturbed;
            return self.fail(Refusal::Unanswered, may_have_been_dropped, scope);
        }
        let question = asked.question(scope);
        let verdict = experience.judge(answer, question);
        if verdict == Verdict::Doubtful && asked.may_be_repeated() {
            asked.repeat(scope);
            return None;
        }
        if matches!(verdict, Verdict::Doubtful | Verdict::Short) {
            let refusal =
                Refusal::Incomplete { points: answer.points(), why: irregularity(answer) };
            return self.fail(refusal, verdict == Verdict::Doubtful, scope);
        }
        let is_its_way = !answer.disturbed && !experience.has_been_regular(question);
        let quirk = match (answer.confirmed, answer.terminated) {
            (true, true) => answer.was_overtaken.then_some(Quirk::EarlyTermination),
            (false, true) => is_its_way.then_some(Quirk::NoConfirmation),
            (_, false) => is_its_way.then_some(Quirk::NoTermination),
        };
        let ended =
            Ended { outcome: Ok(()), is_worth_repeating: false, was_disturbed: false, quirk };
        self.end_running(ended, scope)
    }

    fn fail(
        &mut self,
        refusal: Refusal,
        is_worth_repeating: bool,
        scope: &mut Scope,
    ) -> Option<Ended> {
        let was_disturbed = self.queue.front()?.answer.disturbed;
        let ended = Ended { outcome: Err(refusal), is_worth_repeating, was_disturbed, quirk: None };
        self.end_running(ended, scope)
    }

    fn end_running(&mut self, ended: Ended, scope: &mut Scope) -> Option<Ended> {
        let running = self.queue.pop_front()?;
        let is_whole_station = running.is_whole_station();
        self.end(running, &ended.outcome, scope);
        is_whole_station.then_some(ended)
    }

    /// Data may be missing. Tells whether a station interrogation is yet to be answered, which
    /// will show all that has changed.
    pub fn handle_gap(&mut self) -> bool {
        if let Some(asked) = self.asked() {
            asked.answer.disturbed = true;
        }
        self.queue.iter().any(|it| it.is_whole_station() && !it.answer.has_begun())
    }

    /// The asker hears no more. What the outstation has begun, it may finish for the image.
    pub fn cancel(&mut self, deactivation: &Request) -> bool {
        let mut cancelled = false;
        self.queue.retain_mut(|queued| {
            let same = queued.asdu.qualifier() == deactivation.asdu.qualifier();
            let taken = queued
                .asker
                .take_if(|request| same && request.asker.group == deactivation.asker.group);
            cancelled |= taken.is_some();
            taken.is_none() || queued.stage != Stage::Queued
        });
        cancelled
    }

    pub fn abort(&mut self, refusal: &Refusal, scope: &mut Scope) {
        for queued in std::mem::take(&mut self.queue) {
            let is_in_doubt = queued.is_freeze() && matches!(queued.stage, Stage::Asked(_));
            let refusal = if is_in_doubt { Refusal::field(refusal, true) } else { refusal.clone() };
            self.end(queued, &Err(refusal), scope);
        }
    }

    /// Like `abort`, but old masters' are asked anew: the masters' numbering is nothing to them.
    pub fn handle_renumbered(&mut self, refusal: &Refusal, scope: &mut Scope) {
        let is_verbatim = |it: &Interrogation| it.asker.as_ref().is_some_and(|it| it.is_verbatim);
        let (kept, others) = std::mem::take(&mut self.queue).into_iter().partition(is_verbatim);
        self.queue = others;
        self.abort(refusal, scope);
        self.queue = kept;
        if let Some(first) = self.queue.front_mut() {
            first.stop_waiting(scope);
            first.stage = Stage::Queued;
            first.answer = Answer::default();
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.queue.iter().filter_map(|queued| queued.overdue_at).min()
    }

    pub fn handle_timeout(&mut self, scope: &mut Scope) {
        let now = scope.now();
        for mut queued in std::mem::take(&mut self.queue) {
            if queued.overdue_at.take_if(|at| *at <= now).is_some() {
                // Reading can wait its turn. A freeze or a reset is prompt or never.
                if queued.is_freeze() {
                    self.end(queued, &Err(Refusal::NotSent), scope);
                    continue;
                }
                queued.confirm(scope);
            }
            self.queue.push_back(queued);
        }
    }
}

fn irregularity(answer: &Answer) -> &'static str {
    if answer.disturbed {
        "its link was disturbed in the midst of its answer"
    } else if answer.terminated {
        "its answer did not begin with a confirmation"
    } else {
        "it stopped without a termination"
    }
}
