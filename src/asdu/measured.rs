//! From a number to the elements of a measured value or a counter.

use super::quality::OVERFLOW;
use super::types::TypeId;

/// The untimed elements, padded with zeros. A number that the type cannot hold becomes its nearest
/// limit, with the overflow bit.
pub fn measured(type_id: TypeId, number: f64) -> [u8; 5] {
    let overflow = |held: f64, wanted: f64| if held == wanted { 0 } else { OVERFLOW };
    let with = |[a, b, c, d]: [u8; 4], quality| [a, b, c, d, quality];
    match type_id {
        TypeId::STEP => {
            let position = number.round().clamp(-64.0, 63.0);
            [position as i8 as u8 & 0x7F, overflow(position, number.round()), 0, 0, 0]
        }
        TypeId::NORMALIZED | TypeId::SCALED => {
            let steps = if type_id == TypeId::SCALED { number } else { number * 32768.0 }.round();
            let [low, high] = (steps as i16).to_le_bytes();
            [low, high, overflow(f64::from(steps as i16), steps), 0, 0]
        }
        // Counters wrap.
        TypeId::COUNTER => with((number.round() as i128 as i32).to_le_bytes(), 0),
        _ => {
            let held = number.clamp(f64::from(f32::MIN), f64::from(f32::MAX));
            with((held as f32).to_le_bytes(), overflow(held, number))
        }
    }
}
