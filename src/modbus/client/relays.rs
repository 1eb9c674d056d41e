//! Another master's requests, passed to the units between the gateway's own. Each is sent once, and
//! together they get at most half of the connection's time.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Client, Exchange, Framing, Purpose};
use crate::modbus::{DeviceId, Event, Failure, Relayed, Reply, Request, WriteError};

const MAX_WAITING: usize = 64;
const LEAST_REST: Duration = Duration::from_millis(2);
/// On a bus, a unit that has not answered is left alone for as long again. Polls need time after that.
const REST_AFTER_FAILURE: u32 = 4;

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
}

impl Relays {
    pub fn next_expiry(&self) -> Option<Instant> {
        self.waiting.iter().map(|relay| relay.expires).min()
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
        let is_chosen = |relay: &Relay| device.is_none_or(|device| device == relay.device);
        self.end_relays(|relay| is_chosen(relay).then_some(WriteError::UnknownDevice));
    }

    pub(super) fn expire_relays(&mut self, now: Instant) {
        let devices = std::mem::take(&mut self.devices);
        self.end_relays(|relay| match &devices[relay.device] {
            device if device.is_offline() => Some(WriteError::NoConnection),
            _ if relay.expires > now => None,
            device if device.is_live() || !device.is_polled() => Some(WriteError::Expired),
            _ => Some(WriteError::NoConnection),
        });
        self.devices = devices;
    }

    fn end_relays(&mut self, error_for: impl Fn(&Relay) -> Option<WriteError>) {
        self.relays.waiting.retain(|relay| {
            let ended = |error| Event::Relayed(relay.ticket, Relayed::Ended(Err(error)));
            error_for(relay).map(|error| self.events.push_back(ended(error))).is_none()
        });
    }

    /// The place of the oldest that can go, and when. None gets between a unit and its own writes.
    pub(super) fn next_relay(&self) -> Option<(usize, Instant)> {
        let unit_of = |device: usize| self.devices[device].settings.unit;
        let place = self.relays.waiting.iter().position(|relay| {
            let (unit, mut writes) = (unit_of(relay.device), self.writes.first_of_each_device());
            // A late reply to the same read would do for a poll, but is no fresh value.
            !self.overdue.bars_even_a_repeat(unit, &relay.request)
                && writes.all(|(owner, _)| unit_of(owner.device) != unit)
        })?;
        let ready = self.writable_at(self.relays.waiting[place].device);
        Some((place, self.relays.rested.map_or(ready, |rested| rested.max(ready))))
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
            return Some((device, Purpose::EchoTest, Request::Read(request.area())));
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
        (device, request, sent): (usize, &Request, Instant),
        outcome: Result<Reply, Failure>,
        now: Instant,
    ) {
        let device = &mut self.devices[device];
        if let Request::Write { area, .. } = request {
            device.handle_write(*area, outcome.is_ok(), now);
        }
        let (pause, factor) =
            (device.settings.pause, if outcome.is_ok() { 1 } else { REST_AFTER_FAILURE });
        self.relays.rested = Some(now + pause + ((now - sent + pause) * factor).max(LEAST_REST));
        let outcome = outcome.map_err(WriteError::Unconfirmed);
        self.events.push_back(Event::Relayed(ticket, Relayed::Ended(outcome)));
    }

    pub(super) fn is_relaying(&self) -> bool {
        matches!(self.exchange, Some(Exchange { purpose: Purpose::Relay(_), .. }))
    }
}
