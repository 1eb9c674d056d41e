//! Writes that wait for the connection.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::area::{Area, Table};
use super::event::{Failure, WriteError};
use super::pdu::{Reply, Request};
use super::settings::DeviceSettings;

/// Off-writes are counted apart, so that setpoints cannot crowd them out.
const MAX_WAITING_PER_DEVICE: usize = 64;
const BITS_STAND_FOR: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Write {
    Coils {
        address: u16,
        values: Vec<bool>,
    },
    Registers {
        address: u16,
        values: Vec<u16>,
    },
    /// Reads the registers, replaces the bits that are set in `mask`, and writes them back.
    Bits {
        address: u16,
        mask: Vec<u16>,
        values: Vec<u16>,
    },
}

impl Write {
    /// Each coil or register that it changes, with the bits that it changes there.
    fn targets(&self) -> Vec<(Table, u32, u16)> {
        let (table, address, masks) = match self {
            Self::Coils { address, values } => (Table::Coil, address, vec![1; values.len()]),
            Self::Registers { address, values } => {
                (Table::Holding, address, vec![!0; values.len()])
            }
            Self::Bits { address, mask, .. } => (Table::Holding, address, mask.clone()),
        };
        (u32::from(*address)..).zip(masks).map(|(address, mask)| (table, address, mask)).collect()
    }

    pub fn touches(&self, area: Area) -> bool {
        let addresses = u32::from(area.address)..area.end();
        self.targets()
            .into_iter()
            .any(|(table, at, _)| table == area.table && addresses.contains(&at))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let others = other.targets();
        self.targets().into_iter().any(|(table, address, mask)| {
            others.iter().any(|other| (table, address) == (other.0, other.1) && mask & other.2 != 0)
        })
    }
}

/// Whose write it is: the device's index and the caller's ticket.
#[derive(Clone, Copy, PartialEq)]
pub struct Owner {
    pub device: usize,
    pub ticket: u128,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    InOrder,
    /// An off-write goes ahead of the writes to other outputs.
    MayPass,
}

/// How far a read-modify-write has come.
enum OtherBits {
    Unread,
    Asked,
    Read(Vec<u16>, Instant),
}

struct Waiting {
    owner: Owner,
    expires: Instant,
    area: Area,
    values: Vec<u16>,
    single: bool,
    masked: Option<(Vec<u16>, OtherBits)>,
    /// When its other bits were first asked for.
    first_read: Option<Instant>,
    turn: Turn,
}

impl Waiting {
    fn shares_an_output(&self, other: &Self) -> bool {
        let has_other_bits = match (&self.masked, &other.masked) {
            (Some((own, _)), Some((others, _))) if self.area == other.area => {
                own.iter().zip(others).all(|(own, others)| own & others == 0)
            }
            _ => false,
        };
        !has_other_bits
            && (self.owner.device, self.area.table) == (other.owner.device, other.area.table)
            && u32::from(self.area.address) < other.area.end()
            && u32::from(other.area.address) < self.area.end()
    }

    fn next_request(&self) -> Request {
        let mut values = self.values.clone();
        match &self.masked {
            None => {}
            Some((mask, OtherBits::Read(old, _))) => {
                for ((value, mask), old) in values.iter_mut().zip(mask).zip(old) {
                    *value = *value & mask | old & !mask;
                }
            }
            Some(_) => return Request::Read(self.area),
        }
        Request::Write { area: self.area, values, single: self.single }
    }
}

/// A read-modify-write stays at the front during its read. So nothing gets in between, and it can
/// expire or be withdrawn until the write itself leaves.
#[derive(Default)]
pub struct Writes {
    queue: VecDeque<Waiting>,
}

impl Writes {
    pub fn push(
        &mut self,
        owner: Owner,
        write: Write,
        turn: Turn,
        expires: Instant,
        settings: &DeviceSettings,
    ) -> Result<(), WriteError> {
        let (table, address, values, mask) = match write {
            Write::Coils { address, values } => {
                (Table::Coil, address, values.into_iter().map(u16::from).collect(), None)
            }
            Write::Registers { address, values } => (Table::Holding, address, values, None),
            Write::Bits { address, mask, values } => (Table::Holding, address, values, Some(mask)),
        };
        let len = values.len().try_into().unwrap_or(u16::MAX);
        let area = settings.wide_registers.area(table, address, len);
        if !area.is_writable()
            || area.values() != values.len()
            || mask.as_ref().is_some_and(|mask| mask.len() != values.len())
        {
            return Err(WriteError::Invalid);
        }
        let is_alike = |other: &&Waiting| (other.owner.device, other.turn) == (owner.device, turn);
        let waiting = self.queue.iter().filter(is_alike);
        if waiting.count() >= MAX_WAITING_PER_DEVICE {
            return Err(WriteError::QueueFull);
        }
        let single = area.len == 1 && (table == Table::Coil || !settings.always_function_16);
        let masked = mask.map(|mask| (mask, OtherBits::Unread));
        self.queue.push_back(Waiting {
            owner,
            expires,
            area,
            values,
            single,
            masked,
            first_read: None,
            turn,
        });
        Ok(())
    }

    pub fn withdraw(&mut self, chosen: impl Fn(Owner) -> bool) -> Option<Owner> {
        let position = self.queue.iter().position(|write| chosen(write.owner))?;
        self.queue.remove(position).map(|write| write.owner)
    }

    /// Those that may go next, oldest first, each with the request that it needs: each device's
    /// oldest write, and an off-write that is the oldest for its output.
    pub fn at_the_front(&self) -> impl Iterator<Item = (Owner, Request, Turn)> {
        let mut seen = BTreeSet::new();
        let may_go = move |&(place, write): &(usize, &Waiting)| {
            seen.insert(write.owner.device)
                || (write.turn == Turn::MayPass
                    && !self.queue.range(..place).any(|it| it.shares_an_output(write)))
        };
        self.queue
            .iter()
            .enumerate()
            .filter(may_go)
            .map(|(_, it)| (it.owner, it.next_request(), it.turn))
    }

    /// Whether a read-modify-write has its bits, and is yet to write them.
    pub fn is_amid_one(&self) -> bool {
        matches!(self.queue.front(), Some(Waiting { masked: Some((_, OtherBits::Read(..))), .. }))
    }

    /// Of the read-modify-write that is under way. A reply to an earlier read has older bits.
    pub fn first_read(&self) -> Option<Instant> {
        self.queue.front()?.first_read
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.queue.iter().map(|write| write.expires).min()
    }

    pub fn pop_expired(&mut self, now: Instant) -> Option<(Owner, Turn)> {
        let position = self.queue.iter().position(|write| write.expires <= now)?;
        self.queue.remove(position).map(|write| (write.owner, write.turn))
    }

    /// The request for a write: the write itself, which thereby leaves the queue for good, or the
    /// read that must come before it.
    pub fn start(&mut self, owner: Owner, now: Instant) -> Option<Request> {
        let position = self.queue.iter().position(|write| write.owner == owner)?;
        let mut write = self.queue.remove(position)?;
        if position > 0 {
            self.forget_other_bits();
        }
        let request = write.next_request();
        if let (Request::Read(_), Some((_, other_bits))) = (&request, &mut write.masked) {
            *other_bits = OtherBits::Asked;
            write.first_read.get_or_insert(now);
            self.queue.push_front(write);
        }
        Some(request)
    }

    /// The read before a write has ended. Returns the write that this makes fail, if any.
    pub fn handle_other_bits(
        &mut self,
        outcome: Result<Reply, Failure>,
        now: Instant,
    ) -> Option<(Owner, WriteError)> {
        let Some((_, other_bits @ OtherBits::Asked)) = &mut self.queue.front_mut()?.masked else {
            return None;
        };
        let error = match outcome {
            Ok(Reply::Values(words)) => {
                *other_bits = OtherBits::Read(words, now);
                return None;
            }
            Ok(Reply::Refused(exception)) => WriteError::ReadRefused(exception),
            Ok(Reply::Written) => WriteError::ReadUnanswered(Failure::BadReply),
            // The close may have crossed the read, which is safe to repeat.
            Err(Failure::Closed) => {
                *other_bits = OtherBits::Unread;
                return None;
            }
            Err(failure) => WriteError::ReadUnanswered(failure),
        };
        self.queue.pop_front().map(|write| (write.owner, error))
    }

    /// Some devices close after each reply, so bits may be written back over the next connection,
    /// if that comes at once.
    pub fn forget_old_bits(&mut self, now: Instant) {
        if let Some(Waiting { masked: Some((_, OtherBits::Read(_, at))), .. }) = self.queue.front()
            && now > *at + BITS_STAND_FOR
        {
            self.forget_other_bits();
        }
    }

    pub fn forget_other_bits(&mut self) {
        if let Some(Waiting { masked: Some((_, other_bits)), .. }) = self.queue.front_mut() {
            *other_bits = OtherBits::Unread;
        }
    }
}
