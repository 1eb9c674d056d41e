//! One file of records. It stays in memory until it is complete and synced.

use std::collections::BTreeMap;
use std::io;

use super::disk::Disk;
use super::format::{self, Body, HEADER, SegmentId, VERSION};

pub const MAX_LEN: usize = 256 * 1024;
/// Files grow by this many zeros at a time. A sync that changes no length and takes no new block
/// writes one block of data, and nothing to the file system's own journal.
const GROWTH: usize = 32 * 1024;

pub struct Segment {
    pub id: SegmentId,
    /// The index that follows its last event.
    pub end_index: u64,
    held: Option<Box<Held>>,
}

#[derive(Default)]
struct Held {
    content: Vec<u8>,
    written: usize,
    synced: usize,
    file_len: usize,
    /// The file has remains of a torn write after `content`.
    torn: bool,
    /// The folder has been synced since the file was created.
    listed: bool,
    /// It is of version 1, so new records go into another file.
    is_closed: bool,
}

/// What the newest segment of a class was found to hold.
pub struct Resumed {
    pub segment: Segment,
    pub next_seq: u64,
    /// The last that ride in it, with their generation.
    pub cursors: Option<(u64, BTreeMap<String, u64>)>,
    pub damaged: bool,
    pub torn: bool,
}

impl Segment {
    pub fn new(id: SegmentId) -> Self {
        let held = Held { content: format::header(VERSION), ..Held::default() };
        Self { id, end_index: id.first_index, held: Some(Box::new(held)) }
    }

    pub fn sealed(id: SegmentId, end_index: u64) -> Self {
        Self { id, end_index, held: None }
    }

    pub fn resume(id: SegmentId, mut content: Vec<u8>) -> Resumed {
        let (mut end, mut next_seq, mut end_index) = (HEADER, id.first_seq, id.first_index);
        let mut is_closed = content.starts_with(&format::header(1));
        let mut damaged = !is_closed && !content.starts_with(&format::header(VERSION));
        let mut cursors = None;
        while let Some(record) = id.find(&content, end) {
            cursors = record.body.cursors().or(cursors);
            damaged |= record.start != end;
            next_seq = next_seq.max(record.seq + 1);
            end_index = end_index.max(record.end_index());
            end = record.end;
        }
        let torn = !format::is_blank_from(&content, end);
        let file_len = if torn { end } else { content.len() };
        content.truncate(end);
        if end == HEADER && (damaged || is_closed) {
            content = format::header(VERSION);
            end = 0;
            damaged = false;
            is_closed = false;
        }
        let held =
            Held { content, written: end, synced: end, file_len, torn, listed: false, is_closed };
        let segment = Self { id, end_index, held: Some(Box::new(held)) };
        Resumed { segment, next_seq, cursors, damaged, torn }
    }

    pub fn content(&self) -> Option<&[u8]> {
        self.held.as_ref().map(|held| &held.content[..])
    }

    /// Tells whether there was room.
    pub fn append(&mut self, seq: u64, body: Body) -> bool {
        let Some(held) = &mut self.held else { return false };
        let fits = !held.is_closed
            && held.content.len() + body.stored_len() <= MAX_LEN
            && self.id.encode(seq, self.end_index, body, &mut held.content).is_some();
        if fits {
            self.end_index += body.events();
        }
        fits
    }

    pub fn is_unsynced(&self) -> bool {
        self.held.as_ref().is_some_and(|held| held.synced < held.content.len())
    }

    pub fn flush(&mut self, disk: &mut impl Disk, sync: bool) -> io::Result<()> {
        let Some(held) = &mut self.held else { return Ok(()) };
        let result = held.flush(self.id, disk, sync);
        if result.is_err() {
            // After a failed sync the kernel may have thrown the pages away.
            held.written = held.synced;
        }
        result
    }

    /// Frees the memory. What is not synced is given up; tells how many of those events are
    /// numbered `from` or higher.
    pub fn release(&mut self, from: u64) -> u64 {
        let Some(held) = self.held.take() else { return 0 };
        let (mut offset, mut lost) = (held.synced, 0);
        while let Some(record) = self.id.find(&held.content, offset) {
            self.end_index = self.end_index.min(record.index);
            lost += if record.seq >= from { record.body.events() } else { 0 };
            offset = record.end;
        }
        lost
    }
}

impl Held {
    fn flush(&mut self, id: SegmentId, disk: &mut impl Disk, sync: bool) -> io::Result<()> {
        let len = self.content.len();
        if !self.torn && self.written == len && (!sync || self.synced == len) {
            return Ok(());
        }
        let name = id.name();
        if self.torn {
            disk.truncate(&name, self.file_len)?;
            self.torn = false;
        }
        if len > self.file_len {
            let file_len = len.next_multiple_of(GROWTH);
            let mut padded = vec![0; file_len - self.written];
            padded[..len - self.written].copy_from_slice(&self.content[self.written..]);
            disk.write(&name, self.written, &padded)?;
            self.file_len = file_len;
        } else if len > self.written {
            disk.write(&name, self.written, &self.content[self.written..])?;
        }
        self.written = len;
        if sync {
            disk.sync(&name)?;
            if !self.listed {
                disk.sync_folder()?;
                self.listed = true;
            }
            self.synced = len;
        }
        Ok(())
    }
}
