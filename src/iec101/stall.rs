//! Gets an unbalanced line back in step after a stall.
//!
//! A terminal server's network, or a busy outstation, may hold requests and answer them all later.
//! If each of those replies let a new request go, replies would stay behind for ever, and polls
//! would confirm data that was never taken. So the line waits until they have run out.

use std::time::{Duration, Instant};

/// How many more replies are waited out than are known to be missing.
const SPARE_REPLIES: u32 = 4;
/// Bounds the wait on a line that never falls silent.
const MAX_MISSING: u32 = 256;

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    InStep,
    /// A reply that could pass for another's is missing. While only its request is repeated, the
    /// `Exchange` guards against it.
    Silent,
    /// Other requests have followed, so the next reply may be for any of them.
    InDoubt,
    Draining {
        replies_left: u32,
        until: Instant,
    },
}

#[derive(Default)]
pub(super) struct Stall {
    state: State,
    /// Timeouts since the last reply.
    missing: u32,
}

impl Stall {
    /// `may_mislead`: the reply may yet come, and be taken for another.
    pub fn handle_no_answer(&mut self, may_mislead: bool) {
        self.missing = MAX_MISSING.min(self.missing + 1);
        if may_mislead && self.state != State::InDoubt {
            self.state = State::Silent;
        }
    }

    /// Not for a repeat.
    pub fn handle_new_request(&mut self) {
        if self.state == State::Silent {
            self.state = State::InDoubt;
        }
    }

    /// Data has come that answers an earlier request than the open one.
    pub fn handle_stray_data(&mut self) {
        if self.state == State::InStep {
            self.state = State::InDoubt;
        }
    }

    /// Tells whether it may answer an earlier request. The next may take `reply_time`.
    pub fn handle_reply(&mut self, now: Instant, reply_time: Duration) -> bool {
        let missing = std::mem::take(&mut self.missing);
        let replies_left = match self.state {
            State::InDoubt => missing + SPARE_REPLIES,
            State::Draining { replies_left, until } if now < until => replies_left - 1,
            _ => 0,
        };
        self.state = match replies_left {
            0 => State::InStep,
            _ => State::Draining { replies_left, until: now + reply_time },
        };
        replies_left > 0
    }

    /// Whether the next reply may begin a wait.
    pub fn is_suspected(&self) -> bool {
        matches!(self.state, State::Silent | State::InDoubt)
    }

    /// Nothing is sent before then.
    pub fn drains_until(&self) -> Option<Instant> {
        let State::Draining { until, .. } = self.state else { return None };
        Some(until)
    }
}
