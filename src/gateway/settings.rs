//! Validated settings of stations, points and groups.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use crate::asdu::{CommonAddress, Ioa, Sizes, TypeId};
use crate::modbus::{Format, Order, Span, Table};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Of time tags on the 104 side.
    pub time_zone: TimeZone,
    /// The longest ASDU on the 104 side.
    pub max_asdu: usize,
    pub command_timeout: Duration,
    pub select_timeout: Duration,
    pub max_command_age: Duration,
    pub clock: ClockSettings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClockSettings {
    pub source: ClockSource,
    /// `None` for never.
    pub sync_stations_every: Option<Duration>,
    /// Time tags are invalid when the last synchronisation is older.
    pub valid_for: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockSource {
    Master,
    System,
}

/// One master system.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupSettings {
    pub name: String,
    pub read_only: bool,
    /// `None` for all.
    pub stations: Option<BTreeSet<CommonAddress>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StationSettings {
    pub name: String,
    /// On the 104 side.
    pub common_address: CommonAddress,
    /// Of the station's own clock.
    pub time_zone: TimeZone,
    pub indicators: Vec<(Indicator, Ioa)>,
    /// Quality bits set while offline: 0x80 invalid, 0x40 not topical, 0x20 substituted,
    /// 0x10 blocked. Never zero.
    pub offline_quality: u8,
    pub source: Source,
}

/// A single point that the gateway itself adds to a station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indicator {
    /// On while the station answers.
    Link,
    /// On from the loss of an event until every group has caught up.
    JournalOverflow,
    /// On while the disk takes no writes.
    JournalFault,
}

impl Indicator {
    pub const ALL: [Self; 3] = [Self::Link, Self::JournalOverflow, Self::JournalFault];

    /// In the configuration.
    pub fn key(self) -> &'static str {
        match self {
            Self::Link => "link_status_ioa",
            Self::JournalOverflow => "journal_overflow_ioa",
            Self::JournalFault => "journal_fault_ioa",
        }
    }
}

impl StationSettings {
    pub fn indicator_at(&self, ioa: Ioa) -> Option<Indicator> {
        self.indicators.iter().find(|(_, at)| *at == ioa).map(|&(indicator, _)| indicator)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Outstation(OutstationSettings),
    Modbus(Arc<[Point]>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct OutstationSettings {
    /// What the outstation calls itself.
    pub common_address: CommonAddress,
    /// Those of its line.
    pub sizes: Sizes,
    /// The longest ASDU that its line carries.
    pub max_asdu: usize,
    /// Pass station interrogations down instead of answering from the image.
    pub forward_interrogation: bool,
    /// `None` for never.
    pub interrogate_every: Option<Duration>,
}

/// One object of a Modbus station.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub ioa: Ioa,
    /// May be empty, like `unit`.
    pub name: Box<str>,
    pub unit: Box<str>,
    pub kind: Kind,
    pub control: bool,
    pub table: Table,
    pub address: u16,
    /// `U16` on the bit tables.
    pub format: Format,
    pub order: Order,
    /// The lowest bit, from 0, of a single or double point in a register value. A double point
    /// takes two bits or coils: off first, then on.
    pub bit: Option<u8>,
    pub invert: bool,
    /// Engineering value = raw * scale + offset.
    pub scale: f64,
    pub offset: f64,
    pub deadband: f64,
    /// Raw bit patterns, after byte ordering, that mean "no value".
    pub invalid_when: Box<[u64]>,
    pub poll: Duration,
}

/// What a point holds. With `control` it is the matching command or setpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Single,
    Double,
    Step,
    Bitstring,
    /// The engineering value is the fraction itself, from -1 to just under 1.
    Normalized,
    Scaled,
    Float,
    Counter,
}

impl Point {
    /// Its type without a time tag.
    pub fn type_id(&self) -> TypeId {
        let (monitored, control) = match self.kind {
            Kind::Single => (TypeId::SINGLE, TypeId::SINGLE_COMMAND),
            Kind::Double => (TypeId::DOUBLE, TypeId::DOUBLE_COMMAND),
            Kind::Step => (TypeId::STEP, TypeId::STEP_COMMAND),
            Kind::Bitstring => (TypeId::BITSTRING, TypeId::BITSTRING_COMMAND),
            Kind::Normalized => (TypeId::NORMALIZED, TypeId::NORMALIZED_SETPOINT),
            Kind::Scaled => (TypeId::SCALED, TypeId::SCALED_SETPOINT),
            Kind::Float => (TypeId::FLOAT, TypeId::FLOAT_SETPOINT),
            Kind::Counter => return TypeId::COUNTER,
        };
        if self.control { control } else { monitored }
    }

    /// The registers or bits that the point reads or writes.
    pub fn span(&self) -> Span {
        let len = match (self.table.holds_bits(), self.kind) {
            (true, Kind::Double) => 2,
            (true, Kind::Step) if self.control => 2,
            (true, _) => 1,
            (false, _) => self.format.registers(),
        };
        Span { table: self.table, address: self.address, len, period: self.poll }
    }
}
