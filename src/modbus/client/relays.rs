//! Another master's requests, passed to the units between the gateway's own. Each is sent once, and
//! together they get at most half of the connection's time.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::unanswered::Unanswered;
use super::{Client, Exchange, Framing, Purpose};
use crate::modbus::polls::Haste;
use crate::modbus::writes::Turn;
use crate::modbus::{DeviceId, Event, Failure, Relayed, Reply, Request, WriteError};

const MAX_WAITING: usize = 64;
const LEAST_REST: Duration = Duration::from_millis(2);
/// A write cannot wait long, so it may go this much before the rest is over. That grows by as much.
const CREDIT_FOR_WRITES: Duration = Duration::from_secs(1);
/// In timeouts: a request that is not answered, and the time for which a bus then bars reads.
const QUIET_BEFORE_A_PULSE_ENDS: u32 = 6;
/// For the off-write to be ordered.
const QUIET_AFTER_A_PULSE_ENDS: Duration = Duration::from_millis(50);

struct Relay {
    ticket: u128,
    device: usize,
    request: Request,
    expires: Instant,
    /// A write leaves only at the very moment at which it is permitted.
    permitted_at: Option<Instant>,
}

#[derive(Default)]
pub struct Relays {
    waiting: VecDeque<Relay>,
    rested: Option<Instant>,
    /// The last request was one of these, so a poll that is due goes next.
    pub went_last: bool,
    unanswered: Unanswered,
    /// The on-writes that have no result yet, by ticket, with the pulses' lengths.
    pulses_to_come: Vec<(u128, Duration)>,
    pulse_ends: Vec<Instant>,
    /// None leaves before this, lest it keep an output on.
    held_until: Option<Instant>,
}

impl Relays {
    pub fn next_expiry(&self) -> Option<Instant> {
        self.waiting.iter().map(|relay| relay.expires).min()
    }

    pub fn handle_written(&mut self, ticket: u128, is_done: bool, now: Instant) {
        let begun = self.pulses_to_come.extract_if(.., |it| it.0 == ticket).filter(|_| is_done);
        self.pulse_ends.extend(begun.map(|(_, length)| now + length + QUIET_AFTER_A_PULSE_ENDS));
    }

    pub fn forget_pulse(&mut self, ticket: u128) {
        self.pulses_to_come.retain(|it| it.0 != ticket);
    }
}

impl Client {
    /// Sends the request before `expires`, or never. Exactly one `Relayed::Ended` follows.
    pub fn relay(&mut self, id: DeviceId, ticket: u128, request: Request, expires: Instant) {
        let error = match self.index_of(id) {
            None => WriteError::UnknownDevice,
            Some(device) if self.devices[device].is_offline() => WriteError::NoConnection,
            Some(_) if self.relays.waiting.len() >= MAX_WAITING => WriteError::QueueFull,
            Some(device) => {
                let relay = Relay { ticket, device, request, expires, permitted_at: None };
                return self.relays.waiting.push_back(relay);
            }
        };
        self.events.push_back(Event::Relayed(ticket, Relayed::Ended(Err(error))));
    }

    /// The write that is ordered next with this ticket begins a pulse.
    pub fn expect_pulse(&mut self, ticket: u128, length: Duration) {
        self.relays.pulses_to_come.push((ticket, length));
    }

    /// The answer to `Relayed::IsNext`, unless that is `withdraw_relay`.
    pub fn permit_relay(&mut self, ticket: u128, now: Instant) {
        let own = self.relays.waiting.iter_mut().filter(|relay| relay.ticket == ticket);
        own.for_each(|relay| relay.permitted_at = Some(now));
    }

    /// It does nothing to one that has left.
    pub fn withdraw_relay(&mut self, ticket: u128) {
        self.end_relays(|relay| (relay.ticket == ticket).then_some(WriteError::Withdrawn));
    }

    /// Of one device, or of all.
    pub(super) fn withdraw_relays(&mut self, device: Option<usize>) {
        let is_chosen = |other: usize| device.is_none_or(|device| device == other);
        self.relays.unanswered.forget(is_chosen);
        self.end_relays(|relay| is_chosen(relay.device).then_some(WriteError::UnknownDevice));
    }

    pub(super) fn expire_relays(&mut self, now: Instant) {
        self.hold_relays_for_pulses(now);
        for relay in &self.relays.waiting {
            self.overdue.make_way_for(self.devices[relay.device].settings.unit, &relay.request);
        }
        let devices = std::mem::take(&mut self.devices);
        let mut unanswered = std::mem::take(&mut self.relays.unanswered);
        unanswered.forget(|device| devices[device].is_offline());
        self.end_relays(|relay| match &devices[relay.device] {
            device if device.is_offline() => Some(WriteError::NoConnection),
            _ if unanswered.is_in_vain(relay.device, &relay.request, now) => {
                Some(WriteError::ReadUnanswered(Failure::Timeout))
            }
            _ if relay.expires > now => None,
            device if device.is_live() || !device.is_polled() => Some(WriteError::Expired),
            _ => Some(WriteError::NoConnection),
        });
        self.devices = devices;
        self.relays.unanswered = unanswered;
    }

    fn hold_relays_for_pulses(&mut self, now: Instant) {
        let Relays { waiting, pulse_ends, held_until, .. } = &mut self.relays;
        pulse_ends.retain(|&end| now < end);
        let timeouts = waiting.iter().map(|it| self.devices[it.device].settings.response_timeout);
        let horizon = now + timeouts.max().unwrap_or_default() * QUIET_BEFORE_A_PULSE_ENDS;
        *held_until = pulse_ends.iter().copied().filter(|&end| end <= horizon).min();
    }

    fn end_relays(&mut self, error_for: impl Fn(&Relay) -> Option<WriteError>) {
        self.relays.waiting.retain(|relay| {
            let ended = |error| Event::Relayed(relay.ticket, Relayed::Ended(Err(error)));
            error_for(relay).map(|error| self.events.push_back(ended(error))).is_none()
        });
    }

    /// The place of the one that can go first, and when. None gets between a unit and its own writes.
    pub(super) fn next_relay(&self) -> Option<(usize, Instant)> {
        let unit_of = |device: usize| self.devices[device].settings.unit;
        let free = self.relays.waiting.iter().enumerate().filter(|(_, relay)| {
            let (unit, mut writes) = (unit_of(relay.device), self.writes.at_the_front());
            // A late reply to the same read would do for a poll, but is no fresh value.
            !self.overdue.bars_even_a_repeat(unit, &relay.request)
                && writes.all(|(owner, ..)| unit_of(owner.device) != unit)
        });
        let (place, at) =
            free.map(|(place, it)| (place, self.turn_of(it))).min_by_key(|it| it.1)?;
        let ready = self.writable_at(self.relays.waiting[place].device);
        Some((place, at.max(self.relays.held_until).map_or(ready, |at| at.max(ready))))
    }

    /// A write has its credit only while it is the oldest, or a stream of them would starve reads.
    fn turn_of(&self, relay: &Relay) -> Option<Instant> {
        let Relays { waiting, rested, unanswered, .. } = &self.relays;
        let has_credit = matches!(relay.request, Request::Write { .. })
            && waiting.front().is_some_and(|oldest| oldest.ticket == relay.ticket);
        let credit = if has_credit { CREDIT_FOR_WRITES } else { Duration::ZERO };
        let unit = self.devices[relay.device].settings.unit;
        rested.and_then(|it| it.checked_sub(credit)).max(unanswered.left_to_polls_until(unit))
    }

    pub(super) fn start_relay(
        &mut self,
        place: usize,
        now: Instant,
    ) -> Option<(usize, Purpose, Request)> {
        self.closing.review(now);
        let Relay { ticket, device, ref request, permitted_at, .. } = self.relays.waiting[place];
        if now < self.writable_at(device) {
            return None;
        } else if matches!(&self.framing, Framing::Rtu(wire) if wire.needs_echo_test(request)) {
            return Some((device, Purpose::EchoTest(Turn::InOrder), Request::Read(request.area())));
        } else if matches!(request, Request::Write { .. }) && permitted_at != Some(now) {
            self.events.push_back(Event::Relayed(ticket, Relayed::IsNext));
            return None;
        }
        self.events.push_back(Event::Relayed(ticket, Relayed::Leaving));
        Some((device, Purpose::Relay(ticket), self.relays.waiting.remove(place)?.request))
    }

    pub(super) fn conclude_relay(
        &mut self,
        ticket: u128,
        (index, request, sent): (usize, &Request, Instant),
        outcome: Result<Reply, Failure>,
        now: Instant,
    ) {
        let device = &mut self.devices[index];
        if let Request::Write { area, .. } = request {
            device.handle_write(*area, outcome.is_ok(), Haste::InTurn, now);
        }
        let (settings, relays) = (&device.settings, &mut self.relays);
        let taken = now - sent + settings.pause;
        let began = relays.rested.map_or(sent, |rested| rested.max(sent));
        relays.rested = Some(began + taken + taken.max(LEAST_REST));
        match outcome {
            Ok(_) => relays.unanswered.handle_answered(index, request),
            Err(Failure::Closed) => {}
            Err(_) => {
                let is_bus = matches!(self.framing, Framing::Rtu(_));
                relays.unanswered.handle_failure((index, settings), request, is_bus, now);
            }
        }
        let outcome = outcome.map_err(WriteError::Unconfirmed);
        self.events.push_back(Event::Relayed(ticket, Relayed::Ended(outcome)));
    }

    pub(super) fn is_relaying(&self) -> bool {
        matches!(self.exchange, Some(Exchange { purpose: Purpose::Relay(_), .. }))
    }
}
