//! What a group asks of the journal, and how far it has come in it.

use std::time::Instant;

use super::backlog::Backlog;
use super::{Group, Item, Kind};
use crate::journal::{self, Reader, Record};

/// Of the saved file that says which events of a paced group were sent live.
pub const SAVED_BACKLOG: &str = "backlog";

impl Group {
    /// Tells whether this is the first that the group learns of a loss of events.
    pub fn handle_batch(&mut self, records: Vec<Record>, next: u64) -> bool {
        let incomplete = match self.backlog.as_mut().filter(|backlog| backlog.is_fetching()) {
            Some(backlog) => backlog.handle_batch(records, next),
            None => self.feed.handle_batch(records, next),
        };
        let first_loss = incomplete && self.repair_after.is_none();
        if first_loss {
            self.repair_after = Some(self.feed.end());
        }
        first_loss
    }

    fn oldest_under_way(&self, seq_of: impl Fn(Kind) -> Option<u64>) -> Option<u64> {
        self.unacknowledged.iter().chain(&self.resend).find_map(|item| seq_of(item.kind))
    }

    /// The first event outside the backlog that is not acknowledged.
    fn live_cursor(&self) -> u64 {
        let event = |kind| if let Kind::Event(seq) = kind { Some(seq) } else { None };
        self.oldest_under_way(event).unwrap_or(self.feed.next())
    }

    pub fn poll_journal(&mut self, reader: Reader) -> Option<journal::Request> {
        let history = |kind| if let Kind::History(seq) = kind { Some(seq) } else { None };
        let under_way = self.backlog.as_ref().and_then(|_| self.oldest_under_way(history));
        let oldest = self.backlog.as_mut().and_then(|backlog| backlog.acknowledge(under_way));
        let next = oldest.unwrap_or_else(|| self.live_cursor());
        if next > self.cursor {
            self.cursor = next;
            return Some(journal::Request::Acknowledge { reader, next });
        }
        // One read at a time, because an answer does not say which it is for.
        if !self.is_started() || self.backlog.as_ref().is_some_and(|it| it.is_fetching()) {
            return None;
        }
        let live = self.feed.poll_read(reader);
        live.or_else(|| {
            self.backlog.as_mut().filter(|_| !self.feed.is_fetching())?.poll_read(reader)
        })
    }

    /// Follows the settings. A backlog that has begun ends at its old pace if the key is removed.
    pub fn configure_backlog(&mut self, stored: &[u8], now: Instant) {
        match (&mut self.backlog, self.settings.backlog) {
            (Some(backlog), Some(pacing)) => backlog.pacing = pacing,
            (None, Some(pacing)) => {
                let mut backlog = Box::new(Backlog::new(pacing, now));
                if !stored.is_empty() && self.visit == 0 && !self.is_started() {
                    self.feed.jump_to(backlog.restore(stored, self.feed.next()..self.feed.end()));
                }
                self.backlog = Some(backlog);
            }
            (_, None) => {}
        }
    }

    /// The group's name, in a form that suits a file.
    pub fn saved_name(&self) -> String {
        let crc = crc::Crc::<u64, crc::NoTable>::new(&crc::CRC_64_XZ);
        format!("{:016x}", crc.checksum(self.settings.name.as_bytes()))
    }

    /// The name and content of the saved file, when it is time to write it.
    pub fn poll_save(&mut self, now: Instant, at_once: bool) -> Option<(String, Vec<u8>)> {
        if !self.backlog.as_mut()?.take_turn_to_save(now) && !at_once {
            return None;
        }
        Some((self.saved_name(), self.backlog.as_ref()?.to_octets(self.live_cursor())))
    }

    /// After a stop, every event that waits becomes history, and present values go in its place.
    pub(super) fn set_backlog_aside(&mut self) {
        let waiting = self.live_cursor()..self.feed.end();
        let Some(backlog) = &mut self.backlog else { return };
        let is_event = |item: &Item| matches!(item.kind, Kind::Event(_));
        let is_history = |item: &Item| matches!(item.kind, Kind::History(_));
        for Item { kind, asdu } in self.resend.iter().rev() {
            if let Kind::History(seq) = *kind {
                backlog.put_back(Record { seq, asdu: asdu.clone() });
            }
        }
        self.resend.retain(|item| !is_history(item));
        if self.settings.backlog.is_some() && !waiting.is_empty() {
            self.resend.retain(|item| !is_event(item));
            self.feed.jump_to(waiting.end);
            backlog.add(waiting);
            self.events_set_aside = true;
        }
    }

    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        self.backlog.as_ref().filter(|_| self.is_started())?.next_deadline(now)
    }
}
