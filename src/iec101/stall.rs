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
/// A stall from before the port was opened shows within so many replies.
const FIRST_REPLIES: u32 = 32;
/// Nobody has counted its replies, so it is waited out for this many timeouts at most.
const EARLIER_STALL_TIMEOUTS: u32 = 4;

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
    /// Since the port was opened, up to `FIRST_REPLIES`.
    replies: u32,
    /// Ends the wait for a stall from before then.
    gives_up_at: Option<Instant>,
}

impl Stall {
    /// `may_mislead`: the reply may yet come, and be taken for another.
    pub fn handle_no_answer(&mut self, may_mislead: bool) {
        self.missing = MAX_MISSING.min(self.missing + 1);
        if may_mislead && self.state != State::InDoubt {
            self.state = State::Silent;
        }
    }

    pub fn handle_request(&mut self, is_repeat: bool) {
        self.gives_up_at = None;
        self.state = match self.state {
            State::Silent if !is_repeat => State::InDoubt,
            State::Draining { .. } => State::InStep,
            state => state,
        };
    }

    /// It shows a stall from before the port was opened. Only once, since a station may babble it.
    pub fn handle_surplus_status(&mut self, now: Instant, reply_time: Duration) {
        if std::mem::replace(&mut self.replies, FIRST_REPLIES) < FIRST_REPLIES {
            self.state = State::Draining { replies_left: MAX_MISSING, until: now + reply_time };
            self.gives_up_at = Some(now + reply_time * EARLIER_STALL_TIMEOUTS);
        }
    }

    /// Tells whether it may answer an earlier request. The next may take `reply_time`.
    pub fn handle_reply(&mut self, now: Instant, reply_time: Duration) -> bool {
        let missing = std::mem::take(&mut self.missing);
        self.replies = FIRST_REPLIES.min(self.replies + 1);
        let replies_left = match self.state {
            _ if self.gives_up_at.is_some_and(|end| end <= now) => 0,
            State::InDoubt => missing + SPARE_REPLIES,
            State::Draining { replies_left, .. } => replies_left - 1,
            _ => 0,
        };
        self.state = match replies_left {
            0 => State::InStep,
            _ => State::Draining { replies_left, until: now + reply_time },
        };
        replies_left > 0
    }

    /// Whether the last request's silence is what will cost a wait.
    pub fn has_just_begun(&self) -> bool {
        self.state == State::Silent
    }

    /// Nothing is sent before then, nor while a reply is arriving.
    pub fn drains_until(&self) -> Option<Instant> {
        let State::Draining { until, .. } = self.state else { return None };
        Some(until)
    }
}
