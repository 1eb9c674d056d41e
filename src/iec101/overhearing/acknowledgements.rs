//! On a balanced line, a master's ACK that follows no frame shows that the tap has missed one.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::merging::SKEW;
use crate::iec101::frame::{Control, Frame, reply, request};

/// A link has one request at a time, but it may be repeated, and the other wire may be late.
const MAX_OPEN: usize = 64;
/// No master answers later than this.
const PATIENCE: Duration = Duration::from_secs(10);
/// A master that has heard both a request and its retry answers them as far apart as they came, or
/// this much more. Otherwise it has heard only one.
const JITTER: Duration = Duration::from_secs(1);

/// A request of the outstation that has no answer yet.
struct Open {
    control: Control,
    came: Instant,
    /// For a retry, the time since the try before.
    retried_after: Option<Duration>,
    until: Instant,
}

#[derive(Default)]
pub struct Acknowledgements {
    /// Newest first.
    open: VecDeque<Open>,
    /// Of the outstation's last request. Only that can be retried.
    last_control: Option<Control>,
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
        self.open.retain(|it| now < it.until);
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
                let is_again = self.last_control.replace(control) == Some(control);
                let tried = self.open.front().filter(|it| is_again && it.control == control);
                let retried_after = tried.map(|it| now - it.came);
                self.open.push_front(Open {
                    control,
                    came: now,
                    retried_after,
                    until: now + PATIENCE,
                });
            }
            (false, true) if !self.open.is_empty() => self.handle_answer(now),
            (false, true) if control.function() == reply::ACK => {
                self.missed_at.get_or_insert(now + SKEW);
            }
            (false, true) => {}
        }
    }

    fn handle_answer(&mut self, now: Instant) {
        let first_try = self.open.iter().position(|it| it.retried_after.is_none());
        let place = first_try.unwrap_or(self.open.len() - 1);
        self.open.remove(place);
        // Those that came after it are its retries.
        for open in self.open.range_mut(..place) {
            if let Some(spacing) = open.retried_after {
                open.until = (open.came + PATIENCE).min(now + spacing + JITTER);
            }
        }
    }
}
