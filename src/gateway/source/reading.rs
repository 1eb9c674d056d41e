//! A measurement, and when it has moved far enough to be news.

use crate::gateway::image::Value;

/// A value as masters get it, and the engineering value that the deadband applies to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub number: f64,
    pub value: Value,
}

impl Reading {
    /// Whether it has left the deadband around what was last reported. `is_f32`: the source gives
    /// the number as a float of 32 bits.
    pub fn has_moved_from(&self, reported: &Self, deadband: f64, is_f32: bool) -> bool {
        // Five steps of 0.1 must reach a deadband of 0.5, though in binary they fall just short.
        let precision = if is_f32 { f64::from(f32::EPSILON) } else { 4.0 * f64::EPSILON };
        let rounding =
            (precision * self.number.abs().max(reported.number.abs())).min(deadband / 1000.0);
        let step = (self.number - reported.number).abs();
        self.value != reported.value
            && (self.value.quality() != reported.value.quality()
                || step + rounding >= deadband
                || step.is_nan())
    }
}
