//! How far a group has come in the journal. The cursor passes only what has been acknowledged.

use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::feed::Feed;
use super::window::{Kind, Window};
use crate::journal::{Batch, MAX_NUMBER, Reader, Recovered, Request};

/// Of the saved file that says which events of a paced group were sent live.
pub const SAVED_BACKLOG: &str = "backlog";

/// Present values wait no longer than this for the disk to give the events before them.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Storage {
    /// The first record that the group still needs, as the journal has been told.
    pub cursor: u64,
    pub backlog: Option<Box<Backlog>>,
    /// When the journal was asked for what it has not yet given.
    pub asked: Option<Instant>,
}

/// A saved backlog may name records that never reached the disk. A new event under such a number
/// would count as sent.
pub fn first_unused_number(recovered: &Recovered) -> u64 {
    let backlogs = recovered.saved.iter().filter(|(key, _)| key.starts_with(SAVED_BACKLOG));
    let numbers =
        backlogs.flat_map(|(_, saved)| saved.as_chunks().0).copied().map(u64::from_le_bytes);
    numbers.filter(|&number| number < MAX_NUMBER / 2).fold(recovered.next_seq, u64::max)
}

/// The first event outside the backlog that is not acknowledged.
pub fn live_cursor(window: &Window, feed: &Feed) -> u64 {
    let event = |kind| if let Kind::Event(seq) = kind { Some(seq) } else { None };
    window.kinds().find_map(event).unwrap_or(feed.next())
}

impl Storage {
    /// From when the disk counts as hung.
    pub fn overdue_at(&self) -> Option<Instant> {
        self.asked.map(|asked| asked + PATIENCE)
    }

    pub fn has_backlog(&self) -> bool {
        self.backlog.as_ref().is_some_and(|backlog| !backlog.is_empty())
    }

    /// Tells whether records are missing from it.
    pub fn handle_batch(&mut self, batch: Batch, feed: &mut Feed) -> bool {
        self.asked = None;
        match self.backlog.as_mut().filter(|backlog| backlog.is_fetching()) {
            Some(backlog) => backlog.handle_batch(batch),
            None => feed.handle_batch(batch),
        }
    }

    pub fn poll_acknowledgement(
        &mut self,
        reader: Reader,
        window: &Window,
        feed: &Feed,
    ) -> Option<Request> {
        let history = |kind| if let Kind::History(seq) = kind { Some(seq) } else { None };
        let oldest =
            self.backlog.as_mut().and_then(|it| it.acknowledge(window.kinds().find_map(history)));
        let next = oldest.unwrap_or_else(|| live_cursor(window, feed));
        if next <= self.cursor {
            return None;
        }
        self.cursor = next;
        Some(Request::Acknowledge { reader, next })
    }

    /// One read at a time, because an answer does not say which it is for.
    pub fn poll_read(&mut self, reader: Reader, feed: &mut Feed) -> Option<Request> {
        if self.backlog.as_ref().is_some_and(|backlog| backlog.is_fetching()) {
            return None;
        }
        let live = feed.poll_read(reader);
        live.or_else(|| self.backlog.as_mut().filter(|_| !feed.is_fetching())?.poll_read(reader))
    }

    /// After a stop, history goes back to the backlog. If the group `is_paced`, so does every event
    /// that waits. Tells whether any did.
    pub fn set_aside(&mut self, is_paced: bool, window: &mut Window, feed: &mut Feed) -> bool {
        let waiting = live_cursor(window, feed)..feed.end();
        let Some(backlog) = &mut self.backlog else { return false };
        for item in window.resend.iter().rev() {
            if let Kind::History(_) = item.kind {
                backlog.put_back(item.clone().into_record());
            }
        }
        window.resend.retain(|item| !matches!(item.kind, Kind::History(_)));
        if !is_paced || waiting.is_empty() {
            return false;
        }
        window.resend.retain(|item| !matches!(item.kind, Kind::Event(_)));
        feed.jump_to(waiting.end);
        backlog.add(waiting);
        true
    }
}
