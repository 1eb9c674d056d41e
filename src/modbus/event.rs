//! What the client tells its caller.

use thiserror::Error;

use super::area::Area;
use super::pdu::{Exception, Reply};
use super::plan::Reading;
use super::settings::DeviceId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Comes before the first `Read`.
    Online(DeviceId),
    /// Comes once per outage, also for a device that has never answered.
    Offline(DeviceId, OfflineReason),
    Read {
        device: DeviceId,
        reading: Reading,
    },
    /// The device does not give these spans, which are still polled. Not repeated while the reason
    /// stays the same, except for a refusal after `Online` and in a refresh.
    Unreadable {
        device: DeviceId,
        spans: Vec<usize>,
        reason: Unread,
    },
    /// Their block has failed. They have no values until its pieces have been tried.
    Doubted {
        device: DeviceId,
        spans: Vec<usize>,
    },
    /// Every span has been read or found unreadable since `Online` or the last refresh.
    Refreshed(DeviceId),
    Written {
        device: DeviceId,
        ticket: u128,
        result: Result<(), WriteError>,
    },
    /// With the ticket of `Client::relay`.
    Relayed(u128, Relayed),
    Fault(Fault),
    /// Close the socket and open a new one.
    Reconnect,
    Traffic {
        sent: bool,
        octets: Vec<u8>,
    },
    /// Traffic too: the adapter has heard our own request.
    Echo(Vec<u8>),
}

/// What becomes of another master's request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relayed {
    /// It is a write, and its turn has come. Permit or withdraw it at once.
    IsNext,
    Leaving,
    Ended(Result<Reply, WriteError>),
}

/// Why a request got no usable answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum Failure {
    #[error("no answer in time")]
    Timeout,
    #[error("{0}")]
    Unreachable(Exception),
    #[error("the reply makes no sense")]
    BadReply,
    #[error("the connection closed before the reply")]
    Closed,
}

/// Why a device that lives does not give a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum Unread {
    #[error("{0}")]
    Refused(Exception),
    #[error("{0}, though other reads are answered")]
    Unanswered(Failure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum OfflineReason {
    #[error("no connection")]
    NoConnection,
    #[error("reading {0}: {1}")]
    Unanswered(Area, Failure),
}

/// Something wrong on the connection, to be logged at a bounded rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum Fault {
    #[error("not a Modbus TCP header (protocol {protocol}, length {length})")]
    BadHeader { protocol: u16, length: u16 },
    #[error("a reply stopped in mid-frame")]
    Truncated,
    #[error("a parity or framing error; check `baud`, `parity` and the wiring")]
    Parity,
    #[error("a late or unasked reply from unit {unit} was dropped (transaction {transaction})")]
    LateReply { unit: u8, transaction: u16 },
    #[error("unit {answered} answered a request to unit {asked}")]
    WrongUnit { asked: u8, answered: u8 },
    #[error("the reply of unit {unit} does not match the request for {area}")]
    Mismatch { unit: u8, area: Area },
    #[error(
        "a late or unasked reply from unit {unit} was dropped; if this repeats, raise `response_timeout`"
    )]
    Unasked { unit: u8 },
    #[error(
        "dropped {len} octets that are no frame; if this repeats, check `baud`, `parity` and the wiring"
    )]
    Noise { len: usize },
    #[error("the adapter hears its own requests; set `echo: true`")]
    UnexpectedEcho,
    #[error(
        "the adapter does not hear its own requests, so writes may stay unconfirmed; set `echo: false`"
    )]
    NoEcho,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum WriteError {
    #[error("not sent: the device is not on this connection")]
    UnknownDevice,
    #[error("not sent: the values do not fit one request")]
    Invalid,
    #[error("not sent: too many writes are waiting")]
    QueueFull,
    #[error("not sent: its time ran out while it waited")]
    Expired,
    #[error("not sent: it was withdrawn")]
    Withdrawn,
    #[error("not sent: no connection")]
    NoConnection,
    #[error("not sent: reading the register's other bits failed: {0}")]
    ReadUnanswered(Failure),
    #[error("not sent: reading the register's other bits was refused with {0}")]
    ReadRefused(Exception),
    #[error("refused with {0}")]
    Refused(Exception),
    #[error("not confirmed: {0}")]
    Unconfirmed(Failure),
}

impl WriteError {
    /// Whether the device may have acted all the same.
    pub fn may_have_happened(&self) -> bool {
        match *self {
            Self::Unconfirmed(failure) => failure != Failure::Unreachable(Exception::NO_PATH),
            Self::Refused(exception) => {
                matches!(exception, Exception::DEVICE_FAILURE | Exception::ACKNOWLEDGE)
            }
            _ => false,
        }
    }
}

/// Totals of one client, over all its connections.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub requests: u64,
    /// Replies that matched their request, exceptions included.
    pub replies: u64,
    pub exceptions: u64,
    pub timeouts: u64,
    pub faults: u64,
}
