//! Which types a configuration exchanges with its masters, and with which causes.

use std::collections::{BTreeMap, BTreeSet};

use super::standard;
use crate::asdu::{Cause, Role, TYPES, TypeId};
use crate::gateway::accepted_causes;
use crate::settings::{
    CounterMode, Derived, DeviceSettings, Kind, Point, SourceSettings, StationSettings,
};

#[derive(Default)]
pub struct Causes {
    pub received: BTreeSet<Cause>,
    pub sent: BTreeSet<Cause>,
}

#[derive(Default)]
pub struct Exchange(pub BTreeMap<TypeId, Causes>);

const RETURN_INFORMATION: [Cause; 2] = [Cause::REMOTE_COMMAND, Cause::LOCAL_COMMAND];

fn with_groups(general: Cause, groups: u8) -> impl Iterator<Item = Cause> {
    (general.0..=general.0 + groups).map(Cause)
}

fn is_switch(type_id: TypeId) -> bool {
    matches!(type_id.family(), TypeId::SINGLE | TypeId::DOUBLE | TypeId::STEP)
}

impl Exchange {
    pub fn of<'a>(stations: impl Iterator<Item = &'a StationSettings>) -> Self {
        let mut exchange = Self::default();
        for station in stations {
            exchange.send(TypeId::END_OF_INITIALISATION, [Cause::INITIALISED]);
            let is_timed = station.device().is_none_or(|device| device.timed);
            if !station.indicators.is_empty() {
                exchange.report(TypeId::SINGLE, is_timed);
            }
            for Derived { rule, extras, .. } in
                station.derived.values().filter(|it| !it.extras.is_hidden)
            {
                exchange.report(rule.type_id(), extras.timed.unwrap_or(is_timed));
                exchange.send(
                    rule.type_id(),
                    extras.group.map(|group| Cause(Cause::INTERROGATED.0 + group)),
                );
            }
            if station.service.is_some() {
                exchange.add_service_objects();
            }
            match &station.source {
                SourceSettings::Outstation(_) => exchange.add_outstation(),
                SourceSettings::Modbus(device) => exchange.add_device(device),
            }
        }
        exchange.0.retain(|&type_id, Causes { received, sent }| {
            received.retain(|&cause| standard::allows(type_id, cause));
            sent.retain(|&cause| standard::allows(type_id, cause));
            !(received.is_empty() && sent.is_empty())
        });
        exchange
    }

    pub fn accepts(&self, type_id: TypeId) -> bool {
        self.0.get(&type_id).is_some_and(|causes| !causes.received.is_empty())
    }

    /// Whether any process data goes up with one of these causes.
    pub fn sends(&self, wanted: impl IntoIterator<Item = u8>) -> bool {
        let data = || self.0.iter().filter(|(type_id, _)| type_id.is_monitored());
        wanted.into_iter().any(|cause| data().any(|(_, of)| of.sent.contains(&Cause(cause))))
    }

    fn send(&mut self, type_id: TypeId, causes: impl IntoIterator<Item = Cause>) {
        self.0.entry(type_id).or_default().sent.extend(causes);
    }

    /// A point that can be interrogated and read, and that reports its changes.
    fn report(&mut self, type_id: TypeId, is_timed: bool) {
        self.send(type_id, [Cause::SPONTANEOUS, Cause::REQUEST, Cause::INTERROGATED]);
        self.send_change(type_id, Cause::SPONTANEOUS, is_timed);
    }

    fn send_change(&mut self, type_id: TypeId, cause: Cause, is_timed: bool) {
        if is_timed { self.send_timed(type_id, cause) } else { self.send(type_id, [cause]) }
    }

    fn send_timed(&mut self, type_id: TypeId, cause: Cause) {
        if let Some(timed) = type_id.with_full_tag() {
            self.send(timed, [cause]);
        }
    }

    fn accept(&mut self, type_id: TypeId) {
        for &cause in accepted_causes(type_id).unwrap_or_default() {
            self.accept_with(type_id, cause);
        }
    }

    fn accept_with(&mut self, type_id: TypeId, cause: Cause) {
        let is_terminated = type_id.role() == Role::Command
            || matches!(type_id, TypeId::INTERROGATION | TypeId::COUNTER_INTERROGATION);
        let causes = self.0.entry(type_id).or_default();
        causes.received.insert(cause);
        causes.sent.extend((type_id != TypeId::READ).then(|| cause.confirmation()));
        causes.sent.extend(is_terminated.then_some(Cause::TERMINATION));
    }

    fn add_service_objects(&mut self) {
        for cause in [Cause::SPONTANEOUS, Cause::REQUEST, Cause::INTERROGATED] {
            self.send_timed(TypeId::BITSTRING, cause);
        }
        let write = TypeId::BITSTRING_COMMAND;
        for type_id in [write, write.with_full_tag().unwrap_or(write), TypeId::PARAMETER_ACTIVATION]
        {
            self.accept(type_id);
        }
    }

    /// Data keeps the outstation's cause, so these are the causes that the standard gives it.
    fn add_outstation(&mut self) {
        for info in &TYPES {
            let type_id = info.id;
            self.accept(type_id);
            let is_timed = type_id.tag().is_some();
            // A three-octet tag is completed on the way up.
            if !type_id.is_monitored() || (is_timed && type_id.with_full_tag() != Some(type_id)) {
                continue;
            }
            self.send(type_id, [Cause::SPONTANEOUS]);
            match info.role {
                Role::Protection => {}
                Role::Counter => self.send(type_id, with_groups(Cause::COUNTERS_INTERROGATED, 4)),
                _ if is_timed => self.send(type_id, [Cause::REQUEST]),
                role => {
                    self.send(type_id, [Cause::BACKGROUND, Cause::REQUEST]);
                    self.send(type_id, with_groups(Cause::INTERROGATED, 16));
                    self.send(type_id, (role == Role::Measurement).then_some(Cause::CYCLIC));
                }
            }
            if info.role == Role::State && type_id.family() != TypeId::BITSTRING {
                self.send(type_id, RETURN_INFORMATION);
            }
        }
        self.send(TypeId::DIRECTORY, [Cause::SPONTANEOUS, Cause::REQUEST]);
    }

    fn add_device(&mut self, device: &DeviceSettings) {
        use TypeId as T;
        for type_id in [T::INTERROGATION, T::READ, T::CLOCK, T::TEST, T::TIMED_TEST] {
            self.accept(type_id);
        }
        self.accept(T::RESET_PROCESS);
        let feedback: BTreeSet<_> =
            device.points.iter().filter_map(|point| point.extras().output.feedback).collect();
        for point in device.points.iter().filter(|point| !point.extras().is_hidden) {
            let (type_id, is_timed) =
                (point.type_id(), point.extras().timed.unwrap_or(device.timed));
            if point.control {
                self.accept(type_id);
                self.accept(type_id.with_full_tag().unwrap_or(type_id));
            } else if point.kind == Kind::Counter {
                self.add_counter(point, is_timed);
            } else {
                self.add_monitored(point, is_timed);
                if is_switch(type_id) && feedback.contains(&point.ioa) {
                    self.send_change(type_id, Cause::REMOTE_COMMAND, is_timed);
                    if device.local_control.is_some() {
                        self.send_change(type_id, Cause::LOCAL_COMMAND, is_timed);
                    }
                }
            }
        }
    }

    fn add_monitored(&mut self, point: &Point, is_timed: bool) {
        let (type_id, extras) = (point.type_id(), point.extras());
        self.report(type_id, is_timed);
        self.send(type_id, extras.group.map(|group| Cause(Cause::INTERROGATED.0 + group)));
        self.send(type_id, extras.cyclic.map(|_| Cause::CYCLIC));
        self.send(type_id, extras.background.map(|_| Cause::BACKGROUND));
        if point.is_measurement() {
            let narrow = match point.kind {
                Kind::Normalized => TypeId::NORMALIZED_PARAMETER,
                _ => TypeId::SCALED_PARAMETER,
            };
            self.accept_with(narrow, Cause::ACTIVATION);
            self.accept_with(TypeId::FLOAT_PARAMETER, Cause::ACTIVATION);
        }
        // Any point has a reporting class.
        self.accept(TypeId::PARAMETER_ACTIVATION);
    }

    fn add_counter(&mut self, point: &Point, is_timed: bool) {
        let (extras, general) = (point.extras(), Cause::COUNTERS_INTERROGATED);
        self.accept(TypeId::COUNTER_INTERROGATION);
        if extras.counting.mode.is_none() {
            self.send(TypeId::COUNTER, [Cause::SPONTANEOUS]);
        }
        self.accept(TypeId::PARAMETER_ACTIVATION);
        self.send(TypeId::COUNTER, [Cause::REQUEST, general]);
        self.send(TypeId::COUNTER, extras.group.map(|group| Cause(general.0 + group)));
        if !matches!(extras.counting.mode, Some(CounterMode::B | CounterMode::C)) {
            self.send_change(TypeId::COUNTER, Cause::SPONTANEOUS, is_timed);
        }
    }
}

/// As in `3, 5, 20-36`.
pub fn ranges(causes: &BTreeSet<Cause>) -> String {
    let numbers: Vec<_> = causes.iter().map(|cause| cause.0).collect();
    let runs = numbers.chunk_by(|left, right| left + 1 == *right).map(|run| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u8::to_string).collect::<Vec<_>>().join(", "),
    });
    runs.collect::<Vec<_>>().join(", ")
}
