//! Removes what a two-wire adapter hears of its own sending, whatever the protocol.

use std::collections::VecDeque;

use super::frame::is_glitch;

/// More frames than this are never on their way back at once.
const MAX_EXPECTED: usize = 4;

#[derive(Default)]
pub struct EchoFilter {
    expected: VecDeque<Vec<u8>>,
    /// How much of the oldest expected frame has come back.
    matched: usize,
}

impl EchoFilter {
    /// Notes a frame that is being sent.
    pub fn expect(&mut self, sent: &[u8]) {
        if self.expected.len() == MAX_EXPECTED {
            self.clear();
        }
        if !sent.is_empty() {
            self.expected.push_back(sent.to_vec());
        }
    }

    /// Stops waiting for echoes that have not come.
    pub fn clear(&mut self) {
        self.expected.clear();
        self.matched = 0;
    }

    /// The octets that are no echo. What only began like one is given back when it differs.
    pub fn filter(&mut self, received: &[u8]) -> Vec<u8> {
        let mut passed = Vec::new();
        for &octet in received {
            match self.expected.front() {
                None => passed.push(octet),
                Some(sent) if sent[self.matched] == octet => {
                    self.matched += 1;
                    if self.matched == sent.len() {
                        self.expected.pop_front();
                        self.matched = 0;
                    }
                }
                Some(_) if self.matched == 0 && is_glitch(octet) => {}
                Some(sent) => {
                    passed.extend(&sent[..self.matched]);
                    passed.push(octet);
                    self.clear();
                }
            }
        }
        passed
    }
}
