//! A simulated Modbus TCP device, with any number of units.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs::File;
use std::io::Write;
use std::net::SocketAddr;

use super::Octets;
use super::octets::Inbox;
use super::port::{accept, idle_step, listen, read_step};
use super::wait::{Shared, Worker, wait_until};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Coil,
    Discrete,
    Holding,
    Input,
}

/// Only addresses that were set exist; any other gets exception 2.
pub struct Device {
    pub address: SocketAddr,
    state: Shared<State>,
    requests: Inbox,
    _worker: Worker,
}

#[derive(Default)]
struct State {
    memory: BTreeMap<(u8, Table, u16), u16>,
    silent_units: BTreeSet<u8>,
    nonsense: VecDeque<Octets>,
    connections: usize,
}

impl Device {
    pub fn new() -> Self {
        let listener = listen();
        let address = listener.local_addr().unwrap();
        let (state, requests) = (Shared::<State>::default(), Inbox::default());
        let (served, inbox) = (state.clone(), requests.clone());
        let mut clients: Vec<(File, Vec<u8>)> = Vec::new();
        let worker = Worker::repeat(move || {
            if let Some(client) = accept(&listener) {
                served.lock().connections += 1;
                clients.push((client, Vec::new()));
            }
            if clients.is_empty() {
                idle_step();
            }
            clients.retain_mut(|(client, input)| serve(client, input, &served, &inbox).is_some());
        });
        Self { address, state, requests, _worker: worker }
    }

    /// Sets consecutive registers, or bits as 0 and 1.
    pub fn set(&self, unit: u8, table: Table, start: u16, values: &[u16]) {
        let addresses = (start..=u16::MAX).map(|address| (unit, table, address));
        self.state.lock().memory.extend(addresses.zip(values.iter().copied()));
    }

    pub fn get(&self, unit: u8, table: Table, address: u16) -> u16 {
        self.state.lock().memory[&(unit, table, address)]
    }

    /// A silent unit's requests are recorded, but neither executed nor answered.
    pub fn set_silent(&self, unit: u8, silent: bool) {
        let units = &mut self.state.lock().silent_units;
        if silent {
            units.insert(unit);
        } else {
            units.remove(&unit);
        }
    }

    /// Answers each of the next requests with its transaction id and then one of these, and waits
    /// until all are out.
    #[track_caller]
    pub fn reply_with(&self, replies: impl IntoIterator<Item = impl Into<Octets>>) {
        self.state.lock().nonsense.extend(replies.into_iter().map(Into::into));
        wait_until("the replies are out", || self.state.lock().nonsense.is_empty());
    }

    /// Every request so far that matches, as its unit and PDU.
    pub fn received(&self, pattern: &str) -> Vec<Octets> {
        self.requests.matching(pattern)
    }

    /// How many connections it has accepted.
    pub fn connections(&self) -> usize {
        self.state.lock().connections
    }
}

/// One step for one client; `None` when it has gone.
fn serve(mut client: &File, input: &mut Vec<u8>, state: &Shared<State>, log: &Inbox) -> Option<()> {
    input.extend(read_step(client)?);
    while input.len() >= 6 && input.len() >= 6 + usize::from(word(input, 4)) {
        let frame: Vec<u8> = input.drain(..6 + usize::from(word(input, 4))).collect();
        assert_eq!(word(&frame, 2), 0, "the gateway sent a wrong protocol id");
        let (transaction, unit, pdu) = (&frame[..2], frame[6], &frame[7..]);
        log.push(frame[6..].into());
        let mut state = state.lock();
        if let Some(nonsense) = state.nonsense.pop_front() {
            client.write_all(&[transaction, &nonsense].concat()).ok()?;
        } else if !state.silent_units.contains(&unit) {
            let reply = state.execute(unit, pdu).unwrap_or_else(|code| vec![pdu[0] | 0x80, code]);
            let header = [0, 0, 0, reply.len() as u8 + 1, unit];
            client.write_all(&[transaction, &header, &reply].concat()).ok()?;
        }
    }
    Some(())
}

fn word(octets: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([octets[at], octets[at + 1]])
}

impl State {
    fn execute(&mut self, unit: u8, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        let (function, start, count) = (pdu[0], word(pdu, 1), word(pdu, 3));
        let table = match function {
            1 | 5 | 15 => Table::Coil,
            2 => Table::Discrete,
            3 | 6 | 16 => Table::Holding,
            4 => Table::Input,
            _ => return Err(ILLEGAL_FUNCTION),
        };
        let len = if matches!(function, 5 | 6) { 1 } else { usize::from(count) };
        let keys = (start..=u16::MAX).take(len).map(|address| (unit, table, address));
        let values: Option<Vec<u16>> =
            keys.clone().map(|key| self.memory.get(&key).copied()).collect();
        let values = values.ok_or(ILLEGAL_ADDRESS)?;
        if function <= 4 {
            let pack = |bits: &[u16]| bits.iter().rev().fold(0, |sum, &bit| sum << 1 | bit as u8);
            let data: Vec<u8> = match function {
                1 | 2 => values.chunks(8).map(pack).collect(),
                _ => values.iter().flat_map(|value| value.to_be_bytes()).collect(),
            };
            return Ok([vec![function, data.len() as u8], data].concat());
        }
        let written = (0..len).map(|index| match function {
            5 => u16::from(count == 0xFF00),
            6 => count,
            15 => u16::from(pdu[6 + index / 8] >> (index % 8) & 1),
            _ => word(pdu, 6 + 2 * index),
        });
        self.memory.extend(keys.zip(written));
        Ok(pdu[..5].to_vec())
    }
}
