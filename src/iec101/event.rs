//! What a line tells its owner.

use super::decoder::Damage;
use super::frame::Control;
use super::habits::Quirk;
use super::settings::LinkAddress;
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
    /// In place of `Received`, for what is no ASDU at the line's field sizes.
    Undecoded {
        link: LinkAddress,
        octets: Vec<u8>,
    },
    /// What another master has sent, on a line that only listens.
    Asked {
        link: LinkAddress,
        asdu: Asdu,
    },
    Sent {
        link: LinkAddress,
        ticket: u128,
        result: Result<Delivery, SendError>,
    },
    /// The outstation has had its time, has been asked, and has not given what was awaited.
    Silent {
        ticket: u128,
    },
    /// Data of a balanced outstation may be missing, as when it has started its direction anew.
    Gap(LinkAddress),
    /// Given once for each link.
    Quirk(LinkAddress, Quirk),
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
    #[error("{}", Fault::Looped)]
    Looped,
    #[error("nothing of it is heard within `silent_after`")]
    Unheard,
    #[error("no answer to its master's requests is heard")]
    NotAnswering,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("received {0}{advice}", advice = .0.advice())]
    Damaged(Damage),
    #[error("link {link}: {error}; check the sizes of cause, common address and IOA")]
    Undecodable { link: LinkAddress, error: DecodeError },
    #[error("link {link} sent \"{control}\", which answers no open request")]
    Unexpected { link: LinkAddress, control: Control },
    #[error("received a frame with link address {0}, which is not configured")]
    UnknownAddress(LinkAddress),
    #[error("received \"{0}\": the adapter echoes, the outstation is balanced, or a second master")]
    ForeignRequest(Control),
    #[error(
        "the line is looped: the gateway hears its own frames; remove the loop, or set `echo: true` \
         if the adapter echoes"
    )]
    Looped,
    #[error(
        "link {0} gave up on a frame while the journal was storing it; the disk is too slow for \
         it, so lengthen the outstation's timeout, or set `journal.sync` to a period"
    )]
    SlowStore(LinkAddress),
    #[error(
        "link {0} took a repeated ACK for that of a frame that never came, so an event may be lost; \
         lengthen the outstation's timeout"
    )]
    MissedFrame(LinkAddress),
    #[error("link {0} answered user data with A2, which may mean yes or no, and is not accepted")]
    UnclearAcknowledgement(LinkAddress),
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
