//! The saved form of the pulses that may be on: a JSON list. `docs/reference/journal.md` describes it.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tracing::error;

use crate::asdu::{CommonAddress, Ioa};
use crate::modbus::Write;
use crate::settings::{StationSettings, Unit};

pub const SAVED_PULSES: &str = "off-writes";

/// All that it takes to end a pulse. The station and the IOA are only for telling people.
#[derive(Clone, Serialize, Deserialize)]
pub struct OffWrite {
    station: String,
    common_address: u16,
    ioa: u32,
    pub unit: Arc<Unit>,
    pub write: Write,
}

impl OffWrite {
    pub fn new(station: &StationSettings, ioa: Ioa, unit: Arc<Unit>, write: Write) -> Self {
        let common_address = station.common_address.0;
        Self { station: station.name.clone(), common_address, ioa: ioa.0, unit, write }
    }

    pub fn station(&self) -> CommonAddress {
        CommonAddress(self.common_address)
    }

    pub fn ioa(&self) -> Ioa {
        Ioa(self.ioa)
    }
}

impl fmt::Display for OffWrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "station {}: IOA {}", self.station, self.ioa)
    }
}

/// Empty if there are none, which removes the file.
pub fn encode<'a>(all: impl Iterator<Item = &'a OffWrite>) -> Vec<u8> {
    let all = Vec::from_iter(all);
    if all.is_empty() { Vec::new() } else { serde_json::to_vec(&all).unwrap_or_default() }
}

pub fn decode(saved: &[u8]) -> Vec<OffWrite> {
    if saved.is_empty() {
        return Vec::new();
    }
    serde_json::from_slice(saved).unwrap_or_else(|error| {
        error!("a pulse may still be on, but its note cannot be read ({error}); check the outputs");
        Vec::new()
    })
}

#[test]
fn the_stored_form_stays_readable() {
    let stored = r#"[{"station":"s","common_address":10,"ioa":7,"unit":{"line":{"name":"bus",
        "port":{"first":{"Serial":{"path":"/dev/a","baud":9600,"parity":"Even","stop_bits":1,
        "character_time":{"secs":0,"nanos":1145833},"rts":{"lead":{"secs":0,"nanos":1},
        "tail":{"secs":0,"nanos":2},"control":{"Kernel":{"high_on_send":true,"echo":false}}}}},
        "standby":{"endpoint":{"Tcp":"b:1"},"after":{"secs":10,"nanos":0}}},"echo":false,
        "protocol":{"ModbusRtu":{"character_time":{"secs":0,"nanos":1145833},
        "lead":{"secs":0,"nanos":0},"echo":false,"remote":false}},"redundancy":null},
        "settings":{"unit":3,"response_timeout":{"secs":1,"nanos":0},"retries":1,
        "max_registers":125,"max_bits":2000,"max_gap":0,"pause":{"secs":0,"nanos":0},
        "always_function_16":false}},"write":{"Bits":{"address":4,"mask":[8],"values":[0]}}}]"#;
    let [off] = &decode(stored.as_bytes())[..] else { panic!("it is not read") };
    assert_eq!(off.write, Write::Bits { address: 4, mask: vec![8], values: vec![0] });
    assert_eq!((off.unit.settings.unit, off.unit.line.port.first.name()), (3, "/dev/a".into()));
}
