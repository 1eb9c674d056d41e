mod cursors;
mod damage;
mod faults;
mod files;
mod overflow;
mod serving;

use std::sync::Arc;

use super::*;
use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, TypeId};
use crate::testing::{hex, ms};

const STATE: TypeId = TypeId(30);
const MEASUREMENT: TypeId = TypeId(36);
const COUNTER: TypeId = TypeId(37);
const MAIN: Reader = Reader(0);
const ALWAYS: Settings = Settings { capacity: 1_000_000, sync_period: None };
const PERIOD: Settings = Settings { sync_period: Some(Duration::from_secs(2)), ..ALWAYS };
/// Octets that a record of one `STATE` takes.
const RECORD: usize = 29;

/// Its objects carry its number as their IOA.
fn record(seq: u64, type_id: TypeId, objects: usize) -> Record {
    let mut asdu = Asdu::new(type_id, Cause(3), CommonAddress(1));
    for _ in 0..objects {
        asdu.push(Ioa(seq as u32), &vec![1; type_id.info().unwrap().size]);
    }
    Record { seq, asdu: Arc::new(asdu), description: None }
}

fn described(seq: u64) -> Record {
    let said = Asdu::new(TypeId(2), Cause(3), CommonAddress(9)).with(Ioa(7), &[1, 2, 3, 4]);
    let description = Description {
        station: "bay".into(),
        offsets: vec![3600],
        said: Some(said.into()),
        verbatim_since: None,
    };
    Record { description: Some(description.into()), ..record(seq, STATE, 1) }
}

fn whole_batch(records: Vec<Record>, next: u64) -> Reply {
    Reply::Batch(MAIN, Batch { records, next, may_have_losses: false })
}

fn numbers(range: impl IntoIterator<Item = u64>) -> Vec<u64> {
    range.into_iter().collect()
}

/// A journal with the one group `main`.
struct Rig {
    journal: Journal<MemoryDisk>,
    disk: MemoryDisk,
    recovered: Recovered,
    now: Instant,
    next_seq: u64,
    stored: u64,
    status: Status,
}

impl Rig {
    fn new(settings: Settings) -> Self {
        Self::on(MemoryDisk::default(), settings)
    }

    fn on(disk: MemoryDisk, settings: Settings) -> Self {
        let (journal, recovered) = Journal::open(disk.clone(), settings).unwrap();
        let cursor = recovered.cursors.values().copied().min().unwrap_or(recovered.next_seq);
        let (now, next_seq, status) = (Instant::now(), recovered.next_seq, Status::default());
        let mut rig = Self { journal, disk, recovered, now, next_seq, stored: 0, status };
        rig.request(Request::Readers(vec![(MAIN, "main".into(), cursor)]));
        rig
    }

    fn after_crash(self, seed: u64) -> Self {
        self.disk.crash(seed);
        Self::on(self.disk, self.journal.settings)
    }

    fn request(&mut self, request: Request) {
        self.journal.handle(request, self.now);
        self.commit();
    }

    fn commit(&mut self) {
        self.journal.commit(self.now);
        while let Some(reply) = self.journal.poll_reply() {
            match reply {
                Reply::Stored(seq) => self.stored = seq,
                Reply::Status(status) => self.status = status,
                Reply::Saved { .. } => {}
                Reply::Batch(..) => panic!("nobody asked for a batch"),
            }
        }
    }

    fn append_objects(&mut self, type_id: TypeId, records: u64, objects: usize) {
        for seq in self.next_seq..self.next_seq + records {
            self.journal.handle(Request::Append(record(seq, type_id, objects)), self.now);
        }
        self.next_seq += records;
        self.commit();
    }

    fn append(&mut self, type_id: TypeId, records: u64) {
        self.append_objects(type_id, records, 1);
    }

    fn acknowledge(&mut self, next: u64) {
        self.request(Request::Acknowledge { reader: MAIN, next });
    }

    fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(at) = self.journal.next_deadline().filter(|&at| at <= end) {
            assert!(at > self.now, "a deadline that has passed would spin");
            self.now = at;
            self.commit();
        }
        self.now = end;
    }

    /// The numbers of all records that can be read, each checked against its content.
    fn read(&mut self) -> Vec<u64> {
        let (mut found, mut from, until) = (Vec::new(), 1, self.next_seq);
        while from < until {
            self.journal.handle(Request::Read { reader: MAIN, from, until }, self.now);
            let Some(Reply::Batch(_, Batch { records, next, .. })) = self.journal.poll_reply()
            else {
                panic!("no batch")
            };
            assert!(records.len() <= 256);
            for got in records {
                assert_eq!(got, record(got.seq, got.asdu.type_id, got.asdu.count()));
                found.push(got.seq);
            }
            from = next;
        }
        found
    }

    fn segments(&self) -> Vec<String> {
        self.disk.files().into_keys().filter(|name| name.ends_with(".seg")).collect()
    }

    /// Another rig on a copy of the disk with one file changed.
    fn with_changed(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut files = self.disk.files();
        change(files.get_mut(name).unwrap());
        Self::on(MemoryDisk::holding(files), self.journal.settings)
    }
}
