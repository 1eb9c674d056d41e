//! The link layer of IEC 60870-5-101.
//!
//! A `Line` is the master of one serial line. `Links` holds a `Primary` machine for each
//! outstation, and the one `Exchange` that may be open. What is sent next is decided by the
//! `Scheduler` on an unbalanced line, and by `Balanced` on a balanced one.
//!
//! A `StandIn` is the other end of a line, and an `Overhearer` follows one without sending.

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
mod overhearing;
mod polled;
mod primary;
mod queues;
mod receiver;
mod requests;
mod scheduler;
mod secondary;
mod settings;
mod stall;
mod stand_in;
mod taken;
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
pub use overhearing::{Overhearer, Wire};
pub use settings::{LinkAddress, Mode, Settings};
pub use stand_in::{Outstations, StandIn};
pub use waits::Awaited;
