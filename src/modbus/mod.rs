//! The Modbus client.

mod format;
mod settings;

pub use format::{Format, Order};
pub use settings::{DeviceSettings, Span, Table};
