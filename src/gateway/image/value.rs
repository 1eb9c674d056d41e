//! A point's name and its untimed value, as small as they can be: a station may have 200,000.

use std::fmt;

use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Object, Role, TypeId, measured, quality};

/// A point: its untimed type and its IOA, ordered in that way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(u32);

impl Key {
    pub const FIRST: Self = Self(0);

    /// `None` for a type that has no present value.
    pub fn of(type_id: TypeId, ioa: Ioa) -> Option<Self> {
        let family = type_id.point_family();
        matches!(family.role(), Role::State | Role::Measurement | Role::Counter)
            .then_some(Self(u32::from(family.0) << 24 | ioa.0))
    }

    /// As it is stored: the IOA, lowest octet first, and the type.
    pub fn to_octets(self) -> [u8; 4] {
        self.0.to_le_bytes()
    }

    pub fn from_octets(octets: [u8; 4]) -> Option<Self> {
        let stored = Self(u32::from_le_bytes(octets));
        Self::of(stored.family(), stored.ioa())
    }

    pub fn family(self) -> TypeId {
        TypeId((self.0 >> 24) as u8)
    }

    pub fn ioa(self) -> Ioa {
        Ioa(self.0 & Ioa::MAX.0)
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// No station interrogation gives a counter.
    pub fn is_counter(self) -> bool {
        self.family() == TypeId::COUNTER
    }
}

/// The untimed elements of a point. The quality bits are in the last octet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub type_id: TypeId,
    pub test: bool,
    octets: [u8; 5],
}

impl Value {
    pub fn new(type_id: TypeId, data: &[u8]) -> Self {
        let mut octets = [0; 5];
        octets.iter_mut().zip(data).for_each(|(octet, given)| *octet = *given);
        Self { type_id, test: false, octets }
    }

    pub fn measured(type_id: TypeId, number: f64) -> Self {
        Self::new(type_id, &measured(type_id, number))
    }

    /// A test value as an engineer writes it. What the type cannot hold is refused.
    pub fn parse(type_id: TypeId, text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let state = |words: &[&str]| {
            let code =
                (0..).zip(words).find(|(code, word)| **word == text || format!("{code}") == text);
            code.map(|(code, _)| Self::new(type_id, &[code]))
        };
        let number = |is_whole: bool| {
            let number = text
                .parse()
                .ok()
                .filter(|it: &f64| it.is_finite() && (!is_whole || it.fract() == 0.0));
            number.map(|it| Self::measured(type_id, it)).filter(|it| it.quality() == 0)
        };
        let (value, advice) = match type_id {
            TypeId::SINGLE => (state(&["off", "on"]), "on or off"),
            TypeId::DOUBLE => (
                state(&["intermediate", "off", "on", "indeterminate"]),
                "on, off, intermediate or indeterminate",
            ),
            TypeId::STEP => (number(true), "a whole number from -64 to 63"),
            TypeId::NORMALIZED => (number(false), "a number from -1 to just under 1"),
            TypeId::SCALED => (number(true), "a whole number from -32768 to 32767"),
            TypeId::FLOAT => (number(false), "a number such as 12.5"),
            TypeId::BITSTRING => {
                let bits = text
                    .strip_prefix("0x")
                    .map_or(text.parse(), |hex| u32::from_str_radix(hex, 16));
                (bits.ok().map(|it| Self::new(type_id, &it.to_le_bytes())), "32 bits, such as 0x55")
            }
            // A counter has no SB, so a master would bill a test value.
            _ => return Err(format!("a point of type {type_id} cannot be forced")),
        };
        value.ok_or_else(|| format!("the point is of type {type_id}; give {advice}"))
    }

    pub fn of(asdu: &Asdu, object: Object<'_>) -> Self {
        Self { test: asdu.test, ..Self::new(asdu.type_id.family(), object.untimed(asdu.type_id)) }
    }

    pub fn data(&self) -> &[u8] {
        &self.octets[..self.type_id.info().map_or(0, |info| info.size)]
    }

    pub fn quality(&self) -> u8 {
        let object = Object { ioa: Ioa::NONE, data: self.data() };
        match self.type_id {
            TypeId::COUNTER => self.octets[4] & quality::INVALID,
            _ => object
                .elements(self.type_id)
                .fold(0, |all, (element, octets)| all | element.quality(octets)),
        }
    }

    pub fn flagged(mut self, mut bits: u8) -> Self {
        match self.type_id {
            TypeId::NORMALIZED_WITHOUT_QUALITY => self.type_id = TypeId::NORMALIZED,
            TypeId::COUNTER => bits = quality::INVALID,
            _ => {}
        }
        self.octets[self.data().len().saturating_sub(1)] |= bits;
        self
    }

    /// Of a single or double point, its code.
    pub fn state(&self) -> u8 {
        self.octets[0] & if self.type_id == TypeId::SINGLE { 1 } else { 3 }
    }

    /// The single or double point, blocked in this state.
    pub fn blocked_at(mut self, state: u8) -> Self {
        self.octets[0] = self.quality() | quality::BLOCKED | state;
        self
    }

    /// Whether the standard lets its changes say that a command caused them.
    pub fn has_return_information(&self) -> bool {
        matches!(self.type_id, TypeId::SINGLE | TypeId::DOUBLE | TypeId::STEP)
    }

    /// Whether a master would see no difference.
    pub fn says_the_same(&self, other: &Self) -> bool {
        self.octets == other.octets && self.test == other.test
    }

    /// Whether the two can share an ASDU.
    pub fn has_form_of(&self, other: &Self) -> bool {
        self.type_id == other.type_id && self.test == other.test
    }

    pub fn header(&self, cause: Cause, station: CommonAddress) -> Asdu {
        let mut header = Asdu::new(self.type_id, cause, station);
        header.test = self.test;
        header
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let object = Object { ioa: Ioa::NONE, data: self.data() };
        match object.number(self.type_id).filter(|_| self.type_id == TypeId::FLOAT) {
            // In full, a float of the wrong byte order has forty digits.
            Some(number) if number != 0.0 && !(1e-6..1e12).contains(&number.abs()) => {
                write!(f, "{:e}", number as f32)?;
                quality::names(self.quality()).try_for_each(|name| write!(f, " {name}"))
            }
            _ => f.write_str(object.fields(self.type_id).to_string().trim_start()),
        }
    }
}
