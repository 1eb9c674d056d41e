//! The link layer of IEC 60870-5-101.

mod settings;

pub use settings::{LinkAddress, Mode, Settings};
