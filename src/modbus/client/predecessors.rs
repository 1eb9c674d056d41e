//! An RTU bus outlives its clients. What one had asked when a reload or a crash ended it may yet be
//! answered, and must not pass for a reply to its successor.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Client, Framing};
use crate::modbus::DeviceSettings;
use crate::modbus::overdue::Overdue;

/// The device behind each serial path, when it was last seen.
type Devices = BTreeMap<String, String>;

/// A reload may rename a line, or reach its port by another path. Any of its names tells the bus.
#[derive(Clone)]
pub struct Bus {
    pub line: String,
    /// As the file spells them, since a replugged adapter keeps its path and not its device.
    pub ports: Vec<String>,
}

impl Bus {
    fn is_among(&self, others: &[Self], devices: &Devices) -> bool {
        let device = |port| devices.get(port).unwrap_or(port);
        let is_own = |port| self.ports.iter().any(|own| device(own) == device(port));
        others.iter().any(|other| self.line == other.line || other.ports.iter().any(is_own))
    }
}

fn lacks(buses: &[Bus], path: &str) -> bool {
    buses.iter().flat_map(|bus| &bus.ports).all(|port| port != path)
}

pub struct Predecessors {
    /// When this process began. What an earlier one has asked is not known.
    started: Instant,
    /// Those of the configuration.
    buses: Vec<Bus>,
    devices: Devices,
    /// Each with the buses that it may be on.
    overdue: Vec<(Vec<Bus>, Overdue)>,
}

impl Predecessors {
    pub fn new(started: Instant) -> Self {
        Self { started, buses: Vec::new(), devices: BTreeMap::new(), overdue: Vec::new() }
    }

    /// Takes all the buses of a new configuration, before their clients are made. A path that has
    /// left the file may be any that has come, since its adapter may have been replugged.
    pub fn look_among(&mut self, buses: impl Iterator<Item = Bus>, found: &Devices) {
        let earlier = std::mem::replace(&mut self.buses, buses.collect());
        let Self { buses, devices, overdue, .. } = self;
        let has_left = |path: &String| lacks(buses, path);
        // A path that has left the file may still have replies to come, or a pulse to end.
        devices.retain(|path, _| has_left(path));
        devices.extend(found.clone());
        let is_new = |bus: &&Bus| bus.ports.iter().any(|port| lacks(&earlier, port));
        for (places, _) in overdue {
            if places.iter().flat_map(|it| &it.ports).any(has_left) {
                places.extend(buses.iter().filter(is_new).cloned());
            }
        }
    }
}

impl Client {
    /// Call it before adding devices.
    pub fn succeed(&mut self, bus: &Bus, predecessors: &Predecessors) {
        if let Framing::Rtu(_) = self.framing {
            for (places, overdue) in &predecessors.overdue {
                if bus.is_among(places, &predecessors.devices) {
                    self.overdue.inherit(overdue);
                }
            }
            self.process_started = Some(predecessors.started);
        }
    }

    /// Call it last.
    pub fn hand_over(&mut self, bus: Bus, predecessors: &mut Predecessors, now: Instant) {
        if let Some(exchange) = self.exchange.take() {
            self.expect_late_reply(&exchange, true);
        }
        predecessors.overdue.push((vec![bus], std::mem::take(&mut self.overdue)));
        predecessors.overdue.retain_mut(|(_, overdue)| {
            overdue.expire(now);
            overdue.has_debts()
        });
    }

    pub(super) fn allow_for_earlier_process(&mut self, settings: &DeviceSettings, now: Instant) {
        let (Some(started), Framing::Rtu(wire)) = (self.process_started, &self.framing) else {
            return;
        };
        let until = started + settings.response_timeout + wire.longest_exchange();
        if now < until {
            self.overdue.leave_alone(settings.unit, until);
        }
    }
}
