//! Shows what the journal holds, or clears it. Showing never writes, so it works beside a gateway.

use std::collections::VecDeque;
use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use crate::gateway::{Register, SAVED_PULSES, SAVED_REGISTER, Unused};
use crate::journal::{
    self, Batch, Class, FileDisk, Journal, Reader, Record, Reply, Request, Settings,
};
use crate::settings::{Config, GroupSettings, OldMaster};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// The journal's folder, and what the configuration says of it if that can be read.
pub struct Folder {
    state_dir: PathBuf,
    config: Option<Config>,
}

impl Folder {
    pub fn of(config: &Config) -> Self {
        Self { state_dir: config.state_dir.clone(), config: Some(config.clone()) }
    }

    pub fn alone(state_dir: PathBuf) -> Self {
        Self { state_dir, config: None }
    }

    fn group(&self, name: &str) -> Option<&GroupSettings> {
        self.config.as_ref()?.masters.iter().map(|it| &it.group).find(|it| it.name == name)
    }

    /// The names of the stations on an old master's link.
    fn link(&self, name: &str) -> Option<Vec<&str>> {
        let config = self.config.as_ref()?;
        let (_, ids) =
            config.old_masters.iter().flat_map(OldMaster::cursors).find(|it| it.0 == name)?;
        let stations = config.stations.iter().map(|it| &it.settings);
        Some(stations.filter(|it| ids.contains(&it.id())).map(|it| it.name.as_str()).collect())
    }
}

/// The journal as a gateway starting now would see it. It is never committed.
struct View {
    journal: Journal<FileDisk>,
    next_seq: u64,
    /// Each group's name and cursor, in the order of the configuration.
    cursors: Vec<(String, u64)>,
    /// Stored cursors of groups that are not in the configuration.
    absent: Vec<(String, u64)>,
    register: Register,
    unused: Unused,
}

fn view(folder: &Folder) -> Outcome<View> {
    let unbounded = Settings { capacity: u64::MAX, sync_period: None };
    let settings = folder.config.as_ref().map_or(unbounded, |config| config.journal);
    let (mut journal, mut recovered) =
        Journal::open(FileDisk::unlocked(&folder.state_dir), settings)?;
    let oldest = recovered.cursors.values().copied().min().unwrap_or(recovered.next_seq);
    recovered.cursors.remove("");
    let names: Vec<_> = match &folder.config {
        Some(config) => {
            let links = config.old_masters.iter().flat_map(OldMaster::cursors).map(|it| it.0);
            let stored = links.filter(|name| recovered.cursors.contains_key(name));
            config.masters.iter().map(|it| it.group.name.clone()).chain(stored).collect()
        }
        None => recovered.cursors.keys().cloned().collect(),
    };
    let with_cursor =
        |name: String| (name.clone(), recovered.cursors.remove(&name).unwrap_or(oldest));
    let cursors: Vec<_> = names.into_iter().map(with_cursor).collect();
    let readers = cursors
        .iter()
        .cloned()
        .enumerate()
        .map(|(index, (name, next))| (Reader(index), name, next));
    journal.handle(Request::Readers(readers.collect()), Instant::now());
    let register =
        Register::restore(recovered.saved.get(SAVED_REGISTER).map_or(&[], Vec::as_slice));
    let (absent, unused) =
        (recovered.cursors.into_iter().collect(), Unused::restore(&recovered.saved));
    Ok(View { journal, next_seq: recovered.next_seq, cursors, absent, register, unused })
}

pub fn status(folder: &Folder, out: &mut impl Write) -> Outcome {
    let View { mut journal, next_seq, cursors, absent, register, unused } = view(folder)?;
    writeln!(out, "journal in {}, next record {next_seq}", folder.state_dir.display())?;
    let oldest = cursors.iter().map(|(_, cursor)| *cursor).min().unwrap_or(0);
    let capacity = folder.config.as_ref().map(|it| format!(", capacity {}", it.journal.capacity));
    for class in Class::ALL {
        let (depth, capacity) =
            (journal.backlog(class, oldest)?, capacity.as_deref().unwrap_or(""));
        writeln!(out, "{}: {depth} waiting{capacity}", class.name())?;
    }
    for (name, cursor) in cursors {
        let states = journal.backlog(Class::States, cursor)?;
        let measurements = journal.backlog(Class::Measurements, cursor)?;
        let sees_all = folder.group(&name).is_some_and(|group| group.stations.is_none());
        let bound = if !sees_all && states + measurements > 0 { "up to " } else { "" };
        writeln!(
            out,
            "group {}: cursor {cursor}, backlog {bound}{states} states and {measurements} measurements",
            printable(&name)
        )?;
    }
    for (name, cursor) in absent {
        writeln!(out, "group {}: cursor {cursor}, not in the configuration", name.escape_debug())?;
    }
    for station in unused.stations() {
        let (name, count) =
            (printable(register.name_of(station).unwrap_or("?")), unused.count(station));
        writeln!(out, "station {name}: {count} frames kept that do not fit the settings")?;
    }
    Ok(())
}

pub fn list(
    folder: &Folder,
    group: Option<&str>,
    last: Option<usize>,
    out: &mut impl Write,
) -> Outcome {
    let View { mut journal, next_seq: until, cursors, register, unused, .. } = view(folder)?;
    let position = group.map(|name| position_of(&cursors, name)).transpose()?;
    let link = group.and_then(|name| folder.link(name));
    let group = group.and_then(|name| folder.group(name));
    let is_wanted = |record: &Record| match &link {
        Some(stations) => {
            record.is_verbatim()
                && register.station_of(record).is_some_and(|it| stations.contains(&it))
        }
        None => group.is_none_or(|group| register.is_for(record, group)),
    };
    let reader = Reader(position.unwrap_or(0));
    let mut from = position.map_or(0, |index| cursors[index].1);
    let mut newest = VecDeque::new();
    while from < until {
        journal.handle(Request::Read { reader, from, until }, Instant::now());
        let Some(Reply::Batch(_, Batch { records, next, .. })) = journal.poll_reply() else {
            return Err("the journal cannot be read to its end".into());
        };
        from = next;
        for record in records.into_iter().filter(is_wanted) {
            for object in 0..record.asdu.objects().count().max(1) {
                match last {
                    None => print(&record, object, &register, out)?,
                    Some(last) => {
                        newest.push_back((record.clone(), object));
                        newest.drain(..newest.len().saturating_sub(last));
                    }
                }
            }
        }
    }
    newest.iter().try_for_each(|(record, object)| print(record, *object, &register, out))?;
    for (station, frame) in unused.iter().filter(|_| position.is_none() && last.is_none()) {
        let name = printable(register.name_of(station).unwrap_or("?"));
        let octets: Vec<_> = frame.octets.iter().map(|octet| format!("{octet:02X}")).collect();
        writeln!(out, "kept {:.3} on the link of {name}: {}", frame.arrived, octets.join(" "))?;
    }
    Ok(())
}

fn printable(name: &str) -> String {
    name.replace(char::is_control, " ")
}

fn position_of(cursors: &[(String, u64)], name: &str) -> Result<usize, String> {
    let names: Vec<_> = cursors.iter().map(|(name, _)| name.as_str()).collect();
    let position = names.iter().position(|&known| known == name);
    position.ok_or_else(|| format!("there is no group {name:?}; choose from: {}", names.join(", ")))
}

fn print(
    record: &Record,
    object: usize,
    register: &Register,
    out: &mut impl Write,
) -> io::Result<()> {
    let Record { seq, asdu, .. } = record;
    let mut event = asdu.header_as(asdu.type_id);
    if let Some(object) = asdu.objects().nth(object) {
        event.push(object.ioa, object.data);
    }
    let station = register.station_of(record).map(|name| format!(" of {}", printable(name)));
    let readers = if record.is_verbatim() { ", for old masters" } else { "" };
    writeln!(out, "{seq} {event}{}{readers}", station.unwrap_or_default())
}

pub fn clear(Folder { state_dir, .. }: &Folder, out: &mut impl Write) -> Outcome {
    let folder = state_dir.display();
    // Creating the folder as root would shut the gateway's own user out.
    if !state_dir.try_exists().unwrap_or(true) {
        return Ok(writeln!(out, "there is no journal in {folder}")?);
    }
    let mut disk = FileDisk::open(state_dir).map_err(|error| match error {
        journal::OpenError::InUse(_) => {
            format!("the journal in {folder} is in use by a running gateway; stop it first")
        }
        error => error.to_string(),
    })?;
    // An output that is still on must go off at the next start.
    journal::clear(&mut disk, SAVED_PULSES)
        .map_err(|error| format!("cannot clear {folder}: {error}"))?;
    Ok(writeln!(out, "cleared the events, cursors, learned points and loaded values in {folder}")?)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::asdu::{Asdu, Sizes};
    use crate::testing::hex;

    /// A running gateway's journal: three states, of which `a` has the first, and a measurement.
    fn running() -> (tempfile::TempDir, Folder, Journal<FileDisk>) {
        let folder = tempfile::tempdir().unwrap();
        let text = format!(
            "version: 1
state_dir: {}
iec104:
  masters:
    - {{name: a, allow: [127.0.0.1]}}
    - {{name: b, allow: [127.0.0.2], stations: [two]}}
lines:
  bus: {{port: /dev/ttyS0, protocol: iec101-unbalanced}}
stations:
  - {{name: one, common_address: 1, iec101: {{line: bus, link_address: 1}}}}
  - {{name: two, common_address: 2, iec101: {{line: bus, link_address: 2}}}}",
            folder.path().display()
        );
        let config =
            crate::config::parse(&text, "test.yaml".as_ref()).unwrap_or_else(|e| panic!("{e}"));
        let disk = FileDisk::open(folder.path()).unwrap();
        let (mut journal, now) = (Journal::open(disk, config.journal).unwrap().0, Instant::now());
        let readers = vec![(Reader(0), "a".into(), 2), (Reader(1), "b".into(), 1)];
        journal.handle(Request::Readers(readers), now);
        let asdus = [
            "01 01 03 00 01 00 0A 00 00 01",
            "01 02 03 00 02 00 0B 00 00 01 0C 00 00 00",
            "0B 01 03 00 01 00 0D 00 00 07 00 00",
        ];
        for (seq, asdu) in (1..).zip(asdus) {
            let asdu = Arc::new(Asdu::decode(&hex(asdu), Sizes::IEC104).unwrap());
            journal.handle(Request::Append(Record { seq, asdu, description: None }), now);
        }
        journal.handle(Request::Save { key: "inventory-1".into(), content: vec![1] }, now);
        journal.handle(Request::Save { key: SAVED_PULSES.into(), content: vec![1] }, now);
        journal.commit(now);
        (folder, Folder::of(&config), journal)
    }

    fn listed(config: &Folder, group: Option<&str>, last: Option<usize>) -> Vec<String> {
        let mut out = Vec::new();
        list(config, group, last, &mut out).unwrap();
        let ioa = |line: &str| line.split_once("IOA ").unwrap().1[..2].to_owned();
        String::from_utf8(out).unwrap().lines().map(ioa).collect()
    }

    #[test]
    fn status_shows_depths_and_backlogs_while_the_gateway_runs() {
        let ((_folder, config, _journal), mut out) = (running(), Vec::new());
        status(&config, &mut out).unwrap();
        assert_eq!(
            String::from_utf8(out).unwrap().lines().skip(1).collect::<Vec<_>>(),
            [
                "states: 3 waiting, capacity 1000000",
                "measurements: 1 waiting, capacity 1000000",
                "group a: cursor 2, backlog 2 states and 1 measurements",
                "group b: cursor 1, backlog up to 3 states and 1 measurements",
            ]
        );
    }

    #[test]
    fn list_selects_by_group_and_age() {
        let (_folder, config, _journal) = running();
        assert_eq!(listed(&config, None, None), ["10", "11", "12", "13"]);
        assert_eq!(listed(&config, Some("a"), None), ["11", "12", "13"]);
        assert_eq!(listed(&config, Some("b"), None), ["11", "12"]);
        assert_eq!(listed(&config, None, Some(2)), ["12", "13"]);
        let error = list(&config, Some("c"), None, &mut io::sink()).unwrap_err();
        assert_eq!(error.to_string(), "there is no group \"c\"; choose from: a, b");
    }

    #[test]
    fn clear_waits_for_the_gateway_to_stop_and_spares_other_files() {
        let (folder, config, journal) = running();
        std::fs::write(folder.path().join("notes.txt"), "mine").unwrap();
        assert!(clear(&config, &mut io::sink()).unwrap_err().to_string().contains("stop it first"));
        drop(journal);
        clear(&config, &mut io::sink()).unwrap();
        let left = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        let mut left: Vec<_> = left.collect();
        left.sort();
        assert_eq!(left, ["notes.txt", "off-writes.saved"]);
    }
}
