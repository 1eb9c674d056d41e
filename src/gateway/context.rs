//! What every station may know of the rest of the gateway. Only the facade changes it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;

use super::clock::{Clock, Now, Reading};
use super::pulses::Pulses;
use super::register::Register;
use crate::asdu::Cp56;
use crate::settings::{GatewaySettings, StationId, Unit};

pub struct Context {
    pub settings: GatewaySettings,
    pub now: Now,
    pub clock: Clock,
    /// The station that has the present input. The time of day is its own.
    pub station: StationId,
    pub pulses: Pulses,
    pub register: Register,
    /// The way to the device of each station that takes writes.
    pub units: BTreeMap<StationId, Arc<Unit>>,
    /// The stations that an old master has, each with whether it is the first on its link.
    pub stood_in: BTreeMap<StationId, bool>,
    /// The gateway has run before, so masters may hold values from then.
    pub is_warm_start: bool,
    /// Unlike `is_warm_start`, a reload does not set it.
    pub follows_an_earlier_run: bool,
    /// The process is about to end.
    pub is_stopping: bool,
    pub started: Instant,
    /// What the stations and groups have stored, by `saved_key`.
    pub saved: BTreeMap<String, Vec<u8>>,
}

pub fn saved_key(kind: &str, owner: impl fmt::Display) -> String {
    format!("{kind}-{owner}")
}

impl Context {
    /// What a station or a group last saved of this kind; empty if nothing.
    pub fn restore(&self, kind: &str, owner: impl fmt::Display) -> &[u8] {
        self.saved.get(&saved_key(kind, owner)).map_or(&[], Vec::as_slice)
    }

    pub fn uptime_s(&self) -> u32 {
        (self.now.instant - self.started).as_secs() as u32
    }

    pub fn read_clock(&self) -> Reading {
        self.clock.read(Some(self.station.address), self.now)
    }

    pub fn time(&self) -> Timestamp {
        self.read_clock().time
    }

    pub fn tag(&self) -> Cp56 {
        self.read_clock().tag(&self.settings.time_zone)
    }
}
