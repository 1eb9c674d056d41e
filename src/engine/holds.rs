//! Links that wait for the journal before they confirm what they received.

use std::collections::VecDeque;

use super::LineId;
use crate::iec101::LinkAddress;

#[derive(Default)]
pub struct Holds {
    /// Each with the last record that it waits for. A held link delivers no more, so this
    /// is no longer than the number of links.
    waiting: VecDeque<(u64, LineId, LinkAddress)>,
    stored: u64,
}

impl Holds {
    pub fn hold(&mut self, seq: u64, line: LineId, link: LinkAddress) {
        self.waiting.push_back((seq, line, link));
    }

    pub fn handle_stored(&mut self, seq: u64) {
        self.stored = seq;
    }

    pub fn poll_released(&mut self) -> Option<(LineId, LinkAddress)> {
        let (_, line, link) = self.waiting.pop_front_if(|(seq, ..)| *seq <= self.stored)?;
        Some((line, link))
    }
}
