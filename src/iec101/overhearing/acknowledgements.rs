//! On a balanced line, a master's ACK that follows no frame shows that the tap has missed one.

use std::time::{Duration, Instant};

use super::merging::SKEW;
use crate::iec101::frame::{Control, Frame, reply, request};

/// A link has one at a time, but the other wire may be late with its ACK.
const MAX_OPEN: u8 = 2;

#[derive(Default)]
pub struct Acknowledgements {
    /// The outstation's requests that have no answer yet.
    open: u8,
    /// The last of them, and when it came.
    last: Option<(Control, Instant)>,
    is_masters_request_open: bool,
    /// An ACK has come first. Its frame may be late until then.
    pub missed_at: Option<Instant>,
}

impl Acknowledgements {
    /// Whether a single character, which has no DIR bit, is the outstation's.
    pub fn is_outstation_to_answer(&self) -> bool {
        self.is_masters_request_open
    }

    /// A request that is older than `patience` is not answered any more.
    pub fn handle(&mut self, frame: &Frame, is_masters: bool, patience: Duration, now: Instant) {
        if self.last.take_if(|(_, came)| *came + patience <= now).is_some() {
            self.open = 0;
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
                let is_retry = self.last.replace((control, now)).is_some_and(|it| it.0 == control);
                self.open = if is_retry { 1 } else { MAX_OPEN.min(self.open + 1) };
            }
            (false, true) if self.open > 0 => self.open -= 1,
            (false, true) if control.function() == reply::ACK => {
                self.missed_at.get_or_insert(now + SKEW);
            }
            (false, true) => {}
        }
    }
}
