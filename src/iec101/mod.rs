//! The link layer of IEC 60870-5-101.
//!
//! A `Line` is the master of one serial line. `Links` holds a `Primary` machine for each
//! outstation, and the one `Exchange` that may be open. What is sent next is decided by the
//! `Scheduler` on an unbalanced line, and by `Balanced` on a balanced one.

mod balanced;
mod classes;
mod decoder;
mod describe;
mod echo;
mod event;
mod exchange;
mod frame;
mod habits;
mod intake;
mod line;
mod links;
mod outbox;
mod outstation;
mod polled;
mod primary;
mod queues;
mod receiver;
mod requests;
mod scheduler;
mod secondary;
mod settings;
#[cfg(test)]
mod tests;
mod timing;
mod waits;

pub use decoder::{Damage, Decoder};
pub use describe::describe;
pub use echo::EchoFilter;
pub use event::{Delivery, DownReason, Event, SendError};
pub use frame::{Class, Control, Frame, head_of, reply, request};
pub use line::{Line, LinkState};
pub use outbox::{Departure, Outgoing, Urgency};
pub use outstation::Outstation;
pub use settings::{LinkAddress, Mode, Settings};
pub use waits::Awaited;
