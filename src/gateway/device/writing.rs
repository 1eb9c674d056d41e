//! From a command to the write that carries it out.

use crate::asdu::Asdu;
use crate::gateway::request::Refusal;
use crate::gateway::settings::{Kind, Point};
use crate::modbus::Write;

pub fn write_for(point: &Point, command: &Asdu) -> Result<Write, Refusal> {
    let number = command.first().number(command.type_id).ok_or(Refusal::OutOfRange)?;
    let (address, format) = (point.address, point.format);
    let words = |raw| format.words(point.order, raw);
    let whole = |number| match format.encode(number) {
        Some(raw) => Ok(Write::Registers { address, values: words(raw) }),
        None => Err(Refusal::OutOfRange),
    };
    // Inverting flips a single command, and swaps the two states of the others.
    let width = match point.kind {
        Kind::Single => 1,
        Kind::Double | Kind::Step => 2,
        Kind::Bitstring => {
            let all = if format.registers() == 1 { 0xFFFF } else { 0xFFFF_FFFF };
            let bits =
                Some(number as u64).filter(|&bits| bits <= all).ok_or(Refusal::OutOfRange)?;
            return Ok(Write::Registers { address, values: words(bits) });
        }
        _ => return whole((number - point.offset) / point.scale),
    };
    let mask = (1 << width) - 1;
    let state = number as u64 ^ if point.invert { mask } else { 0 };
    match point.bit {
        _ if point.table.holds_bits() => Ok(Write::Coils {
            address,
            values: (0..width).map(|bit| state >> bit & 1 != 0).collect(),
        }),
        Some(bit) => {
            Ok(Write::Bits { address, mask: words(mask << bit), values: words(state << bit) })
        }
        None => whole(state as f64),
    }
}
