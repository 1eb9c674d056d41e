//! What to read from a device, and how it likes to be asked.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::area::{Area, Table};

/// The caller's name for one device of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub u64);

impl DeviceId {
    /// Of any unit that is only written to, and that the caller does not know by a name.
    pub const GUEST: Self = Self(u64::MAX);
}

/// The registers or bits of one value. A span is never cut between two requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub table: Table,
    pub address: u16,
    /// In bits, or in words of 16 bits, also where one register holds two.
    pub len: u16,
    /// How often it is read.
    pub period: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceSettings {
    pub unit: u8,
    pub response_timeout: Duration,
    /// Further attempts at an unanswered read before the device counts as offline.
    pub retries: u32,
    /// The longest read of registers, 1 to 125.
    pub max_registers: u16,
    /// The longest read of coils or discrete inputs, 1 to 2000.
    pub max_bits: u16,
    /// Unused addresses that one read may bridge.
    pub max_gap: u16,
    /// Silence between a reply and the next request to this device.
    pub pause: Duration,
    /// Write a single register with function 16 instead of 6.
    pub always_function_16: bool,
    #[serde(default)]
    pub wide_registers: WideRegisters,
}

impl Default for DeviceSettings {
    fn default() -> Self {
        Self {
            unit: 1,
            response_timeout: Duration::from_secs(1),
            retries: 1,
            max_registers: 125,
            max_bits: 2000,
            max_gap: 0,
            pause: Duration::ZERO,
            always_function_16: false,
            wide_registers: WideRegisters::default(),
        }
    }
}

/// The addresses at which one register holds 32 bits, as in Enron and Daniel flow computers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct WideRegisters(pub Vec<RangeInclusive<u16>>);

impl WideRegisters {
    pub fn has(&self, table: Table, address: u16) -> bool {
        !table.holds_bits() && self.0.iter().any(|range| range.contains(&address))
    }

    /// The addresses that `len` bits or words take.
    pub fn area(&self, table: Table, address: u16, len: u16) -> Area {
        let is_wide = self.has(table, address);
        Area { table, address, len: if is_wide { len.div_ceil(2) } else { len }, is_wide }
    }

    /// Whether all its registers are as wide as its first.
    pub fn is_uniform(&self, area: Area) -> bool {
        let edges = self.0.iter().flat_map(|it| [Some(*it.start()), it.end().checked_add(1)]);
        let mut inside =
            edges.flatten().filter(|&it| it > area.address && u32::from(it) < area.end());
        inside.all(|edge| self.has(area.table, edge) == area.is_wide)
    }
}
