//! Tables, and runs of addresses in them.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Table {
    Coil,
    Discrete,
    Input,
    Holding,
}

impl Table {
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Coil => "coil",
            Self::Discrete => "discrete",
            Self::Input => "input",
            Self::Holding => "holding",
        })
    }
}

/// Consecutive addresses of one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    pub table: Table,
    pub address: u16,
    pub len: u16,
    /// Each of its registers holds two words.
    pub is_wide: bool,
}

impl Area {
    /// The first address after the area.
    pub fn end(self) -> u32 {
        u32::from(self.address) + u32::from(self.len)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.table == other.table
            && u32::from(self.address) < other.end()
            && u32::from(other.address) < self.end()
    }

    /// Whether one request can write it.
    pub(super) fn is_writable(self) -> bool {
        self.fits(1968, 123)
    }

    /// Its bits, or its words of 16 bits.
    pub(super) fn values(self) -> usize {
        usize::from(self.len) << u8::from(self.is_wide)
    }

    pub(super) fn fits(self, max_bits: u16, max_registers: u16) -> bool {
        let longest = if self.table.holds_bits() { max_bits } else { max_registers };
        (1..=longest.into()).contains(&self.values()) && self.end() <= 1 << 16
    }

    pub(super) fn octets(self) -> usize {
        let len = self.values();
        if self.table.holds_bits() { len.div_ceil(8) } else { 2 * len }
    }

    pub(super) fn pack(self, values: &[u16]) -> Vec<u8> {
        let mut data = vec![self.octets() as u8];
        if self.table.holds_bits() {
            let octet = |bits: &[u16]| bits.iter().rfold(0, |o, bit| o << 1 | u8::from(*bit != 0));
            data.extend(values.chunks(8).map(octet));
        } else {
            data.extend(values.iter().flat_map(|value| value.to_be_bytes()));
        }
        data
    }

    /// The values behind a byte count, if there are exactly as many as the area needs.
    pub(super) fn unpack(self, data: &[u8]) -> Option<Vec<u16>> {
        let (&count, octets) = data.split_first()?;
        if usize::from(count) != self.octets() || octets.len() != self.octets() {
            return None;
        }
        Some(if self.table.holds_bits() {
            (0..usize::from(self.len)).map(|n| u16::from(octets[n / 8] >> (n % 8) & 1)).collect()
        } else {
            octets.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect()
        })
    }
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.table, self.address)?;
        if self.len > 1 {
            write!(f, "-{}", self.end() - 1)?;
        }
        Ok(())
    }
}
