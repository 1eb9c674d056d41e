//! Answers and present values that wait for a link's master. They keep their order among each other
//! and among the events, so that no older word on a point follows a newer one.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Role, TypeId};
use crate::gateway::missed::Missed;
use crate::iec101::Class;

const MAX_WAITING: usize = 8192;
/// With so many more than last time, only each measurement's newest change is kept.
const THIN_EVERY: usize = 64;
const MAX_CYCLIC: usize = 1024;
/// An answer keeps its place behind this many ASDUs, so that a command's termination follows its
/// return information. It overtakes a longer queue.
const SHORT_WAIT: u64 = 8;

type Point = (CommonAddress, TypeId, Ioa);

struct Item {
    asdu: Asdu,
    /// Of the request that it answers.
    serial: Option<u64>,
    /// The number of the first record that is newer.
    before: u64,
    /// Counts the items of both classes.
    number: u64,
    /// `Waiting::sent`, when it came.
    sent_then: u64,
    given: Instant,
}

#[derive(Default)]
pub struct Waiting {
    class_1: VecDeque<Item>,
    cyclic: VecDeque<Item>,
    pushed: u64,
    sent: u64,
    left_by_thinning: usize,
    /// Answers go first then, since events outlast a stop.
    pub is_stopping: bool,
    pub missed: Missed,
}

fn points(asdu: &Asdu) -> impl Iterator<Item = Point> {
    asdu.objects().map(|it| (asdu.common_address, asdu.type_id.point_family(), it.ioa))
}

/// Tells whether any object is left.
fn keep_points(asdu: &mut Asdu, mut is_kept: impl FnMut(Point) -> bool) -> bool {
    let (address, family) = (asdu.common_address, asdu.type_id.point_family());
    let kept = asdu.clone().renumbered(|ioa| is_kept((address, family, ioa)).then_some(ioa));
    kept.map(|kept| *asdu = kept).is_some()
}

pub fn is_change(asdu: &Asdu) -> bool {
    asdu.type_id.is_monitored() && !asdu.cause.is_interrogated() && asdu.cause != Cause::REQUEST
}

/// A master must hear what became of its command. A reading may be all that is left of a period.
pub fn outlives_reset(answer: &Asdu) -> bool {
    matches!(answer.type_id.role(), Role::Command | Role::Counter)
}

/// An old answer could pass for that of the same command, given anew.
pub fn is_wanted_after_reset(asdu: &Asdu, is_recent: bool) -> bool {
    is_change(asdu) || (outlives_reset(asdu) && (is_recent || asdu.type_id.role() != Role::Command))
}

pub fn is_interrogation(asdu: &Asdu) -> bool {
    matches!(asdu.type_id, TypeId::INTERROGATION | TypeId::COUNTER_INTERROGATION)
}

impl Waiting {
    pub fn push(&mut self, asdu: Asdu, serial: Option<u64>, before: u64, now: Instant) {
        self.pushed += 1;
        let item =
            Item { asdu, serial, before, number: self.pushed, sent_then: self.sent, given: now };
        if item.asdu.cause.is_repeated() {
            return self.push_cyclic(item);
        }
        self.supersede_cyclic(&item.asdu);
        self.class_1.push_back(item);
        if self.class_1.len() >= self.left_by_thinning + THIN_EVERY {
            self.thin();
        }
    }

    /// A new cycle takes the last one's place, or a master that polls slowly would get the same few
    /// points each time.
    fn push_cyclic(&mut self, item: Item) {
        let newest_other = self.class_1.back().map_or(0, |other| other.number);
        let is_last_cycle = |old: &&mut Item| {
            old.before == item.before
                && old.number > newest_other
                && old.asdu.cause == item.asdu.cause
                && points(&old.asdu).eq(points(&item.asdu))
        };
        if let Some(old) = self.cyclic.iter_mut().find(is_last_cycle) {
            old.asdu = item.asdu;
            return;
        }
        self.supersede_cyclic(&item.asdu);
        self.cyclic.push_back(item);
    }

    /// Class 1 overtakes class 2, so this takes the points of `newer` out of that.
    pub fn supersede_cyclic(&mut self, newer: &Asdu) {
        if self.cyclic.is_empty() {
            return;
        }
        let newer = BTreeSet::from_iter(points(newer));
        self.cyclic.retain_mut(|Item { asdu, .. }| {
            let is_touched = points(asdu).any(|point| newer.contains(&point));
            !is_touched || keep_points(asdu, |point| !newer.contains(&point))
        });
    }

    fn thin(&mut self) {
        let mut newer = BTreeSet::new();
        for mut item in std::mem::take(&mut self.class_1).into_iter().rev() {
            let own = Vec::from_iter(points(&item.asdu).filter(|_| is_change(&item.asdu)));
            if own.is_empty() || keep_points(&mut item.asdu, |point| !newer.contains(&point)) {
                self.class_1.push_front(item);
            }
            newer.extend(own);
        }
        self.left_by_thinning = self.class_1.len();
    }

    pub fn is_overflowing(&self) -> bool {
        self.class_1.len() > MAX_WAITING || self.cyclic.len() > MAX_CYCLIC
    }

    pub fn drop_values(&mut self) {
        self.cyclic.clear();
        self.class_1.retain(|it| !is_change(&it.asdu));
    }

    pub fn drop_stations(&mut self, has_left: impl Fn(&Asdu) -> bool) {
        self.cyclic.retain(|it| !has_left(&it.asdu));
        self.class_1.retain(|it| !has_left(&it.asdu) || outlives_reset(&it.asdu));
    }

    pub fn hand_over(&mut self, is_chosen: impl Fn(&Asdu) -> bool) -> Self {
        let (chosen, rest) = self.class_1.drain(..).partition(|it| is_chosen(&it.asdu));
        self.class_1 = rest;
        Self { class_1: chosen, ..Self::default() }
    }

    /// Each keeps its place among the events.
    pub fn inherit(&mut self, owed: Self) {
        for Item { asdu, serial, before, given, .. } in owed.class_1 {
            self.push(asdu, serial, before, given);
        }
        self.class_1.make_contiguous().sort_by_key(|it| it.before);
    }

    pub fn drop_answers(&mut self, patience: Duration, now: Instant) {
        self.give_up(|it| !is_wanted_after_reset(&it.asdu, now <= it.given + patience));
    }

    pub fn clear(&mut self) {
        self.cyclic.clear();
        self.give_up(|_| true);
        self.left_by_thinning = 0;
    }

    fn give_up(&mut self, is_chosen: impl Fn(&Item) -> bool) {
        self.class_1.retain(|it| {
            if is_chosen(it) {
                self.missed.note(&it.asdu, it.serial);
                return false;
            }
            !it.serial.is_some_and(|serial| self.missed.withholds(&it.asdu, serial))
        });
    }

    pub fn has_answer_to_command(&self, patience: Duration, now: Instant) -> bool {
        let mut recent = self.class_1.iter().rev().take_while(|it| now < it.given + patience);
        recent.any(|item| item.asdu.type_id.role() == Role::Command)
    }

    /// `next_event`, here and below: every record before it has been sent.
    pub fn has_class_1(&self, next_event: u64) -> bool {
        self.class_1.front().is_some_and(|first| first.before <= next_event)
            || self.first_that_may_overtake().is_some()
    }

    /// It says nothing of any point, nor that an interrogation's data is complete. And it does not
    /// begin an interrogation in the midst of the last one.
    fn first_that_may_overtake(&self) -> Option<usize> {
        let mut is_behind_termination = false;
        self.class_1.iter().position(|Item { asdu, .. }| match is_interrogation(asdu) {
            true => {
                is_behind_termination |= asdu.cause == Cause::TERMINATION;
                !is_behind_termination
            }
            false => !asdu.type_id.is_monitored() && !asdu.cause.is_interrogated(),
        })
    }

    pub fn handle_event_sent(&mut self) {
        self.sent += 1;
    }

    /// What goes ahead of the next event, with its request's serial number. Without `has_event`, that
    /// event is still on the disk.
    pub fn take(
        &mut self,
        class: Class,
        next_event: u64,
        has_event: bool,
    ) -> Option<(Asdu, Option<u64>)> {
        let oldest_other = self.class_1.front().map_or(u64::MAX, |other| other.number);
        let is_cyclics_turn = |first: &mut Item| {
            class == Class::Two && first.before <= next_event && first.number < oldest_other
        };
        if let Some(item) = self.cyclic.pop_front_if(is_cyclics_turn) {
            return Some((item.asdu, item.serial));
        }
        let is_first_due = self.class_1.front()?.before <= next_event;
        let is_stuck = !(is_first_due || has_event);
        let answer = self.first_that_may_overtake();
        let has_waited = |it: usize| self.class_1[it].sent_then + SHORT_WAIT <= self.sent;
        let overtaking = answer.filter(|&it| is_stuck || self.is_stopping || has_waited(it));
        let item = self.class_1.remove(overtaking.or(is_first_due.then_some(0))?)?;
        self.sent += 1;
        self.left_by_thinning = self.left_by_thinning.min(self.class_1.len());
        Some((item.asdu, item.serial))
    }
}
