//! Application service data units of IEC 60870-5-101 and -104.

mod address;

pub use address::{CommonAddress, Ioa, Sizes};
