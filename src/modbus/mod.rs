//! The Modbus client.

mod area;
mod ascii;
mod client;
mod describe;
mod device;
mod event;
mod format;
mod overdue;
mod pdu;
mod plan;
mod polls;
mod ranking;
mod rtu;
mod settings;
mod tcp;
#[cfg(test)]
mod tests;
mod turns;
mod witness;
mod writes;

pub use area::{Area, Table};
#[cfg(any(test, fuzzing))]
pub use ascii::ascii_frame;
pub use client::{Bus, Client, Predecessors};
pub use describe::tcp as describe_tcp;
pub use event::{Event, Failure, Fault, OfflineReason, Relayed, Unread, WriteError};
pub use format::{Coding, Format, Order};
pub use pdu::{Exception, Reply, Request};
pub use plan::plan;
#[cfg(any(test, fuzzing))]
pub use rtu::rtu_frame;
pub use rtu::{RtuSettings, is_mirrored_frame};
pub use settings::{DeviceId, DeviceSettings, Span, WideRegisters};
pub use tcp::{TcpFrame, TcpFramer};
pub use writes::Write;
