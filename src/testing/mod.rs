//! What the tests of all modules share. None of it ships.
#![cfg_attr(fuzzing, allow(dead_code))]

pub mod fuzz;
mod fuzz_migration;
mod process;
mod rig;
#[cfg(test)]
mod simulation;

use std::time::Duration;

#[cfg(test)]
use proptest::test_runner::{Config, RngSeed};

pub use self::rig::Rig;
#[cfg(test)]
pub use self::simulation::{log, secondary::Secondary};

/// Octets from text such as `"10 49 01 4A 16"`.
pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|octet| u8::from_str_radix(octet, 16).unwrap()).collect()
}

pub fn to_hex(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02X}")).collect::<Vec<_>>().join(" ")
}

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Property tests that try the same cases on every run.
#[cfg(test)]
pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(104), failure_persistence: None, ..Config::with_cases(1000) }
}
