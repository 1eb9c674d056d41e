//! The octets and names of the journal's files, as `docs/reference/journal.md` describes them.

use std::collections::BTreeMap;

use crc::{CRC_32_ISCSI, Crc};

use super::error::OpenError;
use super::settings::Class;

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

const ZEROS: [u8; 128] = [0; 128];
const MAGIC: &[u8; 6] = b"GW104J";
/// The version that is written. Every earlier one is read as it is.
pub const VERSION: u16 = 2;
pub const HEADER: usize = 12;
/// Length, number and index before a record's ASDU.
const PREFIX: usize = 8;
const ASDU_LEN: std::ops::RangeInclusive<usize> = 6..=1024;
const MAX_FIELDS_LEN: usize = 4096;
/// This bit of a record's length says that fields follow the ASDU.
const HAS_FIELDS: u16 = 0x8000;
/// The kinds of field that may follow a record's ASDU. A reader passes over those it does not know.
pub mod field {
    pub const STATION: u8 = 1;
    pub const OFFSETS: u8 = 2;
    pub const SAID: u8 = 3;
    pub const CURSORS: u8 = 4;
    pub const VERBATIM: u8 = 5;
}
/// No journal counts this far, and sums below it cannot overflow.
pub const MAX_NUMBER: u64 = 1 << 62;

/// Written in turn, so that a torn write leaves the other.
pub const CURSOR_FILES: [&str; 2] = ["cursors-a", "cursors-b"];
pub const SAVED_SUFFIX: &str = ".saved";
pub const TEMPORARY: &str = "saving.tmp";

pub fn is_journal_file(name: &str) -> bool {
    SegmentId::parse(name).is_some()
        || CURSOR_FILES.contains(&name)
        || name.ends_with(SAVED_SUFFIX)
        || name == TEMPORARY
}

pub fn header(version: u16) -> Vec<u8> {
    let mut octets = [&MAGIC[..], &version.to_le_bytes()].concat();
    octets.extend(CRC.checksum(&octets).to_le_bytes());
    octets
}

/// Refuses an intact header of an unknown version. A damaged header is no reason to stop.
pub fn check_version(file: &str, octets: &[u8]) -> Result<(), OpenError> {
    let Some(&[low, high]) = octets.get(MAGIC.len()..MAGIC.len() + 2) else { return Ok(()) };
    let version = u16::from_le_bytes([low, high]);
    if !(1..=VERSION).contains(&version) && octets.starts_with(&header(version)) {
        return Err(OpenError::Version { file: file.to_owned(), version, known: VERSION });
    }
    Ok(())
}

/// What a segment's name tells, so that it need not be read at the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SegmentId {
    pub class: Class,
    pub first_seq: u64,
    /// How many events of this class came before it.
    pub first_index: u64,
}

/// What a record holds.
#[derive(Clone, Copy)]
pub struct Body<'a> {
    pub asdu: &'a [u8],
    pub fields: &'a [u8],
}

impl Body<'_> {
    pub fn is_within_bounds(self) -> bool {
        ASDU_LEN.contains(&self.asdu.len()) && self.fields.len() <= MAX_FIELDS_LEN
    }

    /// The octets that its record takes.
    pub fn stored_len(self) -> usize {
        let fields = if self.fields.is_empty() { 0 } else { 2 + self.fields.len() };
        PREFIX + self.asdu.len() + fields + 4
    }

    /// The cursors that ride in it.
    pub fn cursors(mut self) -> Option<(u64, BTreeMap<String, u64>)> {
        let mut fields = std::iter::from_fn(|| take_field(&mut self.fields));
        decode_cursors(fields.find(|&(kind, _)| kind == field::CURSORS)?.1)
    }

    /// The objects in the ASDU, and at least one.
    pub fn events(self) -> u64 {
        self.asdu.get(1).map_or(1, |qualifier| u64::from(qualifier & 0x7F).max(1))
    }
}

pub fn has_room_for_field(fields: &[u8], content: &[u8]) -> bool {
    fields.len() + 3 + content.len() <= MAX_FIELDS_LEN
}

/// Adds a field: its kind, its length in two octets, and its content.
pub fn put_field(fields: &mut Vec<u8>, kind: u8, content: &[u8]) {
    fields.push(kind);
    fields.extend((content.len() as u16).to_le_bytes());
    fields.extend_from_slice(content);
}

/// Takes the first field off. `None` if it is cut short.
pub fn take_field<'a>(fields: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let [kind, low, high] = take(fields)?;
    Some((kind, fields.split_off(..usize::from(u16::from_le_bytes([low, high])))?))
}

/// A record whose CRC is right.
pub struct Framed<'a> {
    pub seq: u64,
    pub index: u64,
    pub body: Body<'a>,
    pub start: usize,
    pub end: usize,
}

impl Framed<'_> {
    pub fn end_index(&self) -> u64 {
        self.index + self.body.events()
    }
}

impl SegmentId {
    pub fn name(self) -> String {
        format!("{}-{:016x}-{:016x}.seg", self.class.name(), self.first_seq, self.first_index)
    }

    pub fn parse(name: &str) -> Option<Self> {
        let (class, numbers) = name.strip_suffix(".seg")?.split_once('-')?;
        let (seq, index) = numbers.split_once('-')?;
        let number = |text| u64::from_str_radix(text, 16).ok().filter(|&n| n < MAX_NUMBER);
        let class = Class::ALL.into_iter().find(|known| known.name() == class)?;
        let id = Self { class, first_seq: number(seq)?, first_index: number(index)? };
        (id.name() == name).then_some(id)
    }

    /// Covers the segment's number too: blocks left over from another file never pass.
    fn checksum(self, octets: &[u8]) -> [u8; 4] {
        let mut digest = CRC.digest();
        digest.update(&self.first_seq.to_le_bytes());
        digest.update(octets);
        digest.finalize().to_le_bytes()
    }

    /// Appends a record, or nothing if its numbers are too far from the segment's.
    pub fn encode(self, seq: u64, index: u64, body: Body, out: &mut Vec<u8>) -> Option<()> {
        let has_fields = !body.fields.is_empty();
        let len = u16::try_from(body.asdu.len()).ok()? | if has_fields { HAS_FIELDS } else { 0 };
        let seq = u32::try_from(seq.checked_sub(self.first_seq)?).ok()?;
        let index = u16::try_from(index.checked_sub(self.first_index)?).ok()?;
        let start = out.len();
        out.extend(len.to_le_bytes());
        out.extend(seq.to_le_bytes());
        out.extend(index.to_le_bytes());
        out.extend_from_slice(body.asdu);
        if has_fields {
            out.extend((body.fields.len() as u16).to_le_bytes());
            out.extend_from_slice(body.fields);
        }
        out.extend(self.checksum(&out[start..]));
        Some(())
    }

    /// The first intact record at or after `offset`.
    pub fn find(self, content: &[u8], offset: usize) -> Option<Framed<'_>> {
        let mut start = offset;
        while start < content.len() {
            if let Some(record) = self.decode(content, start) {
                return Some(record);
            }
            // A length may begin with a zero, so the last of a run is tried.
            start += if content[start..].starts_with(&ZEROS) { ZEROS.len() - 1 } else { 1 };
        }
        None
    }

    fn decode(self, content: &[u8], start: usize) -> Option<Framed<'_>> {
        let mut rest = &content[start..];
        let marked_len = u16::from_le_bytes(take(&mut rest)?);
        let len = usize::from(marked_len & !HAS_FIELDS);
        if !ASDU_LEN.contains(&len) {
            return None;
        }
        let seq = self.first_seq + u64::from(u32::from_le_bytes(take(&mut rest)?));
        let index = self.first_index + u64::from(u16::from_le_bytes(take(&mut rest)?));
        let asdu = rest.split_off(..len)?;
        let has_fields = marked_len & HAS_FIELDS != 0;
        let fields_len = if has_fields { u16::from_le_bytes(take(&mut rest)?) } else { 0 };
        let body = Body { asdu, fields: rest.split_off(..usize::from(fields_len))? };
        let checked = &content[start..content.len() - rest.len()];
        let intact = body.is_within_bounds() && take(&mut rest)? == self.checksum(checked);
        intact.then_some(Framed { seq, index, body, start, end: content.len() - rest.len() })
    }
}

/// Whether only padding follows `offset`.
pub fn is_blank_from(content: &[u8], offset: usize) -> bool {
    let rest = content.get(offset..).unwrap_or_default();
    rest.chunks(ZEROS.len()).all(|chunk| ZEROS.starts_with(chunk))
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// A whole file around `content`.
pub fn seal(content: &[u8]) -> Vec<u8> {
    let mut octets = header(VERSION);
    octets.extend((content.len() as u32).to_le_bytes());
    octets.extend_from_slice(content);
    octets.extend(CRC.checksum(&octets[HEADER..]).to_le_bytes());
    octets
}

pub fn unseal(octets: &[u8]) -> Option<&[u8]> {
    let body = octets.get(HEADER..)?;
    let mut rest = body;
    let len = usize::try_from(u32::from_le_bytes(take(&mut rest)?)).ok()?;
    let content = rest.split_off(..len)?;
    (take(&mut rest)? == CRC.checksum(&body[..4 + len]).to_le_bytes()).then_some(content)
}

pub fn encode_cursors(generation: u64, cursors: &BTreeMap<String, u64>) -> Vec<u8> {
    let mut content = generation.to_le_bytes().to_vec();
    for (name, next) in cursors {
        content.extend(next.to_le_bytes());
        content.extend((name.len() as u32).to_le_bytes());
        content.extend_from_slice(name.as_bytes());
    }
    content
}

pub fn decode_cursors(mut rest: &[u8]) -> Option<(u64, BTreeMap<String, u64>)> {
    let number = |rest: &mut &[u8]| take(rest).map(u64::from_le_bytes).filter(|&n| n < MAX_NUMBER);
    let generation = number(&mut rest)?;
    let mut cursors = BTreeMap::new();
    while !rest.is_empty() {
        let next = number(&mut rest)?;
        let len = usize::try_from(u32::from_le_bytes(take(&mut rest)?)).ok()?;
        cursors.insert(str::from_utf8(rest.split_off(..len)?).ok()?.to_owned(), next);
    }
    Some((generation, cursors))
}
