//! The words and numbers that describe a point.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::aliases;
use super::section::Key;
use super::values::{
    DAY, duration, hex_digits, integer, is_digits, millis, real, whole_number, word,
};
use crate::asdu::{Ioa, TYPES, TypeId};
use crate::modbus::{Coding, Format, Order, Table};
use crate::settings::{Kind, Report};

const TABLES: [(&str, Table); 4] = [
    ("coil", Table::Coil),
    ("discrete", Table::Discrete),
    ("input", Table::Input),
    ("holding", Table::Holding),
];

const ORDERS: [(&str, Order); 4] =
    [("abcd", Order::Abcd), ("cdab", Order::Cdab), ("badc", Order::Badc), ("dcba", Order::Dcba)];

#[derive(Clone, Copy)]
pub struct PointType {
    pub word: &'static str,
    pub family: TypeId,
    pub kind: Kind,
    pub control: bool,
}

const POINT_TYPES: [PointType; 15] = [
    monitor("single", TypeId::SINGLE, Kind::Single),
    monitor("double", TypeId::DOUBLE, Kind::Double),
    monitor("step", TypeId::STEP, Kind::Step),
    monitor("bitstring", TypeId::BITSTRING, Kind::Bitstring),
    monitor("normalized", TypeId::NORMALIZED, Kind::Normalized),
    monitor("scaled", TypeId::SCALED, Kind::Scaled),
    monitor("float", TypeId::FLOAT, Kind::Float),
    monitor("counter", TypeId::COUNTER, Kind::Counter),
    control("single-command", TypeId::SINGLE_COMMAND, Kind::Single),
    control("double-command", TypeId::DOUBLE_COMMAND, Kind::Double),
    control("step-command", TypeId::STEP_COMMAND, Kind::Step),
    control("bitstring-command", TypeId::BITSTRING_COMMAND, Kind::Bitstring),
    control("normalized-setpoint", TypeId::NORMALIZED_SETPOINT, Kind::Normalized),
    control("scaled-setpoint", TypeId::SCALED_SETPOINT, Kind::Scaled),
    control("float-setpoint", TypeId::FLOAT_SETPOINT, Kind::Float),
];

const fn monitor(word: &'static str, family: TypeId, kind: Kind) -> PointType {
    PointType { word, family, kind, control: false }
}

const fn control(word: &'static str, family: TypeId, kind: Kind) -> PointType {
    PointType { word, family, kind, control: true }
}

/// What a file calls this untimed type.
pub fn type_word(family: TypeId) -> &'static str {
    let known = POINT_TYPES.iter().find(|known| known.family == family);
    known.map_or("", |known| known.word)
}

/// A word, a type number or a mnemonic.
pub fn point_type(text: &str) -> Result<PointType, String> {
    let number = integer(0..=u8::MAX)(text).ok().map(TypeId);
    let standard = TYPES
        .iter()
        .find(|info| Some(info.id) == number || info.mnemonic.eq_ignore_ascii_case(text))
        .map(|info| info.id.family());
    match POINT_TYPES.iter().find(|known| Some(known.family) == standard) {
        Some(known) => Ok(*known),
        None => word_or_alias("type", &POINT_TYPES.map(|known| (known.word, known)), text)
            .map_err(|advice| format!("{advice}, or the number or mnemonic of one of these")),
    }
}

/// The notation of manuals: a digit for the table, then a number that counts from 1.
pub fn reference(text: &str) -> Result<(Table, u16), String> {
    let advice = "use 5 or 6 digits, counting from 00001 (coil), 10001 (discrete), 30001 (input) \
                  or 40001 (holding)";
    if !is_digits(text) || !(5..=6).contains(&text.len()) {
        return Err(advice.into());
    }
    let table = match &text[..1] {
        "0" => Table::Coil,
        "1" => Table::Discrete,
        "3" => Table::Input,
        "4" => Table::Holding,
        _ => return Err(advice.into()),
    };
    let address = text[1..].parse::<i32>().ok().and_then(|number| u16::try_from(number - 1).ok());
    Ok((table, address.ok_or(advice)?))
}

pub fn scale(text: &str) -> Result<f64, String> {
    let scale = real(text)?;
    if scale == 0.0 { Err("use a factor other than 0".into()) } else { Ok(scale) }
}

pub fn deadband(text: &str) -> Result<f64, String> {
    let deadband = real(text)?;
    if deadband < 0.0 { Err("use 0 or more".into()) } else { Ok(deadband) }
}

/// One of `words`, or what a manual says for it under this key.
fn word_or_alias<T: Copy>(key: Key, words: &[(&str, T)], text: &str) -> Result<T, String> {
    let meant = aliases::word(key, text).and_then(|alias| word(words)(alias).ok());
    meant.map_or_else(|| word(words)(text), Ok)
}

pub fn table(text: &str) -> Result<Table, String> {
    word_or_alias("table", &TABLES, text)
}

pub fn format(text: &str) -> Result<Format, String> {
    word_or_alias("format", &Format::ALL.map(|format| (format.word(), format)), text)
}

pub fn order(text: &str) -> Result<Order, String> {
    word_or_alias("order", &ORDERS, text)
}

pub fn address_range(text: &str) -> Result<RangeInclusive<u16>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let [first, last] = [first, last].map(|end| integer(0..=u16::MAX)(end.trim()).ok());
    let range = first.zip(last).map(|(first, last)| first..=last).filter(|range| !range.is_empty());
    range.ok_or("use the first and the last address, as on the wire, such as 7001-7999".into())
}

/// The bit pattern of a device's code. Hex is the pattern itself; decimal is the raw value.
pub fn code(text: &str, format: Format) -> Result<u64, String> {
    let all_ones = format.all_ones();
    let pattern = |text| integer(0..=all_ones)(text);
    let code = match format.coding() {
        _ if hex_digits(text).is_some() => pattern(text).ok(),
        Coding::Unsigned => Some(pattern(text)?),
        Coding::Signed => {
            let code = integer(-(1_i128 << (format.bits() - 1))..=all_ones.into())(text)?;
            Some(code as u64 & all_ones)
        }
        Coding::Bcd => {
            u64::from_str_radix(text, 16).ok().filter(|&code| is_digits(text) && code <= all_ones)
        }
        Coding::Float if format == Format::F32 => float_code(text, |value| (value as f32).into())
            .map(|value| (value as f32).to_bits().into()),
        Coding::Float => float_code(text, |value| value).map(f64::to_bits),
        Coding::SignAndMagnitude | Coding::Modulo10000 => {
            format.encode(integer(i64::MIN..=i64::MAX)(text)? as f64)
        }
    };
    code.ok_or_else(|| format!("use a value of the format, or its bits in hex up to {all_ones:#X}"))
}

/// A whole number that the format cannot hold exactly is most likely a bit pattern in decimal.
fn float_code(text: &str, rounded: fn(f64) -> f64) -> Option<f64> {
    let value = rounded(real(text).ok()?);
    (value.is_finite() && whole_number(text).is_none_or(|whole| whole == value as i128))
        .then_some(value)
}

pub fn ioa(text: &str) -> Result<Ioa, String> {
    let octets: Vec<_> = text.split('.').map(|octet| integer(0..=u8::MAX)(octet).ok()).collect();
    match octets[..] {
        [Some(high), Some(middle), Some(low)] if [high, middle, low] != [0; 3] => {
            Ok(Ioa(u32::from_be_bytes([0, high, middle, low])))
        }
        [_, _, _] => {
            Err("use three octets from 0 to 255, the most significant first, and not all 0".into())
        }
        _ => integer(1..=Ioa::MAX.0)(text).map(Ioa),
    }
}

pub fn ioa_range(text: &str) -> Result<RangeInclusive<Ioa>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = ioa(first.trim()).and_then(|first| Ok(first..=ioa(last.trim())?));
    let range = range.ok().filter(|range| !range.is_empty());
    range.ok_or("use the first and the last IOA, such as 1-9999 or 0x2E01-0x2FFF".into())
}

/// An outstation may also send a normalized value without quality.
pub fn source_type(text: &str) -> Result<PointType, String> {
    let lacks_quality = text == "21" || text.eq_ignore_ascii_case("M_ME_ND_1");
    point_type(if lacks_quality { "normalized" } else { text })
}

pub fn poll(text: &str) -> Result<Duration, String> {
    duration(millis(1)..=DAY)(text)
}

const REPORTS: [(&str, Report); 3] = [
    ("at-once", Report::AtOnce),
    ("check-in", Report::CheckIn),
    ("interrogation", Report::Interrogation),
];

pub fn report(point: &mut super::section::Section<'_>) -> Report {
    point.or("report", Report::AtOnce, word(&REPORTS))
}

/// The same for all types that convert into each other.
pub fn conversion_class(family: TypeId) -> TypeId {
    match family {
        TypeId::DOUBLE => TypeId::SINGLE,
        TypeId::NORMALIZED | TypeId::SCALED => TypeId::FLOAT,
        TypeId::DOUBLE_COMMAND => TypeId::SINGLE_COMMAND,
        TypeId::NORMALIZED_SETPOINT | TypeId::SCALED_SETPOINT => TypeId::FLOAT_SETPOINT,
        other => other,
    }
}
