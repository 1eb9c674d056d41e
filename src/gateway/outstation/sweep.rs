//! Interrogations of one outstation, one at a time: its data does not say which it answers.

use std::collections::VecDeque;
use std::time::Instant;

use tracing::warn;

use crate::asdu::{Asdu, Cause, CommonAddress, TypeId};
use crate::gateway::hub::Hub;
use crate::gateway::request::{Refusal, Request, WHOLE_STATION, only_reads};
use crate::gateway::{Order, Ticket};

const MAX_QUEUED: usize = 32;

struct Sweep {
    /// As the outstation gets it.
    asdu: Asdu,
    /// `None` for the gateway's own.
    asker: Option<Request>,
    /// The asker has had its confirmation.
    confirmed: bool,
    /// Set once it is this one's turn.
    ticket: Option<Ticket>,
    /// It is on the wire, or past it. What comes sooner answers an earlier interrogation.
    sent: bool,
    /// The outstation has confirmed it or sent data.
    answered: bool,
    from_start: bool,
    deadline: Option<Instant>,
    /// Other data from the outstation moves the deadline no further than this.
    limit: Instant,
}

/// How a station interrogation ended.
pub struct Ended {
    pub outcome: Result<(), Refusal>,
    /// It was heard from its confirmation on, and so is not the tail of an earlier one.
    pub from_start: bool,
}

#[derive(Default)]
pub struct Sweeps(VecDeque<Sweep>);

impl Sweep {
    fn is_whole_station(&self) -> bool {
        self.asdu.type_id == TypeId::INTERROGATION && self.asdu.qualifier() == WHOLE_STATION
    }

    fn data_cause(&self) -> Cause {
        match (self.asdu.type_id, self.asdu.qualifier() & 0x3F) {
            (TypeId::INTERROGATION, qualifier) => Cause(qualifier),
            (_, group @ 1..=4) => Cause(Cause::COUNTERS_INTERROGATED.0 + group),
            _ => Cause::COUNTERS_INTERROGATED,
        }
    }

    fn confirm(&mut self, hub: &mut Hub) {
        if let Some(asker) = self.asker.as_ref().filter(|_| !self.confirmed) {
            hub.confirm(asker);
        }
        self.confirmed = true;
    }

    fn end(mut self, outcome: &Result<(), Refusal>, hub: &mut Hub) {
        if let Some(ticket) = self.ticket.filter(|_| !self.answered) {
            hub.order(ticket, Order::Withdraw);
        }
        if outcome.is_ok() {
            self.confirm(hub);
        }
        let Some(asker) = &self.asker else { return };
        match outcome {
            Ok(()) => hub.reply(asker, asker.asdu.reply(Cause::TERMINATION)),
            Err(refusal) if !self.confirmed => hub.refuse(asker, refusal),
            Err(refusal) => {
                warn!("{}: broken off: {refusal}", hub.describe(asker));
                hub.reply(asker, asker.asdu.refusal(Cause::TERMINATION));
            }
        }
    }
}

impl Sweeps {
    pub fn has_whole_station(&self) -> bool {
        self.0.iter().any(Sweep::is_whole_station)
    }

    pub fn push(&mut self, asdu: Asdu, asker: Option<&Request>, hub: &Hub) -> Result<(), Refusal> {
        if asker.is_some() && self.0.len() >= MAX_QUEUED {
            return Err(Refusal::Busy);
        }
        let (asker, deadline) = (asker.cloned(), Some(hub.send_by()));
        self.0.push_back(Sweep {
            asdu,
            asker,
            confirmed: false,
            ticket: None,
            sent: false,
            answered: false,
            from_start: false,
            deadline,
            limit: hub.patient_until(),
        });
        Ok(())
    }

    /// The request whose turn has come, to be sent under the ticket.
    pub fn start_next(&mut self, station: CommonAddress, hub: &mut Hub) -> Option<(Ticket, Asdu)> {
        let next = self.0.front_mut().filter(|sweep| sweep.ticket.is_none())?;
        next.deadline =
            Some(if next.asker.is_some() { hub.answer_by() } else { hub.patient_until() });
        Some((*next.ticket.insert(hub.ticket(station)), next.asdu.clone()))
    }

    fn running(&mut self) -> Option<&mut Sweep> {
        self.0.front_mut().filter(|sweep| sweep.ticket.is_some())
    }

    pub fn mark_sent(&mut self, ticket: Ticket, hub: &Hub) {
        if let Some(sweep) = self.running().filter(|sweep| sweep.ticket == Some(ticket)) {
            sweep.sent = true;
            sweep.deadline = sweep.deadline.min(Some(hub.answer_by()));
        }
    }

    /// The answer to the gateway's own request may be queued behind what has just come.
    pub fn handle_other_data(&mut self, hub: &Hub) {
        if let Some(sweep) = self.asked().filter(|sweep| sweep.asker.is_none() && !sweep.answered) {
            sweep.deadline = sweep.deadline.max(Some(hub.answer_by().min(sweep.limit)));
        }
    }

    fn asked(&mut self) -> Option<&mut Sweep> {
        self.running().filter(|sweep| sweep.sent)
    }

    fn end_running(&mut self, outcome: Result<(), Refusal>, hub: &mut Hub) -> Option<Ended> {
        let sweep = self.0.pop_front()?;
        let (whole_station, from_start) = (sweep.is_whole_station(), sweep.from_start);
        sweep.end(&outcome, hub);
        whole_station.then_some(Ended { outcome, from_start })
    }

    /// Gives interrogated data to the group that asked. Tells whether one had.
    pub fn handle_data(&mut self, data: &Asdu, hub: &mut Hub) -> bool {
        let Some(sweep) = self.asked().filter(|sweep| sweep.data_cause() == data.cause) else {
            return false;
        };
        (sweep.answered, sweep.deadline) = (true, Some(hub.answer_by()));
        sweep.confirm(hub);
        sweep.asker.as_ref().map(|asker| hub.reply(asker, data.clone())).is_some()
    }

    pub fn handle_answer(&mut self, answer: &Asdu, hub: &mut Hub) -> Option<Ended> {
        let sweep = self.asked().filter(|sweep| sweep.asdu.qualifier() == answer.qualifier())?;
        match answer.cause {
            cause if answer.negative || cause.is_unknown() => {
                let cause = if cause.is_unknown() { cause } else { Cause::CONFIRMATION };
                self.end_running(Err(Refusal::ByOutstation(cause)), hub)
            }
            Cause::TERMINATION => self.end_running(Ok(()), hub),
            _ => {
                sweep.from_start = true;
                (sweep.answered, sweep.deadline) = (true, Some(hub.answer_by()));
                sweep.confirm(hub);
                None
            }
        }
    }

    pub fn fail(&mut self, ticket: Ticket, refusal: &Refusal, hub: &mut Hub) -> Option<Ended> {
        self.running().filter(|sweep| sweep.ticket == Some(ticket) && !sweep.answered)?;
        self.end_running(Err(refusal.clone()), hub)
    }

    /// The asker hears no more. What the outstation has begun, it may finish for the image.
    pub fn cancel(&mut self, deactivation: &Request) -> bool {
        let mut cancelled = false;
        self.0.retain_mut(|sweep| {
            let same = sweep.asdu.qualifier() == deactivation.asdu.qualifier();
            let taken = sweep.asker.take_if(|asker| same && asker.group == deactivation.group);
            cancelled |= taken.is_some();
            taken.is_none() || sweep.ticket.is_some()
        });
        cancelled
    }

    pub fn abort(&mut self, refusal: &Refusal, hub: &mut Hub) {
        self.0.drain(..).for_each(|sweep| sweep.end(&Err(refusal.clone()), hub));
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().filter_map(|sweep| sweep.deadline).min()
    }

    pub fn handle_timeout(&mut self, hub: &mut Hub) -> Option<Ended> {
        let now = hub.now.instant;
        for mut sweep in std::mem::take(&mut self.0) {
            if sweep.ticket.is_none() && sweep.deadline.take_if(|at| *at <= now).is_some() {
                // Reading can wait its turn. A freeze or a reset is prompt or never.
                if !only_reads(&sweep.asdu) {
                    sweep.end(&Err(Refusal::NotSent), hub);
                    continue;
                }
                sweep.confirm(hub);
            }
            self.0.push_back(sweep);
        }
        let sweep = self.running().filter(|sweep| sweep.deadline.is_some_and(|at| at <= now))?;
        // Some outstations never terminate.
        let outcome = if sweep.answered { Ok(()) } else { Err(Refusal::Timeout) };
        self.end_running(outcome, hub)
    }
}
