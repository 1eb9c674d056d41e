//! What old masters get of an outstation: its ASDUs as they came, whatever `points` makes of them.

use jiff::{SignedDuration, Timestamp};

use super::{Outstation, convert};
use crate::asdu::{Asdu, Cause, CommonAddress, Cp24, Element, Role, TypeId};
use crate::gateway::message::{Order, Output, Refusal, Request, Ticket, Verbatim};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;

/// Old masters' read commands, of which each link has one at a time. No image stands in for them.
#[derive(Default)]
pub struct VerbatimReads(Vec<(Request, Ticket)>);

impl VerbatimReads {
    /// The caller sends the request under the ticket.
    pub fn open(&mut self, request: &Request, scope: &mut Scope) -> Ticket {
        let ticket = scope.ticket();
        let earlier = self.0.extract_if(.., |(it, _)| it.asker.group == request.asker.group);
        earlier.for_each(|(_, ticket)| scope.out.order(ticket, Order::Withdraw));
        self.0.push((request.clone(), ticket));
        ticket
    }

    pub fn handle_acknowledged(&self, ticket: Ticket, scope: &mut Scope) {
        if self.0.iter().any(|read| read.1 == ticket) {
            scope.await_answer(ticket, Awaited::Answer, scope.context.settings.command_timeout);
        }
    }

    pub fn refuse(&mut self, chosen: impl Fn(Ticket) -> bool, why: &Refusal, scope: &mut Scope) {
        for (request, ticket) in self.0.extract_if(.., |read| chosen(read.1)) {
            scope.out.order(ticket, Order::Withdraw);
            scope.out.refuse(&request, why);
        }
    }

    fn take_answer(&mut self, said: &Asdu, scope: &mut Scope) -> Option<Verbatim> {
        let is_for = |it: &Request| said.objects().any(|object| object.ioa == it.asdu.first().ioa);
        let (request, ticket) = self.0.remove(self.0.iter().position(|read| is_for(&read.0))?);
        scope.out.order(ticket, Order::Withdraw);
        Some(Verbatim::Answer(request.asker))
    }
}

impl Outstation {
    /// Call it before the ASDU is dealt with, and push the output afterwards.
    pub fn verbatim(&mut self, said: &Asdu, scope: &mut Scope) -> Option<Output> {
        let is_first_on_link = *scope.context.stood_in.get(&scope.image.settings.id())?;
        // Each station of the link is given what has the global address.
        if said.common_address == CommonAddress::BROADCAST && !is_first_on_link {
            return None;
        }
        let (type_id, cause) = (said.type_id, said.cause);
        let kind = match type_id.role() {
            Role::File if !self.files.is_announcement(said) => return None,
            _ if type_id == TypeId::READ => self.verbatim_reads.take_answer(said, scope)?,
            _ if cause == Cause::REQUEST => {
                let answer = self.verbatim_reads.take_answer(said, scope);
                answer.or_else(|| (!self.is_read_for_others(said)).then_some(Verbatim::Value))?
            }
            // These come back through the request that they answer.
            _ if convert::is_answer(cause) => return None,
            Role::Command => return None,
            Role::System if type_id != TypeId::CLOCK => return None,
            _ if cause.is_interrogated() && !self.are_events_in_disguise(said) => {
                return self.interrogated(said, scope);
            }
            _ if cause.is_repeated() => Verbatim::Value,
            Role::Measurement if type_id.tag().is_none() => Verbatim::Value,
            _ => Verbatim::Event(oldest_event(said, scope)),
        };
        Some(Output::Verbatim(kind, said.clone()))
    }

    /// Whether a 104 master or the gateway has asked for this.
    fn is_read_for_others(&self, said: &Asdu) -> bool {
        let numbering = &self.settings.numbering;
        let mut shown = said.objects().filter_map(|it| numbering.ioa_upward(it.ioa).ok()?);
        shown.any(|ioa| self.reads.asker_of(ioa).is_some() || self.mirrors.takes(ioa, said.cause))
    }

    fn interrogated(&self, said: &Asdu, scope: &Scope) -> Option<Output> {
        let is_of_counters = said.cause >= Cause::COUNTERS_INTERROGATED;
        let queue =
            if is_of_counters { &self.counter_interrogations } else { &self.interrogations };
        // Some outstations answer for a group with the cause for the whole station.
        let asker = match (queue.asker_of(said.cause, scope), queue.under_way()) {
            (Some(asker), _) | (None, Some((_, Some(asker)))) => asker,
            (None, Some((_, None))) => return None,
            // Nobody waits for it. A reading may be all that is left of a period.
            (None, None) if is_of_counters => {
                let event = Verbatim::Event(oldest_event(said, scope));
                return Some(Output::Verbatim(event, said.clone()));
            }
            (None, None) => return Some(Output::Verbatim(Verbatim::Value, said.clone())),
        };
        let asker = asker.is_verbatim.then_some(asker.asker)?;
        let numbering = &self.settings.numbering;
        let is_new = |own| !queue.has_given(said.type_id, numbering.ioa_upward(own).ok().flatten());
        let news = said.clone().renumbered(|own| is_new(own).then_some(own))?;
        Some(Output::Verbatim(Verbatim::Answer(asker), news))
    }
}

/// By the system clock, which no master sets. Only three-octet tags need it.
fn oldest_event(said: &Asdu, scope: &Scope) -> Timestamp {
    let (time, zone) = (scope.context.time(), &scope.image.settings.time_zone);
    let tags = said.objects().filter(|_| said.type_id.tag() == Some(Element::Cp24));
    let moments = tags.filter_map(|it| Cp24::at_end_of(it.data)?.near(time, zone).timestamp(zone));
    let age = moments.map(|it| time.duration_since(it)).fold(SignedDuration::ZERO, Ord::max);
    scope.context.now.wall.checked_sub(age).unwrap_or(scope.context.now.wall)
}
