//! A gateway from IEC 60870-5-101 outstations and Modbus devices to IEC 60870-5-104.
//!
//! The product is the `gw104` binary. `docs/development/architecture.md` describes the modules.

mod asdu;
mod cli;
mod config;
mod engine;
mod gateway;
mod iec101;
mod iec104;
mod journal;
mod keys;
mod modbus;
mod point_list;
mod runtime;
mod settings;
mod simulator;
#[cfg(any(test, fuzzing))]
mod testing;
mod tls;
mod tools;
mod util;
mod web;

pub use cli::main;
#[cfg(fuzzing)]
pub use testing::fuzz;
