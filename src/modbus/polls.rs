//! When each block of one device is read. A block that fails is split until only its bad spans do,
//! and grows together again where it can.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::area::Area;
use super::event::Unread;
use super::plan::Block;
use super::ranking::Ranking;

const SHORTEST_PERIOD: Duration = Duration::from_millis(1);
/// The wait until good pieces are read as one again. It doubles, since a gap may be what is bad.
const FIRST_REGROWTH: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// Spans that get no answer are asked in turn. The rest between two doubles up to so many timeouts.
const LONGEST_REST: u32 = 50;

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Untried,
    /// Put together from pieces that were read well.
    Rejoined,
    Read,
    Unread(Unread),
}

/// How soon what was written is read again.
#[derive(Clone, Copy, PartialEq)]
pub enum Haste {
    First,
    /// After the polls that are due already.
    InTurn,
}

struct Regrowth {
    at: Instant,
    wait: Duration,
}

/// A block's part in the current refresh.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Wanted,
    /// Only the answer to a request sent after the refresh began counts for it.
    Asked,
    Done,
}

struct Poll {
    block: Block,
    /// Which planned block this is, or is a piece of.
    origin: usize,
    /// The next regular read. It moves by whole periods only.
    slot: Instant,
    /// The slot, or earlier if something asked for an extra read.
    due: Instant,
    /// A write touched the block.
    urgent: bool,
    progress: Progress,
    last: Outcome,
    /// It has gone unanswered while the device lived, or is a piece of a block that has.
    is_suspect: bool,
    /// Its points may have values from an earlier read.
    has_values: bool,
}

impl Poll {
    fn is_silent(&self) -> bool {
        matches!(self.last, Outcome::Unread(Unread::Unanswered(_)))
    }

    fn is_settled(&self) -> bool {
        matches!(self.last, Outcome::Read | Outcome::Rejoined)
            && !self.urgent
            && self.progress == Progress::Done
    }
}

pub struct Polls {
    polls: Vec<Poll>,
    /// The poll in flight or to be repeated, and otherwise the one that is due first.
    current: usize,
    /// `None` when other polls than the current one have changed since it was made.
    ranking: Option<Ranking>,
    /// No other poll gets a turn until the current one is answered.
    awaiting_answer: bool,
    refreshing: bool,
    /// By the origin of each block that is in pieces.
    split: BTreeMap<usize, Regrowth>,
    /// In timeouts, after the next silent span that stays silent.
    rest: u32,
    /// No silent span is asked for before this.
    rest_ends: Instant,
}

impl Polls {
    pub fn new(planned: Vec<Block>, now: Instant) -> Self {
        let poll = |(origin, block): (usize, Block)| Poll {
            block,
            origin,
            slot: now,
            due: now,
            urgent: false,
            progress: Progress::Wanted,
            last: Outcome::Untried,
            is_suspect: false,
            has_values: false,
        };
        let polls = planned.into_iter().enumerate().map(poll).collect();
        Self {
            polls,
            current: 0,
            ranking: None,
            awaiting_answer: false,
            refreshing: true,
            split: BTreeMap::new(),
            rest: 1,
            rest_ends: now,
        }
    }

    /// Takes the place of an earlier plan. The spans that were silent are read by themselves.
    pub fn follow(&mut self, earlier: &Self, now: Instant) {
        let has_values = earlier.polls.iter().any(|it| it.has_values);
        self.polls.iter_mut().for_each(|it| it.has_values = has_values);
        for silent in earlier.polls.iter().filter(|it| it.is_silent()).map(|it| it.block.area) {
            let holds = |it: &Poll| {
                it.block.area.overlaps(silent) && it.block.area != silent && it.block.can_split()
            };
            while let Some(index) = self.polls.iter().position(holds) {
                if !self.split_at(index, now) {
                    break;
                }
            }
            self.polls.iter_mut().for_each(|it| it.is_suspect |= it.block.area == silent);
        }
        self.ranking = None;
        self.choose_next();
    }

    pub fn reads(&self, area: Area) -> bool {
        let ends = [area.address, area.address + (area.len - 1)];
        ends.into_iter().all(|address| {
            self.polls.iter().any(|it| it.block.area.overlaps(Area { address, len: 1, ..area }))
        })
    }

    pub fn is_empty(&self) -> bool {
        self.polls.is_empty()
    }

    pub fn shortest_period(&self) -> Option<Duration> {
        self.polls.iter().map(|poll| poll.block.period).min()
    }

    /// When the next read is due, and whether it follows a write.
    pub fn next(&self) -> Option<(Instant, bool)> {
        self.polls.get(self.current).map(|poll| (self.due(poll), poll.urgent))
    }

    /// The block that `next` speaks of, or that is in flight.
    pub fn current(&self) -> &Block {
        &self.polls[self.current].block
    }

    /// The current block's request goes out. Slots that were missed are skipped.
    pub fn start(&mut self, now: Instant) {
        let poll = &mut self.polls[self.current];
        if let Some(late) = now.checked_duration_since(poll.slot) {
            let period = poll.block.period.max(SHORTEST_PERIOD);
            let into_period = Duration::from_nanos((late.as_nanos() % period.as_nanos()) as u64);
            poll.slot = now + (period - into_period);
        }
        poll.due = poll.slot;
        poll.urgent = false;
        if poll.progress == Progress::Wanted {
            poll.progress = Progress::Asked;
        }
        self.awaiting_answer = true;
    }

    /// The current block is to be asked for again.
    pub fn repeat(&mut self, at: Instant) {
        self.polls[self.current].due = at;
    }

    /// Addresses other than the current block's to ask for, and different ones in each `turn`.
    pub fn other_area(&self, turn: u32) -> Option<Area> {
        let (before, after) = self.polls.split_at(self.current + 1);
        let own = self.current().area;
        let others = after
            .iter()
            .chain(before)
            .filter(|it| !it.is_silent() && (it.block.area != own || it.block.can_split()));
        let count = others.clone().count() as u32;
        let poll = others.clone().nth(turn.checked_rem(count)? as usize)?;
        let is_proven = poll.last == Outcome::Read && poll.block.area != own && turn < count;
        Some(if is_proven { poll.block.area } else { poll.block.sample(turn / count) })
    }

    pub fn is_suspect(&self) -> bool {
        self.polls.get(self.current).is_some_and(|poll| poll.is_suspect)
    }

    pub fn set_suspect(&mut self, is_suspect: bool) {
        let poll = &mut self.polls[self.current];
        poll.is_suspect = is_suspect || poll.is_silent();
    }

    pub fn is_known_as(&self, reason: Unread) -> bool {
        self.polls[self.current].last == Outcome::Unread(reason)
    }

    /// The current block was read.
    pub fn succeed(&mut self, now: Instant) {
        let Poll { origin, last, .. } = self.polls[self.current];
        if self.polls[self.current].is_silent() {
            // The others may be back too.
            self.rest = 1;
            self.rest_ends = now;
            self.ranking = None;
        }
        self.finish(Outcome::Read);
        if let Some(regrowth) = self.split.get_mut(&origin) {
            let is_due = regrowth.at <= now;
            if is_due {
                regrowth.wait = LONGEST_WAIT.min(2 * regrowth.wait);
                regrowth.at = now + regrowth.wait;
            }
            if self.pieces_of(origin).len() == 1 {
                self.split.remove(&origin);
            } else if is_due || matches!(last, Outcome::Unread(_)) {
                self.regrow(origin);
            }
        }
        self.choose_next();
    }

    /// The spans whose values nothing vouches for while the bad ones among them are looked for, which
    /// can take a timeout for each step. A block that was rejoined on trial has none.
    pub fn take_spans_at_stake(&mut self) -> Option<Vec<usize>> {
        let poll = &mut self.polls[self.current];
        let is_at_stake = poll.block.can_split() && poll.last != Outcome::Rejoined;
        (is_at_stake && std::mem::take(&mut poll.has_values)).then(|| poll.block.spans().collect())
    }

    /// Reads the current block in halves from now on. Tells whether it has any.
    pub fn split(&mut self, now: Instant) -> bool {
        if !self.split_at(self.current, now) {
            return false;
        }
        self.awaiting_answer = false;
        self.put_suspects_last(now);
        self.choose_next();
        true
    }

    fn split_at(&mut self, index: usize, now: Instant) -> bool {
        let poll = &self.polls[index];
        let Some(halves) = poll.block.split() else { return false };
        let wait = FIRST_REGROWTH;
        self.split.entry(poll.origin).or_insert(Regrowth { at: now + wait, wait });
        let halves = halves.map(|block| Poll { block, due: now, last: Outcome::Untried, ..*poll });
        self.polls.splice(index..=index, halves);
        self.ranking = None;
        true
    }

    /// The current block cannot be read. Returns its spans, if that is news.
    pub fn give_up(
        &mut self,
        reason: Unread,
        timeout: Duration,
        now: Instant,
    ) -> Option<Vec<usize>> {
        let is_news =
            !self.is_known_as(reason) || self.polls[self.current].progress == Progress::Asked;
        let spans = is_news.then(|| self.current().spans().collect());
        let was_silent = self.polls[self.current].is_silent();
        self.finish(Outcome::Unread(reason));
        if self.polls[self.current].is_silent() {
            self.rest = if was_silent { LONGEST_REST.min(2 * self.rest) } else { 1 };
            self.rest_ends = now + timeout * self.rest;
            self.put_suspects_last(now);
        }
        // A witness has been asked since, under this block's turn.
        let poll = &mut self.polls[self.current];
        poll.due = if poll.progress == Progress::Wanted { now } else { poll.slot };
        self.choose_next();
        spans
    }

    /// Makes every block due.
    pub fn refresh(&mut self, now: Instant) {
        // Their points have no value either way, and asking would hold up all the others.
        for poll in self.polls.iter_mut().filter(|poll| !poll.is_silent()) {
            poll.due = poll.due.min(now);
            poll.progress = Progress::Wanted;
        }
        self.refreshing = true;
        self.ranking = None;
        self.choose_next();
    }

    /// True once per refresh, when it is complete.
    pub fn take_refreshed(&mut self) -> bool {
        // The last ones are read last, so from that end the search is short.
        let mut polls = self.polls.iter().rev();
        let done = self.refreshing && polls.all(|poll| poll.progress == Progress::Done);
        self.refreshing &= !done;
        done
    }

    /// Makes the blocks that overlap a write due.
    pub fn read_back(&mut self, written: Area, haste: Haste, now: Instant) {
        for poll in self.polls.iter_mut().filter(|poll| poll.block.area.overlaps(written)) {
            poll.due = poll.due.min(now);
            poll.urgent |= haste == Haste::First;
            self.ranking = None;
        }
        self.choose_next();
    }

    /// The blocks that were to go first wait for their turn.
    pub fn end_haste(&mut self) {
        for poll in self.polls.iter_mut().filter(|poll| poll.urgent) {
            poll.urgent = false;
            self.ranking = None;
        }
        self.choose_next();
    }

    fn finish(&mut self, outcome: Outcome) {
        let poll = &mut self.polls[self.current];
        poll.last = outcome;
        poll.has_values = outcome == Outcome::Read;
        poll.is_suspect = poll.is_silent();
        if poll.progress == Progress::Asked || poll.is_silent() {
            poll.progress = Progress::Done;
        }
        self.awaiting_answer = false;
    }

    fn pieces_of(&self, origin: usize) -> std::ops::Range<usize> {
        self.polls.partition_point(|poll| poll.origin < origin)
            ..self.polls.partition_point(|poll| poll.origin <= origin)
    }

    /// Joins neighbouring pieces that are read well. Some devices refuse every address while they
    /// start, and would otherwise be read point by point for ever.
    fn regrow(&mut self, origin: usize) {
        let range = self.pieces_of(origin);
        let runs = self.polls[range.clone()].chunk_by(|a, b| a.is_settled() && b.is_settled());
        let joined = runs.filter_map(|run| {
            let earliest = run.iter().min_by_key(|poll| poll.due)?;
            Some(Poll {
                block: earliest.block.rejoined(run.iter().map(|poll| &poll.block)),
                last: if run.len() > 1 { Outcome::Rejoined } else { earliest.last },
                ..*earliest
            })
        });
        let joined: Vec<_> = joined.collect();
        self.polls.splice(range, joined);
        self.ranking = None;
    }

    fn due(&self, poll: &Poll) -> Instant {
        if poll.is_silent() && !poll.urgent { poll.due.max(self.rest_ends) } else { poll.due }
    }

    /// After a timeout, the reads that are due go before the next one that may cost another.
    fn put_suspects_last(&mut self, now: Instant) {
        let suspects = self.polls.iter_mut().filter(|it| it.is_suspect && !it.is_silent());
        suspects.for_each(|poll| poll.due = poll.due.max(now));
        self.ranking = None;
    }

    fn choose_next(&mut self) {
        if self.awaiting_answer {
            return;
        }
        let known = self.ranking.take();
        let rank = |n: usize| (!self.polls[n].urgent, self.due(&self.polls[n]), self.polls[n].due);
        let ranking = match known {
            Some(mut ranking) => {
                ranking.update(self.current, rank);
                ranking
            }
            None => Ranking::new(self.polls.len(), rank),
        };
        debug_assert_eq!(
            ranking.first(),
            (0..self.polls.len()).min_by_key(|&n| rank(n)).unwrap_or(0)
        );
        self.current = ranking.first();
        self.ranking = Some(ranking);
    }
}
