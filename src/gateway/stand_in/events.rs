//! A link's way through the journal, in which it wants only its own stations' verbatim records.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Member;
use crate::asdu::{Asdu, Element};
use crate::gateway::group::Feed;
use crate::gateway::message::GroupId;
use crate::journal::{Batch, Record, Request};

/// A master puts a three-octet tag into the hour that it is in, or the one before. The margin is
/// for clocks that differ.
const OLDEST_SHORT_TAG: Duration = Duration::from_secs(55 * 60);
/// In the last octet of that tag.
const INVALID_TIME: u8 = 0x80;
/// A cursor passes over other links' records this seldom, since there may be hundreds of links.
const BETWEEN_REVIEWS: Duration = Duration::from_secs(1);

pub struct Events {
    feed: Feed,
    /// As the journal has been told.
    pub cursor: u64,
    pub review_at: Option<Instant>,
    /// At the last look, one of its own came next.
    pub is_waiting: bool,
    /// One of its own has come from the journal, which may hold more.
    is_catching_up: bool,
    /// Its master has been made to interrogate, for losses before this number.
    repaired_before: u64,
}

fn is_for(record: &Record, members: &[Member]) -> bool {
    let station = record.description.as_ref().filter(|_| record.is_verbatim());
    let member =
        station.and_then(|it| members.iter().find(|member| member.first_name == it.station));
    member.is_some_and(|member| member.due_from <= record.seq)
}

/// The event as it goes out now.
fn aged(record: &Record, now: Timestamp) -> Asdu {
    let (asdu, since) =
        (&record.asdu, record.description.as_ref().and_then(|it| it.verbatim_since));
    let is_old = since.is_some_and(|it| now.duration_since(it).unsigned_abs() > OLDEST_SHORT_TAG);
    if !is_old || asdu.type_id.tag() != Some(Element::Cp24) {
        return Asdu::clone(asdu);
    }
    let mut marked = asdu.header_as(asdu.type_id);
    for object in asdu.objects() {
        let mut data = object.data.to_vec();
        data.last_mut().into_iter().for_each(|minute| *minute |= INVALID_TIME);
        marked.push(object.ioa, &data);
    }
    marked
}

impl Events {
    pub fn new(cursor: u64, end: u64, now: Instant) -> Self {
        Self {
            feed: Feed::new(cursor, end),
            cursor,
            review_at: Some(now),
            is_waiting: false,
            is_catching_up: false,
            repaired_before: 0,
        }
    }

    /// Every record before this one has been taken.
    pub fn next(&self) -> u64 {
        self.feed.next()
    }

    pub fn end(&self) -> u64 {
        self.feed.end()
    }

    /// Tells whether it is one of its own.
    pub fn push(&mut self, record: &Record, members: &[Member], now: Instant) -> bool {
        let is_own = is_for(record, members);
        if is_own {
            self.feed.push(record)
        } else {
            self.feed.skip(record)
        }
        self.review_at.get_or_insert(now + BETWEEN_REVIEWS);
        is_own
    }

    pub fn peek(&mut self, members: &[Member]) -> Option<&Record> {
        while self.feed.peek().is_some_and(|record| !is_for(record, members)) {
            self.feed.take();
        }
        self.is_waiting = self.feed.peek().is_some();
        self.is_catching_up = self.is_waiting || (self.is_catching_up && self.feed.needs_journal());
        self.feed.peek()
    }

    pub fn may_have_more(&mut self, members: &[Member]) -> bool {
        self.peek(members);
        self.is_catching_up
    }

    /// With the number of its record.
    pub fn take(&mut self, members: &[Member], now: Timestamp) -> Option<(u64, Asdu)> {
        self.peek(members)?;
        self.feed.take().map(|record| (record.seq, aged(&record, now)))
    }

    /// Tells whether it shows a loss that no interrogation makes up for yet.
    pub fn handle_batch(&mut self, batch: Batch) -> bool {
        let is_later = batch.next > self.repaired_before;
        let is_new_loss = self.feed.handle_batch(batch) && is_later;
        self.repaired_before = if is_new_loss { self.feed.end() } else { self.repaired_before };
        is_new_loss
    }

    /// `unconfirmed` is the record that is on its way.
    pub fn poll_journal(
        &mut self,
        reader: GroupId,
        unconfirmed: Option<u64>,
        now: Instant,
        at_once: bool,
    ) -> Option<Request> {
        let next = unconfirmed.unwrap_or(self.feed.next());
        if next > self.cursor {
            self.review_at.get_or_insert(now + BETWEEN_REVIEWS);
        }
        if self.review_at.take_if(|at| at_once || *at <= now).is_some() && next > self.cursor {
            self.cursor = next;
            return Some(Request::Acknowledge { reader, next });
        }
        self.feed.poll_read(reader)
    }
}
