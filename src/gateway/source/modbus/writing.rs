//! From a command to the writes that carry it out.

use crate::asdu::Asdu;
use crate::gateway::control::{Plan, Shape};
use crate::gateway::message::Refusal;
use crate::modbus::{Format, Write};
use crate::settings::{Kind, Point};

/// In a switching command's qualifier.
const UNSPECIFIED: u8 = 0;
const SHORT_PULSE: u8 = 1;
const LONG_PULSE: u8 = 2;

pub fn plan(point: &Point, command: &Asdu, strict: bool) -> Result<Plan, Refusal> {
    let number = command.first().number(command.type_id).ok_or(Refusal::OutOfRange)?;
    let output = &point.extras().output;
    if !matches!(point.kind, Kind::Single | Kind::Double | Kind::Step) {
        return Ok(Plan { writes: vec![setpoint(point, number)?], pulse: None });
    }
    let state = number as u8;
    let qualifier = command.qualifier() >> 2 & 0x1F;
    if strict && output.pulse.is_none() && matches!(qualifier, SHORT_PULSE | LONG_PULSE) {
        return Err(Refusal::Qualifier);
    }
    let length = output.pulse.map(|pulse| match qualifier {
        UNSPECIFIED if pulse.long_by_default => Ok(pulse.long),
        UNSPECIFIED | SHORT_PULSE => Ok(pulse.short),
        LONG_PULSE => Ok(pulse.long),
        _ => Err(Refusal::Qualifier),
    });
    let pulse = match length.transpose()?.filter(|_| state != 0) {
        Some(length) => Some(Shape { length, off: switch(point, state, false)? }),
        None => None,
    };
    let before =
        (output.on_address.is_some() && pulse.is_none()).then(|| switch(point, state ^ 3, false));
    let writes = before.into_iter().chain([switch(point, state, true)]);
    Ok(Plan { writes: writes.collect::<Result<_, _>>()?, pulse })
}

/// Puts a single, double or step output into `state`, or takes it back to rest from there.
pub fn switch(point: &Point, state: u8, on: bool) -> Result<Write, Refusal> {
    let (address, output) = (point.address, &point.extras().output);
    if let Some(codes) = point.extras().codes {
        let is_on = on && state == if point.kind == Kind::Single { 1 } else { 2 };
        return registers(point, Some(if is_on { codes.on } else { codes.off }));
    }
    // Inverting flips a single command, and swaps the two states of the others.
    let (width, mask) = if point.kind == Kind::Single { (1, 1) } else { (2, 3) };
    let inverted = |state: u8| u64::from(state) ^ if point.invert { mask } else { 0 };
    let rest = if width == 1 { inverted(0) } else { 0 };
    let code = if on { inverted(state) } else { rest };
    let one_of_two = width == 2 && (output.pulse.is_some() || output.on_address.is_some());
    match point.bit {
        _ if point.table.holds_bits() && one_of_two => {
            let second = output.on_address.unwrap_or(address.saturating_add(1));
            let address = if inverted(state) == 2 { second } else { address };
            Ok(Write::Coils { address, values: vec![on] })
        }
        _ if point.table.holds_bits() => Ok(Write::Coils {
            address,
            values: (0..width).map(|bit| code >> bit & 1 != 0).collect(),
        }),
        Some(bit) => {
            let words = |raw| point.format.words(point.order, raw << bit);
            Ok(Write::Bits { address, mask: words(mask), values: words(code) })
        }
        None => registers(point, point.format.encode(code as f64)),
    }
}

fn setpoint(point: &Point, number: f64) -> Result<Write, Refusal> {
    if point.kind == Kind::Bitstring {
        let all = point.format.all_ones();
        return registers(point, Some(number as u64).filter(|&bits| bits <= all));
    }
    let is_whole = !matches!(point.format, Format::F32 | Format::F64);
    let raw = point.extras().output.raw(number, point.scale, point.offset, is_whole);
    registers(point, point.format.encode(raw.ok_or(Refusal::Limits)?))
}

fn registers(point: &Point, raw: Option<u64>) -> Result<Write, Refusal> {
    let values = point.format.words(point.order, raw.ok_or(Refusal::OutOfRange)?);
    if point.format.bits() < 16 {
        // The register's other byte may be another setting.
        let mask = point.format.words(point.order, point.format.all_ones());
        return Ok(Write::Bits { address: point.address, mask, values });
    }
    Ok(Write::Registers { address: point.address, values })
}
