//! A Modbus device as a source. The gateway is its whole application layer.

mod commands;
mod counter;
mod counters;
mod meters;
mod mirrors;
mod monitor;
mod points;
mod reading;
mod writing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use self::commands::Authority;
use self::counters::Counters;
use self::meters::Meters;
use self::mirrors::Mirrors;
use self::points::{Changes, key_of};
pub use self::reading::describe_reading;
use super::cycles::Cycles;
use super::interface::{Handling, Scope, Source};
use super::parameters::Parameters;
use super::reading::Reading;
use crate::asdu::{Asdu, Cause, Ioa, Role, TypeId};
use crate::gateway::image::Key;
use crate::gateway::message::{
    FromLine, Order, Output, Refusal, Request, WHOLE_STATION, end_of_initialisation, is_select,
};
use crate::modbus::Area;
use crate::settings::{DeviceSettings, Indicator, Point, Report, SourceSettings, StationSettings};
use crate::util::deadlines::earliest;

const GROUPS: u8 = 16;
/// Qualifiers of a process reset.
const GENERAL_RESET: u8 = 1;
const RESET_EVENTS: u8 = 2;
/// The cause of initialisation after one.
const REMOTE_RESET: u8 = 2;

struct Monitored {
    /// An index into the station's points.
    point: u32,
    reported: Option<Reading>,
}

pub struct Device {
    points: Arc<[Point]>,
    local_control: Option<Key>,
    /// In the order of the spans that are read.
    monitored: Box<[Monitored]>,
    /// The spans that the device refuses to read, each with its reason.
    refused: BTreeMap<usize, String>,
    /// The points that show the effect of a command.
    feedback_points: BTreeSet<Ioa>,
    counters: Counters,
    cycles: Cycles,
    meters: Meters,
    mirrors: Mirrors,
    parameters: Parameters,
}

impl Device {
    pub fn new(settings: &DeviceSettings, scope: &mut Scope) -> Self {
        let points = &settings.points;
        end_pulses_of_version_1(points, scope);
        let Scope { image, context, out, .. } = scope;
        image.knows_all_points = true;
        image.points.expect(points.iter().filter_map(key_of));
        let has_mode = |point: &&Point| point.extras().counting.mode.is_some();
        image.points.frozen_only = points.iter().filter(has_mode).filter_map(key_of).collect();
        image.points.has_running_counts = true;
        image.concerns.clear("refused");
        let is_stuck = context.pulses.is_stuck(&image.settings);
        image.indicate(Indicator::PulseFault, is_stuck, context, out);
        let monitored = (0..).zip(points.iter()).filter(|(_, point)| !point.control);
        let meters = Meters::new(points, scope);
        Self {
            points: Arc::clone(points),
            local_control: settings.local_control.and_then(|ioa| Key::of(TypeId::SINGLE, ioa)),
            monitored: monitored.map(|(point, _)| Monitored { point, reported: None }).collect(),
            refused: BTreeMap::new(),
            feedback_points: points.iter().filter_map(|it| it.extras().output.feedback).collect(),
            counters: Counters::new(points, |ioa| meters.has_serial_number(ioa), scope),
            cycles: Cycles::new(scope),
            meters,
            mirrors: Mirrors::default(),
            parameters: Parameters::new(scope),
        }
    }

    /// A point that is read as before keeps what was last reported, so its next change is an event.
    fn carry_on_from(&mut self, old: Self, changes: &Changes) {
        let key = |points: &[Point], it: &Monitored| key_of(&points[it.point as usize]);
        let reported = old.monitored.iter().filter_map(|it| key(&old.points, it).zip(it.reported));
        let reported: BTreeMap<_, _> = reported.filter(|(key, _)| changes.keeps(*key)).collect();
        for monitored in &mut self.monitored {
            monitored.reported =
                key(&self.points, monitored).and_then(|it| reported.get(&it).copied());
        }
        let keeps_counter = |ioa| Key::of(TypeId::COUNTER, ioa).is_some_and(|it| changes.keeps(it));
        self.counters.carry_on_from(old.counters, keeps_counter);
        self.meters.carry_on_from(old.meters, keeps_counter);
        self.parameters
            .carry_on_from(old.parameters, |ioa| !changes.altered.iter().any(|it| it.ioa() == ioa));
        self.cycles.carry_on_from(&old.cycles);
        self.mirrors = old.mirrors;
    }
}

impl Source for Device {
    fn check_foreign_write(&self, area: Area, scope: &Scope) -> Result<(), Refusal> {
        let authority = Authority::of(self.local_control, scope.image);
        commands::check_foreign_write(area, &self.points, authority, scope)
    }

    fn handle_request(
        &mut self,
        request: &Request,
        scope: &mut Scope,
    ) -> Result<Handling, Refusal> {
        let asdu = &request.asdu;
        match (asdu.type_id.family(), asdu.type_id.role()) {
            (TypeId::INTERROGATION, _) => {
                return match asdu.qualifier().checked_sub(WHOLE_STATION) {
                    Some(0..=GROUPS) => Ok(Handling::FromImage),
                    _ => Err(Refusal::Qualifier),
                };
            }
            (TypeId::READ, _) => return Ok(Handling::FromImage),
            (TypeId::COUNTER_INTERROGATION, _) => self.counters.interrogate(request, scope)?,
            (TypeId::TEST, _) => scope.image.check_online().map(|()| scope.out.confirm(request))?,
            (TypeId::RESET_PROCESS, _) => reset(request, scope)?,
            (_, Role::Parameter) => self.parameters.handle(request, scope)?,
            (_, Role::Command) => {
                let authority = Authority::of(self.local_control, scope.image);
                let outcome = commands::handle(request, &self.points, authority, scope);
                // A master that goes by the mirror would take silence for a fault.
                let is_execute = asdu.cause == Cause::ACTIVATION && !is_select(asdu);
                if outcome.is_err() && is_execute && authority == Authority::Local {
                    self.mirrors.owe(asdu.first().ioa, &self.points, scope);
                }
                outcome?;
            }
            _ => return Err(Refusal::UnknownType),
        }
        Ok(Handling::Taken)
    }

    fn handle_line(&mut self, message: FromLine<'_, '_>, scope: &mut Scope) {
        match message {
            FromLine::Read(spans) => {
                self.handle_read(spans.map(|(index, words)| (index, Some(words))), scope);
            }
            FromLine::Unreadable(spans, reason) => self.handle_refused(spans, reason, scope),
            FromLine::Doubted(spans) => {
                self.handle_read(spans.iter().map(|&index| (index, None)), scope);
            }
            FromLine::AllRead => scope.image.complete(Ok(()), scope.context, scope.out),
            FromLine::Written(ticket, result) => {
                let Scope { commands, context, out, .. } = scope;
                if let Some(ioa) = commands.handle_written(ticket, result, context, out) {
                    self.mirrors.owe(ioa, &self.points, scope);
                    if let Some(feedback) = commands::feedback_point(ioa, &self.points) {
                        scope.out.order(ticket, Order::Read(feedback.span()));
                    }
                }
            }
            _ => {}
        }
    }

    fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        let next =
            earliest([self.counters.proceed(scope), self.cycles.proceed(&self.parameters, scope)]);
        self.meters.proceed(&self.counters, scope);
        next
    }

    fn configure(&mut self, _: &StationSettings, scope: &mut Scope) {
        let settings = Arc::clone(&scope.image.settings);
        let SourceSettings::Modbus(device) = &settings.source else { return };
        let changes = Changes::between(&self.points, &device.points);
        let Scope { image, commands, context, out } = scope;
        image.remove(|key| changes.removed.contains(&key), context, out);
        image.points.remove(|key| changes.altered.contains(&key));
        commands.revoke_selections(context, |ioa| changes.controls.get(&ioa).copied());
        let old = std::mem::replace(self, Self::new(device, scope));
        self.carry_on_from(old, &changes);
        scope.image.await_new_points(scope.context, scope.out);
    }

    fn parameter_in_force(&self, request: &Asdu, station: &StationSettings) -> Option<Asdu> {
        self.parameters.in_force(request, station)
    }

    fn reports(&self) -> Vec<(Ioa, Report)> {
        self.points.iter().map(|point| (point.ioa, point.extras().report)).collect()
    }
}

/// Version 1 stored only the IOA and the state of a pulse, which the present list must explain.
fn end_pulses_of_version_1(points: &[Point], scope: &mut Scope) {
    for &[a, b, c, state] in scope.restore("pulses").as_chunks().0 {
        let ioa = Ioa(u32::from_le_bytes([a, b, c, 0]));
        let point = points.iter().find(|it| it.ioa == ioa && it.extras().output.pulse.is_some());
        match point.and_then(|point| writing::switch(point, state, false).ok()) {
            Some(off) => scope.out.push(Output::LeftOn(ioa, off)),
            None => {
                let name = &scope.image.settings.name;
                tracing::error!(
                    "station {name}: IOA {ioa}: a pulse may still be on; check the output"
                );
            }
        }
    }
    scope.out.save("pulses", Vec::new());
}

/// Resets the station that the gateway plays. The device itself is left alone.
fn reset(request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
    let (station, qualifier) = (request.asdu.common_address, request.asdu.qualifier());
    if !matches!(qualifier, GENERAL_RESET | RESET_EVENTS) {
        return Err(Refusal::Qualifier);
    }
    if request.asdu.test {
        return Err(Refusal::Test);
    }
    scope.out.confirm(request);
    if qualifier == GENERAL_RESET {
        scope.commands.clear_selections();
        scope.out.push(Output::Initialisation(end_of_initialisation(station, REMOTE_RESET)));
    } else {
        scope.out.push(Output::DropEvents(request.asker.group));
    }
    Ok(())
}
