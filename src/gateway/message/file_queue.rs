//! Messages of a file transfer that wait for the slower side.

use std::collections::VecDeque;

use crate::asdu::{Asdu, Sizes};

const MAX_OCTETS: usize = 2 << 20;

#[derive(Default)]
pub struct FileQueue {
    asdus: VecDeque<Asdu>,
    octets: usize,
}

fn size(asdu: &Asdu) -> usize {
    asdu.encoded_len(Sizes::IEC104)
}

impl FileQueue {
    /// Takes all of them, or none if there is no room. Tells which.
    #[must_use]
    pub fn push(&mut self, asdus: Vec<Asdu>) -> bool {
        let octets = self.octets + asdus.iter().map(size).sum::<usize>();
        if octets <= MAX_OCTETS {
            self.octets = octets;
            self.asdus.extend(asdus);
        }
        octets <= MAX_OCTETS
    }

    pub fn is_empty(&self) -> bool {
        self.asdus.is_empty()
    }

    pub fn pop(&mut self) -> Option<Asdu> {
        self.asdus.pop_front().inspect(|asdu| self.octets -= size(asdu))
    }

    pub fn retain(&mut self, keep: impl FnMut(&Asdu) -> bool) {
        self.asdus.retain(keep);
        self.asdus.shrink_to_fit();
        self.octets = self.asdus.iter().map(size).sum();
    }
}
