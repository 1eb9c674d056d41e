//! The transport of IEC 60870-5-104.

mod apdu;
mod connection;
mod event;
mod settings;
#[cfg(test)]
mod tests;
mod window;

pub use apdu::describe;
pub use connection::{Connection, Role};
pub use event::{Error, Event};
pub use settings::Settings;
