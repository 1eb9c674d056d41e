//! The status page, metrics and control socket. They have a thread of their own, and the engine
//! only ever hands them copies, at a bounded rate.

mod access;
mod control;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod metrics;
mod points;
mod query;
mod records;
mod routes;
mod server;
mod signals;
mod snapshots;
mod traffic;

pub use self::control::{ask, fetch, overview};
#[cfg(any(test, fuzzing))]
pub use self::fuzz::fuzz;
pub use self::query::{Query, Seen, Source};
pub use self::server::start;
pub use self::signals::{Signal, SignalList};
pub use self::traffic::Frame;
