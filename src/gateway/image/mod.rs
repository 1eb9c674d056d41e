//! A station as the masters see it: its points, and whether its source vouches for them.
//!
//! A value is stale, and carries the offline quality, when nothing vouches for it:
//!
//! - the station is offline (`go_offline`), even if data still comes from it;
//! - it has given its points after a start or a restart, and this one was not among them (`complete`),
//!   or this one comes only in a cycle, and has not for long since the start (`give_up_cyclic`);
//! - it gives no data and its interrogations fail, or they lack this point (`vouching.rs`);
//! - a reload has removed the point.
//!
//! Age alone does not make it stale. Masters are told as a change. A value that a device refuses to
//! give is another matter: it is fresh, and marked invalid by its source.

mod points;
mod troubles;
mod value;
mod vouching;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use tracing::{info, warn};

pub use self::points::{MAX_LEARNED_POINTS, Points, Told, Update};
pub use self::troubles::Misfits;
pub use self::value::{Key, Value};
use self::vouching::Vouching;
use super::context::Context;
use super::message::{Output, Outputs, Refusal, Request};
use super::register::Identity;
use crate::asdu::{Asdu, Cause, Sizes, TypeId, quality};
use crate::settings::{Indicator, StationSettings};
use crate::util::concerns::Concerns;
use crate::util::faults::Faults;
use crate::util::throttle::Throttle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// Not tried yet.
    Unknown,
    Online,
    Offline,
}

/// How far the station has got with giving all its points, since it last came online.
#[derive(Clone, PartialEq)]
pub enum Progress {
    Gathering,
    Complete,
    CutShort(Refusal),
}

pub struct Image {
    pub settings: Arc<StationSettings>,
    pub identity: Identity,
    pub points: Points,
    pub presence: Presence,
    pub progress: Progress,
    /// `points` has every point that the station has.
    pub knows_all_points: bool,
    /// Masters may hold earlier values, so even a point's first value is news to them.
    pub is_known_to_masters: bool,
    vouching: Vouching,
    pub misfits: Misfits,
    pub concerns: Concerns,
    /// The number of flagged points at the last review, and whether they were being gathered.
    reviewed_flagged: Option<(usize, bool)>,
    pub faults: Faults,
    log: Throttle,
}

/// Whether the gateway makes the point, and not the source.
fn is_own(settings: &StationSettings, key: Key) -> bool {
    (key.family() == TypeId::SINGLE && settings.indicator_at(key.ioa()).is_some())
        || settings.derived.contains_key(&key.ioa())
}

fn groups(settings: &StationSettings) -> BTreeMap<Key, u8> {
    settings.monitored().filter_map(|it| Key::of(it.type_id, it.ioa).zip(it.extras.group)).collect()
}

impl Image {
    pub fn new(settings: Arc<StationSettings>, context: &Context) -> Self {
        let mut points = Points::new(settings.offline_quality);
        let indicators = settings.indicators.iter();
        points.expect(indicators.filter_map(|&(_, ioa)| Key::of(TypeId::SINGLE, ioa)));
        points.groups = groups(&settings);
        points.hidden = settings.hidden().collect();
        let identity = context.register.identity(settings.id());
        Self {
            vouching: Vouching::restore(identity.number, context),
            identity,
            settings,
            points,
            presence: Presence::Unknown,
            progress: Progress::Gathering,
            knows_all_points: false,
            is_known_to_masters: context.is_warm_start,
            misfits: Misfits::default(),
            concerns: Concerns::default(),
            reviewed_flagged: None,
            faults: Faults::default(),
            log: Throttle::default(),
        }
    }

    /// Takes the settings of a reload, and returns the old ones.
    pub fn configure(
        &mut self,
        settings: Arc<StationSettings>,
        context: &Context,
        out: &mut Outputs,
    ) -> Arc<StationSettings> {
        let old = Arc::clone(&self.settings);
        self.points.offline_quality = settings.offline_quality;
        self.points.groups = groups(&settings);
        self.is_known_to_masters = true;
        let has_new_meaning = |key: Key| {
            let [was, is] = [&old, &settings].map(|it| it.indicator_at(key.ioa()));
            let [old_rule, rule] =
                [&old, &settings].map(|it| it.derived.get(&key.ioa()).map(|it| it.rule.type_id()));
            (key.family() == TypeId::SINGLE && was != is)
                || old_rule != rule
                || settings.is_service_object(key.ioa())
                || !settings.owns(settings.common_address, key.ioa())
        };
        let is_now_hidden = |key: Key| settings.hidden().any(|ioa| ioa == key.ioa());
        let hidden = self.awaited_results().filter(|&(key, _)| is_now_hidden(key));
        self.flagged(hidden, context).into_iter().for_each(|it| out.push(Output::Farewell(it)));
        self.remove(has_new_meaning, context, out);
        self.settings = Arc::clone(&settings);
        let indicators = settings.indicators.iter();
        self.points.expect(indicators.filter_map(|&(_, ioa)| Key::of(TypeId::SINGLE, ioa)));
        if !self.is_untried() {
            self.indicate(
                Indicator::Link,
                self.is_online() && !self.vouching.is_mute,
                context,
                out,
            );
        }
        old
    }

    /// Ends a reload, when the source has removed what it no longer has.
    pub fn review_hidden(&mut self, context: &Context, out: &mut Outputs) {
        let hidden: BTreeSet<_> = self.settings.hidden().collect();
        if hidden == self.points.hidden {
            return;
        }
        let words =
            self.flagged(self.shown().filter(|(key, _)| hidden.contains(&key.ioa())), context);
        words.into_iter().for_each(|it| out.push(Output::Farewell(it)));
        let were_hidden = std::mem::replace(&mut self.points.hidden, hidden);
        let points = &self.points;
        let keys = were_hidden.into_iter().flat_map(|ioa| points.keys_at(ioa));
        let shown: Vec<_> =
            keys.filter(|&key| points.can_repeat(key) && !points.is_unheard(key)).collect();
        // Their newest events may have been hidden, and older ones may still wait for a group.
        shown.iter().for_each(|&key| self.points.note_change(key));
        self.publish(&shown, Cause::SPONTANEOUS, context, out);
    }

    /// The last that masters hear of these points is that they are stale.
    pub fn remove(&mut self, chosen: impl Fn(Key) -> bool, context: &Context, out: &mut Outputs) {
        self.last_words(&chosen, context).into_iter().for_each(|it| out.push(Output::Farewell(it)));
        self.points.remove(chosen);
    }

    /// The chosen points with the offline quality, for masters that will hear no more of them.
    pub fn last_words(&self, chosen: impl Fn(Key) -> bool, context: &Context) -> Vec<Asdu> {
        let all = self.shown().chain(self.awaited_results());
        self.flagged(all.filter(|&(key, _)| chosen(key)), context)
    }

    fn shown(&self) -> impl Iterator<Item = (Key, Value)> {
        let points = &self.points;
        points.values().filter(|(key, _)| points.shows(*key) && !points.frozen_only.contains(key))
    }

    /// Derived points whose inputs have not come yet. Masters may hold them from before a restart.
    fn awaited_results(&self) -> impl Iterator<Item = (Key, Value)> {
        let derived = self.settings.derived.iter();
        let keys = derived.filter_map(|(&ioa, point)| Key::of(point.rule.type_id(), ioa));
        keys.filter(|&key| !self.points.shows(key) && !self.points.hidden.contains(&key.ioa()))
            .map(|key| (key, Value::new(key.family(), &[]).flagged(quality::INVALID)))
    }

    fn flagged(&self, points: impl Iterator<Item = (Key, Value)>, context: &Context) -> Vec<Asdu> {
        let (station, mut words) = (self.settings.common_address, Vec::<Asdu>::new());
        for (key, value) in points {
            let value = value.flagged(self.settings.offline_quality);
            let has_room = |asdu: &&mut Asdu| {
                (asdu.type_id, asdu.test) == (value.type_id, value.test)
                    && asdu.has_room_for(key.ioa(), Sizes::IEC104, context.settings.max_asdu)
            };
            match words.last_mut().filter(has_room) {
                Some(asdu) => asdu.push(key.ioa(), value.data()),
                None => words
                    .push(value.header(Cause::SPONTANEOUS, station).with(key.ioa(), value.data())),
            }
        }
        words
    }

    /// A reload has given it points that are yet to be heard. Interrogations wait for them.
    pub fn await_new_points(&mut self, context: &Context, out: &mut Outputs) {
        match self.presence {
            Presence::Online => self.progress = Progress::Gathering,
            Presence::Offline => self.make_all_stale(context, out),
            Presence::Unknown => {}
        }
    }

    /// For faults that may repeat with every frame.
    pub fn warn(&mut self, now: Instant, message: fmt::Arguments<'_>) {
        self.faults.note(now, &message);
        self.log.warn(now, format_args!("station {}: {message}", self.settings.name));
    }

    /// For what is noticed once, and needs no remedy.
    pub fn note_quirk(&self, quirk: &dyn fmt::Display) {
        info!("station {}: noticed: {quirk}", self.settings.name);
    }

    pub fn is_own(&self, key: Key) -> bool {
        is_own(&self.settings, key)
    }

    pub fn indicator(&self, wanted: Indicator) -> Option<Key> {
        let (_, ioa) = self.settings.indicators.iter().find(|(given, _)| *given == wanted)?;
        Key::of(TypeId::SINGLE, *ioa)
    }

    pub fn is_online(&self) -> bool {
        self.presence == Presence::Online
    }

    pub fn is_untried(&self) -> bool {
        self.presence == Presence::Unknown
    }

    pub fn check_online(&self) -> Result<(), Refusal> {
        if self.is_online() { Ok(()) } else { Err(Refusal::Offline) }
    }

    pub fn is_gathering(&self) -> bool {
        self.progress == Progress::Gathering
    }

    /// Whether masters must be told of a value that came without their asking or its changing.
    pub fn is_news(&self, update: Update) -> bool {
        update == Update::Changed || (update == Update::First && self.is_known_to_masters)
    }

    pub fn go_online(&mut self, context: &Context, out: &mut Outputs) {
        info!("station {}: online", self.settings.name);
        self.presence = Presence::Online;
        self.progress = Progress::Gathering;
        if !self.knows_all_points {
            self.points.is_partial = true;
        }
        self.concerns.clear("offline");
        self.indicate(Indicator::Link, !self.vouching.is_mute, context, out);
    }

    /// Makes every point stale. `settle_offline` follows, once waiting masters have been answered.
    pub fn go_offline(&mut self, reason: &str, context: &Context, out: &mut Outputs) {
        warn!("station {}: offline: {reason}", self.settings.name);
        self.faults.note(context.now.instant, &reason);
        // The remedy depends on the line, of which a station knows nothing.
        self.concerns.raise("offline", reason.into(), "", context.now.instant);
        self.concerns.clear("interrogation");
        // A station that was dead from the start has no points but those that were stored.
        if self.is_untried() || self.knows_all_points {
            self.points.is_partial = false;
        }
        if self.is_online() && self.is_gathering() {
            self.progress = Progress::CutShort(Refusal::CutOff);
        }
        self.presence = Presence::Offline;
        self.is_known_to_masters = true;
        self.indicate(Indicator::Link, false, context, out);
        self.make_all_stale(context, out);
    }

    /// From now on the stale points are the whole answer, if they are all that the station has.
    pub fn settle_offline(&mut self) {
        if !self.points.is_partial {
            self.progress = Progress::Complete;
        }
    }

    pub fn make_all_stale(&mut self, context: &Context, out: &mut Outputs) {
        let settings = Arc::clone(&self.settings);
        self.make_stale(|key| !is_own(&settings, key), context, out);
    }

    pub fn make_stale(
        &mut self,
        chosen: impl Fn(Key) -> bool,
        context: &Context,
        out: &mut Outputs,
    ) {
        let stale = self.points.make_stale(chosen);
        self.publish(&stale, Cause::SPONTANEOUS, context, out);
    }

    /// The station has said all that it is going to say of its points, whether or not that is all.
    pub fn complete(&mut self, outcome: Result<(), Refusal>, context: &Context, out: &mut Outputs) {
        if self.progress == Progress::Complete {
            return;
        }
        let unheard = self.points.give_up_awaited();
        self.vouching.has_given_data |= outcome.is_ok();
        self.publish(&unheard, Cause::SPONTANEOUS, context, out);
        self.is_known_to_masters = true;
        self.knows_all_points |= outcome.is_ok();
        self.points.is_partial = !self.knows_all_points;
        self.progress = outcome.map_or_else(Progress::CutShort, |()| Progress::Complete);
    }

    pub fn give_up_cyclic(&mut self, context: &Context, out: &mut Outputs) {
        let overdue = self.points.give_up_cyclic();
        self.publish(&overdue, Cause::SPONTANEOUS, context, out);
    }

    /// The station is being asked again. If it failed to give all its points, masters wait for that.
    pub fn gather_again(&mut self) {
        if self.progress != Progress::Complete {
            self.progress = Progress::Gathering;
        }
    }

    /// Sets one of the gateway's own points, if the station has it.
    pub fn indicate(
        &mut self,
        indicator: Indicator,
        on: bool,
        context: &Context,
        out: &mut Outputs,
    ) {
        match (indicator, on) {
            (Indicator::PulseFault, true) => {
                let (cause, remedy) =
                    ("a pulsed output could not be switched off", "check the output on site");
                self.concerns.raise("pulse", cause.into(), remedy, context.now.instant);
            }
            (Indicator::PulseFault, false) => self.concerns.clear("pulse"),
            _ => {}
        }
        let Some(key) = self.indicator(indicator) else { return };
        let value = Value::new(TypeId::SINGLE, &[u8::from(on)]);
        let all_is_well = on == (indicator == Indicator::Link);
        if self.points.is_unheard(key) && all_is_well {
            let update = self.points.update(key, value, Told::ByChange);
            if self.is_news(update) {
                self.publish(&[key], Cause::SPONTANEOUS, context, out);
            }
        } else if self.points.get(key) != Some(value) {
            self.publish_events(&[(key, value)], Cause::SPONTANEOUS, context, out);
        }
    }

    /// The points that the gateway itself adds to the station, as an interrogation has them.
    pub fn own_points(&self, context: &Context) -> Vec<Asdu> {
        let indicators = self.settings.indicators.iter().map(|&(_, ioa)| (TypeId::SINGLE, ioa));
        let derived = self.settings.derived.iter().map(|(&ioa, it)| (it.rule.type_id(), ioa));
        let mut keys: Vec<_> =
            indicators.chain(derived).filter_map(|(it, ioa)| Key::of(it, ioa)).collect();
        keys.sort_unstable();
        self.pack(&keys, Cause::INTERROGATED, context).collect()
    }

    fn pack(
        &self,
        mut keys: &[Key],
        cause: Cause,
        context: &Context,
    ) -> impl Iterator<Item = Asdu> {
        let (station, max_len) = (self.settings.common_address, context.settings.max_asdu);
        std::iter::from_fn(move || {
            let (asdu, used) = self.points.pack(keys.iter().copied(), cause, station, max_len);
            keys = &keys[used..];
            asdu
        })
    }

    /// Sends these points untimed, as they stand.
    pub fn publish(&self, keys: &[Key], cause: Cause, context: &Context, out: &mut Outputs) {
        self.pack(keys, cause, context).for_each(|asdu| out.change(asdu));
    }

    /// Takes changes that the gateway itself has seen, and sends them with its own time tag.
    pub fn publish_events(
        &mut self,
        changes: &[(Key, Value)],
        cause: Cause,
        context: &Context,
        out: &mut Outputs,
    ) {
        const OBJECTS_AT_ONCE: usize = 120;
        let alike = changes.chunk_by(|a, b| a.1.has_form_of(&b.1));
        for changes in alike.flat_map(|alike| alike.chunks(OBJECTS_AT_ONCE)) {
            let Some(type_id) = changes[0].0.family().with_full_tag() else { continue };
            let tag = context.tag();
            let mut asdu = Asdu::new(type_id, cause, self.settings.common_address);
            for &(key, value) in changes {
                self.points.update(key, value, Told::ByEvent);
                asdu.push(key.ioa(), &[value.data(), &tag.0].concat());
            }
            out.event(asdu);
        }
    }

    pub fn answer_read(&self, request: &Request, out: &mut Outputs) -> Result<(), Refusal> {
        let ioa = request.asdu.first().ioa;
        let value = self.points.find(ioa).ok_or(Refusal::UnknownObject)?;
        let header = value.header(Cause::REQUEST, self.settings.common_address);
        out.reply(request, header.with(ioa, value.data()));
        Ok(())
    }
}
