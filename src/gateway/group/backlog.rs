//! Events from an outage, sent as history: paced, with a cause of their own, behind live data.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::journal::{Batch, Reader, Record, Request};
use crate::settings::Pacing;

/// One more outage joins the last, and repeats the live events between the two.
const MAX_OUTAGES: usize = 1024;
/// After a crash, the live events of this long a time may come again as history.
const SAVE_EVERY: Duration = Duration::from_secs(5);

pub struct Backlog {
    pub pacing: Pacing,
    /// The records of each outage, until they are acknowledged. Those between went out live.
    outages: VecDeque<Range<u64>>,
    /// Every record of theirs before this one has been fetched.
    fetched_until: u64,
    fetched: VecDeque<Record>,
    /// The number that the journal was asked from.
    asked: Option<u64>,
    due: Instant,
    save_at: Instant,
}

impl Backlog {
    pub fn new(pacing: Pacing, now: Instant) -> Self {
        let (outages, fetched) = Default::default();
        Self { pacing, outages, fetched_until: 0, fetched, asked: None, due: now, save_at: now }
    }

    /// Takes what `to_octets` gave, for a group that needs no record outside `needed`. Returns the
    /// first record that may not have been sent live.
    pub fn restore(&mut self, stored: &[u8], needed: Range<u64>) -> u64 {
        let numbers = stored.as_chunks().0.iter().map(|&octets| u64::from_le_bytes(octets));
        let numbers: Vec<_> =
            numbers.map(|number| number.min(needed.end).max(needed.start)).collect();
        let Some((&live, outages)) = numbers.split_first() else { return needed.start };
        outages.as_chunks().0.iter().for_each(|&[start, end]| self.add(start..end));
        live
    }

    /// `live` is the first live event that is not acknowledged.
    pub fn to_octets(&self, live: u64) -> Vec<u8> {
        let bounds = self.outages.iter().flat_map(|outage| [outage.start, outage.end]);
        let live = (!self.outages.is_empty()).then_some(live);
        live.into_iter().chain(bounds).flat_map(u64::to_le_bytes).collect()
    }

    pub fn take_turn_to_save(&mut self, now: Instant) -> bool {
        let due = self.save_at <= now;
        self.save_at = if due { now + SAVE_EVERY } else { self.save_at };
        due
    }

    pub fn add(&mut self, records: Range<u64>) {
        let full = self.outages.len() >= MAX_OUTAGES;
        match self.outages.back_mut() {
            _ if records.is_empty() => {}
            Some(last) if full || last.end >= records.start => last.end = last.end.max(records.end),
            _ => self.outages.push_back(records),
        }
    }

    /// Returns the first record that is still needed, given the oldest that is under way.
    pub fn acknowledge(&mut self, under_way: Option<u64>) -> Option<u64> {
        let next =
            under_way.or(self.fetched.front().map(|first| first.seq)).unwrap_or(self.fetched_until);
        while self.outages.pop_front_if(|outage| outage.end <= next).is_some() {}
        Some(self.outages.front()?.start.max(next))
    }

    /// Takes back what was sent and never acknowledged, the newest first.
    pub fn put_back(&mut self, record: Record) {
        self.fetched.push_front(record);
    }

    pub fn is_empty(&self) -> bool {
        self.outages.is_empty()
    }

    pub fn is_fetching(&self) -> bool {
        self.asked.is_some()
    }

    pub fn poll_read(&mut self, reader: Reader) -> Option<Request> {
        if self.is_fetching() || !self.fetched.is_empty() {
            return None;
        }
        let outage = self.outages.iter().find(|outage| outage.end > self.fetched_until)?;
        let from = *self.asked.insert(outage.start.max(self.fetched_until));
        Some(Request::Read { reader, from, until: outage.end })
    }

    /// Tells whether records are missing from it.
    pub fn handle_batch(&mut self, batch: Batch) -> bool {
        let incomplete = self.asked.take().is_some_and(|from| batch.has_losses(from));
        self.fetched.extend(batch.records);
        self.fetched_until = batch.next;
        incomplete
    }

    /// The next record that `wanted` leaves, if its turn has come.
    pub fn take(
        &mut self,
        now: Instant,
        wanted: impl FnMut(Record) -> Option<Record>,
    ) -> Option<Record> {
        let first = std::iter::from_fn(|| self.fetched.pop_front()).find_map(wanted)?;
        self.fetched.push_front(first);
        let mut record = self.fetched.pop_front_if(|_| self.due <= now)?;
        self.due = now + self.pacing.interval;
        Arc::make_mut(&mut record.asdu).cause = self.pacing.cause;
        Some(record)
    }

    /// Once its turn has come, the next record waits only for room in the window.
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        Some(self.due).filter(|&due| due > now && !self.fetched.is_empty())
    }
}
