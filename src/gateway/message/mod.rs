//! What the parts of the gateway say to each other. Nothing here knows a station or a group.

mod field;
pub mod file;
mod file_queue;
mod outputs;
mod refusal;
mod request;

pub use self::field::{FromLine, Misfit, Order, PulseEnd, Sent, Ticket};
pub use self::file_queue::FileQueue;
pub use self::outputs::{DroppedFile, Output, Outputs, Verbatim, end_of_initialisation};
pub use self::refusal::Refusal;
pub use self::request::{
    Asker, GroupId, Peer, Request, WHOLE_STATION, accepted_causes, check_form, is_select,
    may_be_broadcast, only_reads, operation, select_for,
};
