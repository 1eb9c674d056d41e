//! User data that waits for one link.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::event::SendError;
use super::frame::MAX_LENGTH;
use super::settings::Settings;
use crate::asdu::Asdu;

const CAPACITY: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// It takes the next gap. Nothing of it is sent from this moment on, not even a retry.
    Before(Instant),
    /// It waits for its station's turn, however long that takes. It is given up only if the
    /// station keeps saying for this long that it has no room.
    InTurn(Duration),
}

#[derive(Clone, Debug)]
pub struct Outgoing {
    /// Comes back in `Event::Sent`.
    pub ticket: u128,
    pub asdu: Asdu,
    pub urgency: Urgency,
    /// When the station first had no room for it.
    refused_since: Option<Instant>,
}

/// The timing of a frame that is being handed to the port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Departure {
    /// Until its first bit is on the wire.
    pub delay: Duration,
    /// From its first bit to its last.
    pub wire_time: Duration,
}

impl Outgoing {
    pub fn new(ticket: u128, asdu: Asdu, urgency: Urgency) -> Self {
        Self { ticket, asdu, urgency, refused_since: None }
    }

    pub(super) fn is_urgent(&self) -> bool {
        self.expiry().is_some()
    }

    pub(super) fn expiry(&self) -> Option<Instant> {
        match self.urgency {
            Urgency::Before(expiry) => Some(expiry),
            Urgency::InTurn(_) => None,
        }
    }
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
        let place = if outgoing.is_urgent() { self.urgent_count() } else { self.0.len() };
        self.0.insert(place, outgoing);
        Ok(())
    }

    /// Makes a message that the outstation refused the first of its kind again.
    pub fn put_back(&mut self, outgoing: Outgoing) {
        let place = if outgoing.is_urgent() { 0 } else { self.urgent_count() };
        self.0.insert(place, outgoing);
    }

    fn urgent_count(&self) -> usize {
        self.0.partition_point(Outgoing::is_urgent)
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

    /// The station has said that it has no room. Returns what has heard that for too long.
    pub fn handle_no_room(&mut self, now: Instant) -> Option<Outgoing> {
        self.0.iter_mut().for_each(|waiting| _ = waiting.refused_since.get_or_insert(now));
        self.remove(|waiting| match (waiting.urgency, waiting.refused_since) {
            (Urgency::InTurn(patience), Some(since)) => now >= since + patience,
            _ => false,
        })
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.0.iter().filter_map(Outgoing::expiry).min()
    }
}
