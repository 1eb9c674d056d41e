//! Finds out what a folder holds, without changing it.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;

use tracing::warn;

use super::cursors::Cursors;
use super::disk::Disk;
use super::error::OpenError;
use super::format::{self, CURSOR_FILES, HEADER, SAVED_SUFFIX, SegmentId};
use super::saved;
use super::segment::{self, Segment};
use super::series::Series;
use super::settings::Class;

#[derive(Clone, Debug, PartialEq)]
pub struct Recovered {
    /// Above every stored record, and not below any cursor.
    pub next_seq: u64,
    /// By group name. If there are records but no cursor, an empty name marks the oldest record.
    pub cursors: BTreeMap<String, u64>,
    pub saved: BTreeMap<String, Vec<u8>>,
    pub used_before: bool,
}

impl Default for Recovered {
    fn default() -> Self {
        Self { next_seq: 1, cursors: BTreeMap::new(), saved: BTreeMap::new(), used_before: false }
    }
}

pub fn recover(disk: &mut impl Disk) -> Result<([Series; 2], Cursors, Recovered), OpenError> {
    let mut names =
        disk.list().map_err(|error| OpenError::Read { file: "the list of files".into(), error })?;
    names.retain(|name| format::is_journal_file(name));
    names.sort();
    for name in &names {
        format::check_version(name, &read(disk, name, HEADER)?)?;
    }
    let mut recovered = Recovered { used_before: !names.is_empty(), ..Recovered::default() };
    let mut riding = None;
    let [states, measurements] =
        Class::ALL.map(|class| series(disk, &names, class, &mut recovered.next_seq, &mut riding));
    let series = [states?, measurements?];

    let mut newest = (0, BTreeMap::new());
    for name in &names {
        if CURSOR_FILES.contains(&name.as_str()) {
            let file = read(disk, name, saved::MAX_FILE_LEN)?;
            match format::unseal(&file).and_then(format::decode_cursors) {
                Some(found) => newest = newest.max(found),
                None => warn!("journal: {name} is damaged; masters may get some events again"),
            }
        } else if let Some(key) = name.strip_suffix(SAVED_SUFFIX) {
            match format::unseal(&read(disk, name, saved::MAX_FILE_LEN)?) {
                Some(content) => _ = recovered.saved.insert(key.to_owned(), content.to_vec()),
                None => warn!("journal: {name} is damaged and is ignored"),
            }
        }
    }
    let riding = riding.filter(|riding| *riding > newest);
    let is_riding = riding.is_some();
    let (generation, cursors) = riding.unwrap_or(newest);
    recovered.next_seq = cursors.values().copied().fold(recovered.next_seq, u64::max);
    recovered.cursors = cursors.clone();
    if cursors.is_empty() {
        let oldest = series.iter().filter_map(Series::first_seq).min();
        recovered.cursors.extend(oldest.map(|seq| (String::new(), seq)));
    }
    Ok((series, Cursors::new(generation, cursors, is_riding), recovered))
}

/// Reads only the newest segment. The names tell enough of the others.
fn series(
    disk: &mut impl Disk,
    names: &[String],
    class: Class,
    next_seq: &mut u64,
    cursors: &mut Option<(u64, BTreeMap<String, u64>)>,
) -> Result<Series, OpenError> {
    let ids = names.iter().filter_map(|name| SegmentId::parse(name));
    let ids: Vec<_> = ids.filter(|id| id.class == class).collect();
    let mut segments: VecDeque<_> =
        ids.windows(2).map(|pair| Segment::sealed(pair[0], pair[1].first_index)).collect();
    if let Some(&id) = ids.last() {
        let name = id.name();
        let resumed = Segment::resume(id, read(disk, &name, segment::MAX_LEN)?);
        if resumed.damaged {
            warn!("journal: {name} is damaged; its intact records are kept");
        }
        if resumed.torn {
            warn!("journal: {name} ends in a torn or damaged record, which is cut off");
        }
        *next_seq = resumed.next_seq.max(*next_seq);
        *cursors = resumed.cursors.max(cursors.take());
        segments.push_back(resumed.segment);
    }
    Ok(Series::new(class, segments))
}

fn read(disk: &mut impl Disk, name: &str, limit: usize) -> Result<Vec<u8>, OpenError> {
    match disk.read(name, limit) {
        // A running gateway may delete a file while `gw104 journal` looks on.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        result => result.map_err(|error| OpenError::Read { file: name.to_owned(), error }),
    }
}
