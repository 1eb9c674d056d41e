//! Each group's place in the journal.
//!
//! A cursor that has moved on rides in the next record, whose sync is needed anyway. The two cursor
//! files are for all else: a quiet time, another set of groups, and a new or a deleted segment.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use super::disk::Disk;
use super::format::{self, CURSOR_FILES};
use super::message::Reader;

/// So that a flood of events does not carry the cursors in each record.
const BETWEEN_RIDES: Duration = Duration::from_millis(500);

type Places = BTreeMap<String, u64>;

#[derive(Default)]
pub struct Cursors {
    present: BTreeMap<Reader, String>,
    current: Places,
    /// What a start would find, in a file or in a record.
    stored: Places,
    /// Only a record has `stored`, and a start looks for it only in the newest segments.
    is_riding: bool,
    last_ride: Option<Instant>,
    /// That of the newest file. A record has the generation of the file that it follows.
    generation: u64,
    /// Which files the folder is known to list for good.
    listed: [bool; 2],
}

impl Cursors {
    pub fn new(generation: u64, stored: Places, is_riding: bool) -> Self {
        Self { current: stored.clone(), stored, is_riding, generation, ..Self::default() }
    }

    pub fn set_readers(&mut self, readers: Vec<(Reader, String, u64)>) {
        self.present.clear();
        for (reader, name, next) in readers {
            self.current.insert(name.clone(), next);
            self.present.insert(reader, name);
        }
        self.forget_overtaken();
    }

    pub fn acknowledge(&mut self, reader: Reader, next: u64) {
        if let Some(cursor) = self.present.get(&reader).and_then(|name| self.current.get_mut(name))
        {
            *cursor = next.max(*cursor);
            self.forget_overtaken();
        }
    }

    pub fn forget(&mut self, name: &str) {
        if self.present.values().all(|present| present != name) {
            self.current.remove(name);
        }
    }

    /// An absent group's cursor means nothing once the records at it may be deleted.
    fn forget_overtaken(&mut self) {
        if self.current.len() > self.present.len() {
            let needed = self.needed();
            self.current.retain(|_, next| *next >= needed);
        }
    }

    fn of_present(&self) -> impl Iterator<Item = (&str, u64)> {
        self.present.values().filter_map(|name| Some((name.as_str(), *self.current.get(name)?)))
    }

    /// The first record that a present reader needs. With no reader, all are kept.
    pub fn needed(&self) -> u64 {
        self.of_present().map(|(_, next)| next).min().unwrap_or(0)
    }

    /// The groups that had not acknowledged everything before `seq`.
    pub fn behind(&self, seq: u64) -> String {
        let names = self.of_present().filter(|&(_, next)| next < seq).map(|(name, _)| name);
        names.collect::<Vec<_>>().join(", ")
    }

    pub fn name(&self, reader: Reader) -> &str {
        self.present.get(&reader).map_or("", String::as_str)
    }

    /// `end` follows the last record. Numbers beyond it were never stored, so a cursor that has only
    /// moved among those needs no write.
    pub fn is_changed(&self, end: u64) -> bool {
        let [current, stored] = [&self.current, &self.stored]
            .map(|places| places.iter().map(move |(name, &next)| (name, next.min(end))));
        !current.eq(stored)
    }

    pub fn is_riding(&self) -> bool {
        self.is_riding
    }

    /// What the next record should carry, if anything. Call `handle_ride` if it does.
    pub fn rider(&self, end: u64, now: Instant) -> Option<Vec<u8>> {
        // Of two with one generation a start takes the greater, so none may go back or come anew.
        let is_wanted = self.last_ride.is_none_or(|last| last + BETWEEN_RIDES <= now)
            && self.is_changed(end)
            && self.current.keys().eq(self.stored.keys())
            && self.current.values().zip(self.stored.values()).all(|(next, old)| next >= old);
        is_wanted.then(|| format::encode_cursors(self.generation, &self.current))
    }

    pub fn handle_ride(&mut self, now: Instant) {
        self.stored.clone_from(&self.current);
        self.is_riding = true;
        self.last_ride = Some(now);
    }

    /// Whether a crash now would let a group start beyond what it needs.
    pub fn is_urgent(&self) -> bool {
        self.of_present().any(|(name, next)| self.stored.get(name).is_none_or(|&old| next < old))
    }

    /// Overwrites the older file in place, which costs the flash less than a renaming.
    pub fn store(&mut self, disk: &mut impl Disk) -> io::Result<()> {
        let generation = self.generation + 1;
        let slot = (generation % 2) as usize;
        let content = format::encode_cursors(generation, &self.current);
        disk.write(CURSOR_FILES[slot], 0, &format::seal(&content))?;
        disk.sync(CURSOR_FILES[slot])?;
        if !self.listed[slot] {
            disk.sync_folder()?;
            self.listed[slot] = true;
        }
        self.generation = generation;
        self.is_riding = false;
        self.stored.clone_from(&self.current);
        Ok(())
    }
}
