//! The transport of IEC 60870-5-104.

mod settings;

pub use settings::Settings;
