//! What a station and its line say to each other. A ticket ties each order to its result.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::refusal::Refusal;
use crate::asdu::Asdu;
use crate::iec101::{Awaited, Urgency};
use crate::modbus::{Span, Write, WriteError};
use crate::settings::{StationId, Unit};

/// Names one message to the field, and the station that sent it. A later one is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u128);

impl Ticket {
    pub(super) fn new(station: StationId, number: u64) -> Self {
        Self(u128::from(number) << StationId::BITS | u128::from(station.to_bits()))
    }

    pub fn station(self) -> StationId {
        StationId::from_bits(self.0 as u64)
    }
}

/// For a station's line. Nothing may go on a wire after it expires.
#[derive(Debug)]
pub enum Order {
    Send {
        asdu: Asdu,
        urgency: Urgency,
    },
    /// Say so if the outstation, asked from this moment on, has nothing more to say.
    Await(Awaited, Instant),
    Write {
        write: Write,
        expires: Instant,
        /// The length of the pulse that it begins.
        pulse: Option<Duration>,
    },
    /// Ends a pulse. It goes to this device, whatever has become of the ticket's station.
    SwitchOff {
        unit: Arc<Unit>,
        write: Write,
        expires: Instant,
    },
    /// Do not send it after all, if it has not left yet, and wait for no answer.
    Withdraw,
    /// For a command that may have left: no octet of it may follow, as a retry or from a socket.
    GiveUp,
    /// Read these registers ahead of their turn.
    Read(Span),
}

/// The link layer's word on an `Order::Send`.
#[derive(Debug, PartialEq)]
pub enum Sent {
    AtFirstTry,
    AfterRetry,
    Failed { why: Refusal, may_have_arrived: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PulseEnd {
    Whole,
    /// By a stop.
    CutShort,
    /// Switching off has failed, and is being tried again.
    Stuck,
}

/// Why a frame does not fit the settings.
#[derive(Clone, Debug)]
pub struct Misfit {
    pub cause: String,
    pub remedy: String,
}

/// What a line tells a station's source. Each source knows those of its own protocol.
pub enum FromLine<'a, 'words> {
    Asdu(Asdu),
    /// An ASDU that came on the station's link, and is for no station.
    Misfit(Vec<u8>, Misfit),
    /// An ASDU that did not fit when it arrived, at this time.
    Kept(Asdu, Timestamp),
    /// What its old master has sent it, on a line that only listens.
    Asked(&'a Asdu),
    Sent(Ticket, Sent),
    /// The outstation has had its time, has been asked, and has not answered an `Order::Await`.
    Silent(Ticket),
    /// Some of what the outstation had to send may be missing.
    Gap,
    /// The words of spans, which count the station's monitored points.
    Read(&'a mut dyn Iterator<Item = (usize, &'words [u16])>),
    Unreadable(&'a [usize], &'a dyn fmt::Display),
    /// Some of these spans are bad, and it is not yet known which.
    Doubted(&'a [usize]),
    /// Every point has been read once.
    AllRead,
    Written(Ticket, Result<(), WriteError>),
}
