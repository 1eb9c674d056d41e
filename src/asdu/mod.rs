//! Application service data units of IEC 60870-5-101 and -104.

mod address;
mod cause;
mod codec;
mod element;
mod measured;
pub mod quality;
#[cfg(test)]
mod tests;
mod time;
mod types;
mod unit;

pub use address::{CommonAddress, Ioa, Sizes};
pub use cause::Cause;
pub use codec::{DecodeError, EncodeError};
pub use element::Element;
pub use measured::measured;
pub use time::{Cp24, Cp56};
pub use types::{Role, TYPES, TypeId};
pub use unit::{Asdu, Object};
