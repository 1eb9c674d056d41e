//! When the journal writes, and what it does if the disk refuses.

use std::io;
use std::time::{Duration, Instant};

use super::disk::Disk;
use super::message::{Reply, Status};
use super::series::Series;
use super::{Journal, RETRY};

/// The longest that a moved cursor waits for a record to ride in, unless the sync period is longer.
const CURSOR_DELAY: Duration = Duration::from_secs(5);

pub struct Fault {
    reason: String,
    retry_at: Instant,
}

impl Fault {
    fn new(error: &io::Error, now: Instant) -> Self {
        Self { reason: error.to_string(), retry_at: now + RETRY }
    }
}

impl<D: Disk> Journal<D> {
    /// Writes all that was handled since the last call, and does what else is due.
    pub fn commit(&mut self, now: Instant) {
        self.trim(now);
        self.retry_reads(now);
        // Deleting goes first, since it may be what makes room.
        self.commit_side_files(now);
        self.replies.extend(self.saves.poll_reply());
        self.remove_obsolete(now);
        self.commit_events(now);
        let newest = self.next_seq - 1;
        self.replies.extend(self.unconfirmed.take().map(|seq| Reply::Stored(seq.max(newest))));
        self.report_status();
    }

    /// When `commit` has work even if no request comes.
    pub fn next_deadline(&self) -> Option<Instant> {
        let retry = |fault: &Option<Fault>| fault.as_ref().map(|fault| fault.retry_at);
        let reads = self.readings.values().filter_map(|reading| Some(reading.postponed?.0));
        let writes = [
            retry(&self.event_fault).or(self.sync_at),
            retry(&self.side_fault).or(self.cursors_at),
        ];
        writes.into_iter().flatten().chain(reads).min()
    }

    /// Writes and syncs everything, with one last try on a disk at fault.
    pub fn close(&mut self) {
        if self.event_fault.is_some() || self.side_fault.is_some() {
            _ = self.disk.prepare();
        }
        let events = self.write_events(true);
        if let Err(error) = events.and(self.write_side_files(true)) {
            tracing::error!("journal: what was held in memory is lost: {error}");
        }
    }

    fn commit_events(&mut self, now: Instant) {
        if self.event_fault.as_ref().is_none_or(|fault| fault.retry_at <= now) {
            let doubtful = self.event_fault.take().is_some() || !self.prepared;
            let due = self.sync_at.is_some_and(|at| at <= now);
            let sync = doubtful || due || self.settings.sync_period.is_none();
            let prepared = if doubtful { self.disk.prepare() } else { Ok(()) };
            self.prepared = true;
            if let Err(error) = prepared.and_then(|()| self.write_events(sync)) {
                self.alarms.fault("events", &error, now);
                self.event_fault = Some(Fault::new(&error, now));
            }
        }
        let unsynced = self.series.iter().any(Series::is_unsynced);
        let at = self.settings.sync_period.filter(|_| unsynced).map(|period| now + period);
        self.sync_at = at.map(|at| self.sync_at.map_or(at, |earlier| earlier.min(at)));

        for class in 0..self.series.len() {
            let dropped = self.series[class].shed(self.cursors.needed());
            self.dropped += dropped;
            self.announce(class, dropped, "the disk takes no writes and memory is full", now);
        }
    }

    fn write_events(&mut self, sync: bool) -> io::Result<()> {
        let [states, measurements] = &mut self.series;
        states.flush(&mut self.disk, sync).and(measurements.flush(&mut self.disk, sync))
    }

    /// Cursors and saved files. A failure here does not keep events from the disk.
    fn commit_side_files(&mut self, now: Instant) {
        if self.side_fault.as_ref().is_none_or(|fault| fault.retry_at <= now) {
            let retry = self.side_fault.take().is_some();
            let prepared = if retry { self.disk.prepare() } else { Ok(()) };
            // A stored cursor should not point into a deleted segment, nor ride in an old one.
            let cursors = retry
                || self.cursors_at.is_some_and(|at| at <= now)
                || self.cursors.is_urgent()
                || self.wants_cursor_file
                || (self.event_fault.is_some() && self.cursors.is_riding())
                || self.series.iter().any(Series::has_obsolete);
            if let Err(error) = prepared.and_then(|()| self.write_side_files(cursors)) {
                self.alarms.fault("cursors and learned points", &error, now);
                self.side_fault = Some(Fault::new(&error, now));
            }
        }
        let at = now + self.settings.sync_period.unwrap_or_default().max(CURSOR_DELAY);
        let at = self.cursors_at.map_or(at, |earlier| earlier.min(at));
        self.cursors_at = self.cursors.is_changed(self.next_seq).then_some(at);
    }

    fn write_side_files(&mut self, cursors: bool) -> io::Result<()> {
        let Self { cursors: own, next_seq, .. } = self;
        if cursors && (own.is_changed(*next_seq) || own.is_riding() || own.is_urgent()) {
            own.store(&mut self.disk)?;
        }
        self.wants_cursor_file &= !cursors;
        self.saves.store(&mut self.disk)
    }

    fn remove_obsolete(&mut self, now: Instant) {
        for series in &mut self.series {
            if let Err(error) = series.remove_obsolete(&mut self.disk) {
                self.alarms.undeletable(&error, now);
            }
        }
    }

    pub(super) fn trim(&mut self, now: Instant) {
        let needed = self.cursors.needed();
        for class in 0..self.series.len() {
            let series = &mut self.series[class];
            let dropped = series.trim(&mut self.disk, needed, self.settings.capacity);
            if let Some(id) = series.oldest.damaged.take() {
                self.faulty_before = self.next_seq;
                self.alarms.damage(id, &self.cursors.behind(needed + 1), now);
            }
            // What is over capacity at the start was lost before it.
            self.dropped += if self.trimmed { dropped } else { 0 };
            self.announce(class, dropped, "journal.capacity is reached", now);
        }
        self.trimmed = true;
    }

    fn announce(&mut self, class: usize, dropped: u64, why: &str, now: Instant) {
        if dropped > 0 {
            let series = &self.series[class];
            let groups = self.cursors.behind(series.lost_before());
            self.alarms.overflow(series.class, dropped, &groups, why, now);
            self.overflow_until = Some(self.next_seq);
        }
    }

    fn report_status(&mut self) {
        if self.overflow_until.take_if(|until| self.cursors.needed() >= *until).is_some() {
            self.alarms.caught_up(self.dropped);
        }
        let fault = self.event_fault.as_ref().or(self.side_fault.as_ref());
        if fault.is_none() {
            self.alarms.recovered();
        }
        let status = Status {
            states: self.series[0].depth(),
            measurements: self.series[1].depth(),
            dropped: self.dropped,
            overflowing: self.overflow_until.is_some(),
            fault: fault.map(|fault| fault.reason.clone()),
        };
        if status != self.status {
            self.status = status.clone();
            self.replies.push_back(Reply::Status(status));
        }
    }
}
