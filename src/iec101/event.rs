//! What a line tells its owner.

use super::{Control, Damage, LinkAddress};
use crate::asdu::{Asdu, DecodeError, EncodeError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The link was reset and takes user data.
    Up(LinkAddress),
    Down(LinkAddress, DownReason),
    /// Each needs one `Line::confirm`, even if the link goes down meanwhile. On a balanced line
    /// it can come before `Up`, since the two directions start on their own.
    Received {
        link: LinkAddress,
        asdu: Asdu,
    },
    Sent {
        link: LinkAddress,
        ticket: u64,
        result: Result<Delivery, SendError>,
    },
    Fault(Fault),
    /// One whole frame, while the line is watched.
    Traffic {
        sent: bool,
        octets: Vec<u8>,
    },
}

/// The outstation's link layer acknowledged the ASDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// A retry was needed.
    pub repeated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("the link is down")]
    LinkDown,
    #[error("too many messages are waiting for the link")]
    QueueFull,
    #[error("the link could not take it in time")]
    Expired,
    #[error("it is longer than the line's frames may be")]
    TooLong,
    #[error(transparent)]
    Address(#[from] EncodeError),
    #[error("it was sent, but the outstation did not acknowledge it")]
    Unacknowledged,
}

impl SendError {
    pub fn may_have_arrived(&self) -> bool {
        *self == Self::Unacknowledged
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DownReason {
    #[error("the port is closed")]
    Closed,
    #[error("no answer since the port was opened; check the wiring, baud rate and link address")]
    NeverAnswered,
    #[error("no answer to \"{0}\"")]
    NoAnswer(Control),
    #[error("a message expired before it was acknowledged")]
    Expired,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("received {0}; if this goes on, check the baud rate, parity and link address size")]
    Damaged(Damage),
    #[error("link {link}: {error}; check the sizes of cause, common address and IOA")]
    Undecodable { link: LinkAddress, error: DecodeError },
    #[error("link {link} sent \"{control}\", which answers no open request")]
    Unexpected { link: LinkAddress, control: Control },
    #[error("received a frame with link address {0}, which is not configured")]
    UnknownAddress(LinkAddress),
    #[error("received \"{0}\": the adapter echoes, the outstation is balanced, or a second master")]
    ForeignRequest(Control),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub frames_sent: u64,
    pub frames_received: u64,
    /// Requests that got no usable answer.
    pub timeouts: u64,
    pub retries: u64,
    pub damaged_frames: u64,
}
