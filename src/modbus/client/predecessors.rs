//! An RTU bus outlives its clients. What one had asked when a reload or a crash ended it may yet be
//! answered, and must not pass for a reply to its successor.

use std::time::Instant;

use super::{Client, Framing};
use crate::modbus::DeviceSettings;
use crate::modbus::overdue::Overdue;

/// A reload may rename a line, or reach its port by another path. Either name tells the bus.
#[derive(Clone)]
pub struct Bus {
    pub line: String,
    pub port: String,
    /// It is behind a terminal server.
    pub is_remote: bool,
}

impl Bus {
    fn is_among(&self, others: &[Self]) -> bool {
        self.has_port_of(others) || others.iter().any(|other| self.line == other.line)
    }

    fn has_port_of(&self, others: &[Self]) -> bool {
        others.iter().any(|other| self.port == other.port)
    }
}

pub struct Predecessors {
    /// When this process began. What an earlier one has asked is not known.
    started: Instant,
    /// Those of the configuration.
    buses: Vec<Bus>,
    /// Each with the buses that it may be on.
    overdue: Vec<(Vec<Bus>, Overdue)>,
}

impl Predecessors {
    pub fn new(started: Instant) -> Self {
        Self { started, buses: Vec::new(), overdue: Vec::new() }
    }

    /// Takes all the buses of a new configuration, before their clients are made. A port that has
    /// gone may be any new one of its kind, by another path.
    pub fn look_among(&mut self, buses: impl Iterator<Item = Bus>) {
        let earlier = std::mem::replace(&mut self.buses, buses.collect());
        for (places, _) in &mut self.overdue {
            if !places.iter().any(|it| it.has_port_of(&self.buses)) {
                let is_remote = places.iter().any(|it| it.is_remote);
                let new = self.buses.iter().filter(|it| !it.has_port_of(&earlier));
                places.extend(new.filter(|it| it.is_remote == is_remote).cloned());
            }
        }
    }
}

impl Client {
    /// Call it before adding devices.
    pub fn succeed(&mut self, bus: &Bus, predecessors: &Predecessors) {
        if let Framing::Rtu(_) = self.framing {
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
