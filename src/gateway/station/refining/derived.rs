//! Derived points. They follow the changes of their inputs one by one, in order, so that a result
//! has the time of its cause even when many changes come at once.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::news::{News, moment};
use crate::asdu::{Cause, Cp56, Ioa, TypeId, quality};
use crate::gateway::image::{Key, Points, Told, Update, Value};
use crate::gateway::message::Ticket;
use crate::gateway::source::Scope;
use crate::iec101::Awaited;
use crate::settings::Rule;
use crate::util::deadlines::Deadlines;

const CONCERN: &str = "derived";
/// For an outstation to give the events that it holds, when a transit's time is up.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// A derived point, in the order in which they are worked out.
type Ranked = (usize, Ioa);

#[derive(Default)]
struct Input {
    /// `None` while it has not been heard.
    value: Option<Value>,
    /// Of its last change.
    tag: Option<Cp56>,
    users: Vec<Ranked>,
}

/// What a result takes from the change that caused it.
#[derive(Clone, Copy)]
struct Origin {
    tag: Option<Cp56>,
    cause: Cause,
}

const UNTIMED: Origin = Origin { tag: None, cause: Cause::SPONTANEOUS };

/// A position between the ends that is not shown yet.
struct Transit {
    began: Option<Cp56>,
    value: Value,
    origin: Origin,
    /// Its time is up, but its end may be among the events that the outstation still holds.
    wait: Option<Ticket>,
}

#[derive(Default)]
pub struct Derivations {
    inputs: BTreeMap<Ioa, Input>,
    /// Those whose inputs have changed.
    outdated: BTreeSet<Ranked>,
    transits: BTreeMap<Ioa, Transit>,
    transit_ends: Deadlines<Ioa>,
    /// The image's numbers of heard and of all points, and whether it was gathering, at the last look.
    looked_at: Option<(usize, usize, bool)>,
}

impl Derivations {
    pub fn configure(&mut self, scope: &mut Scope) {
        let (old, derived) = (std::mem::take(&mut self.inputs), &scope.image.settings.derived);
        self.outdated = derived.iter().map(|(&ioa, point)| (point.rank, ioa)).collect();
        for (&ioa, point) in derived {
            for input in point.rule.inputs() {
                let value = old
                    .get(&input)
                    .map_or_else(|| present(input, &scope.image.points), |it| it.value);
                let tag = old.get(&input).and_then(|it| it.tag);
                let entry =
                    self.inputs.entry(input).or_insert(Input { value, tag, users: Vec::new() });
                entry.users.push((point.rank, ioa));
            }
        }
        let has_contacts =
            |ioa: &Ioa| derived.get(ioa).is_some_and(|it| it.rule.type_id() == TypeId::DOUBLE);
        for (ioa, _) in self.transits.extract_if(.., |ioa, _| !has_contacts(ioa)) {
            self.transit_ends.set(ioa, None);
        }
        self.looked_at = None;
        scope.image.concerns.clear(CONCERN);
    }

    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        if self.inputs.is_empty() {
            return None;
        }
        // What a reload has outdated must not take the time of an unrelated change.
        let reconfigured = std::mem::take(&mut self.outdated);
        for output in scope.out.take_all() {
            match News::of(output) {
                Ok(news) => {
                    news.clone().send(scope.out);
                    self.follow(&news, scope);
                }
                Err(other) => scope.out.push(other),
            }
        }
        self.outdated = reconfigured;
        self.look_at_image(scope);
        self.work_out(UNTIMED, scope);
        for ioa in self.transit_ends.due(scope.now()) {
            let may_be_behind =
                scope.image.settings.outstation().is_some() && scope.image.is_online();
            match self.transits.get_mut(&ioa) {
                Some(transit @ Transit { began: Some(_), wait: None, .. }) if may_be_behind => {
                    let ticket = *transit.wait.insert(scope.ticket());
                    scope.await_answer(ticket, Awaited::Unlikely, Duration::ZERO);
                    self.transit_ends.set(ioa, Some(scope.now() + LONGEST_WAIT));
                }
                _ => {
                    let origin = self.end_transit(ioa, scope);
                    self.work_out(origin, scope);
                }
            }
        }
        self.transit_ends.next()
    }

    /// The outstation has no more to say.
    pub fn handle_silent(&mut self, ticket: Ticket, now: Instant) {
        if let Some((&ioa, _)) = self.transits.iter().find(|(_, it)| it.wait == Some(ticket)) {
            self.transit_ends.set(ioa, Some(now));
        }
    }

    /// Changes of different inputs at one time count as one, so that no state between them shows.
    fn follow(&mut self, news: &News, scope: &mut Scope) {
        if !matches!(news.asdu.type_id.family(), TypeId::SINGLE | TypeId::DOUBLE) {
            return;
        }
        let is_commanded = matches!(news.asdu.cause, Cause::REMOTE_COMMAND | Cause::LOCAL_COMMAND);
        let mut origin = Origin {
            tag: None,
            cause: if is_commanded { news.asdu.cause } else { Cause::SPONTANEOUS },
        };
        let mut together = BTreeSet::new();
        for object in news.asdu.objects() {
            let tag = self.time_of(object.ioa, news.tag(object), scope);
            if tag != origin.tag || together.contains(&object.ioa) {
                self.work_out(origin, scope);
                together.clear();
            }
            origin.tag = tag;
            self.inputs.entry(object.ioa).and_modify(|input| input.tag = tag);
            together.insert(object.ioa);
            self.set(object.ioa, Some(Value::of(&news.asdu, object)));
        }
        self.work_out(origin, scope);
    }

    /// The change that ends a block of chatter is an old one. What it causes cannot be older than
    /// the changes that the other inputs have had meanwhile.
    fn time_of(&self, ioa: Ioa, tag: Option<Cp56>, scope: &Scope) -> Option<Cp56> {
        let is_blocked =
            |it: &&Input| it.value.is_some_and(|it| it.quality() & quality::BLOCKED != 0);
        let Some(input) = self.inputs.get(&ioa).filter(is_blocked) else { return tag };
        let rules = input.users.iter().filter_map(|it| scope.image.settings.derived.get(&it.1));
        let fellows = rules.flat_map(|it| it.rule.inputs());
        let tags = fellows.filter_map(|fellow| self.inputs.get(&fellow)?.tag).chain([tag?]);
        tags.max_by_key(|&tag| moment(Some(tag), scope.context))
    }

    fn set(&mut self, ioa: Ioa, value: Option<Value>) {
        if let Some(input) = self.inputs.get_mut(&ioa).filter(|input| input.value != value) {
            input.value = value;
            self.outdated.extend(&input.users);
        }
    }

    /// A point's first value, and its removal, may come without a change.
    fn look_at_image(&mut self, scope: &mut Scope) {
        let image = &mut *scope.image;
        let state = (image.points.heard(), image.points.counts().0, image.is_gathering());
        if self.looked_at.replace(state) == Some(state) {
            return;
        }
        for ioa in Vec::from_iter(self.inputs.keys().copied()) {
            self.set(ioa, present(ioa, &image.points));
        }
        let derived = &image.settings.derived;
        let unshown = derived.iter().filter(|(ioa, _)| image.points.key_at(**ioa).is_none());
        self.outdated.extend(unshown.map(|(&ioa, point)| (point.rank, ioa)));
        let missing =
            self.inputs.iter().find(|(ioa, it)| it.value.is_none() && !derived.contains_key(ioa));
        match missing.filter(|_| image.is_online() && !image.is_gathering()) {
            Some((ioa, input)) => {
                let user = input.users[0].1;
                let cause = format!(
                    "it gives no single or double point at IOA {ioa}, an input of derived point {user}"
                );
                image.concerns.raise(
                    CONCERN,
                    cause,
                    "correct the input in `derived`",
                    scope.context.now.instant,
                );
            }
            None => image.concerns.clear(CONCERN),
        }
    }

    fn work_out(&mut self, origin: Origin, scope: &mut Scope) {
        if self.outdated.is_empty() {
            return;
        }
        let station = Arc::clone(&scope.image.settings);
        while let Some((_, ioa)) = self.outdated.pop_first() {
            let Some(rule) = station.derived.get(&ioa).map(|point| &point.rule) else { continue };
            let input = |ioa| self.inputs.get(&ioa).and_then(|input| input.value);
            let inputs: Vec<_> = rule.inputs().into_iter().map(input).collect();
            let (value, shown) = (result(rule, &inputs), present(ioa, &scope.image.points));
            let awaits_inputs = match scope.image.is_gathering() {
                true => inputs.contains(&None) && value.quality() != 0 && origin.tag.is_none(),
                // A station that has never been heard must not seem to have given its points.
                false => inputs.iter().all(Option::is_none) && !scope.image.is_online(),
            };
            match rule {
                _ if awaits_inputs && shown.is_none() => {}
                Rule::Contacts { transit, .. } => self.move_to(ioa, value, origin, *transit, scope),
                _ => self.show(ioa, value, origin, scope),
            }
        }
    }

    fn move_to(
        &mut self,
        ioa: Ioa,
        value: Value,
        origin: Origin,
        longest: Duration,
        scope: &mut Scope,
    ) {
        let began = self.transits.get(&ioa).and_then(|it| moment(it.began, scope.context));
        let took = began
            .zip(moment(origin.tag, scope.context))
            .map(|(began, now)| now.duration_since(began));
        if took.is_some_and(|took| took.is_positive() && took.unsigned_abs() >= longest) {
            self.end_transit(ioa, scope);
        }
        let is_at_an_end = |value: Value| matches!(value.state(), 1 | 2);
        let shown = present(ioa, &scope.image.points);
        // A change of quality is never hidden.
        let leaves_an_end =
            shown.is_some_and(|it| is_at_an_end(it) && it.quality() == value.quality());
        if is_at_an_end(value) || !leaves_an_end || longest.is_zero() {
            self.transits.remove(&ioa);
            self.transit_ends.set(ioa, None);
            self.show(ioa, value, origin, scope);
        } else if let Some(transit) = self.transits.get_mut(&ioa) {
            if transit.value != value {
                *transit = Transit { value, origin, ..*transit };
            }
        } else {
            self.transits.insert(ioa, Transit { began: origin.tag, value, origin, wait: None });
            self.transit_ends.set(ioa, Some(scope.now() + longest));
        }
    }

    /// It has taken too long, and is shown after all.
    fn end_transit(&mut self, ioa: Ioa, scope: &mut Scope) -> Origin {
        self.transit_ends.set(ioa, None);
        let Some(Transit { value, origin, .. }) = self.transits.remove(&ioa) else {
            return UNTIMED;
        };
        self.show(ioa, value, origin, scope);
        origin
    }

    fn show(&mut self, ioa: Ioa, value: Value, origin: Origin, scope: &mut Scope) {
        let Some(key) = Key::of(value.type_id, ioa) else { return };
        let told = if origin.tag.is_some() { Told::ByEvent } else { Told::ByChange };
        if scope.image.points.get(key) == Some(value) {
            return;
        }
        let update = scope.image.points.update(key, value, told);
        let header = value.header(origin.cause, scope.address());
        match origin.tag.zip(value.type_id.with_full_tag()) {
            _ if update == Update::NotLearned => return,
            Some((tag, timed)) => {
                scope.out.event(header.header_as(timed).with(ioa, &[value.data(), &tag.0].concat()))
            }
            None if scope.image.is_news(update) => scope.out.change(header.with(ioa, value.data())),
            None => {}
        }
        self.set(ioa, Some(value));
    }
}

/// The single or double point at this address, if it has been heard or given up.
fn present(ioa: Ioa, points: &Points) -> Option<Value> {
    let keys = [TypeId::SINGLE, TypeId::DOUBLE].into_iter().filter_map(|it| Key::of(it, ioa));
    let known = keys.filter(|&key| !points.is_unheard(key)).filter_map(|key| points.get(key));
    known.min_by_key(Value::quality)
}

/// Whether it is on, and the flags that speak against that.
fn read(input: Option<Value>) -> (bool, u8) {
    let Some(value) = input else { return (false, quality::INVALID) };
    match (value.type_id, value.state()) {
        (TypeId::SINGLE, state) => (state == 1, value.quality()),
        (_, state @ (1 | 2)) => (state == 2, value.quality()),
        _ => (false, value.quality() | quality::INVALID),
    }
}

/// It has the flags of its inputs, unless the good ones settle it.
fn result(rule: &Rule, inputs: &[Option<Value>]) -> Value {
    let states = || inputs.iter().copied().map(read);
    let flags = states().fold(0, |all, (_, flags)| all | flags);
    let has_a_good = |is_on| states().any(|state| state == (is_on, 0));
    let octet = match rule {
        Rule::Contacts { .. } => {
            states().rev().fold(0, |bits, (is_on, _)| bits << 1 | u8::from(is_on)) | flags
        }
        Rule::AnyOf(_) if has_a_good(true) => 1,
        Rule::AnyOf(_) => u8::from(states().any(|(is_on, _)| is_on)) | flags,
        Rule::AllOf(_) if has_a_good(false) => 0,
        Rule::AllOf(_) => u8::from(states().all(|(is_on, _)| is_on)) | flags,
    };
    let mut value = Value::new(rule.type_id(), &[octet]);
    value.test = inputs.iter().flatten().any(|input| input.test);
    value
}
