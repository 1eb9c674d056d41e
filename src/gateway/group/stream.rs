//! Events and untimed changes, in the order in which they happened. No event leaves it unsent
//! unless the master asks for that; a change may, and the point's present value then follows.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::feed::Feed;
use super::present::PresentValues;
use super::view::Images;
use super::window::{Item, Kind};
use crate::asdu::{Asdu, CommonAddress};
use crate::journal::Record;

/// A group this many untimed ASDUs behind gets only the newest value of each point.
const MAX_CHANGES: usize = 1024;

/// A place in the stream: the numbers of the next event and of the next change.
#[derive(Clone, Copy)]
pub struct Position {
    event: u64,
    change: u64,
}

pub struct Stream {
    pub events: Feed,
    /// Each with the number of the first event that is newer.
    changes: VecDeque<(u64, Arc<Asdu>)>,
    changes_taken: u64,
    /// The master has discarded these stations' events before a number.
    discarded: BTreeMap<CommonAddress, u64>,
}

impl Stream {
    pub fn new(stored: Range<u64>) -> Self {
        let (changes, discarded) = Default::default();
        Self { events: Feed::new(stored.start, stored.end), changes, changes_taken: 0, discarded }
    }

    pub fn end(&self) -> Position {
        Position {
            event: self.events.end(),
            change: self.changes_taken + self.changes.len() as u64,
        }
    }

    /// How many ASDUs are still ahead of this place.
    pub fn distance_to(&self, position: Position) -> u64 {
        position.event.saturating_sub(self.events.next())
            + position.change.saturating_sub(self.changes_taken)
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn push_change(&mut self, asdu: &Arc<Asdu>, present: &mut PresentValues) {
        if self.changes.len() >= MAX_CHANGES {
            self.collapse_changes(present);
        }
        self.changes.push_back((self.events.end(), Arc::clone(asdu)));
    }

    pub fn collapse_changes(&mut self, present: &mut PresentValues) {
        for (_, asdu) in std::mem::take(&mut self.changes) {
            present.replace_change(&asdu, self.events.end());
            self.changes_taken += 1;
        }
    }

    pub fn discard_events(&mut self, station: CommonAddress) {
        self.discarded.insert(station, self.events.end());
    }

    /// If the master has discarded the record, the number at which that ends.
    pub fn discarded_until(&self, record: &Record) -> Option<u64> {
        self.discarded.get(&record.asdu.common_address).copied().filter(|end| record.seq < *end)
    }

    /// The event that comes next, unless a change does.
    pub fn peek_event(&mut self) -> Option<&Record> {
        let first_change = self.changes.front().map(|change| change.0);
        self.events.peek().filter(|event| first_change.is_none_or(|newer| event.seq < newer))
    }

    pub fn take(
        &mut self,
        mut restate: impl FnMut(Record) -> Option<Record>,
        present: &mut PresentValues,
        images: &impl Images,
    ) -> Option<Item> {
        loop {
            self.events.advance();
            let next_event = self.events.next();
            if let Some((_, asdu)) = self.changes.pop_front_if(|change| change.0 <= next_event) {
                self.changes_taken += 1;
                present.clear(&asdu);
                return Some(Item::new(Kind::Change, asdu));
            }
            let Some(record) = restate(self.events.take()?) else { continue };
            if let Some(end) = self.discarded_until(&record) {
                present.replace_event(&record.asdu, end);
                continue;
            }
            present.handle_event_sent(&record, self.events.end(), images);
            return Some(Item::of(Kind::Event(record.seq), record));
        }
    }
}
