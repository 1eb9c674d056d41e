//! A gateway from IEC 60870-5-101 outstations and Modbus devices to IEC 60870-5-104.
//!
//! The product is the `gw104` binary. `docs/architecture.md` describes the modules.

mod asdu;
mod cli;
mod config;
mod deadlines;
mod engine;
mod faults;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gateway;
mod iec101;
mod iec104;
mod journal;
mod modbus;
mod runtime;
mod sim;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod testing;
mod throttle;
mod tls_failure;
mod web;

pub use cli::main;
