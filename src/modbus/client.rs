//! One connection and its units: one request at a time, writes before reads.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::device::Device;
use super::turns::Turns;
use super::writes::{Owner, Writes};
use super::{
    Counters, DeviceId, DeviceSettings, Event, Failure, Fault, OfflineReason, Reply, Request, Span,
    TcpFrame, TcpFramer, Write, WriteError,
};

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

enum Purpose {
    Poll,
    /// The read of a read-modify-write.
    OtherBits,
    Write(Owner),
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
    framer: TcpFramer,
    /// That of the last request.
    transaction: u16,
    exchange: Option<Exchange>,
    /// When the first request since the last received frame was sent.
    silent_since: Option<Instant>,
    devices: Vec<Device>,
    turns: Turns,
    writes: Writes,
    events: VecDeque<Event>,
    counters: Counters,
    watched: bool,
}

impl Client {
    pub fn tcp() -> Self {
        Self {
            link: Link::Closed,
            framer: TcpFramer::default(),
            transaction: 0,
            exchange: None,
            silent_since: None,
            devices: Vec::new(),
            turns: Turns::default(),
            writes: Writes::default(),
            events: VecDeque::new(),
            counters: Counters::default(),
            watched: false,
        }
    }

    /// Events name a span by its index in `spans`.
    pub fn add_device(
        &mut self,
        id: DeviceId,
        settings: DeviceSettings,
        spans: Vec<Span>,
        now: Instant,
    ) {
        let mut device = Device::new(id, settings, &spans, now);
        if self.link == Link::Open {
            device.handle_open(now, &mut self.events);
        }
        // Most connections have one device, and there may be thousands of connections.
        self.devices.reserve_exact(1);
        self.devices.push(device);
    }

    /// Turns `Event::Traffic` on or off.
    pub fn watch(&mut self, watched: bool) {
        self.watched = watched;
    }

    #[cfg(test)]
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
        ticket: u64,
        write: Write,
        expires: Instant,
        now: Instant,
    ) {
        let queued = self.index_of(id).ok_or(WriteError::UnknownDevice).and_then(|device| {
            let settings = &self.devices[device].settings;
            self.writes.push(Owner { device, ticket }, write, expires, settings)
        });
        if queued.is_err() {
            self.events.push_back(Event::Written { device: id, ticket, result: queued });
        }
        self.expire_writes(now);
    }

    /// Removes a write that has not been sent. If this returns true, no `Event::Written` follows.
    pub fn withdraw(&mut self, id: DeviceId, ticket: u64) -> bool {
        self.index_of(id).is_some_and(|device| self.writes.withdraw(Owner { device, ticket }))
    }

    pub fn handle_open(&mut self, now: Instant) {
        self.leave_connection(Failure::Closed, now);
        self.link = Link::Open;
        for device in &mut self.devices {
            device.handle_open(now, &mut self.events);
        }
    }

    /// The connection closed, or an attempt to open it failed.
    ///
    /// Devices close idle connections, and such a close can cross a request. So it costs one
    /// attempt at that request, and the devices go offline only if reopening fails or takes long.
    pub fn handle_close(&mut self, now: Instant) {
        self.leave_connection(Failure::Closed, now);
        match self.link {
            Link::Open => self.link = Link::Reopening { grace_ends: now + REOPEN_GRACE },
            Link::Closing { grace_ends } => self.link = Link::Reopening { grace_ends },
            Link::Reopening { .. } | Link::Closed => self.lose_connection(now),
        }
    }

    pub fn handle_bytes(&mut self, mut octets: &[u8], now: Instant) {
        while self.link == Link::Open {
            let unread = octets;
            match self.framer.next_frame(&mut octets) {
                Ok(Some(frame)) => self.handle_frame(frame, now),
                Ok(None) => break,
                Err(fault) => {
                    self.trace(false, || unread.to_vec());
                    self.report(fault);
                    self.reconnect(Failure::BadReply, now);
                }
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.exchange.as_ref().is_some_and(|exchange| exchange.deadline <= now) {
            self.handle_no_reply(now);
        }
        if self.grace_ends().is_some_and(|grace_ends| grace_ends <= now) {
            self.lose_connection(now);
        }
        self.expire_writes(now);
    }

    /// When to call `handle_timeout` and then `poll_transmit`.
    pub fn next_deadline(&self) -> Option<Instant> {
        let next_step = match (&self.exchange, self.writes.next_owner()) {
            _ if self.link != Link::Open => self.grace_ends(),
            (Some(exchange), _) => Some(exchange.deadline),
            (None, Some(owner)) => Some(self.devices[owner.device].quiet_until()),
            (None, None) => self.turns.next(&self.devices, None).map(|(_, at)| at),
        };
        next_step.into_iter().chain(self.writes.next_expiry()).min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.expire_writes(now);
        if self.link != Link::Open || self.exchange.is_some() {
            return None;
        }
        let (device, purpose, request) = self.next_request(now)?;
        let DeviceSettings { unit, response_timeout, .. } = self.devices[device].settings;
        self.transaction = self.transaction.wrapping_add(1);
        let octets =
            TcpFrame { transaction: self.transaction, unit, pdu: request.encode() }.encode();
        let deadline = now + response_timeout;
        self.exchange = Some(Exchange { device, purpose, request, sent: now, deadline });
        self.silent_since.get_or_insert(now);
        self.counters.requests += 1;
        self.trace(true, || octets.clone());
        Some(octets)
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn next_request(&mut self, now: Instant) -> Option<(usize, Purpose, Request)> {
        let Some(owner) = self.writes.next_owner() else {
            let (device, _) =
                self.turns.next(&self.devices, Some(now)).filter(|&(_, at)| at <= now)?;
            let area = self.devices[device].start_read(now);
            return Some((device, Purpose::Poll, Request::Read(area)));
        };
        if now < self.devices[owner.device].quiet_until() {
            return None;
        }
        let request = self.writes.start()?;
        let purpose = match request {
            Request::Read(_) => Purpose::OtherBits,
            Request::Write { .. } => Purpose::Write(owner),
        };
        Some((owner.device, purpose, request))
    }

    fn handle_frame(&mut self, frame: TcpFrame, now: Instant) {
        self.trace(false, || frame.encode());
        self.silent_since = None;
        let TcpFrame { transaction, unit, pdu } = frame;
        let Some(exchange) = self.exchange.take_if(|_| transaction == self.transaction) else {
            return self.report(Fault::LateReply { unit, transaction });
        };
        let asked = self.devices[exchange.device].settings.unit;
        // Units 0 and 255 mean "whoever is at this address", who may answer under its own number.
        let reply = if unit == asked || matches!(asked, 0 | 255) {
            let area = exchange.request.area();
            exchange.request.decode_reply(&pdu).ok_or(Fault::Mismatch { unit, area })
        } else {
            Err(Fault::WrongUnit { asked, answered: unit })
        };
        self.counters.replies += u64::from(reply.is_ok());
        self.counters.exceptions += u64::from(matches!(reply, Ok(Reply::Refused(_))));
        let outcome = match reply {
            Ok(Reply::Refused(exception)) if exception.means_no_answer() => {
                Err(Failure::Unreachable(exception))
            }
            Ok(reply) => Ok(reply),
            Err(fault) => {
                self.report(fault);
                Err(Failure::BadReply)
            }
        };
        self.conclude(exchange, outcome, now);
    }

    fn handle_no_reply(&mut self, now: Instant) {
        self.counters.timeouts += 1;
        if self.framer.is_mid_frame() {
            self.report(Fault::Truncated);
            return self.reconnect(Failure::Timeout, now);
        }
        self.fail_exchange(Failure::Timeout, now);
        let long_silent = self.silent_since.is_some_and(|since| since + LONGEST_SILENCE <= now);
        // Without polls, only the next command would test the connection, and be lost on it.
        let untested = !self.devices.iter().any(Device::is_polled);
        if untested || long_silent && !self.devices.iter().any(Device::is_live) {
            self.reconnect(Failure::Timeout, now);
        }
    }

    fn conclude(&mut self, exchange: Exchange, outcome: Result<Reply, Failure>, now: Instant) {
        let device = &mut self.devices[exchange.device];
        let answered = outcome.is_ok();
        device.end_exchange(now);
        match (exchange.purpose, outcome) {
            (Purpose::Poll, Ok(Reply::Values(words))) => {
                device.handle_values(words, &mut self.events);
            }
            (Purpose::Poll, Ok(Reply::Refused(exception))) => {
                device.handle_refusal(exception, now, &mut self.events);
            }
            (Purpose::Poll, outcome) => {
                let failure = outcome.err().unwrap_or(Failure::BadReply);
                device.handle_failure(failure, now, &mut self.events);
            }
            (Purpose::OtherBits, outcome) => {
                if let Some((owner, error)) = self.writes.handle_other_bits(outcome) {
                    self.report_written(owner, Err(error));
                }
            }
            (Purpose::Write(owner), outcome) => {
                device.handle_write(exchange.request.area(), answered, now);
                let result = match outcome {
                    Ok(Reply::Refused(exception)) => Err(WriteError::Refused(exception)),
                    Ok(_) => Ok(()),
                    Err(failure) => Err(WriteError::Unconfirmed(failure)),
                };
                self.report_written(owner, result);
            }
        }
        if !answered {
            self.turns.note_failure(&self.devices[exchange.device], exchange.sent, now);
        }
    }

    fn fail_exchange(&mut self, failure: Failure, now: Instant) {
        if let Some(exchange) = self.exchange.take() {
            self.conclude(exchange, Err(failure), now);
        }
    }

    fn reconnect(&mut self, failure: Failure, now: Instant) {
        self.leave_connection(failure, now);
        self.link = Link::Closing { grace_ends: now + REOPEN_GRACE };
        self.events.push_back(Event::Reconnect);
    }

    fn leave_connection(&mut self, failure: Failure, now: Instant) {
        self.fail_exchange(failure, now);
        self.writes.forget_other_bits();
        self.framer = TcpFramer::default();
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
        while let Some(owner) = self.writes.pop_expired(now) {
            self.report_written(owner, Err(error));
        }
    }

    fn index_of(&self, id: DeviceId) -> Option<usize> {
        self.devices.iter().position(|device| device.id == id)
    }

    fn report_written(&mut self, Owner { device, ticket }: Owner, result: Result<(), WriteError>) {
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
