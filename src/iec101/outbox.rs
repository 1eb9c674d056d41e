//! User data that waits for one link.

use std::collections::VecDeque;
use std::time::Instant;

use super::frame::MAX_LENGTH;
use super::{SendError, Settings};
use crate::asdu::Asdu;

const CAPACITY: usize = 256;

#[derive(Clone, Debug)]
pub struct Outgoing {
    /// Comes back in `Event::Sent`.
    pub ticket: u64,
    pub asdu: Asdu,
    /// Goes before all that is not, at the next gap.
    pub urgent: bool,
    /// Nothing of it is sent from then on, not even a retry.
    pub expires: Instant,
}

/// The user data of a frame that carries `asdu`.
pub(super) fn user_data(asdu: &Asdu, settings: &Settings) -> Result<Vec<u8>, SendError> {
    let mut data = Vec::new();
    asdu.encode(settings.sizes, &mut data)?;
    let length = 1 + settings.link_address_size + data.len();
    if length > settings.max_frame_length.min(MAX_LENGTH) {
        return Err(SendError::TooLong);
    }
    Ok(data)
}

/// In the order of sending: the urgent messages, then the others.
#[derive(Default)]
pub(super) struct Outbox(VecDeque<Outgoing>);

impl Outbox {
    pub fn push(&mut self, outgoing: Outgoing) -> Result<(), SendError> {
        if self.0.len() >= CAPACITY {
            return Err(SendError::QueueFull);
        }
        let place = if outgoing.urgent { self.urgent_count() } else { self.0.len() };
        self.0.insert(place, outgoing);
        Ok(())
    }

    /// Makes a message that the outstation refused the first of its kind again.
    pub fn put_back(&mut self, outgoing: Outgoing) {
        let place = if outgoing.urgent { 0 } else { self.urgent_count() };
        self.0.insert(place, outgoing);
    }

    fn urgent_count(&self) -> usize {
        self.0.partition_point(|waiting| waiting.urgent)
    }

    pub fn first(&self) -> Option<&Outgoing> {
        self.0.front()
    }

    pub fn pop(&mut self) -> Option<Outgoing> {
        self.0.pop_front()
    }

    pub fn remove(&mut self, wanted: impl Fn(&Outgoing) -> bool) -> Option<Outgoing> {
        self.0.remove(self.0.iter().position(wanted)?)
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.0.iter().map(|waiting| waiting.expires).min()
    }
}
