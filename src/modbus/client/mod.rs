//! One connection and its units: one request at a time, writes before reads.

mod closing;
mod predecessors;
mod receiving;
mod relays;
mod sending;
mod takeover;
mod unanswered;
mod units;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use self::closing::Closing;
pub use self::predecessors::{Bus, Predecessors};
use self::relays::Relays;
use self::takeover::Takeover;
use super::device::Device;
use super::event::{Counters, Event, Failure, Fault, OfflineReason, WriteError};
use super::overdue::Overdue;
use super::pdu::{Reply, Request};
use super::polls::Haste;
use super::rtu::{RtuSettings, RtuWire};
use super::settings::{DeviceId, DeviceSettings, Span};
use super::tcp::TcpFramer;
use super::turns::Turns;
use super::writes::{Owner, Turn, Write, Writes};

/// How long devices stay online while a closed connection is reopened.
const REOPEN_GRACE: Duration = Duration::from_secs(3);
/// A connection on which no unit has answered for this long may be open at our end only.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
enum Link {
    Open,
    /// We asked for a new connection, and the old one is yet to be closed.
    Closing {
        grace_ends: Instant,
    },
    Reopening {
        grace_ends: Instant,
    },
    Closed,
}

enum Framing {
    Tcp(TcpFramer),
    Rtu(Box<RtuWire>),
}

enum Purpose {
    Poll,
    /// The read of a read-modify-write.
    OtherBits(Turn),
    /// A read that only shows whether the adapter hears itself.
    EchoTest(Turn),
    /// A poll from before its device was changed or removed, or a read whose reply may be another's.
    Outdated,
    Write(Owner, Turn),
    /// Another master's, with its ticket.
    Relay(u128),
}

/// The request that awaits its reply.
struct Exchange {
    device: usize,
    purpose: Purpose,
    request: Request,
    sent: Instant,
    deadline: Instant,
}

pub struct Client {
    link: Link,
    framing: Framing,
    /// Always empty on TCP, where replies name their requests.
    overdue: Overdue,
    /// If an earlier process may have left a request on the bus.
    process_started: Option<Instant>,
    /// That of the last request on TCP.
    transaction: u16,
    exchange: Option<Exchange>,
    /// When the first request since the last received frame was sent.
    silent_since: Option<Instant>,
    devices: Vec<Device>,
    turns: Turns,
    writes: Writes,
    relays: Relays,
    /// Writes and the reads that follow them, since the last poll that went in its turn.
    ahead_of_polls: u32,
    /// The last request was for a command, and neither an off-write nor a poll in its turn.
    is_serving_commands: bool,
    /// Until then, writes to units that keep failing leave the connection to the others.
    failing_writes_rest: Option<Instant>,
    events: VecDeque<Event>,
    counters: Counters,
    watched: bool,
    takeover: Takeover,
    closing: Closing,
}

impl Client {
    pub fn tcp() -> Self {
        Self::new(Framing::Tcp(TcpFramer::default()))
    }

    pub fn rtu(settings: RtuSettings) -> Self {
        Self::new(Framing::Rtu(Box::new(RtuWire::new(settings))))
    }

    fn new(framing: Framing) -> Self {
        Self {
            link: Link::Closed,
            framing,
            overdue: Overdue::default(),
            process_started: None,
            transaction: 0,
            exchange: None,
            silent_since: None,
            devices: Vec::new(),
            turns: Turns::default(),
            writes: Writes::default(),
            relays: Relays::default(),
            ahead_of_polls: 0,
            is_serving_commands: false,
            failing_writes_rest: None,
            events: VecDeque::new(),
            counters: Counters::default(),
            watched: false,
            takeover: Takeover::default(),
            closing: Closing::default(),
        }
    }

    /// Turns `Event::Traffic` on or off.
    pub fn watch(&mut self, watched: bool) {
        self.watched = watched;
    }

    /// The octets of an `Event::Traffic` in words.
    pub fn describe(&self, octets: &[u8], sent: bool) -> String {
        match &self.framing {
            Framing::Tcp(_) => super::describe::tcp(octets, sent).to_string(),
            Framing::Rtu(wire) => super::describe::serial(wire.settings, octets, sent).to_string(),
        }
    }

    /// The unit that the octets of an `Event::Traffic` are to or from.
    pub fn unit_in(&self, octets: &[u8]) -> Option<u8> {
        match &self.framing {
            Framing::Tcp(_) => octets.get(6).copied(),
            Framing::Rtu(wire) => wire.settings.unframe(octets).map(|(unit, _)| unit),
        }
    }

    /// Whether a close at this moment would cost nothing, as when a device ends an idle connection.
    pub fn can_spare_connection(&self) -> bool {
        self.link == Link::Open && (self.exchange.is_none() || self.closing.has_had_one_reply())
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Reads everything now; `Event::Refreshed` follows.
    #[cfg(test)]
    pub fn refresh(&mut self, id: DeviceId, now: Instant) {
        if let Some(index) = self.index_of(id) {
            self.devices[index].refresh(now, &mut self.events);
        }
    }

    /// Sends the write once, before `expires` or never. Exactly one `Event::Written` follows.
    pub fn write(
        &mut self,
        id: DeviceId,
        ticket: u128,
        write: Write,
        expires: Instant,
        now: Instant,
    ) {
        match self.index_of(id) {
            Some(device) => {
                self.queue_write(Owner { device, ticket }, write, Turn::InOrder, expires, now);
            }
            None => {
                self.relays.forget_pulse(ticket);
                let result = Err(WriteError::UnknownDevice);
                self.events.push_back(Event::Written { device: id, ticket, result });
            }
        }
    }

    fn queue_write(
        &mut self,
        owner: Owner,
        write: Write,
        turn: Turn,
        expires: Instant,
        now: Instant,
    ) {
        let settings = &self.devices[owner.device].settings;
        if let Err(error) = self.writes.push(owner, write, turn, expires, settings) {
            self.report_written(owner, Err(error));
        }
        self.expire_writes(now);
    }

    /// Reads a span ahead of its turn.
    pub fn read_soon(&mut self, id: DeviceId, span: Span, now: Instant) {
        if let Some(index) = self.index_of(id) {
            self.devices[index].read_soon(span, now);
        }
    }

    /// What had not left is gone, and a connection is a new one. The devices need not know.
    pub fn handle_discarded(&mut self) {
        self.closing.handle_leaving();
        if let Framing::Tcp(framer) = &mut self.framing {
            *framer = TcpFramer::default();
        }
    }

    pub fn handle_open(&mut self, now: Instant) {
        self.leave_connection(Failure::Closed, now);
        self.link = Link::Open;
        self.closing.handle_activity(now);
        for device in &mut self.devices {
            device.handle_open(now, &mut self.events);
        }
    }

    /// The connection closed, or an attempt to open it failed.
    ///
    /// Devices close idle connections, and such a close can cross a request. So it costs one
    /// attempt at that request, and the devices go offline only if reopening fails or takes long.
    pub fn handle_close(&mut self, now: Instant) {
        if self.link == Link::Open && self.exchange.is_none() {
            self.closing.handle_idle_close(now);
        }
        // A read that crosses a close which was to be expected has not failed.
        let was_due =
            self.closing.is_closing_as_idle(self.exchange.as_ref().map_or(now, |it| it.sent));
        let was_second = self.closing.has_had_one_reply();
        let was_expected = self.closing.handle_close(self.exchange.is_some(), now) || was_due;
        let is_excused = |it: &mut Exchange| {
            matches!(it.purpose, Purpose::Poll)
                && (was_expected || was_second && self.devices[it.device].excuse_second_request())
        };
        if let Some(poll) = self.exchange.take_if(is_excused) {
            self.devices[poll.device].repeat_read(now);
        }
        self.leave_connection(Failure::Closed, now);
        match self.link {
            Link::Open => self.link = Link::Reopening { grace_ends: now + REOPEN_GRACE },
            Link::Closing { grace_ends } => self.link = Link::Reopening { grace_ends },
            Link::Reopening { .. } | Link::Closed => self.lose_connection(now),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.exchange.as_ref().is_some_and(|exchange| exchange.deadline <= now) {
            self.handle_no_reply(now);
        }
        if self.grace_ends().is_some_and(|grace_ends| grace_ends <= now) {
            self.lose_connection(now);
        }
        self.overdue.expire(now);
        self.expire_writes(now);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn handle_no_reply(&mut self, now: Instant) {
        self.counters.timeouts += 1;
        match &mut self.framing {
            Framing::Tcp(framer) if framer.is_mid_frame() => {
                self.report(Fault::Truncated);
                return self.reconnect(Failure::Timeout, now);
            }
            Framing::Tcp(_) => {}
            Framing::Rtu(wire) => {
                wire.handle_unanswered();
                if !wire.settings.remote {
                    return self.fail_exchange(Failure::Timeout, now);
                }
            }
        }
        let was_echo_test =
            matches!(self.exchange, Some(Exchange { purpose: Purpose::EchoTest(_), .. }));
        self.fail_exchange(Failure::Timeout, now);
        let long_silent = self.silent_since.is_some_and(|since| since + LONGEST_SILENCE <= now);
        // Without polls, only the next command would test the connection, and be lost on it.
        let untested = !self.devices.iter().any(Device::is_polled);
        // A new connection would ask for a new echo test, and so on for ever.
        if untested && !was_echo_test || long_silent && !self.devices.iter().any(Device::is_live) {
            self.reconnect(Failure::Timeout, now);
        }
    }

    fn conclude(&mut self, exchange: Exchange, outcome: Result<Reply, Failure>, now: Instant) {
        let excused = self.blames_connection(exchange.device, outcome.as_ref().err().copied());
        let device = &mut self.devices[exchange.device];
        let answered = outcome.is_ok();
        device.end_exchange(now);
        if answered {
            device.unanswered_writes = 0;
        } else if matches!(exchange.purpose, Purpose::Write(..) | Purpose::OtherBits(_)) {
            device.unanswered_writes = device.unanswered_writes.saturating_add(1);
            self.failing_writes_rest = Some(now + (now - exchange.sent));
        }
        match (&exchange.purpose, &outcome) {
            (_, Ok(Reply::Values(_))) => {}
            (Purpose::Write(_, Turn::MayPass) | Purpose::OtherBits(Turn::MayPass), Ok(reply)) => {
                device.refuses_off_writes = matches!(reply, Reply::Refused(_));
                device.is_starved = false;
            }
            (
                Purpose::Write(_, turn) | Purpose::OtherBits(turn) | Purpose::EchoTest(turn),
                Err(_),
            ) => {
                device.is_starved &= *turn != Turn::MayPass;
            }
            _ => {}
        }
        if answered && !matches!(&self.framing, Framing::Rtu(wire) if !wire.settings.remote) {
            self.closing.handle_reply(now);
        }
        match (exchange.purpose, outcome) {
            (Purpose::Poll, Ok(Reply::Values(words))) => {
                device.handle_values(words, now, &mut self.events);
            }
            (Purpose::Poll, Ok(Reply::Refused(exception))) => {
                device.handle_refusal(exception, now, &mut self.events);
            }
            (Purpose::Poll, _) if excused => device.repeat_read(now),
            (Purpose::Poll, outcome) => {
                let failure = outcome.err().unwrap_or(Failure::BadReply);
                device.handle_failure(failure, now, &mut self.events);
            }
            (Purpose::EchoTest(_) | Purpose::Outdated, _) => {}
            (Purpose::Relay(ticket), outcome) => {
                let relay = (exchange.device, &exchange.request, exchange.sent);
                self.conclude_relay(ticket, relay, outcome, now);
            }
            (Purpose::OtherBits(_), outcome) => {
                if let Some((owner, error)) = self.writes.handle_other_bits(outcome, now) {
                    self.report_written(owner, Err(error));
                }
            }
            (Purpose::Write(owner, _), outcome) => {
                device.handle_write(exchange.request.area(), answered, Haste::First, now);
                let result = match outcome {
                    Ok(Reply::Refused(exception)) => Err(WriteError::Refused(exception)),
                    Ok(_) => Ok(()),
                    Err(failure) => Err(WriteError::Unconfirmed(failure)),
                };
                self.relays.handle_written(owner.ticket, result.is_ok(), now);
                self.report_written(owner, result);
            }
        }
        if !answered {
            self.turns.note_failure(&self.devices[exchange.device], exchange.sent, now);
        }
    }

    fn fail_exchange(&mut self, failure: Failure, now: Instant) {
        if let Some(exchange) = self.exchange.take() {
            self.expect_late_reply(&exchange, true);
            self.put_off_polls(&exchange, now);
            self.conclude(exchange, Err(failure), now);
        }
    }

    fn put_off_polls(&mut self, unanswered: &Exchange, now: Instant) {
        if let Framing::Rtu(_) = self.framing
            && let Purpose::Write(_, turn) | Purpose::OtherBits(turn) | Purpose::EchoTest(turn) =
                unanswered.purpose
        {
            let unit = self.devices[unanswered.device].settings.unit;
            let devices = self.devices.iter_mut().filter(|it| it.settings.unit == unit);
            devices.for_each(|device| device.put_off_poll(unanswered.request.area(), turn, now));
        }
    }

    fn expect_late_reply(&mut self, exchange: &Exchange, guard: bool) {
        if let Framing::Rtu(_) = self.framing {
            let DeviceSettings { unit, response_timeout, .. } =
                self.devices[exchange.device].settings;
            self.overdue.add(
                unit,
                exchange.request.clone(),
                response_timeout,
                guard,
                exchange.sent..exchange.deadline,
            );
        }
    }

    fn reconnect(&mut self, failure: Failure, now: Instant) {
        self.leave_connection(failure, now);
        self.link = Link::Closing { grace_ends: now + REOPEN_GRACE };
        self.events.push_back(Event::Reconnect);
    }

    fn leave_connection(&mut self, failure: Failure, now: Instant) {
        self.fail_exchange(failure, now);
        self.writes.forget_old_bits(now);
        self.closing.handle_leaving();
        match &mut self.framing {
            Framing::Tcp(framer) => *framer = TcpFramer::default(),
            // It may be another adapter now.
            Framing::Rtu(wire) => **wire = RtuWire::new(wire.settings),
        }
        self.silent_since = None;
    }

    fn lose_connection(&mut self, now: Instant) {
        self.link = Link::Closed;
        for device in &mut self.devices {
            device.go_offline(OfflineReason::NoConnection, now, &mut self.events);
        }
    }

    fn grace_ends(&self) -> Option<Instant> {
        match self.link {
            Link::Closing { grace_ends } | Link::Reopening { grace_ends } => Some(grace_ends),
            Link::Open | Link::Closed => None,
        }
    }

    fn expire_writes(&mut self, now: Instant) {
        let open = self.link == Link::Open;
        let error = if open { WriteError::Expired } else { WriteError::NoConnection };
        while let Some((owner, turn)) = self.writes.pop_expired(now) {
            self.devices[owner.device].is_starved |=
                turn == Turn::MayPass && self.is_serving_commands;
            self.report_written(owner, Err(error));
        }
        self.expire_relays(now);
    }

    fn index_of(&self, id: DeviceId) -> Option<usize> {
        self.devices.iter().position(|device| device.id == id)
    }

    fn report_written(&mut self, Owner { device, ticket }: Owner, result: Result<(), WriteError>) {
        self.relays.forget_pulse(ticket);
        self.events.push_back(Event::Written { device: self.devices[device].id, ticket, result });
    }

    fn report(&mut self, fault: Fault) {
        self.counters.faults += 1;
        self.events.push_back(Event::Fault(fault));
    }

    fn trace(&mut self, sent: bool, octets: impl FnOnce() -> Vec<u8>) {
        if self.watched {
            self.events.push_back(Event::Traffic { sent, octets: octets() });
        }
    }
}
