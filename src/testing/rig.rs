//! A whole gateway on a virtual clock, with a disk in memory, and its masters' framing.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use jiff::Timestamp;

use super::ms;
use super::process::Process;
use crate::engine::{Channel, ConnectionId, Engine, Input, LineId, Output, Overview};
use crate::gateway::{Now, StationPoints};
use crate::journal::{MemoryDisk, Request};
use crate::settings::Config;
use crate::settings::StationId;

/// 2026-03-02T08:00:00Z.
const START: Timestamp = Timestamp::constant(1_772_438_400, 0);

/// A master's counts of I frames.
#[derive(Default)]
struct Numbers {
    sent: u16,
    received: u16,
}

pub struct Rig {
    /// Milliseconds since the start.
    pub time: u64,
    pub config: Config,
    /// Nothing is stored before then.
    pub disk_is_busy_until: u64,
    /// Nothing is read either.
    pub disk_hangs_until: u64,
    process: Process,
    disk: MemoryDisk,
    epoch: Instant,
    inputs: VecDeque<Input>,
    apdus: VecDeque<Output>,
    numbers: BTreeMap<ConnectionId, Numbers>,
    old_masters: BTreeSet<ConnectionId>,
}

impl Rig {
    pub fn new(config: Config) -> Self {
        let (epoch, disk) = (Instant::now(), MemoryDisk::default());
        let process = Process::boot(&config, &disk, Now { instant: epoch, wall: START });
        let (inputs, apdus, numbers, old_masters) = Default::default();
        Self {
            time: 0,
            config,
            disk_is_busy_until: 0,
            disk_hangs_until: 0,
            process,
            disk,
            epoch,
            inputs,
            apdus,
            numbers,
            old_masters,
        }
    }

    fn now(&self) -> Now {
        Now { instant: self.epoch + ms(self.time), wall: START + ms(self.time) }
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.process.engine
    }

    /// The end of an orderly stop.
    pub fn close_journal(&mut self) {
        self.process.journal.close();
    }

    /// Puts a saved file into the journal's folder.
    pub fn save(&mut self, key: &str, content: Vec<u8>) {
        let now = self.now().instant;
        self.process.journal.handle(Request::Save { key: key.into(), content }, now);
        self.process.journal.commit(now);
    }

    pub fn copy_points(&mut self, first: StationId) -> Vec<StationPoints> {
        let now = self.now();
        self.process.engine.copy_points(first, now)
    }

    /// A new process starts on what has been stored.
    pub fn restart(&mut self) {
        self.inputs.clear();
        self.apdus.clear();
        self.process = Process::boot(&self.config, &self.disk, self.now());
    }

    /// Returns how many lines start anew.
    pub fn reload(&mut self, new: Config) -> usize {
        let now = self.now();
        let started = self.process.engine.reload(&self.config, &new, now);
        self.config = new;
        started
    }

    pub fn overview(&mut self) -> Overview {
        let now = self.now();
        self.process.engine.overview(&self.config, now)
    }

    /// The gateway takes it when `poll` has given out all that earlier inputs caused.
    pub fn push(&mut self, input: Input) {
        self.inputs.push_back(input);
    }

    /// Moves on to the gateway's next deadline, or to `end` if that is earlier.
    pub fn advance(&mut self, end: u64) {
        let deadline = self.engine().next_deadline();
        let due =
            deadline.map_or(end, |at| (at - self.epoch).as_nanos().div_ceil(1_000_000) as u64);
        let disk = Some(self.disk_is_busy_until).filter(|&until| until > self.time);
        self.time = due.min(disk.unwrap_or(end)).min(end).max(self.time + 1);
        self.push(Input::Timeout);
    }

    /// What the gateway does next. A 104 connection's octets come one APDU at a time.
    pub fn poll(&mut self) -> Option<Output> {
        let now = self.now();
        self.process.is_hung = self.time < self.disk_hangs_until;
        while self.apdus.is_empty() {
            let output = self.process.poll(now, |_, _| true).or_else(|| {
                if self.time >= self.disk_is_busy_until.max(self.disk_hangs_until) {
                    self.process.journal.commit(now.instant);
                }
                self.process.poll(now, |_, _| true)
            });
            match output {
                Some(Output::Bytes(master @ Channel::Connection(id), mut rest))
                    if !self.old_masters.contains(&id) =>
                {
                    while let [_, len, ..] = *rest {
                        let apdu = rest.split_to(usize::from(len) + 2);
                        self.apdus.push_back(Output::Bytes(master, apdu));
                    }
                }
                Some(output) => return Some(output),
                None => self.process.engine.handle(self.inputs.pop_front()?, now),
            }
        }
        self.apdus.pop_front()
    }

    pub fn accept(&mut self, connection: ConnectionId, peer: [u8; 4]) {
        self.numbers.remove(&connection);
        self.push(Input::Accepted(connection, SocketAddr::from((peer, 50_000))));
    }

    /// An old master connects to its listener.
    pub fn call(&mut self, listener: LineId, connection: ConnectionId, peer: SocketAddr) {
        self.old_masters.insert(connection);
        self.push(Input::Called(listener, connection, peer));
    }

    pub fn send_unnumbered(&mut self, connection: ConnectionId, function: u8) {
        self.send_apdu(connection, [u16::from(function), 0], &[]);
    }

    pub fn send_asdu(&mut self, connection: ConnectionId, asdu: &[u8]) {
        let numbers = self.numbers.entry(connection).or_default();
        let control = [numbers.sent << 1, numbers.received << 1];
        numbers.sent = numbers.sent.wrapping_add(1);
        self.send_apdu(connection, control, asdu);
    }

    /// Counts an I frame as received. The next frame from the master acknowledges it.
    pub fn receive(&mut self, connection: ConnectionId) {
        self.numbers.entry(connection).or_default().received += 1;
    }

    pub fn acknowledge(&mut self, connection: ConnectionId) {
        let received = self.numbers.entry(connection).or_default().received;
        self.send_apdu(connection, [1, received << 1], &[]);
    }

    fn send_apdu(&mut self, connection: ConnectionId, control: [u16; 2], asdu: &[u8]) {
        let control = control.map(u16::to_le_bytes);
        let apdu = [&[0x68, asdu.len() as u8 + 4], control.as_flattened(), asdu].concat();
        self.push(Input::Bytes(Channel::Connection(connection), apdu.into()));
    }
}
