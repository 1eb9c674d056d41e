//! Which request goes next, and when.

use std::time::{Duration, Instant};

use super::{Client, Exchange, Framing, Link, Purpose};
use crate::modbus::device::Device;
use crate::modbus::writes::{Owner, Turn};
use crate::modbus::{DeviceSettings, Request, TcpFrame};
use crate::util::deadlines::earliest;

/// After so many writes and reads that follow them, one poll goes in its turn. Or a stream of
/// setpoints would leave all other points as they were, and good.
const MAX_AHEAD_OF_POLLS: u32 = 16;

/// The order in which waiting writes go. Within a rank, the oldest is first.
#[derive(Eq, Ord, PartialEq, PartialOrd)]
enum Rank {
    OffWrite,
    /// One miss may have been noise. The other units have had as long as its timeout took.
    OffWriteAfterItsRest,
    /// A stream of commands would keep the output on for as long as it lasts.
    StarvedOffWrite,
    Write,
    OffWriteAfterAMiss,
    WriteAfterAMiss,
    OffWriteToSilentUnit,
    WriteToSilentUnit,
}

impl Client {
    /// When to call `handle_timeout` and then `poll_transmit`.
    pub fn next_deadline(&self) -> Option<Instant> {
        let next_step = match &self.exchange {
            _ if self.link != Link::Open => self.grace_ends(),
            Some(exchange) => Some(exchange.deadline),
            None => {
                let read = || {
                    let poll =
                        self.next_read(None).map(|(device, at)| at.max(self.ready_at(device)));
                    earliest([poll, self.next_relay().map(|(_, at)| at)])
                };
                match self
                    .next_write()
                    .map(|(owner, ..)| (self.writable_at(owner.device), self.rests_until(owner)))
                {
                    Some((at, None)) => Some(at),
                    Some((at, Some(rested))) => {
                        earliest([Some(at.max(rested)), read().filter(|&read| read < rested)])
                    }
                    None => read(),
                }
            }
        };
        [
            next_step,
            self.writes.next_expiry(),
            self.relays.next_expiry(),
            self.overdue.next_deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.overdue.expire(now);
        self.expire_writes(now);
        if self.link != Link::Open || self.exchange.is_some() {
            return None;
        }
        self.make_way_for_polls(now);
        self.failing_writes_rest.take_if(|until| *until <= now);
        let (device, purpose, request) = self.next_request(now)?;
        let DeviceSettings { unit, response_timeout, .. } = self.devices[device].settings;
        let (octets, wire_time) = self.frame(unit, &request);
        let deadline = now + wire_time + response_timeout;
        self.is_serving_commands = match purpose {
            Purpose::Write(_, turn) | Purpose::OtherBits(turn) => turn == Turn::InOrder,
            Purpose::Poll => self.ahead_of_polls > 0,
            _ => false,
        };
        self.exchange = Some(Exchange { device, purpose, request, sent: now, deadline });
        self.relays.went_last = self.is_relaying();
        self.silent_since.get_or_insert(now);
        self.counters.requests += 1;
        self.trace(true, || octets.clone());
        Some(octets)
    }

    fn frame(&mut self, unit: u8, request: &Request) -> (Vec<u8>, Duration) {
        let Framing::Rtu(wire) = &mut self.framing else {
            self.transaction = self.transaction.wrapping_add(1);
            let frame = TcpFrame { transaction: self.transaction, unit, pdu: request.encode() };
            return (frame.encode(), Duration::ZERO);
        };
        let (noise, sent) = (wire.take_noise(), wire.send(unit, request));
        self.report_noise(noise);
        sent
    }

    /// When a device whose turn it is may be asked. On a bus it hears the other units too.
    fn ready_at(&self, device: usize) -> Instant {
        let device = &self.devices[device];
        let free = match &self.framing {
            Framing::Tcp(_) => None,
            Framing::Rtu(wire) => wire.free_at(device.settings.pause),
        };
        let free = free.max(self.closing.readable_at());
        free.map_or(device.quiet_until(), |free| free.max(device.quiet_until()))
    }

    pub(super) fn writable_at(&self, device: usize) -> Instant {
        let ready = self.ready_at(device);
        self.closing.writable_at().map_or(ready, |at| at.max(ready))
    }

    fn next_request(&mut self, now: Instant) -> Option<(usize, Purpose, Request)> {
        let is_neglected =
            |it: &&mut Device| it.ahead_of_polls.max(self.ahead_of_polls) >= MAX_AHEAD_OF_POLLS;
        self.devices.iter_mut().filter(is_neglected).for_each(Device::end_haste);
        if let Some(device) = self.neglected_poll(now) {
            return Some(self.start_poll(device, now));
        }
        let has_rested =
            |(owner, ..): &(Owner, _, _)| self.rests_until(*owner).is_none_or(|at| at <= now);
        let Some((owner, turn, echo_test)) = self.next_write().filter(has_rested) else {
            let ready = |&(device, at): &(usize, Instant)| at.max(self.ready_at(device)) <= now;
            // A read-back that must still wait does not hold up the read that `next_deadline` named.
            let read = self
                .next_read(Some(now))
                .filter(ready)
                .or_else(|| self.next_read(None).filter(ready));
            if let Some((place, _)) = self.next_relay().filter(|&(_, at)| at <= now)
                && !(self.relays.went_last && read.is_some())
            {
                return self.start_relay(place, now);
            }
            return read.map(|(device, _)| self.start_poll(device, now));
        };
        self.closing.review(now);
        if now < self.writable_at(owner.device) {
            return None;
        }
        if let Some(read) = echo_test {
            return Some((owner.device, Purpose::EchoTest(turn), read));
        }
        let request = self.writes.start(owner, now)?;
        let purpose = match request {
            Request::Read(_) => Purpose::OtherBits(turn),
            Request::Write { .. } => Purpose::Write(owner, turn),
        };
        self.ahead_of_polls = self.ahead_of_polls.saturating_add(1);
        let device = &mut self.devices[owner.device];
        device.ahead_of_polls = device.ahead_of_polls.saturating_add(1);
        Some((owner.device, purpose, request))
    }

    fn start_poll(&mut self, index: usize, now: Instant) -> (usize, Purpose, Request) {
        let device = &mut self.devices[index];
        let follows_write = device.next_read().is_some_and(|(_, follows_write)| follows_write);
        self.ahead_of_polls = if follows_write { self.ahead_of_polls.saturating_add(1) } else { 0 };
        if !follows_write {
            device.ahead_of_polls = 0;
        }
        (index, Purpose::Poll, Request::Read(device.start_read(now)))
    }

    /// A poll that goes now, because writes have gone ahead too often.
    fn neglected_poll(&self, now: Instant) -> Option<usize> {
        if self.writes.is_amid_one() {
            return None;
        }
        let is_lines_turn = self.ahead_of_polls >= MAX_AHEAD_OF_POLLS;
        // Each write puts its unit behind the others, which could take all the line's turns.
        let has_own_turn = |it: &Device| it.ahead_of_polls >= MAX_AHEAD_OF_POLLS && !it.is_dead();
        let may_read = |it: &Device| (is_lines_turn || has_own_turn(it)) && self.may_poll(it);
        let (device, due) = self.turns.next(&self.devices, None, may_read)?;
        (due.max(self.ready_at(device)) <= now).then_some(device)
    }

    /// Off-writes to a dead unit come for ever. They get half of the time, so that polls go on.
    fn rests_until(&self, owner: Owner) -> Option<Instant> {
        self.failing_writes_rest.filter(|_| self.devices[owner.device].unanswered_writes > 1)
    }

    /// The writes at the front, but for those whose unit must be polled first.
    fn leading_writes(&self) -> impl Iterator<Item = (Owner, Request, Turn)> {
        self.writes.at_the_front().filter(|(owner, request, turn)| {
            let unit = self.devices[owner.device].settings.unit;
            let mut devices = self.devices.iter().filter(|it| it.settings.unit == unit);
            !devices.any(|it| it.holds_back(request.area(), *turn))
        })
    }

    /// The best of the writes that wait for no overdue reply, and the echo test that it needs.
    fn next_write(&self) -> Option<(Owner, Turn, Option<Request>)> {
        let ready = self.leading_writes().filter_map(|(owner, request, turn)| {
            let needs_test =
                matches!(&self.framing, Framing::Rtu(wire) if wire.needs_echo_test(&request));
            let test = needs_test.then(|| Request::Read(request.area()));
            let unit = self.devices[owner.device].settings.unit;
            let is_barred = match request {
                // The other bits are read again if their reply may be an overdue one.
                Request::Read(_) => self.overdue.guards(unit),
                _ => self.overdue.bars(unit, test.as_ref().unwrap_or(&request)),
            };
            (!is_barred).then_some((owner, turn, test))
        });
        ready.min_by_key(|&(owner, turn, _)| self.rank(&self.devices[owner.device], turn))
    }

    fn rank(&self, device: &Device, turn: Turn) -> Rank {
        let is_urgent = turn == Turn::MayPass && !device.refuses_off_writes;
        let (is_up, has_rested) = (!device.is_offline(), self.failing_writes_rest.is_none());
        match (is_urgent, device.unanswered_writes) {
            (true, 0) if is_up => Rank::OffWrite,
            (true, 1) if is_up && has_rested => Rank::OffWriteAfterItsRest,
            _ if turn == Turn::MayPass && device.is_starved && has_rested => Rank::StarvedOffWrite,
            (false, 0) => Rank::Write,
            (true, 0 | 1) => Rank::OffWriteAfterAMiss,
            (false, 1) => Rank::WriteAfterAMiss,
            (true, _) => Rank::OffWriteToSilentUnit,
            (false, _) => Rank::WriteToSilentUnit,
        }
    }

    fn next_read(&self, now: Option<Instant>) -> Option<(usize, Instant)> {
        // Polls could keep a reply overdue for ever, while a write waits to read its other bits.
        let reserved: Vec<&Device> = (self.leading_writes())
            .filter(|(_, request, _)| matches!(request, Request::Read(_)))
            .map(|(owner, ..)| &self.devices[owner.device])
            .collect();
        // A neighbour's timeout on top of the guard would stretch a pulse. Retries must not stop the bus.
        if reserved
            .iter()
            .any(|it| it.unanswered_writes == 0 && self.overdue.guards(it.settings.unit))
        {
            return None;
        }
        let may_read = |device: &Device| {
            reserved.iter().all(|it| it.settings.unit != device.settings.unit)
                && self.may_poll(device)
        };
        self.turns.next(&self.devices, now, may_read)
    }

    /// One station's repeats could bar another station of its unit for ever.
    fn make_way_for_polls(&mut self, now: Instant) {
        if !self.overdue.has_debts() {
            return;
        }
        for device in &self.devices {
            if device.next_read().is_some_and(|(due, _)| due <= now)
                && let Some(area) = device.next_area()
            {
                self.overdue.make_way_for_poll(device.settings.unit, &Request::Read(area));
            }
        }
    }

    fn may_poll(&self, device: &Device) -> bool {
        let unit = device.settings.unit;
        match device.next_area() {
            Some(area) => !self.overdue.bars(unit, &Request::Read(area)),
            None => !self.overdue.guards(unit),
        }
    }
}
