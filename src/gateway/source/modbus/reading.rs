//! From a point's registers to its 104 value.

use crate::gateway::image::Value;
use crate::gateway::source::reading::Reading;
use crate::modbus::Format;
use crate::settings::{Codes, Kind, Point};

/// `None` where the device says that it has no value.
pub fn read(point: &Point, words: &[u16]) -> Option<Reading> {
    let first = point.span().address;
    let from = |address: u16| words.get(usize::from(address - first)..);
    let raw = if point.table.holds_bits() {
        words.iter().rev().fold(0, |bits, &bit| bits << 1 | u64::from(bit & 1))
    } else {
        point.format.raw(point.order, from(point.address)?)
    };
    if point.invalid_when.contains(&raw) {
        return None;
    }
    let plain = |number: u32| Reading {
        number: f64::from(number),
        value: Value::new(point.type_id(), &number.to_le_bytes()),
    };
    if let Some(Codes { on, off }) = point.extras().codes {
        let state = [off, on].iter().position(|&code| code == raw)? as u32;
        return Some(plain(state + u32::from(point.kind == Kind::Double)));
    }
    Some(match (point.kind, point.bit) {
        (Kind::Single, Some(bit)) => plain(u32::from((raw >> bit & 1 != 0) != point.invert)),
        (Kind::Single, None) => {
            plain(u32::from((point.format.number(raw)? != 0.0) != point.invert))
        }
        (Kind::Double, bit) => {
            // A whole register with any other code than 0 to 2 is indeterminate.
            let state = bit.map_or(raw.min(3), |bit| raw >> bit & 3) as u32;
            plain(if point.invert { state >> 1 | (state & 1) << 1 } else { state })
        }
        (Kind::Bitstring, _) => plain(raw as u32),
        _ => {
            let mut number = point.format.number(raw)?;
            if let Some(address) = point.extras().exponent_address {
                number =
                    with_exponent(number, Format::I16.raw(point.order, from(address)?) as i16)?;
            }
            let number = number * point.scale + point.offset;
            Reading { number, value: Value::measured(point.type_id(), number) }
        }
    })
}

/// SunSpec allows -10 to 10, and has -32768 for "not implemented".
fn with_exponent(number: f64, exponent: i16) -> Option<f64> {
    let power = 10_f64.powi(exponent.unsigned_abs().into());
    (-10..=10)
        .contains(&exponent)
        .then(|| if exponent < 0 { number / power } else { number * power })
}

/// What masters would get for these words.
pub fn describe_reading(point: &Point, words: &[u16]) -> String {
    let Some(Reading { value, .. }) = read(point, words) else { return "no value (IV)".into() };
    value.to_string()
}
