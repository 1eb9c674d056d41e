//! The segments of one class of events, and which of their records are still wanted.

use std::collections::VecDeque;
use std::io;

use super::disk::Disk;
use super::format::{Body, SegmentId};
use super::segment::Segment;
use super::settings::Class;
use super::walker::{Entry, Walker};

/// Segments that wait in memory for a disk that takes no writes: 4 MiB.
const MAX_HELD: usize = 16;

pub struct Series {
    pub class: Class,
    segments: VecDeque<Segment>,
    /// Each class is in order, but a record may come after later ones of the other.
    pub next_seq: u64,
    /// Records before this number were dropped for lack of room.
    floor: u64,
    /// Records before this number may have been dropped for lack of memory.
    shed_before: u64,
    /// At the oldest record that a reader needs.
    pub oldest: Walker,
    oldest_index: u64,
    /// No longer part of the series, but still on the disk.
    obsolete: Vec<SegmentId>,
}

impl Series {
    pub fn new(class: Class, segments: VecDeque<Segment>) -> Self {
        let oldest_index = segments.front().map_or(0, |first| first.id.first_index);
        let (floor, shed_before, oldest, obsolete) = Default::default();
        Self { class, segments, next_seq: 0, floor, shed_before, oldest, oldest_index, obsolete }
    }

    pub fn end_index(&self) -> u64 {
        self.segments.back().map_or(0, |last| last.end_index)
    }

    pub fn first_seq(&self) -> Option<u64> {
        self.segments.front().map(|first| first.id.first_seq)
    }

    /// Where the last two begin, since the last may be nearly empty.
    pub fn last_segments_from(&self) -> u64 {
        self.segments.get(self.segments.len().saturating_sub(2)).map_or(0, |it| it.id.first_seq)
    }

    /// Older segments of the class have gone, for whatever reason.
    pub fn deleted_before(&self) -> u64 {
        self.segments.front().filter(|it| it.id.first_index > 0).map_or(0, |it| it.id.first_seq)
    }

    /// Events that some reader needs, counting any that damage took from among them.
    pub fn depth(&self) -> u64 {
        self.end_index().saturating_sub(self.oldest_index)
    }

    /// Tells whether a segment has been left for a new one.
    pub fn append(&mut self, seq: u64, body: Body) -> bool {
        self.next_seq = seq + 1;
        let fits = self.segments.back_mut().map(|last| last.append(seq, body));
        if fits != Some(true) {
            let id = SegmentId { class: self.class, first_seq: seq, first_index: self.end_index() };
            let mut segment = Segment::new(id);
            segment.append(seq, body);
            self.segments.push_back(segment);
        }
        fits == Some(false)
    }

    pub fn seek(
        &self,
        walker: &mut Walker,
        disk: &mut impl Disk,
        from: u64,
    ) -> io::Result<Option<Entry>> {
        walker.seek(&self.segments, disk, from.max(self.floor))
    }

    /// Lets go of what is before `needed` or beyond `capacity`. Tells how many needed events went.
    pub fn trim(&mut self, disk: &mut impl Disk, needed: u64, capacity: u64) -> u64 {
        let keep_index = self.end_index().saturating_sub(capacity);
        let mut dropped = 0;
        loop {
            let from = needed.max(self.floor);
            while self.segments.get(1).is_some_and(|second| second.id.first_seq <= from) {
                self.obsolete.extend(self.segments.pop_front().map(|first| first.id));
            }
            // A file that cannot be read now is tried again with the next commit.
            let Ok(oldest) = self.oldest.seek(&self.segments, disk, from) else { return dropped };
            self.oldest_index = oldest.as_ref().map_or(self.end_index(), |entry| entry.index);
            let Some(oldest) = oldest.filter(|entry| entry.end_index <= keep_index) else {
                return dropped;
            };
            let next = self.segments.partition_point(|s| s.id.first_seq <= oldest.seq);
            let (floor, end_index) = match self.segments.get(next) {
                Some(after) if next > 0 && after.id.first_index <= keep_index => {
                    (after.id.first_seq, self.segments[next - 1].end_index)
                }
                _ => (oldest.seq + 1, oldest.end_index),
            };
            self.floor = floor;
            dropped += end_index.saturating_sub(oldest.index);
        }
    }

    /// The position of the first segment in memory. All after it are in memory too.
    fn first_held(&self) -> usize {
        self.segments.partition_point(|segment| segment.content().is_none())
    }

    pub fn is_unsynced(&self) -> bool {
        self.segments.back().is_some_and(Segment::is_unsynced)
    }

    /// A complete segment is always synced before the next is begun.
    pub fn flush(&mut self, disk: &mut impl Disk, sync: bool) -> io::Result<()> {
        for position in self.first_held()..self.segments.len() {
            let complete = position + 1 < self.segments.len();
            self.segments[position].flush(disk, sync || complete)?;
            if complete {
                self.segments[position].release(0);
            }
        }
        Ok(())
    }

    /// Keeps within the bound on memory. Tells how many events from `needed` on that cost.
    pub fn shed(&mut self, needed: u64) -> u64 {
        let mut dropped = 0;
        while self.segments.len() - self.first_held() > MAX_HELD {
            let position = self.first_held();
            dropped += self.segments[position].release(needed.max(self.floor));
            self.shed_before = self.segments[position + 1].id.first_seq;
        }
        dropped
    }

    /// A reader that has come this far has lost nothing to overflow.
    pub fn lost_before(&self) -> u64 {
        self.floor.max(self.shed_before)
    }

    pub fn has_obsolete(&self) -> bool {
        !self.obsolete.is_empty()
    }

    /// A file that will not go is found again at the next start.
    pub fn remove_obsolete(&mut self, disk: &mut impl Disk) -> io::Result<()> {
        let results = self.obsolete.drain(..).map(|id| disk.remove(&id.name()));
        results.reduce(Result::and).unwrap_or(Ok(()))
    }
}
