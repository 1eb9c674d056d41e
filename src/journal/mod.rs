//! The log of events, and each group's place in it. `docs/reference/journal.md` describes the files.
//!
//! It blocks on the disk, but has no thread and reads no clock.

mod alarms;
mod commit;
mod cursors;
mod disk;
mod error;
mod format;
#[cfg(any(test, fuzzing))]
mod fuzz;
#[cfg(any(test, fuzzing))]
mod memory;
mod message;
mod owner;
mod reading;
mod record;
mod recovery;
mod saved;
mod segment;
mod series;
mod settings;
#[cfg(test)]
mod tests;
mod walker;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

pub use disk::{Disk, FileDisk};
pub use error::OpenError;
pub use format::MAX_NUMBER;
#[cfg(any(test, fuzzing))]
pub use fuzz::fuzz;
#[cfg(any(test, fuzzing))]
pub use memory::MemoryDisk;
pub use message::{Batch, Reader, Reply, Request, Status};
pub use owner::remedy_for;
pub use record::{Description, Record};
pub use recovery::Recovered;
pub use settings::{Class, Settings};

/// The pause before a failed write or read is tried again.
const RETRY: Duration = Duration::from_secs(5);

pub struct Journal<D> {
    disk: D,
    settings: Settings,
    series: [series::Series; 2],
    cursors: cursors::Cursors,
    saves: saved::Saves,
    readings: BTreeMap<Reader, reading::Reading>,
    replies: VecDeque<Reply>,
    next_seq: u64,
    /// The newest record, until `Stored` has been sent for it.
    unconfirmed: Option<u64>,
    sync_at: Option<Instant>,
    cursors_at: Option<Instant>,
    /// A segment has been left, or `StoreCursors` has come, since that file was last written.
    wants_cursor_file: bool,
    /// The disk has been asked whether it takes writes.
    prepared: bool,
    event_fault: Option<commit::Fault>,
    side_fault: Option<commit::Fault>,
    /// What was found at the start has been held against the capacity.
    trimmed: bool,
    dropped: u64,
    /// An overflow is over when every reader has come this far.
    overflow_until: Option<u64>,
    /// Records before this number may have been deleted, damaged, refused or never stored.
    faulty_before: u64,
    /// As last reported.
    status: Status,
    alarms: alarms::Alarms,
}

impl<D: Disk> Journal<D> {
    /// Changes nothing on the disk; only `commit` and `close` do.
    pub fn open(mut disk: D, settings: Settings) -> Result<(Self, Recovered), OpenError> {
        let (mut series, cursors, recovered) = recovery::recover(&mut disk)?;
        series.iter_mut().for_each(|series| series.next_seq = recovered.next_seq);
        let faulty_before = series.iter().map(series::Series::deleted_before).max().unwrap_or(0);
        let journal = Self {
            disk,
            settings,
            trimmed: series.iter().all(|series| series.depth() <= settings.capacity),
            series,
            cursors,
            saves: saved::Saves::default(),
            readings: BTreeMap::new(),
            replies: VecDeque::new(),
            next_seq: recovered.next_seq,
            unconfirmed: None,
            sync_at: None,
            cursors_at: None,
            wants_cursor_file: false,
            prepared: false,
            event_fault: None,
            side_fault: None,
            dropped: 0,
            overflow_until: None,
            faulty_before,
            status: Status::default(),
            alarms: alarms::Alarms::new(),
        };
        Ok((journal, recovered))
    }

    /// Writes nothing: call `commit` after each run of requests.
    pub fn handle(&mut self, request: Request, now: Instant) {
        match request {
            Request::Append(record) => self.append(&record, now),
            Request::Lost { seq, events } => {
                self.dropped += events;
                self.next_seq = self.next_seq.max(seq + 1);
                self.unconfirmed = self.unconfirmed.max(Some(seq));
                self.overflow_until = Some(self.next_seq);
                self.faulty_before = self.next_seq;
                self.alarms.never_stored(events);
            }
            Request::Read { reader, from, until } => self.read(reader, from, until, now),
            Request::Acknowledge { reader, next } => self.cursors.acknowledge(reader, next),
            Request::Readers(readers) => {
                self.readings.retain(|reader, _| readers.iter().any(|(id, ..)| id == reader));
                self.cursors.set_readers(readers);
                self.trim(now);
            }
            Request::ForgetReader(name) => self.cursors.forget(&name),
            Request::StoreCursors => self.wants_cursor_file = true,
            Request::Save { key, content } => self.saves.push(key, content),
            Request::Configure(settings) => self.settings = settings,
        }
    }

    pub fn poll_reply(&mut self) -> Option<Reply> {
        self.replies.pop_front()
    }

    fn append(&mut self, record: &Record, now: Instant) {
        let mut asdu = Vec::new();
        record.asdu.encode_104(&mut asdu);
        let mut fields = record.fields();
        let class = Class::of(record.asdu.type_id) as usize;
        let is_sound = format::Body { asdu: &asdu, fields: &fields }.is_within_bounds();
        if record.seq >= self.series[class].next_seq && is_sound {
            self.add_cursors(&mut fields, now);
            let body = format::Body { asdu: &asdu, fields: &fields };
            self.wants_cursor_file |= self.series[class].append(record.seq, body);
            self.next_seq = self.next_seq.max(record.seq + 1);
        } else {
            self.faulty_before = self.faulty_before.max(record.seq + 1);
            self.alarms.refused(record.seq, now);
        }
        self.unconfirmed = self.unconfirmed.max(Some(record.seq));
    }

    /// A record without fields stays so, since that marks it as one of version 1.
    fn add_cursors(&mut self, fields: &mut Vec<u8>, now: Instant) {
        if let Some(rider) = self.cursors.rider(self.next_seq, now)
            && !fields.is_empty()
            && format::has_room_for_field(fields, &rider)
        {
            format::put_field(fields, format::field::CURSORS, &rider);
            self.cursors.handle_ride(now);
            self.cursors_at = None;
        }
    }
}

/// Deletes the events, cursors and saved files but that of one key, and nothing else in the folder.
pub fn clear(disk: &mut impl Disk, spared: &str) -> io::Result<()> {
    let mut names = disk.list()?;
    names.retain(|name| format::is_journal_file(name));
    names.retain(|name| name.strip_suffix(format::SAVED_SUFFIX) != Some(spared));
    // Cursors go last: events left behind without them would be sent again.
    names.sort_by_key(|name| format::CURSOR_FILES.contains(&name.as_str()));
    names.iter().try_for_each(|name| disk.remove(name))?;
    disk.sync_folder()
}
