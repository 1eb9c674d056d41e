//! The chatter filter. The change that exceeds a point's limit goes up with BL, and the point then
//! stands still. When its source has been quiet for a whole window, its last change follows.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use jiff::Timestamp;
use tracing::info;

use super::news::{News, moment};
use crate::asdu::{Asdu, Cause, Object, quality};
use crate::gateway::image::{Key, Value};
use crate::gateway::message::Output;
use crate::gateway::source::Scope;
use crate::settings::Chatter;
use crate::util::deadlines::Deadlines;
use crate::util::text::{counted, show_duration};

const CONCERN: &str = "chatter";

struct Filter {
    settings: Chatter,
    /// As its source last gave it, with IV: a double point that shows as single chatters in that bit.
    state: Option<u8>,
    /// The times of its last changes, oldest first. One more than the limit is enough.
    changes: VecDeque<Timestamp>,
    block: Option<Block>,
}

struct Block {
    /// What masters have.
    shown: Value,
    last_change: News,
    held_back: usize,
}

#[derive(Default)]
pub struct Filters {
    all: BTreeMap<Key, Filter>,
    /// When each blocked point is released.
    releases: Deadlines<Key>,
}

impl Filters {
    pub fn configure(&mut self, scope: &mut Scope) {
        let settings = scope.image.settings.clone();
        let filtered = settings
            .monitored()
            .filter_map(|it| Key::of(it.type_id, it.ioa).zip(it.extras.chatter));
        let wanted: BTreeMap<_, _> = filtered.collect();
        for key in Vec::from_iter(self.all.keys().copied()) {
            let filter = &self.all[&key];
            // A reload may have made the point anew.
            let has_lapsed = filter.block.is_some() && !scope.image.points.is_blocked(key);
            if wanted.get(&key) != Some(&filter.settings) || has_lapsed {
                self.release(key, scope);
                self.all.remove(&key);
            }
        }
        for (key, settings) in wanted {
            self.all.entry(key).or_insert(Filter {
                settings,
                state: None,
                changes: VecDeque::new(),
                block: None,
            });
        }
    }

    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        if self.all.is_empty() {
            return None;
        }
        for output in scope.out.take_all() {
            match News::of(output) {
                Ok(news) => self.filter(&news, scope),
                Err(Output::Reply(asker, asdu)) if asdu.type_id.is_monitored() => {
                    scope.out.push(Output::Reply(asker, self.as_blocked(&asdu)));
                }
                Err(other) => scope.out.push(other),
            }
        }
        // A stop must not lose a blocked point's last change.
        let due = match scope.context.is_stopping {
            true => self.all.keys().copied().collect(),
            false => self.releases.due(scope.now()),
        };
        due.into_iter().for_each(|key| self.release(key, scope));
        self.releases.next()
    }

    fn filter(&mut self, news: &News, scope: &mut Scope) {
        let mut passing = Vec::new();
        for (position, object) in news.asdu.objects().enumerate() {
            let key = Key::of(news.asdu.type_id, object.ioa);
            let Some((key, filter)) = key.and_then(|key| Some((key, self.all.get_mut(&key)?)))
            else {
                passing.push(position);
                continue;
            };
            let (value, tag) = (Value::of(&news.asdu, object), news.tag(object));
            let time = moment(tag, scope.context).unwrap_or_else(|| scope.context.time());
            let was_quiet = filter.was_quiet_before(time);
            let is_from_source = news.is_event || scope.image.points.is_fresh(key);
            let is_change = is_from_source && filter.note(value, news.is_event, time);
            if filter.block.is_none() && !(is_change && filter.is_over_its_limit()) {
                passing.push(position);
                continue;
            }
            news.send_only(&std::mem::take(&mut passing), scope.out);
            let Some(own) = news.only(&[position]) else { continue };
            if is_change
                && was_quiet
                && let Some(block) = self.unblock(key, scope)
            {
                block.last_change.send(scope.out);
                own.send(scope.out);
            } else {
                self.hold_back(key, own, is_change, scope);
            }
        }
        news.send_only(&passing, scope.out);
    }

    /// `news` has one object, of a point that is blocked or is to be.
    fn hold_back(&mut self, key: Key, news: News, is_change: bool, scope: &mut Scope) {
        let Some(filter) = self.all.get_mut(&key) else { return };
        let value = Value::of(&news.asdu, news.asdu.first());
        if is_change {
            self.releases.set(key, Some(scope.now() + filter.settings.window));
        }
        let Some(block) = &mut filter.block else {
            let (shown, Chatter { limit, window }) =
                (value.blocked_at(value.state()), filter.settings);
            scope.image.points.block(key, Some(value.state()));
            scope.warn(format_args!(
                "IOA {} is blocked: over {limit} changes in {}",
                key.ioa(),
                show_duration(window)
            ));
            filter.block = Some(Block { shown, last_change: news.clone(), held_back: 0 });
            News { asdu: self.as_blocked(&news.asdu), ..news }.send(scope.out);
            return self.review_concern(scope);
        };
        let shown = value.blocked_at(block.shown.state());
        let has_new_quality = match is_change {
            true => (block.shown.quality() ^ shown.quality()) & !quality::INVALID != 0,
            false => !block.shown.says_the_same(&shown),
        };
        if is_change {
            block.last_change = news.clone();
            block.held_back += 1;
        }
        if has_new_quality || news.asdu.cause.is_repeated() {
            block.shown = shown;
            News { asdu: self.as_blocked(&news.asdu), said: None, ..news }.send(scope.out);
        }
    }

    /// With the blocked points in the state that they show.
    fn as_blocked(&self, data: &Asdu) -> Asdu {
        let mut blocked = data.header_as(data.type_id);
        for object @ Object { ioa, .. } in data.objects() {
            let filter = Key::of(data.type_id, ioa).and_then(|key| self.all.get(&key));
            let mut octets = object.data.to_vec();
            if let Some(block) = filter.and_then(|it| it.block.as_ref()) {
                octets[0] = Value::of(data, object).blocked_at(block.shown.state()).data()[0];
            }
            blocked.push(ioa, &octets);
        }
        blocked
    }

    fn unblock(&mut self, key: Key, scope: &mut Scope) -> Option<Block> {
        let block = self.all.get_mut(&key)?.block.take()?;
        self.releases.set(key, None);
        scope.image.points.block(key, None);
        let (station, held_back) = (&scope.image.settings.name, counted(block.held_back, "change"));
        info!(
            "station {station}: IOA {} is no longer blocked; {held_back} came meanwhile",
            key.ioa()
        );
        self.review_concern(scope);
        Some(block)
    }

    /// Its last change has the true time. If the point has since changed in another way, that follows.
    fn release(&mut self, key: Key, scope: &mut Scope) {
        let Some(Block { last_change, .. }) = self.unblock(key, scope) else { return };
        let (last, points) =
            (Value::of(&last_change.asdu, last_change.asdu.first()), &mut scope.image.points);
        let is_present = points.get(key).is_some_and(|present| present.says_the_same(&last));
        if is_present
            || (last_change.is_event && points.get(key).is_some() && !points.is_unheard(key))
        {
            last_change.send(scope.out);
        }
        if !is_present && !points.is_unheard(key) {
            points.note_change(key);
            scope.image.publish(&[key], Cause::SPONTANEOUS, scope.context, scope.out);
        }
    }

    fn review_concern(&self, scope: &mut Scope) {
        let mut blocked = self.all.iter().filter(|(_, filter)| filter.block.is_some());
        let Some((first, _)) = blocked.next() else { return scope.image.concerns.clear(CONCERN) };
        let points = counted(blocked.count() + 1, "point");
        let cause = format!("{points} blocked for chatter, the first IOA {}", first.ioa());
        let remedy = "check the contact on site, or raise `chatter_limit`";
        scope.image.concerns.raise(CONCERN, cause, remedy, scope.context.now.instant);
    }
}

impl Filter {
    fn was_quiet_before(&self, time: Timestamp) -> bool {
        self.changes
            .back()
            .is_none_or(|&last| time.duration_since(last).unsigned_abs() >= self.settings.window)
    }

    /// Tells whether the value is a change. The first value is one only if it is an event.
    fn note(&mut self, value: Value, is_event: bool, time: Timestamp) -> bool {
        let state = value.state() | value.quality() & quality::INVALID;
        // What is sent from the image of a blocked point says nothing of its source.
        let is_change = value.quality() & quality::BLOCKED == 0
            && self.state.replace(state).map_or(is_event, |before| before != state);
        if is_change {
            let window = self.settings.window;
            self.changes.retain(|&then| time.duration_since(then).unsigned_abs() < window);
            self.changes.drain(..self.changes.len().saturating_sub(self.settings.limit));
            self.changes.push_back(time);
        }
        is_change
    }

    fn is_over_its_limit(&self) -> bool {
        self.changes.len() > self.settings.limit
    }
}
