//! Whether an outstation's answer to an interrogation is whole.
//!
//! A regular answer runs from a confirmation to a termination. Any other may have lost its head or
//! its tail, or may be all that this outstation ever gives. Only the number of points can tell.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use crate::asdu::{Asdu, Ioa, TypeId};
use crate::gateway::image::MAX_LEARNED_POINTS;
use crate::iec101::Awaited;

/// Where more is unlikely to come, the outstation gets a fifth of `command_timeout`.
pub fn grace(timeout: Duration) -> (Awaited, Duration) {
    (Awaited::Unlikely, timeout / 5)
}

/// What has come so far.
#[derive(Default)]
pub struct Answer {
    pub confirmed: bool,
    pub terminated: bool,
    /// The link may have lost a frame of it.
    pub disturbed: bool,
    /// Data came after the termination, which therefore does not show where it ends.
    pub was_overtaken: bool,
    points: BTreeSet<(TypeId, Ioa)>,
    /// Of those points. Two pieces of one answer may be equally long, which shows no habit.
    fingerprint: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Regular,
    /// Irregular, but as long as it is known to be.
    Whole,
    /// Asking again may settle it.
    Doubtful,
    /// It has stopped at the same place twice, and is known to be longer.
    Short,
}

/// The earlier answers to one kind of interrogation, by their numbers of points.
#[derive(Clone, Copy, Default)]
struct Record {
    whole: Option<usize>,
    /// Nothing has hinted since that the answer is longer than `whole`.
    is_trusted: bool,
    has_been_regular: bool,
    /// The fingerprint of the last answer, if that was not taken as whole.
    doubtful: Option<u64>,
}

/// What an outstation's earlier answers have shown.
#[derive(Default)]
pub struct Experience {
    /// By type and qualifier.
    records: BTreeMap<(TypeId, u8), Record>,
    /// It leaves out the termination of a station interrogation, and so may leave out any.
    never_terminates: bool,
    /// It has confirmed an interrogation, and has neither ended it nor fallen silent since.
    pub is_answering: bool,
}

/// The interrogation that an answer is judged against.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub request: &'a Asdu,
    pub is_whole_station: bool,
    /// Points that were known before the gateway's start have not been heard since.
    pub misses_known_points: bool,
}

impl Answer {
    /// Tells whether any point is new. Repeating itself does not keep an answer going.
    pub fn add(&mut self, data: &Asdu) -> bool {
        let before = self.points.len();
        if before < MAX_LEARNED_POINTS {
            for point in data.objects().map(|object| (data.type_id.family(), object.ioa)) {
                if self.points.insert(point) {
                    self.fingerprint ^= BuildHasherDefault::<DefaultHasher>::new().hash_one(point);
                }
            }
        }
        let is_new = self.points.len() > before;
        self.was_overtaken |= is_new && self.confirmed && self.terminated;
        is_new
    }

    pub fn has(&self, type_id: TypeId, ioa: Ioa) -> bool {
        self.points.contains(&(type_id.family(), ioa))
    }

    pub fn points(&self) -> usize {
        self.points.len()
    }

    /// What another answer must match to show a habit. One that the link has cut off shows none.
    fn habit(&self) -> Option<u64> {
        (self.terminated || !self.disturbed).then_some(self.fingerprint)
    }

    fn is_like(&self, earlier: Option<u64>) -> bool {
        earlier.is_some() && earlier == self.habit()
    }

    pub fn has_begun(&self) -> bool {
        self.confirmed || self.terminated || !self.points.is_empty()
    }
}

impl Experience {
    fn record(&self, question: Question<'_>) -> Record {
        self.records.get(&question.key()).copied().unwrap_or_default()
    }

    /// What is still to be waited for, and for how long at least. `None` if the answer is over.
    pub fn next_wait(
        &self,
        answer: &Answer,
        question: Question<'_>,
        timeout: Duration,
    ) -> Option<(Awaited, Duration)> {
        let (record, points) = (self.record(question), answer.points());
        let is_long_enough = points > 0 && record.whole.is_some_and(|whole| points >= whole);
        let grace = Some(grace(timeout));
        if !answer.terminated {
            let has_ended_here_before =
                is_long_enough || (points > 0 && answer.is_like(record.doubtful));
            let is_likely_over = has_ended_here_before && !record.has_been_regular;
            return if is_likely_over { grace } else { Some((Awaited::Answer, timeout)) };
        }
        let seems_short = points < record.whole.unwrap_or(1) || question.misses_known_points;
        if !answer.confirmed || seems_short || (answer.was_overtaken && !is_long_enough) {
            // This may be the end of an earlier answer, or the data may be slow to come.
            grace
        } else if is_long_enough && record.is_trusted {
            None
        } else {
            Some((Awaited::Rest, Duration::ZERO))
        }
    }

    /// It may have been given more points, or has sent some after their answer had been ended.
    pub fn distrust_lengths(&mut self) {
        self.records.values_mut().for_each(|record| record.is_trusted = false);
    }

    /// The outstation has no more to say.
    pub fn judge(&mut self, answer: &Answer, question: Question<'_>) -> Verdict {
        let verdict = self.verdict(answer, question);
        let record = self.records.entry(question.key()).or_default();
        if matches!(verdict, Verdict::Regular | Verdict::Whole) {
            record.whole = Some(answer.points());
            record.is_trusted = true;
            record.doubtful = None;
            record.has_been_regular |= verdict == Verdict::Regular;
            if question.is_whole_station {
                self.never_terminates = !answer.terminated && !record.has_been_regular;
            }
        } else {
            record.doubtful = answer.habit().or(record.doubtful);
        }
        verdict
    }

    fn verdict(&self, answer: &Answer, question: Question<'_>) -> Verdict {
        let (record, points) = (self.record(question), answer.points());
        // A gateway that starts may hear the tail of the station interrogation before its own.
        let has_head = answer.confirmed || !question.is_whole_station;
        if has_head && answer.terminated && !answer.disturbed {
            return Verdict::Regular;
        }
        let is_long_enough = match record.whole {
            Some(whole) => points >= whole,
            None => self.never_terminates && !answer.disturbed,
        };
        let is_as_before = answer.is_like(record.doubtful);
        let is_its_way = is_as_before && !record.has_been_regular && !question.misses_known_points;
        let has_an_end = points > 0 || answer.terminated;
        if has_an_end && (is_long_enough || is_its_way) {
            Verdict::Whole
        } else if is_as_before {
            Verdict::Short
        } else {
            Verdict::Doubtful
        }
    }

    pub fn has_been_regular(&self, question: Question<'_>) -> bool {
        self.record(question).has_been_regular
    }
}

impl Question<'_> {
    fn key(self) -> (TypeId, u8) {
        (self.request.type_id, self.request.qualifier())
    }
}
