//! The whole gateway on a virtual clock, between models of its peers. See `docs/development/simulation.md`.
//!
//! Only `machine`, `world`, `handover/acts` and the `mod.rs` of each folder but `master` know the
//! gateway's code. The models and the checks work on raw octets,
//! so that a mistake in a codec or a state machine cannot hide behind itself.

mod calendar;
mod depot;
mod handover;
mod history;
mod junction;
pub mod log;
mod machine;
mod master;
mod meter;
mod outstation;
mod plan;
mod plant;
mod promises;
mod random;
mod scene;
pub mod secondary;
mod site;
mod tests;
mod wire;
mod world;
mod yard;

/// Milliseconds since the run began.
type Ms = u64;
