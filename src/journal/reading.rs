//! Serves a reader from both classes, in the order of the records' numbers.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use super::disk::Disk;
use super::message::{Batch, Reader, Reply};
use super::record::Record;
use super::series::Series;
use super::settings::Class;
use super::walker::Walker;
use super::{Journal, RETRY};

const MAX_BATCH: usize = 256;

#[derive(Default)]
pub struct Reading {
    walkers: [Walker; 2],
    /// When to try again a read that failed, and its `from` and `until`.
    pub postponed: Option<(Instant, u64, u64)>,
}

impl<D: Disk> Journal<D> {
    pub(super) fn read(&mut self, reader: Reader, from: u64, until: u64, now: Instant) {
        self.trim(now);
        let mut reading = self.readings.remove(&reader).unwrap_or_default();
        reading.postponed = None;
        let batch = self.batch(&mut reading.walkers, from, until);
        for id in reading.walkers.iter_mut().filter_map(|walker| walker.damaged.take()) {
            self.faulty_before = self.next_seq;
            self.alarms.damage(id, self.cursors.name(reader), now);
        }
        match batch {
            Ok((records, next)) => {
                let lost_before = self.series.iter().map(Series::lost_before);
                let may_have_losses = from < lost_before.fold(self.faulty_before, u64::max);
                self.replies
                    .push_back(Reply::Batch(reader, Batch { records, next, may_have_losses }));
            }
            Err(error) => {
                self.alarms.unreadable(&error, self.cursors.name(reader), now);
                reading.postponed = Some((now + RETRY, from, until));
            }
        }
        self.readings.insert(reader, reading);
    }

    pub(super) fn retry_reads(&mut self, now: Instant) {
        let postponed = self.readings.iter().filter_map(|(&id, it)| Some((id, it.postponed?)));
        let due: Vec<_> = postponed.filter(|&(_, (at, ..))| at <= now).collect();
        for (reader, (_, from, until)) in due {
            self.read(reader, from, until, now);
        }
    }

    fn batch(
        &mut self,
        walkers: &mut [Walker; 2],
        from: u64,
        until: u64,
    ) -> io::Result<(Vec<Record>, u64)> {
        let mut seek = |class: usize, from| -> io::Result<_> {
            let entry = self.series[class].seek(&mut walkers[class], &mut self.disk, from)?;
            Ok(entry.filter(|entry| entry.seq < until))
        };
        let mut heads = [seek(0, from)?, seek(1, from)?];
        let mut records = Vec::new();
        loop {
            let seq = |class: usize| heads[class].as_ref().map_or(u64::MAX, |entry| entry.seq);
            let class = usize::from(seq(1) < seq(0));
            let Some(entry) = heads[class].take() else { break };
            let next = entry.seq + 1;
            records.push(entry.record);
            if records.len() == MAX_BATCH {
                return Ok((records, next));
            }
            heads[class] = seek(class, next)?;
        }
        walkers.iter_mut().for_each(Walker::rest);
        Ok((records, until))
    }

    /// Up to `count` of the groups' records of each class, needed or not, oldest first. It passes
    /// over what it cannot read.
    pub fn newest(&mut self, count: usize) -> Vec<Record> {
        let mut newest = Vec::new();
        for series in &self.series {
            let (mut walker, mut from) = (Walker::default(), series.last_segments_from());
            let mut records = VecDeque::new();
            while let Ok(Some(entry)) = series.seek(&mut walker, &mut self.disk, from) {
                from = entry.seq + 1;
                records.extend(Some(entry.record).filter(|record| !record.is_verbatim()));
                records.drain(..records.len().saturating_sub(count));
            }
            newest.extend(records);
        }
        newest
    }

    /// The events of a class that are numbered `from` or higher.
    pub fn backlog(&mut self, class: Class, from: u64) -> io::Result<u64> {
        let series = &self.series[class as usize];
        let first = series.seek(&mut Walker::default(), &mut self.disk, from)?;
        Ok(first.map_or(0, |entry| series.end_index().saturating_sub(entry.index)))
    }
}
