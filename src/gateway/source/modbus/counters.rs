//! A device's counters in modes A to D: freezing, resetting and counter interrogation.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::counter::{self, Counter};
use super::points::key_of;
use crate::asdu::{Asdu, Cause, Cp56, Ioa, TypeId};
use crate::gateway::image::{Image, Told, Value};
use crate::gateway::message::{Output, Refusal, Request};
use crate::gateway::source::beat::Beat;
use crate::gateway::source::interface::{self, Scope};
use crate::gateway::source::reading::Reading;
use crate::settings::{CounterMode, Kind, Point};

/// In the qualifier: the request for all groups, and what is done to them.
const GENERAL: u8 = 5;
const READ: u8 = 0;
const FREEZE: u8 = 1;
const RESET: u8 = 3;
const OBJECTS_AT_ONCE: usize = 120;
/// An entry of the file `readings`: the IOA, the `fingerprint` of its point, and the counter.
const ENTRY: usize = 8 + counter::STORED;
/// In place of the IOA of the first entry, whose fingerprint is that of the device's place.
const PLACE: [u8; 4] = [0; 4];
/// An entry of the file `counters` of version 1: the IOA and the base.
const ENTRY_OF_VERSION_1: usize = 12;

pub struct Counters {
    points: Arc<[Point]>,
    /// Each with its index in `points`.
    counters: BTreeMap<Ioa, (usize, Counter)>,
    /// Of local freezes.
    periods: BTreeMap<Duration, Beat>,
    unsaved: bool,
}

fn is_valid(point: &Point, image: &Image) -> bool {
    key_of(point).and_then(|key| image.points.get(key)).is_some_and(|value| value.quality() == 0)
}

/// Differs if the point's counts have come to mean something else.
fn fingerprint(point: &Point) -> [u8; 4] {
    let Point { table, address, format, order, scale, offset, .. } = point;
    let mut text = format!("{table} {address} {format:?} {order:?} {scale} {offset}");
    text.extend(point.extras().exponent_address.map(|address| format!(" {address}")));
    interface::fingerprint(&text)
}

impl Counters {
    pub fn new(
        points: &Arc<[Point]>,
        has_serial_number: impl Fn(Ioa) -> bool,
        scope: &mut Scope,
    ) -> Self {
        let own = || points.iter().enumerate().filter(|(_, point)| point.kind == Kind::Counter);
        let mut counters: BTreeMap<_, _> =
            own().map(|(index, point)| (point.ioa, (index, Counter::default()))).collect();
        // The file of version 1 goes at the next start or reload, when the new one has been stored.
        let is_converted = !scope.restore("readings").is_empty();
        let stored = if is_converted { &[] } else { scope.restore("counters") };
        if is_converted {
            scope.out.save("counters", Vec::new());
        }
        for &[a, b, c, d, base @ ..] in stored.as_chunks::<ENTRY_OF_VERSION_1>().0 {
            if let Some((_, counter)) = counters.get_mut(&Ioa(u32::from_le_bytes([a, b, c, d]))) {
                counter.base = Some(i64::from_le_bytes(base));
            }
        }
        for &[a, b, c, d, e, f, g, h, state @ ..] in
            scope.restore("readings").as_chunks::<ENTRY>().0
        {
            if let Some((index, counter)) = counters.get_mut(&Ioa(u32::from_le_bytes([a, b, c, d])))
            {
                let is_the_same = fingerprint(&points[*index]) == [e, f, g, h];
                *counter =
                    if is_the_same { Counter::from_octets(state) } else { Counter::adjusted() };
            }
        }
        let place = scope.restore("readings").strip_prefix(&PLACE).and_then(|it| it.first_chunk());
        if place.is_some_and(|&was| was != scope.place()) {
            // A serial number tells better whether it is another meter.
            let unnamed = counters.iter_mut().filter(|(ioa, _)| !has_serial_number(**ioa));
            unnamed.for_each(|(_, (_, counter))| counter.handle_moved());
        }
        let periods = own().filter_map(|(_, point)| {
            Some((point.extras().counting.freeze_every?, Beat::default()))
        });
        Self { points: Arc::clone(points), counters, periods: periods.collect(), unsaved: true }
    }

    pub fn carry_on_from(&mut self, old: Self, is_kept: impl Fn(Ioa) -> bool) {
        for (ioa, (_, old)) in old.counters.into_iter().filter(|(ioa, _)| is_kept(*ioa)) {
            self.counters.entry(ioa).and_modify(|(_, counter)| *counter = old);
        }
        for (period, beat) in &mut self.periods {
            *beat = old.periods.get(period).copied().unwrap_or_default();
        }
    }

    /// From the device's count to the one that masters see.
    pub fn count(&mut self, point: &Point, read: Option<Reading>) -> Option<Reading> {
        let (read, (_, counter)) = read.zip(self.counters.get_mut(&point.ioa))?;
        self.unsaved |= counter.update(point, read.number.round() as i128 as i64);
        if point.extras().counting.incremental && counter.base.is_none() {
            counter.reset_unfrozen();
            self.unsaved = true;
        }
        Some(Reading { value: counter.running(point), ..read })
    }

    pub fn replace_meter(&mut self, ioa: Ioa) {
        self.counters.entry(ioa).and_modify(|(_, counter)| counter.replaced = true);
    }

    pub fn owes_adjustment(&self, ioa: Ioa) -> bool {
        self.counters.get(&ioa).is_some_and(|(_, counter)| counter.owes_adjustment())
    }

    /// Gives a counter's change its flags. Any other point passes.
    pub fn mark_reported(&mut self, point: &Point, value: Value) -> Value {
        match self.counters.get_mut(&point.ioa) {
            Some((_, counter)) if value.quality() == 0 => {
                self.unsaved |= counter.change_flags != 0;
                counter.mark_change(value)
            }
            _ => value,
        }
    }

    pub fn interrogate(&mut self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let (group, action) = (request.asdu.qualifier() & 0x3F, request.asdu.qualifier() >> 6);
        if !(1..=GENERAL).contains(&group) {
            return Err(Refusal::Qualifier);
        }
        let asked = |point: &Point| group == GENERAL || point.extras().group == Some(group);
        if action == READ {
            scope.out.confirm(request);
            let cause = Cause(Cause::COUNTERS_INTERROGATED.0 + group % GENERAL);
            let header = Asdu::new(TypeId::COUNTER, cause, scope.address());
            pack(&header, &self.read(asked, scope.image), &[])
                .for_each(|asdu| scope.out.reply(request, asdu));
        } else {
            let by_master =
                |point: &Point| asked(point) && point.extras().counting.freeze_every.is_none();
            let points = || self.counters.values().map(|(index, _)| &self.points[*index]);
            if request.asdu.test {
                return Err(Refusal::Test);
            } else if points().any(asked) && !points().any(by_master) {
                return Err(Refusal::FrozenLocally);
            } else if action != FREEZE {
                // A reset at a stale count would be wrong for ever.
                scope.image.check_online()?;
            }
            if action == RESET
                && points().any(|point| by_master(point) && !is_valid(point, scope.image))
            {
                return Err(Refusal::Field("a counter has no valid count to reset from".into()));
            }
            if action == RESET {
                self.reset(by_master, scope.image);
                self.save_first(scope);
                scope.out.confirm(request);
            } else {
                // Its readings must follow the confirmation, so only the termination can wait.
                scope.out.confirm(request);
                self.freeze(by_master, action != FREEZE, scope.context.tag(), scope);
                self.save_first(scope);
            }
            if scope.context.settings.strict {
                return Ok(());
            }
        }
        scope.out.reply(request, request.asdu.reply(Cause::TERMINATION));
        Ok(())
    }

    fn chosen(
        &mut self,
        choice: impl Fn(&Point) -> bool,
    ) -> impl Iterator<Item = (&Point, &mut Counter)> {
        let all =
            self.counters.values_mut().map(|(index, counter)| (&self.points[*index], counter));
        all.filter(move |(point, _)| choice(point))
    }

    /// The frozen readings; the running count of a counter that has never been frozen.
    fn read(&mut self, choice: impl Fn(&Point) -> bool, image: &Image) -> Vec<(Ioa, Value)> {
        let read = |(point, counter): (&Point, &mut Counter)| {
            let frozen = counter.frozen;
            let running = || Some(counter.mark(image.points.get(key_of(point)?)?));
            Some((point.ioa, frozen.or_else(running)?))
        };
        self.unsaved = true;
        self.chosen(choice).filter_map(read).collect()
    }

    fn reset(&mut self, choice: impl Fn(&Point) -> bool, image: &mut Image) {
        for (point, counter) in self.chosen(choice) {
            counter.reset_unfrozen();
            update_image(point, counter, image);
        }
        self.unsaved = true;
    }

    fn freeze(
        &mut self,
        choice: impl Fn(&Point) -> bool,
        reset: bool,
        tag: Cp56,
        scope: &mut Scope,
    ) {
        let (mut spontaneous, mut has_frozen) = (Vec::new(), false);
        for (point, counter) in self.chosen(choice) {
            let (counting, valid) = (&point.extras().counting, is_valid(point, scope.image));
            let reading = counter.freeze(point, valid);
            if matches!(counting.mode, Some(CounterMode::A | CounterMode::D)) {
                spontaneous.push((point.ioa, reading));
            }
            // What an invalid reading could not report is left for the next valid one.
            if valid && (reset || counting.incremental) {
                counter.reset();
                update_image(point, counter, scope.image);
            }
            has_frozen = true;
        }
        self.unsaved |= has_frozen;
        let station = scope.address();
        let header = Asdu::new(TypeId::TIMED_COUNTER, Cause::SPONTANEOUS, station);
        pack(&header, &spontaneous, &tag.0).for_each(|asdu| scope.out.event(asdu));
    }

    /// Freezes what the clock has made due, and returns when it next will.
    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        let mut next = None;
        for (period, mut beat) in self.periods.clone() {
            let (tag, end) = beat.poll(period, scope.context);
            self.periods.insert(period, beat);
            if let Some(tag) = tag {
                let due = |point: &Point| point.extras().counting.freeze_every == Some(period);
                self.freeze(due, false, tag, scope);
            }
            next = Some(next.map_or(end, |next: Instant| next.min(end)));
        }
        self.save(scope);
        next
    }

    fn save_first(&mut self, scope: &mut Scope) {
        if self.unsaved {
            self.save(scope);
            scope.out.push(Output::AwaitSaves);
        }
    }

    fn save(&mut self, scope: &mut Scope) {
        if std::mem::take(&mut self.unsaved) {
            let entries = self.counters.iter().flat_map(|(ioa, (index, counter))| {
                let fingerprint = fingerprint(&self.points[*index]);
                [&ioa.0.to_le_bytes()[..], &fingerprint, &counter.to_octets()].concat()
            });
            let place = [&PLACE[..], &scope.place(), &[0; counter::STORED]].concat();
            let place = (!self.counters.is_empty()).then_some(place).into_iter().flatten();
            scope.out.save("readings", place.chain(entries).collect());
        }
    }
}

fn update_image(point: &Point, counter: &Counter, image: &mut Image) {
    if let Some(key) = key_of(point) {
        image.points.update(key, counter.running(point), Told::Not);
    }
}

fn pack(header: &Asdu, readings: &[(Ioa, Value)], tag: &[u8]) -> impl Iterator<Item = Asdu> {
    readings.chunks(OBJECTS_AT_ONCE).map(move |readings| {
        let add = |asdu: Asdu, (ioa, value): &(Ioa, Value)| {
            asdu.with(*ioa, &[value.data(), tag].concat())
        };
        readings.iter().fold(header.clone(), add)
    })
}
