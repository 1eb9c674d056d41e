//! One source, and where the masters see it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::derived::Derived;
use super::numbering::Numbering;
use super::point::{Monitored, Point};
use super::shape::Shape;
use crate::asdu::{CommonAddress, Ioa, Sizes};
use crate::iec101::LinkAddress;
use crate::modbus::{self, Span};

/// Where a station's addresses begin. Several may share a common address, each with its own IOAs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StationId {
    pub address: CommonAddress,
    pub first_ioa: Ioa,
}

/// Of a station without an `ioa_range`.
pub const ALL_IOAS: RangeInclusive<Ioa> = Ioa(1)..=Ioa::MAX;

impl StationId {
    pub const FIRST: Self = Self::from_bits(0);
    /// How many bits `to_bits` uses.
    pub const BITS: u32 = 40;

    /// Of a station that has the common address to itself.
    pub const fn alone(address: CommonAddress) -> Self {
        Self { address, first_ioa: *ALL_IOAS.start() }
    }

    /// Of all that could share the common address.
    pub fn all_at(address: CommonAddress) -> RangeInclusive<Self> {
        Self::up_to(address, Ioa::MAX)
    }

    /// Only the last station among these can own the object.
    pub fn up_to(address: CommonAddress, ioa: Ioa) -> RangeInclusive<Self> {
        Self { address, first_ioa: Ioa::NONE }..=Self { address, first_ioa: ioa }
    }

    pub fn next(self) -> Self {
        Self::from_bits(self.to_bits() + 1)
    }

    pub fn to_bits(self) -> u64 {
        u64::from(self.address.0) << 24 | u64::from(self.first_ioa.0)
    }

    pub const fn from_bits(bits: u64) -> Self {
        Self {
            address: CommonAddress((bits >> 24) as u16),
            first_ioa: Ioa(bits as u32 & Ioa::MAX.0),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StationSettings {
    pub name: String,
    /// On the 104 side.
    pub common_address: CommonAddress,
    /// Its part of that common address.
    pub ioas: RangeInclusive<Ioa>,
    /// Of the station's own clock.
    pub time_zone: TimeZone,
    pub indicators: Vec<(Indicator, Ioa)>,
    /// Quality bits set while offline: 0x80 invalid, 0x40 not topical, 0x20 substituted,
    /// 0x10 blocked. Never zero.
    pub offline_quality: u8,
    /// Everything that it sends upstream has the test bit.
    pub test_mode: bool,
    pub service: Option<ServiceSettings>,
    pub source: SourceSettings,
    pub derived: BTreeMap<Ioa, Derived>,
}

/// The service objects of a station that dials out.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceSettings {
    /// The status bits that follow a single point.
    pub alarms: Vec<(Alarm, Ioa)>,
}

impl ServiceSettings {
    pub fn reserves(ioa: Ioa) -> bool {
        (1..=4).contains(&ioa.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    SupplyFailed,
    FirmwareFault,
    Intrusion,
    Temperature,
    AuthorisedEntry,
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
    /// On while a pulse could not be switched off.
    PulseFault,
}

impl Indicator {
    pub const ALL: [Self; 4] =
        [Self::Link, Self::JournalOverflow, Self::JournalFault, Self::PulseFault];

    /// In the configuration.
    pub fn key(self) -> &'static str {
        match self {
            Self::Link => "link_status_ioa",
            Self::JournalOverflow => "journal_overflow_ioa",
            Self::JournalFault => "journal_fault_ioa",
            Self::PulseFault => "pulse_fault_ioa",
        }
    }
}

impl StationSettings {
    pub fn id(&self) -> StationId {
        StationId { address: self.common_address, first_ioa: *self.ioas.start() }
    }

    /// IOA 0 stands for the whole common address, and so is every station's.
    pub fn owns(&self, address: CommonAddress, ioa: Ioa) -> bool {
        address == self.common_address && (ioa == Ioa::NONE || self.ioas.contains(&ioa))
    }

    pub fn outstation(&self) -> Option<&OutstationSettings> {
        if let SourceSettings::Outstation(own) = &self.source { Some(own) } else { None }
    }

    /// The monitored points whose types the settings give: the source's, and then the derived.
    pub fn monitored(&self) -> impl Iterator<Item = Monitored<'_>> {
        let of_device = self.device().into_iter().flat_map(|device| device.points.iter());
        let shaping = self.outstation().filter(|it| it.numbering.has_shapes());
        let listed =
            shaping.into_iter().flat_map(|it| it.numbering.entries()).filter_map(|it| it.1);
        let shaped =
            listed.filter_map(|(ioa, it)| Some(shaped_point(ioa, it.monitored.as_deref()?)));
        let derived = self.derived.iter().map(|(&ioa, Derived { rule, extras, .. })| Monitored {
            ioa,
            type_id: rule.type_id(),
            deadband: 0.0,
            extras,
        });
        of_device.filter_map(Point::monitored).chain(shaped).chain(derived)
    }

    /// One of the source's, unless it is hidden.
    pub fn monitored_at(&self, ioa: Ioa) -> Option<Monitored<'_>> {
        let point = match &self.source {
            SourceSettings::Outstation(own) => shaped_point(ioa, own.numbering.shape(ioa)?),
            SourceSettings::Modbus(_) => self.monitored().find(|point| point.ioa == ioa)?,
        };
        (!point.extras.is_hidden).then_some(point)
    }

    /// The addresses of the monitored points that only the gateway uses.
    pub fn hidden(&self) -> impl Iterator<Item = Ioa> {
        let listed = self.outstation().into_iter().flat_map(|it| it.numbering.entries());
        let inputs = listed.filter_map(|(_, shown)| shown.filter(|(_, it)| it.is_hidden));
        let typed = self.monitored().filter(|point| point.extras.is_hidden);
        inputs.map(|(ioa, _)| ioa).chain(typed.map(|point| point.ioa))
    }

    pub fn device(&self) -> Option<&DeviceSettings> {
        if let SourceSettings::Modbus(own) = &self.source { Some(own) } else { None }
    }

    /// Whether the gateway makes the point at this address.
    pub fn is_own_point(&self, ioa: Ioa) -> bool {
        self.indicator_at(ioa).is_some() || self.derived.contains_key(&ioa)
    }

    pub fn has_room_for_source_at(&self, ioa: Ioa) -> bool {
        self.owns(self.common_address, ioa)
            && !self.is_service_object(ioa)
            && !self.derived.contains_key(&ioa)
    }

    pub fn is_service_object(&self, ioa: Ioa) -> bool {
        self.service.is_some() && ServiceSettings::reserves(ioa)
    }

    pub fn indicator_at(&self, ioa: Ioa) -> Option<Indicator> {
        self.indicators.iter().find(|(_, at)| *at == ioa).map(|&(indicator, _)| indicator)
    }
}

fn shaped_point(ioa: Ioa, shape: &Shape) -> Monitored<'_> {
    Monitored { ioa, type_id: shape.shown, deadband: shape.deadband, extras: shape.extras() }
}

#[derive(Clone, Debug, PartialEq)]
pub enum SourceSettings {
    Outstation(OutstationSettings),
    Modbus(DeviceSettings),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceSettings {
    pub points: Arc<[Point]>,
    /// A single point that is on while the device is operated on site.
    pub local_control: Option<Ioa>,
    /// Whether changes have a time tag, unless their point says otherwise.
    pub timed: bool,
}

impl DeviceSettings {
    /// All that is read: the monitored points, and then the serial numbers of the counters' meters.
    pub fn spans(&self) -> Vec<Span> {
        let monitored = self.points.iter().filter(|point| !point.control);
        monitored.clone().map(Point::span).chain(monitored.filter_map(Point::serial_span)).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct OutstationSettings {
    /// What the outstation calls itself.
    pub common_address: CommonAddress,
    /// Those of its line.
    pub sizes: Sizes,
    /// The longest ASDU that its line carries.
    pub max_asdu: usize,
    /// Its line only listens, so nothing can be asked of it.
    pub is_overheard: bool,
    /// Pass station interrogations down instead of answering from the image.
    pub forward_interrogation: bool,
    /// `None` for never.
    pub interrogate_every: Option<Duration>,
    /// Measure the line's delay before each clock synchronisation.
    pub delay_acquisition: bool,
    /// Give untimed changes the gateway's time tag.
    pub stamp_events: bool,
    /// The gateway's own counter interrogation. `None` for never.
    pub counters_every: Option<Duration>,
    /// That begins with a freeze.
    pub freezes_counters: bool,
    pub numbering: Arc<Numbering>,
    /// A listed command is confirmed by the point at its IOA plus this.
    pub mirror_offset: Option<i32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Station {
    pub settings: Arc<StationSettings>,
    /// An index into `Config::lines`.
    pub line: usize,
    pub attachment: Attachment,
}

/// How a station is reached on its line.
#[derive(Clone, Debug, PartialEq)]
pub enum Attachment {
    Link(LinkAddress),
    Unit(modbus::DeviceSettings),
}
