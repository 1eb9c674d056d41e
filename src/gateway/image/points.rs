//! The table of one station's points. A value that is not fresh leaves it only with the offline
//! quality, which `with_quality` adds.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU8;

use super::value::{Key, Value};
use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Ioa, Sizes, TypeId, quality};

/// Bounds what a garbled or misconfigured outstation can make the gateway learn.
pub const MAX_LEARNED_POINTS: usize = 200_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Freshness {
    /// Known to exist, but neither read nor reported since the gateway started.
    Unheard,
    Fresh,
    /// From before the outstation's restart, or from a kept frame.
    /// It still shows as it was, while the new one is awaited.
    Doubted,
    /// Reported with the offline quality.
    Stale,
}

/// Whether a point shows up in station interrogations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attendance {
    /// It never has, so its absence says nothing.
    Unlisted,
    /// It never has, and comes in a cycle instead.
    Cyclic,
    /// In the one that is running.
    Present,
    Expected,
    MissedOnce,
}

/// How the masters learn of a new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Told {
    ByEvent,
    ByChange,
    /// In cyclic data, which a group that is away misses.
    ByCycle,
    /// Within its deadband: only an interrogation shows it.
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    /// The point's first value since the start.
    First,
    Changed,
    Same,
    /// The image is full.
    NotLearned,
}

/// A state, with the bit that keeps the whole in one octet.
type Blocked = NonZeroU8;

#[derive(Clone, Copy)]
struct Entry {
    value: Value,
    freshness: Freshness,
    attendance: Attendance,
    /// How masters were given this value, or the one that it is within a deadband of.
    told: Told,
    /// It has had a value since the start.
    heard: bool,
    /// While a chatter filter blocks it, the state that it shows.
    blocked: Option<Blocked>,
    /// The `now_s` of that value.
    at_s: u32,
}

impl Entry {
    /// No station interrogation has counters or cyclic points, so their absence is no news.
    fn is_awaited(&self, key: Key) -> bool {
        matches!(self.freshness, Freshness::Unheard | Freshness::Doubted)
            && !key.is_counter()
            && !self.awaits_its_cycle()
    }

    /// Not so a value in doubt, which the gateway could hand out as good meanwhile.
    fn awaits_its_cycle(&self) -> bool {
        self.freshness == Freshness::Unheard && self.attendance == Attendance::Cyclic
    }

    fn is_flagged(&self, key: Key) -> bool {
        self.freshness == Freshness::Stale && !key.is_counter()
    }
}

pub struct Points {
    entries: BTreeMap<Key, Entry>,
    /// Of each point's newest event. Apart, since many points never have one.
    tags: BTreeMap<Key, Cp56>,
    pub offline_quality: u8,
    heard: usize,
    fresh: usize,
    /// Points without a value yet that an interrogation should give.
    awaited: usize,
    flagged: usize,
    /// Grows with each point that turns out to be cyclic.
    pub found_cyclic: usize,
    /// Counters of which masters see only frozen readings, never the running count.
    pub frozen_only: BTreeSet<Key>,
    /// The other counters show a running count, which is a present value like any other.
    pub has_running_counts: bool,
    /// The station may have points that are not here, or that nobody has asked for yet.
    pub is_partial: bool,
    /// The gateway's uptime, for the values that come next.
    pub now_s: u32,
    /// The interrogation group of the points that are in one.
    pub groups: BTreeMap<Key, u8>,
    /// The addresses of the points that only the gateway uses.
    pub hidden: BTreeSet<Ioa>,
    /// The service objects, with which a station interrogation begins.
    pub service: Option<Box<Asdu>>,
}

impl Points {
    pub fn new(offline_quality: u8) -> Self {
        Self {
            entries: BTreeMap::new(),
            tags: BTreeMap::new(),
            offline_quality,
            heard: 0,
            fresh: 0,
            awaited: 0,
            flagged: 0,
            found_cyclic: 0,
            frozen_only: BTreeSet::new(),
            has_running_counts: false,
            is_partial: true,
            now_s: 0,
            groups: BTreeMap::new(),
            hidden: BTreeSet::new(),
            service: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.service.is_none()
    }

    /// Adds points that have no value yet. Their zero is invalid, whatever the offline quality.
    pub fn expect(&mut self, keys: impl Iterator<Item = Key>) {
        let unheard = |key: Key| Entry {
            value: Value::new(key.family(), &[]).flagged(quality::INVALID),
            freshness: Freshness::Unheard,
            attendance: Attendance::Unlisted,
            told: Told::Not,
            heard: false,
            blocked: None,
            at_s: 0,
        };
        // Collecting fills the tree's nodes; inserting in order leaves them half empty.
        let mut entries: BTreeMap<_, _> = keys.map(|key| (key, unheard(key))).collect();
        entries.append(&mut self.entries);
        self.entries = entries;
        self.awaited = self.entries.iter().filter(|(key, entry)| entry.is_awaited(**key)).count();
    }

    pub fn remove(&mut self, chosen: impl Fn(Key) -> bool) {
        self.tags.retain(|&key, _| !chosen(key));
        for (key, entry) in self.entries.extract_if(.., |&key, _| chosen(key)) {
            self.heard -= usize::from(entry.heard);
            self.fresh -= usize::from(entry.freshness == Freshness::Fresh);
            self.awaited -= usize::from(entry.is_awaited(key));
            self.flagged -= usize::from(entry.is_flagged(key));
        }
    }

    pub fn has_group(&self, group: u8) -> bool {
        self.groups.values().any(|&own| own == group)
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() >= MAX_LEARNED_POINTS
    }

    pub fn update(&mut self, key: Key, value: Value, told: Told) -> Update {
        let fresh = Entry {
            value,
            freshness: Freshness::Fresh,
            attendance: Attendance::Unlisted,
            told,
            heard: true,
            blocked: None,
            at_s: self.now_s,
        };
        let Some(entry) = self.entries.get_mut(&key) else {
            if self.is_full() {
                return Update::NotLearned;
            }
            self.entries.insert(key, fresh);
            self.heard += 1;
            self.fresh += 1;
            return Update::First;
        };
        let update = match entry.freshness {
            Freshness::Unheard => Update::First,
            Freshness::Fresh | Freshness::Doubted if entry.value.says_the_same(&value) => {
                Update::Same
            }
            _ => Update::Changed,
        };
        self.heard += usize::from(!entry.heard);
        self.awaited -= usize::from(entry.is_awaited(key));
        self.fresh += usize::from(entry.freshness != Freshness::Fresh);
        self.flagged -= usize::from(entry.is_flagged(key));
        let adds_nothing = told == Told::Not || (update == Update::Same && told != Told::ByEvent);
        let told = if adds_nothing { entry.told } else { told };
        let Entry { attendance, blocked, .. } = *entry;
        *entry = Entry { told, attendance, blocked, ..fresh };
        update
    }

    pub fn attendance(&self, key: Key) -> Attendance {
        self.entries.get(&key).map_or(Attendance::Unlisted, |entry| entry.attendance)
    }

    pub fn set_attendance(&mut self, key: Key, attendance: Attendance) {
        if let Some(entry) = self.entries.get_mut(&key) {
            self.awaited -= usize::from(entry.is_awaited(key));
            self.found_cyclic += usize::from(attendance == Attendance::Cyclic);
            entry.attendance = attendance;
            self.awaited += usize::from(entry.is_awaited(key));
        }
    }

    /// Gives every point the attendance that `next` finds for it.
    pub fn move_attendance(&mut self, mut next: impl FnMut(Key, Attendance) -> Attendance) {
        self.entries.iter_mut().for_each(|(&key, it)| it.attendance = next(key, it.attendance));
    }

    pub fn doubt(&mut self, key: Key) {
        let is_fresh = |it: &&mut Entry| it.freshness == Freshness::Fresh && !key.is_counter();
        if let Some(entry) = self.entries.get_mut(&key).filter(is_fresh) {
            entry.freshness = Freshness::Doubted;
            self.fresh -= 1;
            self.awaited += usize::from(entry.is_awaited(key));
        }
    }

    /// Makes the chosen points stale, and returns those that the masters must be told of.
    pub fn make_stale(&mut self, chosen: impl Fn(Key) -> bool) -> Vec<Key> {
        self.age(|key, _| chosen(key))
    }

    /// The same for those that an interrogation should have given.
    pub fn give_up_awaited(&mut self) -> Vec<Key> {
        self.age(|key, entry| entry.is_awaited(key))
    }

    /// The same for those whose cycle should have come.
    pub fn give_up_cyclic(&mut self) -> Vec<Key> {
        self.age(|_, entry| entry.awaits_its_cycle())
    }

    fn age(&mut self, chosen: impl Fn(Key, &Entry) -> bool) -> Vec<Key> {
        let mut aged = Vec::new();
        for (&key, entry) in &mut self.entries {
            if entry.freshness != Freshness::Stale && chosen(key, entry) {
                self.fresh -= usize::from(entry.freshness == Freshness::Fresh);
                self.awaited -= usize::from(entry.is_awaited(key));
                entry.freshness = Freshness::Stale;
                entry.told = Told::ByChange;
                self.flagged += usize::from(entry.is_flagged(key));
                aged.extend((!self.frozen_only.contains(&key)).then_some(key));
            }
        }
        aged
    }

    fn with_quality(&self, entry: &Entry) -> Value {
        let value = entry.blocked.map_or(entry.value, |state| entry.value.blocked_at(state.get()));
        match entry.freshness {
            Freshness::Fresh | Freshness::Doubted => value,
            _ => value.flagged(self.offline_quality),
        }
    }

    pub fn get(&self, key: Key) -> Option<Value> {
        self.entries.get(&key).map(|entry| self.with_quality(entry))
    }

    /// Whether the masters have this point.
    pub fn shows(&self, key: Key) -> bool {
        self.entries.contains_key(&key) && !self.hidden.contains(&key.ioa())
    }

    /// The point at this address, of whatever type. A value in doubt is flagged.
    pub fn find(&self, ioa: Ioa) -> Option<Value> {
        let key = self.key_at(ioa)?;
        let flagged = |value: Value| value.flagged(self.offline_quality);
        self.get(key).map(|value| if self.is_fresh(key) { value } else { flagged(value) })
    }

    pub fn key_at(&self, ioa: Ioa) -> Option<Key> {
        self.keys_at(ioa).find(|&key| self.shows(key))
    }

    pub fn keys_at(&self, ioa: Ioa) -> impl Iterator<Item = Key> {
        let families = (1..=20).map(TypeId).filter(|id| id.family() == *id);
        families.filter_map(move |id| Key::of(id, ioa)).filter(|key| self.entries.contains_key(key))
    }

    /// Whether its present value may be sent once more. An outstation's good counter reading
    /// could be counted twice.
    pub fn can_repeat(&self, key: Key) -> bool {
        let is_safe = |it: &Entry| self.has_running_counts || it.freshness == Freshness::Stale;
        let is_safe =
            || !self.frozen_only.contains(&key) && self.entries.get(&key).is_some_and(is_safe);
        !self.hidden.contains(&key.ioa()) && (!key.is_counter() || is_safe())
    }

    /// How many points carry the offline quality, counters aside.
    pub fn flagged(&self) -> usize {
        self.flagged
    }

    pub fn first_flagged(&self) -> Option<Key> {
        self.entries.iter().find(|(key, entry)| entry.is_flagged(**key)).map(|(&key, _)| key)
    }

    pub fn is_fresh(&self, key: Key) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.freshness == Freshness::Fresh)
    }

    /// Whether the masters have been told nothing of it yet, and will be.
    pub fn is_unheard(&self, key: Key) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.freshness == Freshness::Unheard)
    }

    /// How many points are known from before the start, and have been neither heard nor flagged.
    pub fn awaited(&self) -> usize {
        self.awaited
    }

    /// How many points have had a value since the start.
    pub fn heard(&self) -> usize {
        self.heard
    }

    /// All points, and those without a fresh value.
    pub fn counts(&self) -> (usize, usize) {
        (self.entries.len(), self.entries.len() - self.fresh)
    }

    pub fn note_tags(&mut self, event: &Asdu) {
        for object in event.objects().filter(|_| event.type_id.tag().is_some()) {
            let key =
                Key::of(event.type_id, object.ioa).filter(|key| self.entries.contains_key(key));
            self.tags.extend(key.zip(Cp56::at_end_of(object.data)));
        }
    }

    /// Of the points whose value is still that of their newest event.
    pub fn copy_tags(&self) -> BTreeMap<Key, Cp56> {
        self.tags
            .iter()
            .filter(|(key, _)| self.is_from_event(**key))
            .map(|(&key, &tag)| (key, tag))
            .collect()
    }

    /// Every point, with the seconds since its last value.
    pub fn copy(&self, now_s: u32) -> Vec<(Key, Value, Option<u32>)> {
        let age = |entry: &Entry| entry.heard.then(|| now_s.saturating_sub(entry.at_s));
        self.entries
            .iter()
            .map(|(&key, entry)| (key, self.with_quality(entry), age(entry)))
            .collect()
    }

    /// Counters and awaited cyclic points count as heard: no interrogation shows that they are gone.
    pub fn keys(&self, only_heard: bool) -> impl Iterator<Item = Key> {
        self.entries
            .iter()
            .filter(move |(key, entry)| {
                !only_heard || entry.heard || key.is_counter() || entry.awaits_its_cycle()
            })
            .map(|(&key, _)| key)
    }

    /// The point shows this state with BL, whatever its source says, until that is `None`.
    pub fn block(&mut self, key: Key, state: Option<u8>) {
        let blocked = state.and_then(|state| Blocked::new(state | quality::BLOCKED));
        self.entries.entry(key).and_modify(|entry| entry.blocked = blocked);
    }

    /// What its source last gave.
    pub fn unblocked(&self, key: Key) -> Option<Value> {
        self.entries.get(&key).map(|entry| entry.value)
    }

    pub fn is_blocked(&self, key: Key) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.blocked.is_some())
    }

    /// Its value has gone up as a change after all.
    pub fn note_change(&mut self, key: Key) {
        self.entries.entry(key).and_modify(|entry| entry.told = Told::ByChange);
    }

    pub fn is_from_event(&self, key: Key) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.told == Told::ByEvent)
    }

    pub fn is_from_cycle(&self, key: Key) -> bool {
        self.entries.get(&key).is_some_and(|entry| entry.told == Told::ByCycle)
    }

    pub fn values(&self) -> impl Iterator<Item = (Key, Value)> {
        self.entries.iter().map(|(&key, entry)| (key, self.with_quality(entry)))
    }

    /// What an interrogation gives. A point that awaits its cycle is neither good nor bad yet, and
    /// the outstation's own answer lacks it too.
    pub fn interrogated_from(&self, first: Key) -> impl Iterator<Item = (Key, Value)> {
        let entries = self.entries.range(first..);
        let given = entries.filter(|(key, entry)| {
            !key.is_counter() && !entry.awaits_its_cycle() && !self.hidden.contains(&key.ioa())
        });
        given.map(|(&key, entry)| (key, self.with_quality(entry)))
    }

    /// One ASDU with as many of the leading `keys` as it can hold, and how many it used up.
    pub fn pack(
        &self,
        keys: impl Iterator<Item = Key>,
        cause: Cause,
        station: CommonAddress,
        max_len: usize,
    ) -> (Option<Asdu>, usize) {
        let (mut packed, mut used): (Option<(Value, Asdu)>, _) = (None, 0);
        for key in keys {
            if let Some(value) = self.get(key) {
                let (form, asdu) =
                    packed.get_or_insert_with(|| (value, value.header(cause, station)));
                if !value.has_form_of(form) || !asdu.has_room_for(key.ioa(), Sizes::IEC104, max_len)
                {
                    break;
                }
                asdu.push(key.ioa(), value.data());
            }
            used += 1;
        }
        (packed.map(|(_, asdu)| asdu), used)
    }
}
