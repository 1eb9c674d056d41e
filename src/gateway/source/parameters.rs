//! Threshold, smoothing and limits of measurements, from the file and from the masters.

use std::collections::BTreeMap;

use super::interface::Scope;
use super::reading::Reading;
use crate::asdu::{Asdu, Cause, Ioa, Role, TypeId};
use crate::gateway::image::Value;
use crate::gateway::message::{Refusal, Request};
use crate::settings::{Monitored, StationSettings};

/// The kinds of parameter, as the standard numbers them less one.
const THRESHOLD: usize = 0;
const SMOOTHING: usize = 1;
const LOW_LIMIT: usize = 2;
const HIGH_LIMIT: usize = 3;
const NOT_IN_OPERATION: u8 = 0x80;
/// What an activation concerns.
const ALL_LOADED: u8 = 1;
const OF_OBJECT: u8 = 2;
const CYCLE: u8 = 3;
/// Stored for each parameter: the IOA in three octets, the qualifier, and the value in eight.
/// A qualifier of 0 stands for a paused cycle.
const STORED: usize = 12;

#[derive(Clone, Copy)]
struct Loaded {
    value: f64,
    in_operation: bool,
}

#[derive(Default)]
pub struct Tuning {
    configured: [Option<f64>; 4],
    /// A master's word goes before the file's.
    loaded: [Option<Loaded>; 4],
    cycle_paused: bool,
    smoothed: Option<f64>,
}

impl Tuning {
    fn get(&self, kind: usize) -> Option<f64> {
        let loaded = self.loaded[kind].filter(|loaded| loaded.in_operation);
        loaded.map(|loaded| loaded.value).or(self.configured[kind])
    }

    /// `continued`: there was no outage since the last reading.
    pub fn smooth(
        &mut self,
        read: Option<Reading>,
        type_id: TypeId,
        continued: bool,
    ) -> Option<Reading> {
        let previous = self.smoothed.take().filter(|previous| continued && previous.is_finite());
        let mut number = read?.number;
        if let Some((previous, factor)) = previous.zip(self.get(SMOOTHING)) {
            number = factor * previous + (1.0 - factor) * number;
        }
        self.smoothed = Some(number);
        Some(Reading { number, value: Value::measured(type_id, number) })
    }

    /// Crossing a limit is news however small the step.
    pub fn is_news(
        &self,
        reading: &Reading,
        reported: &Reading,
        deadband: f64,
        is_f32: bool,
    ) -> bool {
        let side = |reading: &Reading| {
            let below = self.get(LOW_LIMIT).map(|limit| reading.number < limit);
            (below, self.get(HIGH_LIMIT).map(|limit| reading.number > limit))
        };
        let threshold = self.get(THRESHOLD).unwrap_or(deadband);
        side(reading) != side(reported) || reading.has_moved_from(reported, threshold, is_f32)
    }

    /// Whether some readings are no news.
    pub fn holds_back(&self, deadband: f64) -> bool {
        self.get(THRESHOLD).unwrap_or(deadband) > 0.0
    }

    fn operate(&mut self, on: bool) {
        self.loaded.iter_mut().flatten().for_each(|loaded| loaded.in_operation = on);
    }

    fn load(&mut self, qualifier: u8, value: f64) -> Result<(), Refusal> {
        let kind = usize::from(qualifier & 0x3F).wrapping_sub(1);
        let in_range = match kind {
            THRESHOLD => value >= 0.0,
            SMOOTHING => (0.0..1.0).contains(&value),
            LOW_LIMIT | HIGH_LIMIT => true,
            _ => return Err(Refusal::Qualifier),
        };
        if !in_range || !value.is_finite() {
            return Err(Refusal::OutOfRange);
        }
        self.loaded[kind] = Some(Loaded { value, in_operation: qualifier & NOT_IN_OPERATION == 0 });
        Ok(())
    }
}

/// Only of the points that have any.
pub struct Parameters(BTreeMap<Ioa, Tuning>);

impl Parameters {
    pub fn new(scope: &Scope) -> Self {
        let mut tunings = BTreeMap::<Ioa, Tuning>::new();
        for Monitored { ioa, extras, .. } in scope.image.settings.monitored() {
            let configured = [None, extras.smoothing, extras.low_limit, extras.high_limit];
            if configured.iter().any(Option::is_some) {
                tunings.insert(ioa, Tuning { configured, ..Tuning::default() });
            }
        }
        let stored = scope.restore("parameters");
        for &[a, b, c, qualifier, value @ ..] in stored.as_chunks::<STORED>().0 {
            let tuning = tunings.entry(Ioa(u32::from_le_bytes([a, b, c, 0]))).or_default();
            tuning.cycle_paused |= qualifier == 0;
            _ = tuning.load(qualifier, f64::from_le_bytes(value));
        }
        Self(tunings)
    }

    pub fn carry_on_from(&mut self, old: Self, is_kept: impl Fn(Ioa) -> bool) {
        for (ioa, old) in old.0.into_iter().filter(|(ioa, _)| is_kept(*ioa)) {
            self.0.entry(ioa).and_modify(|tuning| tuning.smoothed = old.smoothed);
        }
    }

    /// The request with the value in force in place of its own. No limit reads as the type's.
    pub fn in_force(&self, request: &Asdu, station: &StationSettings) -> Option<Asdu> {
        let (ioa, qualifier) = (request.first().ioa, request.qualifier());
        let point = station.monitored_at(ioa).filter(is_measurement)?;
        let kind = usize::from(qualifier & 0x3F).wrapping_sub(1);
        let default = *[point.deadband, 0.0, f64::MIN, f64::MAX].get(kind)?;
        let value = self.0.get(&ioa).and_then(|tuning| tuning.get(kind)).unwrap_or(default);
        let (type_id, value) = match request.type_id {
            TypeId::NORMALIZED_PARAMETER => (TypeId::NORMALIZED, value),
            TypeId::SCALED_PARAMETER if kind == SMOOTHING => (TypeId::SCALED, value * 100.0),
            TypeId::SCALED_PARAMETER => (TypeId::SCALED, value),
            TypeId::FLOAT_PARAMETER => (TypeId::FLOAT, value),
            _ => return None,
        };
        let mut data = Value::measured(type_id, value).data().to_vec();
        *data.last_mut()? = qualifier;
        Some(request.header_as(request.type_id).with(ioa, &data))
    }

    pub fn tuning(&mut self, ioa: Ioa) -> Option<&mut Tuning> {
        self.0.get_mut(&ioa)
    }

    pub fn is_paused(&self, ioa: Ioa) -> bool {
        self.0.get(&ioa).is_some_and(|tuning| tuning.cycle_paused)
    }

    pub fn handle(&mut self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let asdu = &request.asdu;
        let (ioa, qualifier, on) =
            (asdu.first().ioa, asdu.qualifier(), asdu.cause == Cause::ACTIVATION);
        let station = &scope.image.settings;
        let point = station.monitored_at(ioa);
        let measurement = point.filter(is_measurement).ok_or(Refusal::UnknownObject);
        if asdu.test {
            return Err(Refusal::Test);
        }
        match (asdu.type_id, qualifier) {
            (TypeId::PARAMETER_ACTIVATION, ALL_LOADED) if ioa == Ioa::NONE => {
                self.0.values_mut().for_each(|tuning| tuning.operate(on));
            }
            (TypeId::PARAMETER_ACTIVATION, ALL_LOADED | OF_OBJECT) => {
                self.0.entry(measurement?.ioa).or_default().operate(on);
            }
            (TypeId::PARAMETER_ACTIVATION, CYCLE) => {
                point.ok_or(Refusal::UnknownObject)?.extras.cyclic.ok_or(Refusal::NotCyclic)?;
                self.0.entry(ioa).or_default().cycle_paused = !on;
            }
            (TypeId::PARAMETER_ACTIVATION, _) => return Err(Refusal::Qualifier),
            _ if !on => return Err(Refusal::UnknownCause),
            // An outstation sends only changes, so a smoothed value would stop short of the last.
            _ if is_smoothing(qualifier) && station.outstation().is_some() => {
                return Err(Refusal::Qualifier);
            }
            _ => {
                let value = value_for(measurement?, request)?;
                self.0.entry(ioa).or_default().load(qualifier, value)?;
            }
        }
        scope.out.save_first("parameters", self.to_octets());
        scope.out.confirm(request);
        Ok(())
    }

    /// Whether the request would activate or deactivate all of them, and there are any.
    pub fn are_all_meant_by(&self, request: &Asdu) -> bool {
        request.type_id == TypeId::PARAMETER_ACTIVATION
            && (request.first().ioa, request.qualifier()) == (Ioa::NONE, ALL_LOADED)
            && !(request.test || self.0.is_empty())
    }

    pub fn operate_all(&mut self, on: bool, scope: &mut Scope) {
        self.0.values_mut().for_each(|tuning| tuning.operate(on));
        scope.out.save_first("parameters", self.to_octets());
    }

    fn to_octets(&self) -> Vec<u8> {
        let mut octets = Vec::new();
        for (ioa, tuning) in &self.0 {
            let loaded = (1..).zip(tuning.loaded).filter_map(|(kind, loaded)| {
                let Loaded { value, in_operation } = loaded?;
                Some((kind | if in_operation { 0 } else { NOT_IN_OPERATION }, value))
            });
            for (qualifier, value) in loaded.chain(tuning.cycle_paused.then_some((0, 0.0))) {
                octets.extend(&ioa.0.to_le_bytes()[..3]);
                octets.push(qualifier);
                octets.extend(value.to_le_bytes());
            }
        }
        octets
    }
}

fn is_measurement(point: &Monitored<'_>) -> bool {
    point.type_id.role() == Role::Measurement
}

fn is_smoothing(qualifier: u8) -> bool {
    usize::from(qualifier & 0x3F) == SMOOTHING + 1
}

/// A parameter in the units of its point.
fn value_for(point: Monitored<'_>, request: &Request) -> Result<f64, Refusal> {
    let asdu = &request.asdu;
    let number = asdu.first().number(asdu.type_id).ok_or(Refusal::OutOfRange)?;
    let smoothing = is_smoothing(asdu.qualifier());
    match (asdu.type_id, point.type_id == TypeId::NORMALIZED) {
        (TypeId::SCALED_PARAMETER, _) if smoothing => Ok(number / 100.0),
        (TypeId::NORMALIZED_PARAMETER, false) if !smoothing => Err(Refusal::UnknownObject),
        (TypeId::SCALED_PARAMETER, true) => Err(Refusal::UnknownObject),
        // 0.1 as a float is a little more than a step of 0.1, and would miss it.
        (TypeId::FLOAT_PARAMETER, _) => Ok((number as f32).to_string().parse().unwrap_or(number)),
        _ => Ok(number),
    }
}
