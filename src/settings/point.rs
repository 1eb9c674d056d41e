//! Validated settings of one object of a Modbus station.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::asdu::{Ioa, TypeId};
use crate::modbus::{Format, Order, Span, Table};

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
    /// Boxed, because most points have none and a gateway may have a million.
    pub extras: Option<Box<Extras>>,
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

#[derive(Clone, Debug, PartialEq)]
pub struct Extras {
    /// Of interrogation, from 1; of counter interrogation for a counter.
    pub group: Option<u8>,
    pub cyclic: Option<Duration>,
    pub background: Option<Duration>,
    pub smoothing: Option<f64>,
    pub low_limit: Option<f64>,
    pub high_limit: Option<f64>,
    pub report: Report,
    /// The register that holds the power of ten by which the value is multiplied.
    pub exponent_address: Option<u16>,
    pub codes: Option<Codes>,
    pub counting: Counting,
    pub output: Output,
    /// The command or setpoint that this point confirms.
    pub mirror_of: Option<Ioa>,
    /// Only the gateway uses it.
    pub is_hidden: bool,
    /// Whether its changes have a time tag. `None` for its station's way.
    pub timed: Option<bool>,
    pub chatter: Option<Chatter>,
}

/// A point that changes more than `limit` times within `window` is blocked, until it has not
/// changed for that long.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chatter {
    pub limit: usize,
    pub window: Duration,
}

/// What is the same for a monitored point of any source.
#[derive(Clone, Copy)]
pub struct Monitored<'a> {
    pub ioa: Ioa,
    /// Without a time tag.
    pub type_id: TypeId,
    pub deadband: f64,
    pub extras: &'a Extras,
}

/// A device's own bit patterns for the two states. Any other is invalid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Codes {
    pub on: u64,
    pub off: u64,
}

/// When a point's changes go up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    AtOnce,
    /// As soon as there is a connection, but none is made for them.
    CheckIn,
    Interrogation,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Counting {
    /// `None` reports every change, and takes counter interrogations as mode C does.
    pub mode: Option<CounterMode>,
    /// Modes A and B.
    pub freeze_every: Option<Duration>,
    /// Each local freeze also resets.
    pub incremental: bool,
    pub wrap: Option<u32>,
    pub serial: Option<SerialNumber>,
}

/// The registers that tell one meter from the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SerialNumber {
    /// `None` for the counter's.
    pub table: Option<Table>,
    pub address: u16,
    pub len: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CounterMode {
    /// Frozen by the clock, and sent spontaneously.
    A,
    /// Frozen by the clock, and sent when interrogated.
    B,
    /// Frozen by the master, and sent when interrogated.
    C,
    /// Frozen by the master, and sent spontaneously.
    D,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub select_required: bool,
    /// `None` for a persistent output.
    pub pulse: Option<Pulse>,
    /// The coil for "on" or "higher", where it does not follow the other.
    pub on_address: Option<u16>,
    pub limits: RangeInclusive<f64>,
    /// The monitored point that shows the command's effect.
    pub feedback: Option<Ioa>,
    pub read_back: Option<ReadBack>,
}

/// Where a mirror is read, if not where its command writes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReadBack {
    /// `None` for the command's.
    pub table: Option<Table>,
    pub address: u16,
    pub bit: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pulse {
    pub short: Duration,
    pub long: Duration,
    /// For a command that does not say.
    pub long_by_default: bool,
}

pub static NO_EXTRAS: Extras = Extras {
    group: None,
    cyclic: None,
    background: None,
    smoothing: None,
    low_limit: None,
    high_limit: None,
    report: Report::AtOnce,
    exponent_address: None,
    codes: None,
    counting: Counting {
        mode: None,
        freeze_every: None,
        incremental: false,
        wrap: None,
        serial: None,
    },
    output: Output {
        select_required: false,
        pulse: None,
        on_address: None,
        limits: f64::MIN..=f64::MAX,
        feedback: None,
        read_back: None,
    },
    mirror_of: None,
    is_hidden: false,
    timed: None,
    chatter: None,
};

impl Point {
    pub fn extras(&self) -> &Extras {
        self.extras.as_deref().unwrap_or(&NO_EXTRAS)
    }

    /// Whether both stand for the same thing in the device, however they are named or polled.
    pub fn means_the_same(&self, other: &Self) -> bool {
        let place = |it: &Self| (it.table, it.address, it.bit, it.extras().output.on_address);
        let coding = |it: &Self| (it.format, it.order, it.invert, it.scale, it.offset);
        place(self) == place(other)
            && coding(self) == coding(other)
            && self.extras().exponent_address == other.extras().exponent_address
            && self.extras().codes == other.extras().codes
            && self.invalid_when == other.invalid_when
            && self.extras().counting == other.extras().counting
    }

    pub fn monitored(&self) -> Option<Monitored<'_>> {
        let (ioa, type_id, deadband) = (self.ioa, self.type_id(), self.deadband);
        (!self.control).then(|| Monitored { ioa, type_id, deadband, extras: self.extras() })
    }

    pub fn is_measurement(&self) -> bool {
        !self.control && matches!(self.kind, Kind::Normalized | Kind::Scaled | Kind::Float)
    }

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

    pub fn serial_span(&self) -> Option<Span> {
        let SerialNumber { table, address, len } = self.extras().counting.serial?;
        Some(Span { table: table.unwrap_or(self.table), address, len, period: self.poll })
    }

    /// The registers or bits that the point reads or writes. A value and its exponent come in one
    /// read, with all that lies between them, since a device may change both at once.
    pub fn span(&self) -> Span {
        let own = self.value_span();
        let Some(exponent) = self.extras().exponent_address else { return own };
        let address = own.address.min(exponent);
        let len = (own.address - address)
            .saturating_add(own.len)
            .max((exponent - address).saturating_add(1));
        Span { address, len, ..own }
    }

    pub fn value_span(&self) -> Span {
        let len = match (self.table.holds_bits(), self.kind) {
            (true, _) if self.extras().output.on_address.is_some() => 1,
            (true, Kind::Double) => 2,
            (true, Kind::Step) if self.control => 2,
            (true, _) => 1,
            (false, _) => self.format.registers(),
        };
        Span { table: self.table, address: self.address, len, period: self.poll }
    }
}

impl Output {
    /// The setpoint `number` in the device's terms, where `number = raw * scale + offset`. `None`
    /// if it is outside the limits. `is_whole`: the device takes whole numbers.
    pub fn raw(&self, number: f64, scale: f64, offset: f64, is_whole: bool) -> Option<f64> {
        let (low, high) = (*self.limits.start(), *self.limits.end());
        // A limit such as 0.1 is met by the float that is nearest to it.
        if !(low as f32..=high as f32).contains(&(number as f32)) {
            return None;
        }
        let raw = |number: f64| (number - offset) / scale;
        let (mut low, mut high) = (raw(low).min(raw(high)), raw(low).max(raw(high)));
        // Rounding must not carry the value past a limit. 0.3 / 0.1 is just under 3.
        if is_whole {
            const SLACK: f64 = 1e-6;
            low = (low - SLACK).ceil();
            high = (high + SLACK).floor();
        }
        (low <= high).then(|| raw(number).clamp(low, high))
    }
}
