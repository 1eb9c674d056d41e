//! An RTU bus outlives its clients. What one had asked when a reload or a crash ended it may yet be
//! answered, and must not pass for a reply to its successor.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Client, Framing};
use crate::modbus::DeviceSettings;
use crate::modbus::overdue::Overdue;

/// A reload may rename a line, or reach its port by another path. Either name tells the bus.
#[derive(Clone)]
pub struct Bus {
    pub line: String,
    pub port: String,
}

impl Bus {
    fn is_among(&self, others: &[Self]) -> bool {
        others.iter().any(|other| self.line == other.line || self.port == other.port)
    }
}

pub struct Predecessors {
    /// When this process began. What an earlier one has asked is not known.
    started: Instant,
    /// Those of the configuration.
    buses: Vec<Bus>,
    /// The device behind each of its serial paths.
    devices: BTreeMap<String, String>,
    /// Each with the buses that it may be on.
    overdue: Vec<(Vec<Bus>, Overdue)>,
}

impl Predecessors {
    pub fn new(started: Instant) -> Self {
        Self { started, buses: Vec::new(), devices: BTreeMap::new(), overdue: Vec::new() }
    }

    fn resolved(&self, Bus { line, port }: Bus) -> Bus {
        Bus { line, port: self.devices.get(&port).cloned().unwrap_or(port) }
    }

    /// Takes all the buses of a new configuration, before their clients are made. One that has gone
    /// may be any that has come, with both its names changed.
    pub fn look_among(
        &mut self,
        buses: impl Iterator<Item = Bus>,
        devices: &BTreeMap<String, String>,
    ) {
        self.devices.clone_from(devices);
        let buses = buses.map(|it| self.resolved(it)).collect();
        let earlier = std::mem::replace(&mut self.buses, buses);
        for (places, _) in &mut self.overdue {
            if !places.iter().any(|it| it.is_among(&self.buses)) {
                places.extend(self.buses.iter().filter(|it| !it.is_among(&earlier)).cloned());
            }
        }
    }
}

impl Client {
    /// Call it before adding devices.
    pub fn succeed(&mut self, bus: &Bus, predecessors: &Predecessors) {
        if let Framing::Rtu(_) = self.framing {
            let bus = predecessors.resolved(bus.clone());
            for (places, overdue) in &predecessors.overdue {
                if bus.is_among(places) {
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
        let bus = predecessors.resolved(bus);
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
