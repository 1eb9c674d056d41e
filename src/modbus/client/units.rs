//! Units come, change and go, while the connection and its other units carry on.

use std::time::{Duration, Instant};

use super::{Client, Exchange, Framing, Link, Purpose};
use crate::modbus::device::Device;
use crate::modbus::writes::{Owner, Turn, Write};
use crate::modbus::{DeviceId, DeviceSettings, Failure, Span, WriteError};

const LONGEST_WAIT_FOR_A_POLL: Duration = Duration::from_secs(2);

impl Client {
    /// Adds a device, or reads one anew by other settings. Events name a span by its index.
    pub fn add_device(
        &mut self,
        id: DeviceId,
        settings: DeviceSettings,
        spans: Vec<Span>,
        now: Instant,
    ) {
        self.allow_for_earlier_process(&settings, now);
        let index = match (self.index_of(id), self.guest(settings.unit)) {
            (Some(index), _) => {
                self.devices[index].configure(settings, &spans, now);
                index
            }
            (None, guest) => self.seat(guest, Device::new(id, settings, &spans, now)),
        };
        self.ignore_poll_of(index);
        if self.link == Link::Open {
            self.devices[index].handle_open(now, &mut self.events);
        }
    }

    /// It stays as a guest, for the writes that are under way.
    pub fn remove_device(&mut self, id: DeviceId, now: Instant) {
        if let Some(index) = self.index_of(id) {
            let settings = self.devices[index].settings.clone();
            self.devices[index] = Device::new(DeviceId::GUEST, settings, &[], now);
            self.withdraw_relays(Some(index));
            self.ignore_poll_of(index);
        }
    }

    /// Like `write`, for the end of a pulse on a unit that may have no device here.
    pub fn write_to_unit(
        &mut self,
        settings: &DeviceSettings,
        ticket: u128,
        write: Write,
        expires: Instant,
        now: Instant,
    ) {
        self.allow_for_earlier_process(settings, now);
        let known = self.devices.iter().position(|it| it.settings.unit == settings.unit);
        let guest = || Device::new(DeviceId::GUEST, settings.clone(), &[], now);
        let device = known.unwrap_or_else(|| self.seat(None, guest()));
        self.queue_write(Owner { device, ticket }, write, Turn::MayPass, expires, now);
        self.cut_short_poll_of_another(device, now);
    }

    /// On TCP a reply names its request, so an output need not stay on for a neighbour's timeout.
    fn cut_short_poll_of_another(&mut self, device: usize, now: Instant) {
        let is_tcp = matches!(self.framing, Framing::Tcp(_));
        let Some(poll) = self.exchange.as_mut().filter(|it| is_tcp && it.device != device) else {
            return;
        };
        let deadline = now + LONGEST_WAIT_FOR_A_POLL;
        if matches!(poll.purpose, Purpose::Poll) && poll.deadline > deadline {
            poll.deadline = deadline;
            poll.purpose = Purpose::Outdated;
            self.devices[poll.device].repeat_read(now);
        }
    }

    /// A write that waits ends as withdrawn. Tells whether it has left, and is not answered yet.
    pub fn give_up(&mut self, ticket: u128, now: Instant) -> bool {
        if let Some(owner) = self.writes.withdraw(|owner| owner.ticket == ticket) {
            self.report_written(owner, Err(WriteError::Withdrawn));
        }
        let purpose = self.exchange.as_ref().map(|exchange| &exchange.purpose);
        let has_left = matches!(purpose, Some(Purpose::Write(owner, _)) if owner.ticket == ticket);
        // On a bus the unit may be about to answer, so its time must run out.
        if has_left && matches!(self.framing, Framing::Tcp(_)) {
            self.fail_exchange(Failure::Timeout, now);
        }
        has_left
    }

    /// The line is going away. Every write ends.
    pub fn give_up_all(&mut self, now: Instant) {
        if let Some(Exchange { purpose: Purpose::Write(..) | Purpose::Relay(_), .. }) =
            self.exchange
        {
            self.fail_exchange(Failure::Closed, now);
        }
        self.withdraw_relays(None);
        while let Some(owner) = self.writes.withdraw(|_| true) {
            self.report_written(owner, Err(WriteError::Withdrawn));
        }
    }

    pub fn longest_timeout(&self) -> Duration {
        self.devices.iter().map(|it| it.settings.response_timeout).max().unwrap_or_default()
    }

    fn guest(&self, unit: u8) -> Option<usize> {
        self.devices.iter().position(|it| it.id == DeviceId::GUEST && it.settings.unit == unit)
    }

    fn seat(&mut self, place: Option<usize>, device: Device) -> usize {
        if let Some(place) = place {
            self.devices[place] = device;
            return place;
        }
        // Most connections have one device, and there may be thousands of connections.
        self.devices.reserve_exact(1);
        self.devices.push(device);
        self.devices.len() - 1
    }

    /// A read that is under way was planned by the old settings.
    fn ignore_poll_of(&mut self, index: usize) {
        if let Some(Exchange { device, purpose: purpose @ Purpose::Poll, .. }) = &mut self.exchange
            && *device == index
        {
            *purpose = Purpose::Outdated;
        }
    }
}
