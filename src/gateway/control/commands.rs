//! A station's commands, by object. One object's traffic cannot push out another's history.

use std::collections::BTreeMap;
use std::time::Instant;

use super::command::{Command, Execute, Stage};
use super::matching::Answer;
use super::object::Object;
use super::operation::{Feedback, Operation, Plan};
use super::timing;
use crate::asdu::{Asdu, Cause, Ioa, Role};
use crate::gateway::context::Context;
use crate::gateway::image::{Key, Points, Value};
use crate::gateway::message::{
    GroupId, Output, Outputs, PulseEnd, Refusal, Request, Ticket, is_select,
};
use crate::modbus::WriteError;
use crate::settings::StationId;
use crate::util::deadlines::earliest;

const MAX_OPEN: usize = 512;
const MAX_OBJECTS: usize = 16_384;

#[derive(Default)]
pub struct Commands {
    /// By the source's own IOA, which a reload does not change.
    objects: BTreeMap<Ioa, Object>,
    /// What the outstation sent last, if that was an answer.
    last_answer: Option<Asdu>,
    /// Its link has been reset since, so it may send that again.
    may_repeat: bool,
    returns_originators: bool,
    has_confirmed: bool,
    /// The outstation has been emptied of the answers that it held when the gateway started.
    pub has_no_leftovers: bool,
    /// Nothing needs a look before this.
    deadline: Option<Instant>,
    needs_review: bool,
}

impl Commands {
    fn object(&mut self, ioa: Ioa) -> Result<&mut Object, Refusal> {
        if self.objects.len() >= MAX_OBJECTS && !self.objects.contains_key(&ioa) {
            return Err(Refusal::Busy);
        }
        self.needs_review = true;
        Ok(self.objects.entry(ioa).or_default())
    }

    fn objects(&mut self) -> impl Iterator<Item = &mut Object> {
        self.needs_review = true;
        self.objects.values_mut()
    }

    fn all(&self) -> impl Iterator<Item = &Command> {
        self.objects.values().flat_map(|object| &object.history)
    }

    /// The command's object, and its place in the history.
    fn find(&mut self, ticket: Ticket) -> Option<(&mut Object, usize)> {
        self.objects().find_map(|object| {
            let place = object.history.iter().position(|command| command.ticket == ticket)?;
            Some((object, place))
        })
    }

    fn find_open(&mut self, ticket: Ticket) -> Option<(&mut Object, usize)> {
        self.find(ticket).filter(|(object, place)| object.history[*place].is_open())
    }

    /// Checks that the object is free for the command's group. Tells whether it was selected.
    pub fn admit(
        &mut self,
        ioa: Ioa,
        command: &Request,
        context: &Context,
    ) -> Result<bool, Refusal> {
        self.object(ioa)?.admit(command, context)
    }

    fn push(&mut self, command: Command) -> Result<(&mut Object, usize), Refusal> {
        let has_room = self.all().filter(|command| command.is_open()).count() < MAX_OPEN;
        let object = self.object(command.sent.first().ioa)?;
        let place = object.push(command, has_room)?;
        Ok((object, place))
    }

    /// Whether a master still waits for an answer, or for a termination by the gateway.
    pub fn is_busy(&self) -> bool {
        self.all().any(|command| command.is_open() || command.operation.is_some())
    }

    pub fn is_open(&self, ticket: Ticket) -> bool {
        self.all().any(|command| command.ticket == ticket && command.is_open())
    }

    pub fn has_history(&self) -> bool {
        self.all().next().is_some()
    }

    /// They now belong to the station at this address, which their tickets must name.
    pub fn move_to(&mut self, station: StationId, out: &mut Outputs) {
        for command in self.objects().flat_map(|object| &mut object.history) {
            command.ticket = out.ticket(station);
            // Its master knows the station by an address that is gone.
            if command.stage == Stage::Running
                && command.request.asdu.common_address != station.address
            {
                command.stage = Stage::RunningUnseen;
            }
        }
    }

    /// A reload has given selected addresses another meaning, so their executes are refused.
    /// `moved` gives, for such an object, the one that its execute would now reach.
    pub fn revoke_selections(&mut self, context: &Context, moved: impl Fn(Ioa) -> Option<Ioa>) {
        for (_, object) in self.objects.iter_mut().filter(|(ioa, _)| moved(**ioa).is_some()) {
            let executes = object.history.iter_mut().filter_map(|it| it.execute.as_mut());
            executes.for_each(|execute| execute.is_cancelled = true);
        }
        let revoke = |(&ioa, object): (&Ioa, &mut Object)| {
            Some((moved(ioa)?, object.selection.revoke(context)?))
        };
        for (ioa, revoked) in self.objects.iter_mut().filter_map(revoke).collect::<Vec<_>>() {
            self.objects.entry(ioa).or_default().selection = revoked;
        }
        self.needs_review = true;
    }

    pub fn pass_on_selections(&mut self, group: GroupId, heir: GroupId) {
        self.objects.values_mut().for_each(|object| object.selection.pass_on(group, heir));
    }

    pub fn clear_selections(&mut self) {
        self.objects().for_each(|object| object.selection.clear());
    }

    pub fn handle_online(&mut self, out: &mut Outputs) {
        self.may_repeat = true;
        self.objects().for_each(|object| object.handle_online(out));
    }

    pub fn handle_offline(&mut self, context: &Context, out: &mut Outputs) {
        let (unsent, sent) = (&Refusal::Offline, &Refusal::Interrupted);
        self.objects().for_each(|object| object.give_up_all(unsent, sent, context, out));
    }

    /// Ends all that masters wait for, at a stop or at a reload that replaces the station.
    pub fn break_off(&mut self, why: &str, context: &Context, out: &mut Outputs) {
        let (unsent, sent) = (Refusal::field(&why, false), Refusal::field(&why, true));
        for object in self.objects() {
            object.give_up_all(&unsent, &sent, context, out);
            object.break_off_operations(why, out);
        }
    }

    /// Follows every input. Ends what is due or done, and returns the next deadline.
    pub fn proceed(
        &mut self,
        points: &Points,
        context: &Context,
        out: &mut Outputs,
    ) -> Option<Instant> {
        if self.needs_review || self.deadline.is_some_and(|at| at <= context.now.instant) {
            self.deadline = earliest(self.objects().map(|it| it.proceed(points, context, out)));
            self.objects.retain(|_, object| !object.is_idle());
            // Any reading may be the feedback that an operation waits for.
            let has_operations = self.all().any(|command| command.operation.is_some());
            self.needs_review = has_operations;
        }
        self.deadline
    }
}

/// For a source that has its own application layer.
impl Commands {
    /// The caller orders `sent` under the ticket.
    pub fn open(
        &mut self,
        request: &Request,
        sent: Asdu,
        context: &Context,
        out: &mut Outputs,
    ) -> Result<Ticket, Refusal> {
        let ticket = out.ticket(context.station);
        self.push(Command::new(ticket, request, sent)).map(|_| ticket)
    }

    /// The same for a command that has been converted. If `sent` is the gateway's own select,
    /// `execute` follows its confirmation.
    pub fn open_converted(
        &mut self,
        request: &Request,
        sent: Asdu,
        execute: Option<Asdu>,
        context: &Context,
        out: &mut Outputs,
    ) -> Result<Ticket, Refusal> {
        let (ticket, expires) = (out.ticket(context.station), timing::answer_by(context));
        let execute = execute.map(|asdu| Execute { asdu, expires, is_cancelled: false });
        let command =
            Command { is_converted: true, execute, ..Command::new(ticket, request, sent) };
        self.push(command).map(|_| ticket)
    }

    /// What was sent of the oldest request of this type and object whose master still waits.
    pub fn awaiting(&self, answer: &Asdu) -> Option<&Asdu> {
        let history = self.objects.get(&answer.first().ioa)?.history.iter();
        let mut sent = history.filter(|it| it.stage == Stage::Sent).map(|it| &it.sent);
        sent.find(|sent| sent.type_id == answer.type_id)
    }

    /// Whether the outstation's termination stands for a confirmation too.
    pub fn never_confirms(&self) -> bool {
        !self.has_confirmed
    }

    pub fn handle_leaving(&mut self, ticket: Ticket) {
        if let Some((object, place)) = self.find(ticket) {
            object.handle_leaving(place);
        }
    }

    pub fn handle_acknowledged(&mut self, ticket: Ticket, context: &Context, out: &mut Outputs) {
        if let Some((object, place)) = self.find(ticket) {
            object.handle_acknowledged(place, context, out);
        }
    }

    /// The link could not deliver it. Unless it `may_have_arrived`, no answer is looked for.
    pub fn handle_failed(
        &mut self,
        ticket: Ticket,
        why: &Refusal,
        may_have_arrived: bool,
        context: &Context,
        out: &mut Outputs,
    ) {
        if let Some((object, place)) = self.find_open(ticket) {
            if !may_have_arrived {
                object.history[place].stage = Stage::Queued;
            }
            object.give_up(place, why, context, out);
        }
    }

    pub fn handle_silent(&mut self, ticket: Ticket, context: &Context, out: &mut Outputs) {
        if let Some((object, place)) = self.find(ticket) {
            object.handle_silent(place, context, out);
        }
    }

    /// The outstation has reset its direction of the link.
    pub fn handle_gap(&mut self) {
        self.may_repeat = true;
    }

    /// The outstation has sent something that is for no command. It repeats only its last message,
    /// but after a reset data of another class may come before that.
    pub fn handle_other(&mut self, is_answer: bool) {
        if is_answer || !self.may_repeat {
            self.last_answer = None;
        }
    }

    /// Takes an answer in the outstation's own terms. Tells whether it was expected.
    pub fn handle_answer(&mut self, asdu: &Asdu, context: &Context, out: &mut Outputs) -> bool {
        let last = self.last_answer.replace(asdu.clone());
        let may_be_repeat = std::mem::take(&mut self.may_repeat) && last.as_ref() == Some(asdu);
        self.has_confirmed |= asdu.cause == Cause::CONFIRMATION
            && asdu.type_id.role() == Role::Command
            && !(asdu.negative || is_select(asdu));
        let is_just_restarted = context.is_warm_start
            && context.now.instant < context.started + timing::UNTIL_TERMINATION;
        let termination_says_all = !(self.has_confirmed || is_just_restarted);
        let answer =
            Answer { asdu, returns_originators: self.returns_originators, termination_says_all };
        let Some(object) = self.objects.get_mut(&asdu.first().ioa) else { return may_be_repeat };
        self.needs_review = true;
        if may_be_repeat {
            object.handle_possible_repeat(&answer, context);
            return true;
        }
        let was_expected = object.handle_answer(&answer, context, out);
        self.returns_originators |= was_expected && asdu.originator != 0;
        was_expected
    }
}

/// For a source that takes writes.
impl Commands {
    /// Whether the writes of an earlier command to the point could be interleaved with the next's.
    pub fn is_between_writes(&self, ioa: Ioa) -> bool {
        let mut history = self.objects.get(&ioa).into_iter().flat_map(|object| &object.history);
        history
            .any(|it| it.is_open() && it.operation.as_ref().is_some_and(|it| it.takes_two_writes))
    }

    /// Whether a group has the object selected, or is operating it.
    pub fn is_in_use(&self, ioa: Ioa, now: Instant) -> bool {
        self.objects.get(&ioa).is_some_and(|it| it.selection.holds(now) || !it.history.is_empty())
    }

    pub fn execute(
        &mut self,
        request: &Request,
        plan: Plan,
        feedback: Option<Feedback>,
        context: &Context,
        out: &mut Outputs,
    ) -> Result<(), Refusal> {
        let (ticket, expires) = (out.ticket(context.station), timing::send_by(context));
        let pulse = plan.pulse.as_ref().map(|shape| Output::Pulse {
            ticket,
            ioa: request.asdu.first().ioa,
            length: shape.length,
            off: shape.off.clone(),
        });
        let mut command = Command::new(ticket, request, request.asdu.clone());
        command.operation = Some(Operation::new(plan, feedback, expires));
        let (object, place) = self.push(command)?;
        match pulse {
            Some(pulse) => {
                object.history[place].stage = Stage::Storing;
                object.history[place].deadline = Some(expires);
                out.push(pulse);
            }
            None => object.start_writing(place, context, out),
        }
        Ok(())
    }

    pub fn handle_pulse_stored(
        &mut self,
        ticket: Ticket,
        is_stored: bool,
        context: &Context,
        out: &mut Outputs,
    ) {
        match self.find_open(ticket) {
            None => {}
            Some((object, place)) if context.is_stopping => {
                object.give_up(place, &Refusal::Stopping, context, out);
            }
            Some((object, place)) if is_stored => object.start_writing(place, context, out),
            Some((object, place)) => object.give_up(place, &Refusal::PulseNotStored, context, out),
        }
    }

    /// Returns the IOA of the command that this confirms.
    pub fn handle_written(
        &mut self,
        ticket: Ticket,
        result: Result<(), WriteError>,
        context: &Context,
        out: &mut Outputs,
    ) -> Option<Ioa> {
        let (object, place) = self.find_open(ticket)?;
        let ioa = object.history[place].sent.first().ioa;
        object.handle_written(place, result, context, out).then_some(ioa)
    }

    pub fn handle_pulse_end(&mut self, ticket: Ticket, end: PulseEnd, context: &Context) {
        if let Some((object, place)) = self.find(ticket) {
            object.handle_pulse_end(place, end, context);
        }
    }

    /// A device is asked one thing at a time, so this reading was made after every confirmed write.
    pub fn handle_feedback_read(&mut self, key: Key) {
        let commands = self.objects().flat_map(|object| &mut object.history);
        let running = commands.filter(|command| command.stage == Stage::Running);
        let awaited = running.filter_map(|command| command.operation.as_mut()?.feedback.as_mut());
        awaited.filter(|it| it.key == key).for_each(|it| it.is_read = true);
    }

    /// The cause of a change that shows a command's effect; `None` for any other.
    pub fn claim_change(&mut self, key: Key, value: Value) -> Option<Cause> {
        let commands = self.objects().flat_map(|object| &mut object.history);
        let running = commands.filter(|command| command.stage == Stage::Running);
        let mut awaited =
            running.filter_map(|command| Some(&mut command.operation.as_mut()?.feedback));
        let feedback = awaited.find(|it| it.as_ref().is_some_and(|it| it.key == key))?;
        feedback.take_if(|feedback| feedback.target.is_none());
        Some(if value.has_return_information() {
            Cause::REMOTE_COMMAND
        } else {
            Cause::SPONTANEOUS
        })
    }
}
