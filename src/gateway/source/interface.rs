//! What a station needs of its source, and all that a source can reach.

use std::fmt;
use std::time::{Duration, Instant};

use crate::asdu::{Asdu, Cause, CommonAddress, Ioa};
use crate::gateway::context::Context;
use crate::gateway::control::Commands;
use crate::gateway::image::{Image, Key};
use crate::gateway::message::{
    DroppedFile, FromLine, GroupId, Misfit, Order, Outputs, Refusal, Request, Ticket,
};
use crate::iec101::{Awaited, Departure};
use crate::modbus::Area;
use crate::settings::{Report, StationSettings};

/// One station's own state, the read-only context, and the list of its outputs.
pub struct Scope<'a> {
    pub image: &'a mut Image,
    pub commands: &'a mut Commands,
    pub context: &'a Context,
    pub out: &'a mut Outputs,
}

/// What becomes of a request that is not refused.
pub enum Handling {
    /// The source has answered it, or will.
    Taken,
    /// The station answers this read or interrogation from its image.
    FromImage,
}

/// The station keeps the image's presence, and answers what needs no device.
pub trait Source: Send {
    fn handle_request(&mut self, request: &Request, scope: &mut Scope)
    -> Result<Handling, Refusal>;

    fn handle_line(&mut self, message: FromLine<'_, '_>, scope: &mut Scope);

    /// Follows every input. Starts whatever is due, and returns the next deadline.
    fn proceed(&mut self, scope: &mut Scope) -> Option<Instant>;

    /// A reload has changed the station's settings, which the image has, from these.
    fn configure(&mut self, old: &StationSettings, scope: &mut Scope);

    /// When each listed point reports.
    fn reports(&self) -> Vec<(Ioa, Report)>;

    /// Whether the device is sent parameters, and so may have its own use for private qualifiers.
    fn takes_parameters(&self) -> bool {
        false
    }

    /// The request with the value in force, if it loads a parameter that the source knows.
    fn parameter_in_force(&self, _request: &Asdu, _: &StationSettings) -> Option<Asdu> {
        None
    }

    fn handle_online(&mut self, _now: Instant) {}

    fn handle_timeout(&mut self, _scope: &mut Scope) {}

    /// The frame of an `Order::Send` is about to go on the wire for the first time.
    fn handle_leaving(&mut self, _: Ticket, _: &mut Asdu, _: Departure, _: &Scope) {}

    /// Why no part of a kept ASDU can be used, if that is so.
    fn misfit(&self, _asdu: &Asdu, _image: &Image) -> Option<Misfit> {
        None
    }

    /// The group that asked for these counter readings will not get them.
    fn handle_undelivered(&mut self, _readings: Asdu, _scope: &mut Scope) {}

    /// Whether another master may write these addresses of the device now.
    fn check_foreign_write(&self, _area: Area, _scope: &Scope) -> Result<(), Refusal> {
        Ok(())
    }

    /// The group has no connection left.
    fn handle_group_left(&mut self, _group: GroupId) {}

    /// A reload has taken the group's right to write.
    fn handle_read_only(&mut self, _group: GroupId, _scope: &mut Scope) {}

    fn rename_group(&mut self, _old: &str, _new: &str, _scope: &mut Scope) {}

    /// An `Output::File` has gone on to its master.
    fn handle_file_fetched(&mut self, _group: GroupId, _now: Instant) {}

    /// A group had no room for an `Output::File`.
    fn handle_file_dropped(&mut self, _dropped: DroppedFile, _scope: &mut Scope) {}

    /// Ends all that is under way: the station is offline or retired, or the gateway is stopping.
    fn break_off(&mut self, _why: &Refusal, _scope: &mut Scope) {}

    /// Sets the device's clock by the gateway's.
    fn set_clock(&mut self, _now: Instant) {}

    /// Tells whether an interrogation had been passed to the device.
    fn cancel_interrogation(&mut self, _deactivation: &Request) -> bool {
        false
    }

    /// Stores what has waited for a later write.
    fn save(&mut self, _scope: &mut Scope) {}

    /// It is retired, and stores what it has learned in the terms of the station that follows it.
    fn save_for(&mut self, _successor: &StationSettings, _scope: &mut Scope) {}

    /// Whether a stop would cost a period its readings.
    fn is_reading_counters(&self) -> bool {
        false
    }
}

pub fn fingerprint(text: &str) -> [u8; 4] {
    crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISCSI).checksum(text.as_bytes()).to_le_bytes()
}

impl<'a> Scope<'a> {
    pub fn now(&self) -> Instant {
        self.context.now.instant
    }

    pub fn address(&self) -> CommonAddress {
        self.image.settings.common_address
    }

    pub fn ticket(&mut self) -> Ticket {
        self.out.ticket(self.image.settings.id())
    }

    /// What the station last saved of this kind; empty if nothing.
    pub fn restore(&self, kind: &str) -> &'a [u8] {
        self.context.restore(kind, self.image.identity.number)
    }

    /// Differs, as stored, when the station has been pointed at another device.
    pub fn place(&self) -> [u8; 4] {
        fingerprint(self.context.register.place_of(&self.image.identity))
    }

    /// Gives an outstation at least this much time to answer, and then the chance to.
    pub fn await_answer(&mut self, ticket: Ticket, awaited: Awaited, time: Duration) {
        self.out.order(ticket, Order::Await(awaited, self.now() + time));
    }

    /// Sends these points untimed and spontaneous, as they stand in the image.
    pub fn publish_present(&mut self, keys: &[Key]) {
        self.image.publish(keys, Cause::SPONTANEOUS, self.context, self.out);
    }

    /// For faults that may repeat with every frame.
    pub fn warn(&mut self, message: fmt::Arguments<'_>) {
        self.image.warn(self.now(), message);
    }
}
