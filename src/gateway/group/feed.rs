//! One group's way through the events: from memory while it keeps up, else from the journal.

use std::collections::VecDeque;

use crate::journal::{Batch, Reader, Record, Request};

const MAX_RECENT: usize = 1024;
/// A group for which so many records wait has fallen behind.
const BEHIND: usize = 128;

pub struct Feed {
    /// Every record before this one has been taken.
    next: u64,
    /// What the journal had between `next` and `fetched_until`.
    fetched: VecDeque<Record>,
    fetched_until: u64,
    fetching: bool,
    /// Every record for this group from `recent_from` to `end`.
    recent: VecDeque<Record>,
    recent_from: u64,
    end: u64,
}

impl Feed {
    /// The journal holds `next..end` for this group.
    pub fn new(next: u64, end: u64) -> Self {
        let (fetched, recent) = Default::default();
        Self { next, fetched, fetched_until: next, fetching: false, recent, recent_from: end, end }
    }

    pub fn next(&self) -> u64 {
        self.next
    }

    /// The number that the next new record will have.
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn push(&mut self, record: &Record) {
        if self.recent.len() >= MAX_RECENT {
            self.forget_recent();
        }
        self.recent.push_back(record.clone());
        self.end = record.seq + 1;
    }

    /// Passes over a new record that is not for this group.
    pub fn skip(&mut self, record: &Record) {
        self.end = record.seq + 1;
    }

    /// Leaves all that is not yet taken to the journal.
    pub fn forget_recent(&mut self) {
        self.recent = VecDeque::new();
        self.recent_from = self.end;
    }

    /// Passes over the records before `next`, which are sent in another way.
    pub fn jump_to(&mut self, next: u64) {
        self.next = next;
        self.fetched = VecDeque::new();
    }

    /// Whether the next record is one that only the journal has.
    pub fn needs_journal(&self) -> bool {
        self.fetched.is_empty() && self.next.max(self.fetched_until) < self.recent_from
    }

    pub fn keeps_up(&self) -> bool {
        self.next >= self.recent_from && self.recent.len() < BEHIND
    }

    pub fn is_fetching(&self) -> bool {
        self.fetching
    }

    /// Takes the journal's answer. Tells whether records are missing from it.
    pub fn handle_batch(&mut self, batch: Batch) -> bool {
        let incomplete = batch.has_losses(self.fetched_until.max(self.next));
        self.fetched.extend(batch.records.into_iter().filter(|record| record.seq >= self.next));
        self.fetched_until = batch.next;
        self.fetching = false;
        incomplete
    }

    /// Moves on over numbers that stand for nothing to send.
    pub fn advance(&mut self) {
        self.next =
            self.fetched.front().map_or(self.next.max(self.fetched_until), |first| first.seq);
        if self.fetched.is_empty() && self.next >= self.recent_from {
            self.next = self.recent.front().map_or(self.end, |first| first.seq);
        }
    }

    /// The record that `take` would give.
    pub fn peek(&mut self) -> Option<&Record> {
        self.advance();
        if self.next < self.recent_from { self.fetched.front() } else { self.recent.front() }
    }

    pub fn take(&mut self) -> Option<Record> {
        self.advance();
        let source =
            if self.next < self.recent_from { &mut self.fetched } else { &mut self.recent };
        let record = source.pop_front()?;
        self.next = record.seq + 1;
        Some(record)
    }

    pub fn poll_read(&mut self, reader: Reader) -> Option<Request> {
        let from = self.next.max(self.fetched_until);
        let wanted = !self.fetching && self.fetched.is_empty() && from < self.recent_from;
        self.fetching |= wanted;
        wanted.then_some(Request::Read { reader, from, until: self.recent_from })
    }
}
