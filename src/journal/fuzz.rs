//! Opens a journal made of arbitrary octets.

use std::time::Instant;

use super::format::{self, CURSOR_FILES, SegmentId};
use super::memory::MemoryDisk;
use super::message::{Reader, Reply, Request};
use super::{Batch, Class, Journal, Settings};

/// `data` is the files' contents, separated by `FILE`. An odd first octet in a part has the rest
/// wrapped in valid checksums, so that the fuzzer gets behind them.
pub fn fuzz(data: &[u8]) {
    let segment = |class, first_seq, first_index| SegmentId { class, first_seq, first_index };
    let segments = [
        segment(Class::States, 1, 0),
        segment(Class::Measurements, 2, 0),
        segment(Class::States, 100, 50),
    ];
    let others = [CURSOR_FILES[0], CURSOR_FILES[1], "points.saved"].map(String::from);
    let names = segments.map(SegmentId::name).into_iter().chain(others);
    let files = names.zip(split(data, b"FILE")).map(|(name, part)| {
        let content = match (part.split_first(), SegmentId::parse(&name)) {
            (Some((mode, rest)), Some(id)) if mode % 2 == 1 => records(id, rest),
            (Some((mode, rest)), None) if mode % 2 == 1 => format::seal(rest),
            (split, _) => split.map_or(Vec::new(), |(_, rest)| rest.to_vec()),
        };
        (name, content)
    });
    let settings = Settings { capacity: 1 + data.len() as u64 % 200, sync_period: None };
    let disk = MemoryDisk::holding(files);
    let Ok((mut journal, recovered)) = Journal::open(disk.clone(), settings) else { return };
    let (reader, now, until) = (Reader(0), Instant::now(), recovered.next_seq);
    journal.handle(Request::Readers(vec![(reader, "main".into(), 1)]), now);
    let mut from = 1;
    while from < until {
        journal.handle(Request::Read { reader, from, until }, now);
        let Some(Reply::Batch(_, Batch { records, next, .. })) = journal.poll_reply() else {
            panic!("a read got no batch")
        };
        assert!(next > from && records.iter().all(|record| (from..until).contains(&record.seq)));
        records.into_iter().flat_map(|it| it.split(20)).for_each(|it| _ = it.asdu.to_string());
        from = next;
    }
    journal.handle(Request::Acknowledge { reader, next: until }, now);
    journal.commit(now);
    journal.close();
    assert!(Journal::open(disk, settings).is_ok());
}

/// Each part is a number, an index, an ASDU and, after `F:`, its fields.
fn records(id: SegmentId, data: &[u8]) -> Vec<u8> {
    let mut content = format::header(format::VERSION);
    for part in split(data, b"R:") {
        if let [seq, index, rest @ ..] = part {
            let mut halves = split(rest, b"F:");
            let [asdu, fields] = [(); 2].map(|()| halves.next().unwrap_or_default());
            let body = format::Body { asdu, fields };
            let (seq, index) = (u64::from(*seq), u64::from(*index));
            id.encode(id.first_seq + seq, id.first_index + index, body, &mut content);
        }
    }
    content
}

fn split<'a>(data: &'a [u8], mark: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(data);
    std::iter::from_fn(move || {
        let data = rest?;
        let at = data.windows(mark.len()).position(|window| window == mark);
        rest = at.map(|at| &data[at + mark.len()..]);
        Some(&data[..at.unwrap_or(data.len())])
    })
}
