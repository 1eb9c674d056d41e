//! Which readings are news, and how they go up.

use std::fmt;

use super::commands::Authority;
use super::points::key_of;
use super::reading;
use super::{Device, Monitored};
use crate::asdu::{Cause, quality};
use crate::gateway::image::{Key, Told, Value};
use crate::gateway::source::interface::Scope;
use crate::gateway::source::reading::Reading;
use crate::modbus::Format;
use crate::settings::{Kind, Point};

impl Device {
    /// Takes spans by their index, each with its words unless the device refuses to read it.
    pub fn handle_read<'a>(
        &mut self,
        spans: impl Iterator<Item = (usize, Option<&'a [u16]>)>,
        scope: &mut Scope,
    ) {
        let refused = self.refused.len();
        let mut still_refused = std::mem::take(&mut self.refused);
        let spans = spans.inspect(|(span, words)| {
            if words.is_some() && !still_refused.is_empty() {
                still_refused.remove(span);
            }
        });
        self.read_or_hold(spans, scope);
        self.refused = still_refused;
        if self.refused.len() != refused {
            self.report_refused(scope);
        }
    }

    pub fn handle_refused(
        &mut self,
        spans: &[usize],
        reason: &dyn fmt::Display,
        scope: &mut Scope,
    ) {
        for point in spans.iter().filter_map(|&index| self.point_unless_invalid(index)) {
            let Point { ioa, table, address, .. } = point;
            scope.warn(format_args!("IOA {ioa}: cannot read {table} {address}: {reason}"));
        }
        let of_points = spans.iter().filter(|&&span| span < self.monitored.len());
        self.refused.extend(of_points.map(|&span| (span, reason.to_string())));
        self.report_refused(scope);
        self.handle_read(spans.iter().map(|&index| (index, None)), scope);
    }

    pub fn report_refused(&self, scope: &mut Scope) {
        let Some((&span, reason)) = self.refused.first_key_value() else {
            return scope.image.concerns.clear("refused");
        };
        let Point { ioa, table, address, .. } = &self.points[self.monitored[span].point as usize];
        let (count, all) = (self.refused.len(), self.monitored.len());
        let cause = format!(
            "it refuses {count} of {all} points, the first IOA {ioa} at {table} {address}: {reason}"
        );
        let remedy = match count == all {
            true => "check `modbus.unit`, and `table` and `address` in `points`",
            false => "check their `table` and `address` in `points`",
        };
        scope.image.concerns.raise("refused", cause, remedy, scope.context.now.instant);
    }

    fn read_or_hold<'a>(
        &mut self,
        spans: impl Iterator<Item = (usize, Option<&'a [u16]>)>,
        scope: &mut Scope,
    ) {
        if self.meters.is_empty() {
            return self.read_points(spans, scope);
        }
        let usable = self.meters.sift(spans, &mut self.counters, scope);
        self.read_points(usable.iter().map(|(span, words)| (*span, words.as_deref())), scope);
    }

    fn read_points<'a>(
        &mut self,
        spans: impl Iterator<Item = (usize, Option<&'a [u16]>)>,
        scope: &mut Scope,
    ) {
        let (mut events, mut untimed) = (Vec::new(), Vec::new());
        for (index, words) in spans {
            let Some(monitored) = self.monitored.get_mut(index) else { continue };
            let point = &self.points[monitored.point as usize];
            let Some(key) = key_of(point) else { continue };
            if self.feedback_points.contains(&point.ioa) {
                scope.commands.handle_feedback_read(key);
            }
            let mut read = words.and_then(|words| reading::read(point, words));
            let mut tuning = self.parameters.tuning(point.ioa).filter(|_| point.is_measurement());
            if point.kind == Kind::Counter {
                read = self.counters.count(point, read);
            } else if let Some(tuning) = &mut tuning {
                read = tuning.smooth(read, point.type_id(), scope.image.points.is_fresh(key));
            }
            let reading = read.unwrap_or_else(|| no_value(point, monitored.reported));
            let is_f32 = point.format == Format::F32;
            let moved = |reported: Reading| match &tuning {
                Some(tuning) => tuning.is_news(&reading, &reported, point.deadband, is_f32),
                None => reading.has_moved_from(&reported, point.deadband, is_f32),
            };
            let is_adjusted = read.is_some()
                && point.kind == Kind::Counter
                && self.counters.owes_adjustment(point.ioa);
            let owed = self.mirrors.take_owed(point);
            if owed > 0 {
                events.extend(std::iter::repeat_n((key, reading.value), owed));
            } else if point.extras().counting.mode.is_none()
                && (is_adjusted || monitored.reported.is_some_and(moved))
            {
                events.push((key, self.counters.mark_reported(point, reading.value)));
            } else if scope.image.points.is_fresh(key) && point.extras().counting.mode.is_none() {
                scope.image.points.update(key, reading.value, Told::Not);
                continue;
            } else {
                // The first reading, or an unchanged one after an outage: no event.
                let update = scope.image.points.update(key, reading.value, Told::ByChange);
                untimed.extend(
                    (scope.image.is_news(update) && point.extras().counting.mode.is_none())
                        .then_some(key),
                );
            }
            monitored.reported = Some(reading);
        }
        // The switch to local control may be in this very reading.
        let switched = events.iter().find(|(key, _)| Some(*key) == self.local_control);
        let is_local = match switched {
            Some((_, to)) => to.data() == [1],
            None => Authority::of(self.local_control, scope.image) == Authority::Local,
        };
        let mut caused: Vec<_> = events
            .into_iter()
            .map(|(key, value)| (self.cause_of(key, value, is_local, scope), (key, value)))
            .collect();
        caused.sort_by_key(|&(cause, (key, _))| (cause != Cause::SPONTANEOUS, cause, key));
        for alike in caused.chunk_by(|a, b| a.0 == b.0) {
            let events: Vec<_> = alike.iter().map(|&(_, event)| event).collect();
            scope.image.publish_events(&events, alike[0].0, scope.context, scope.out);
        }
        untimed.sort_unstable();
        scope.publish_present(&untimed);
    }

    /// Why a point has changed to `value`.
    fn cause_of(&self, key: Key, value: Value, is_local: bool, scope: &mut Scope) -> Cause {
        if !self.feedback_points.contains(&key.ioa()) || value.quality() != 0 {
            return Cause::SPONTANEOUS;
        }
        match scope.commands.claim_change(key, value) {
            Some(cause) => cause,
            None if is_local && value.has_return_information() => Cause::LOCAL_COMMAND,
            None => Cause::SPONTANEOUS,
        }
    }

    /// The point of a span, unless it has already been reported as invalid.
    fn point_unless_invalid(&self, index: usize) -> Option<&Point> {
        let Monitored { point, reported } = self.monitored.get(index)?;
        let valid = reported.is_none_or(|last| last.value.quality() & quality::INVALID == 0);
        valid.then(|| &self.points[*point as usize])
    }
}

/// What was last reported, marked invalid.
fn no_value(point: &Point, reported: Option<Reading>) -> Reading {
    let last = reported.unwrap_or(Reading { number: 0.0, value: Value::new(point.type_id(), &[]) });
    Reading { value: last.value.flagged(quality::INVALID), ..last }
}
