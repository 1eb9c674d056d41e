//! Puts the frames of two wires back into their order. One port may deliver later than the other,
//! so a frame that is out of turn waits a moment for the one that should have come first.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::iec101::frame::Frame;

/// USB adapters pass on what they receive every 16 ms.
const SKEW: Duration = Duration::from_millis(50);
const MAX_WAITING: usize = 32;

/// Each frame with the time at which it came.
#[derive(Default)]
pub struct Merging {
    requests: VecDeque<(Frame, Instant)>,
    replies: VecDeque<(Frame, Instant)>,
}

impl Merging {
    pub fn push(&mut self, frame: Frame, now: Instant) {
        let is_request = matches!(frame, Frame::Addressed { control, .. } if control.is_request());
        if is_request { &mut self.requests } else { &mut self.replies }.push_back((frame, now));
    }

    /// `awaited` is `Some` while a request is unanswered, with the time from which a further
    /// request shows that its master has given up.
    pub fn take(
        &mut self,
        awaited: Option<Option<Instant>>,
        now: Instant,
    ) -> Option<(Frame, Instant)> {
        let is_given_up =
            |until: Instant| self.requests.front().is_some_and(|(_, came)| until <= *came);
        let is_replys_turn = awaited.is_some_and(|until| !until.is_some_and(is_given_up));
        let (in_turn, other) = match is_replys_turn {
            true => (&mut self.replies, &mut self.requests),
            false => (&mut self.requests, &mut self.replies),
        };
        let is_full = other.len() > MAX_WAITING;
        in_turn
            .pop_front()
            .or_else(|| other.pop_front_if(|(_, came)| is_full || *came + SKEW <= now))
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let firsts = self.requests.front().into_iter().chain(self.replies.front());
        firsts.map(|(_, came)| *came + SKEW).min()
    }
}
