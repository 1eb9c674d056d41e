//! Whole frames, for the log and for whoever watches.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::settings::StationId;

/// The `tracing` target of decoded frames, at level trace.
pub const FRAMES: &str = "frames";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Wire {
    Iec101,
    Iec104,
    ModbusTcp,
    ModbusRtu,
    ModbusAscii,
}

#[derive(Debug)]
pub struct Traffic {
    pub wire: Wire,
    /// The line's name, or the master's address.
    pub source: String,
    pub sent: bool,
    /// Whom it concerns. One link address may carry several. A master's frame gives its first object.
    pub stations: Vec<StationId>,
    pub text: String,
    pub octets: Vec<u8>,
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.wire == Wire::Iec104 { "master" } else { "line" };
        write!(f, "{side} {} {} {}", self.source, if self.sent { "<-" } else { "->" }, self.text)
    }
}

/// The addresses in an APDU.
pub fn first_object(apdu: &[u8]) -> Option<StationId> {
    let &[low, high, a, b, c] = apdu.get(10..)?.first_chunk()?;
    Some(StationId::from_bits(u64::from_le_bytes([a, b, c, low, high, 0, 0, 0])))
}
