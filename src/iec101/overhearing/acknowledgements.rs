//! On a balanced line, a master's ACK that follows no frame shows that the tap has missed one.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::merging::SKEW;
use crate::iec101::frame::{Control, Frame, reply, request};

/// A link has one request at a time, but it may be repeated, and the other wire may be late.
const MAX_OPEN: usize = 64;
/// No master answers later than this.
const PATIENCE: Duration = Duration::from_secs(10);
/// Nor does it pause for longer between its answers to requests that have piled up. What is left
/// then was a retry, or has had an answer that the tap missed.
const BETWEEN_ANSWERS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Acknowledgements {
    /// When the outstation's requests came that have no answer yet, newest first.
    open: VecDeque<Instant>,
    answered_at: Option<Instant>,
    is_masters_request_open: bool,
    /// An ACK has come first. Its frame may be late until then.
    pub missed_at: Option<Instant>,
}

impl Acknowledgements {
    /// Whether a single character, which has no DIR bit, is the outstation's.
    pub fn is_outstation_to_answer(&self) -> bool {
        self.is_masters_request_open
    }

    pub fn handle(&mut self, frame: &Frame, is_masters: bool, now: Instant) {
        self.open.retain(|&came| now < came + PATIENCE);
        if let Some(answered) = self.answered_at.take_if(|at| *at + BETWEEN_ANSWERS <= now) {
            self.open.retain(|&came| answered <= came);
        }
        let control = match frame {
            Frame::Addressed { control, .. } => *control,
            Frame::Single | Frame::A2 => Control::reply(reply::ACK, false),
        };
        match (control.is_request(), is_masters) {
            (true, _) if control.function() == request::DATA_NO_REPLY => {}
            (true, true) => self.is_masters_request_open = true,
            (false, false) => self.is_masters_request_open = false,
            (true, false) if self.missed_at.take().is_some() => {}
            (true, false) => {
                self.open.truncate(MAX_OPEN - 1);
                self.open.push_front(now);
            }
            (false, true) if self.open.pop_front().is_some() => self.answered_at = Some(now),
            (false, true) if control.function() == reply::ACK => {
                self.missed_at.get_or_insert(now + SKEW);
            }
            (false, true) => {}
        }
    }
}
