//! A Modbus device, and the old client that reaches it through the gateway.

use std::collections::{BTreeMap, BTreeSet};

use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

const POLLED: u8 = 0;
const READ: u8 = 1;
const WRITTEN: u8 = 2;
/// The gateway knows by then that the device is dead.
const NOTICED: Ms = 3000;
const LONGEST_WAIT: Ms = 6000;
/// Its `poll`, and one request of the client.
const LONGEST_POLL_GAP: Ms = 1200;

struct Request {
    at: Ms,
    /// The device's count of reads, when this was sent.
    count: u16,
    may_write: bool,
}

#[derive(Default)]
pub struct Meter {
    /// Each read finds a higher value.
    count: u16,
    /// A write's value is the client's transaction.
    written: BTreeSet<u16>,
    /// From when to when it has last been dead.
    pub outage: (Ms, Ms),
    /// When it is next polled at the latest, if nothing is wrong.
    pub poll_by: Option<Ms>,
    transactions: u16,
    open: BTreeMap<u16, Request>,
    /// Answered with an exception that means "not sent".
    refused: BTreeSet<u16>,
    pub values_read: u32,
}

fn word(octets: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([octets[at], octets[at + 1]])
}

impl Meter {
    /// The client's next frame, unless it has enough open.
    pub fn ask(&mut self, is_write: bool, may_write: bool, now: Ms) -> Option<Vec<u8>> {
        self.open.len().lt(&12).then_some(())?;
        self.transactions += 1;
        self.open.insert(self.transactions, Request { at: now, count: self.count, may_write });
        let id = self.transactions.to_be_bytes();
        let pdu = if is_write { [6, 0, WRITTEN, id[0], id[1]] } else { [3, 0, READ, 0, 1] };
        Some([&id[..], &[0, 0, 0, 6, 5], &pdu].concat())
    }

    pub fn lose_connection(&mut self) {
        self.open.clear();
        self.poll_by = None;
    }

    /// The device's reply.
    pub fn serve(&mut self, request: &[u8], may_write: bool, now: Ms) -> Result<Vec<u8>, Breach> {
        if now < self.outage.1 {
            self.poll_by = None;
            return Ok(Vec::new());
        }
        if request[7] == 6 {
            let value = word(request, 10);
            require!(3, self.written.insert(value), "write {value} is repeated");
            let is_permitted = may_write && self.open.get(&value).is_some_and(|it| it.may_write);
            require!(3, is_permitted && !self.refused.contains(&value), "write {value} strays");
            return Ok(request.to_vec());
        }
        if request[9] == POLLED {
            let due = self.poll_by.replace(now + LONGEST_POLL_GAP);
            require!(4, due.is_none_or(|due| now <= due), "the meter's poll is late at {now}");
        }
        self.count += 1;
        Ok([&request[..4], &[0, 5, request[6], 3, 2], &self.count.to_be_bytes()].concat())
    }

    /// The client gets a reply.
    pub fn hear(&mut self, reply: &[u8]) -> Result<(), Breach> {
        let id = word(reply, 0);
        let Some(request) = self.open.remove(&id) else {
            return Err(Breach::new(3, format!("request {id} is answered twice")));
        };
        let is_dead = (self.outage.0 + NOTICED..self.outage.1).contains(&request.at);
        match reply[7..] {
            [3, ..] => {
                require!(2, word(reply, 9) > request.count, "read {id} gets an old value");
                self.values_read += 1;
            }
            [6, ..] => {
                require!(3, self.written.contains(&id), "write {id} is only said to be done")
            }
            [0x83, code] => {
                require!(2, code == 11 || !is_dead, "a dead device gives exception {code}")
            }
            [_, 11] => {}
            _ => {
                require!(3, !self.written.contains(&id), "write {id} is done, and refused");
                self.refused.insert(id);
            }
        }
        Ok(())
    }

    pub fn check(&self, now: Ms) -> Result<(), Breach> {
        let oldest = self.open.first_key_value().filter(|(_, it)| it.at + LONGEST_WAIT < now);
        require!(4, oldest.is_none(), "request {:?} has no reply", oldest.map(|it| it.0));
        Ok(())
    }
}
