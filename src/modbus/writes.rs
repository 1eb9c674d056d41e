//! Writes that wait for the connection.

use std::collections::VecDeque;
use std::time::Instant;

use super::{Area, DeviceSettings, Failure, Reply, Request, Table, WriteError};

const MAX_WAITING_PER_DEVICE: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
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

/// Whose write it is: the device's index and the caller's ticket.
#[derive(Clone, Copy, PartialEq)]
pub struct Owner {
    pub device: usize,
    pub ticket: u64,
}

/// How far a read-modify-write has come.
enum OtherBits {
    Unread,
    Asked,
    Read(Vec<u16>),
}

struct Waiting {
    owner: Owner,
    expires: Instant,
    area: Area,
    values: Vec<u16>,
    single: bool,
    masked: Option<(Vec<u16>, OtherBits)>,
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
        let area = Area { table, address, len: values.len().try_into().unwrap_or(u16::MAX) };
        if !area.is_writable() || mask.as_ref().is_some_and(|mask| mask.len() != values.len()) {
            return Err(WriteError::Invalid);
        }
        let waiting = self.queue.iter().filter(|other| other.owner.device == owner.device);
        if waiting.count() >= MAX_WAITING_PER_DEVICE {
            return Err(WriteError::QueueFull);
        }
        let single = area.len == 1 && (table == Table::Coil || !settings.always_function_16);
        let masked = mask.map(|mask| (mask, OtherBits::Unread));
        self.queue.push_back(Waiting { owner, expires, area, values, single, masked });
        Ok(())
    }

    pub fn withdraw(&mut self, owner: Owner) -> bool {
        let position = self.queue.iter().position(|write| write.owner == owner);
        position.and_then(|position| self.queue.remove(position)).is_some()
    }

    pub fn next_owner(&self) -> Option<Owner> {
        self.queue.front().map(|write| write.owner)
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.queue.iter().map(|write| write.expires).min()
    }

    pub fn pop_expired(&mut self, now: Instant) -> Option<Owner> {
        let position = self.queue.iter().position(|write| write.expires <= now)?;
        self.queue.remove(position).map(|write| write.owner)
    }

    /// The request for the first write: the write itself, which thereby leaves the queue for good,
    /// or the read that must come before it.
    pub fn start(&mut self) -> Option<Request> {
        let write = self.queue.front_mut()?;
        match &mut write.masked {
            None => {}
            Some((mask, OtherBits::Read(old))) => {
                for ((value, mask), old) in write.values.iter_mut().zip(&*mask).zip(&*old) {
                    *value = *value & mask | old & !mask;
                }
            }
            Some((_, other_bits)) => {
                *other_bits = OtherBits::Asked;
                return Some(Request::Read(write.area));
            }
        }
        let Waiting { area, values, single, .. } = self.queue.pop_front()?;
        Some(Request::Write { area, values, single })
    }

    /// The read before a write has ended. Returns the write that this makes fail, if any.
    pub fn handle_other_bits(
        &mut self,
        outcome: Result<Reply, Failure>,
    ) -> Option<(Owner, WriteError)> {
        let Some((_, other_bits @ OtherBits::Asked)) = &mut self.queue.front_mut()?.masked else {
            return None;
        };
        let error = match outcome {
            Ok(Reply::Values(words)) => {
                *other_bits = OtherBits::Read(words);
                return None;
            }
            Ok(Reply::Refused(exception)) => WriteError::ReadRefused(exception),
            Ok(Reply::Written) => WriteError::ReadUnanswered(Failure::BadReply),
            Err(failure) => WriteError::ReadUnanswered(failure),
        };
        self.queue.pop_front().map(|write| (write.owner, error))
    }

    /// Bits read over a connection that has since closed are too old to write back.
    pub fn forget_other_bits(&mut self) {
        if let Some(Waiting { masked: Some((_, other_bits)), .. }) = self.queue.front_mut() {
            *other_bits = OtherBits::Unread;
        }
    }
}
