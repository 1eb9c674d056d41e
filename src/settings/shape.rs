//! What one of an outstation's points becomes for the masters.

use super::point::{Extras, NO_EXTRAS};
use crate::asdu::{Object, Role, TypeId, measured, quality};

#[derive(Clone, Debug, PartialEq)]
pub struct Shape {
    /// The outstation's type, and the masters'. Neither has a time tag.
    pub source: TypeId,
    pub shown: TypeId,
    /// The masters' value = the outstation's * scale + offset.
    pub scale: f64,
    pub offset: f64,
    pub invert: bool,
    pub deadband: f64,
    /// Of a switching command, in place of the master's.
    pub qualifier: Option<u8>,
    /// The outstation wants a select before each execute.
    pub source_select: bool,
    pub extras: Option<Box<Extras>>,
}

impl Shape {
    pub fn extras(&self) -> &Extras {
        self.extras.as_deref().unwrap_or(&NO_EXTRAS)
    }

    /// Equal for two shapes that give every value the same meaning.
    pub fn conversion(&self) -> impl PartialEq + use<> {
        (self.source, self.shown, self.scale, self.offset, self.invert, self.extras().counting.wrap)
    }

    pub fn changes_values(&self) -> bool {
        self.source != self.shown || self.scale != 1.0 || self.offset != 0.0 || self.invert
    }

    /// A measurement of the outstation in the masters' units, before any rounding.
    pub fn number(&self, type_id: TypeId, object: Object<'_>) -> f64 {
        object.number(type_id).unwrap_or(f64::NAN) * self.scale + self.offset
    }

    /// The type and the elements that masters get. A time tag must have seven octets, and is kept.
    pub fn upward(&self, type_id: TypeId, object: Object<'_>) -> (TypeId, Vec<u8>) {
        if !self.changes_values() && type_id.family() == self.shown {
            return (type_id, object.data.to_vec());
        }
        let flags = object.elements(type_id).fold(0, |all, (it, octets)| all | it.quality(octets));
        let mut data = match self.shown.role() {
            Role::Measurement => self.measurement(self.number(type_id, object)),
            _ => vec![self.state(object.number(type_id).unwrap_or_default() as u8)],
        };
        data.last_mut().into_iter().for_each(|quality| *quality |= flags);
        let tag = &object.data[object.untimed(type_id).len()..];
        data.extend(tag);
        (self.shown.with_full_tag().filter(|_| !tag.is_empty()).unwrap_or(self.shown), data)
    }

    fn measurement(&self, number: f64) -> Vec<u8> {
        let size = self.shown.info().map_or(0, |info| info.size);
        let mut data =
            measured(self.shown, if number.is_nan() { 0.0 } else { number })[..size].to_vec();
        data[size - 1] |= if number.is_nan() { quality::INVALID } else { 0 };
        data
    }

    fn state(&self, code: u8) -> u8 {
        let is_on = match (self.source, code) {
            (TypeId::DOUBLE, 0 | 3) if self.shown == TypeId::DOUBLE => return code,
            // A single point has no word for "between".
            (TypeId::DOUBLE, 0 | 3) => return quality::INVALID,
            (TypeId::DOUBLE, _) => code == 2,
            _ => code == 1,
        };
        u8::from(is_on != self.invert) + u8::from(self.shown == TypeId::DOUBLE)
    }
}
