//! What a line's protocol needs to know of its port.

use std::fmt;
use std::time::Instant;

use super::pace::Pace;
use crate::util::concerns::Concerns;
use crate::util::faults::Faults;
use crate::util::throttle::Throttle;

pub struct PortState {
    pub name: String,
    pub is_open: bool,
    pub faults: Faults,
    pub pace: Pace,
    /// Why the port is closed, once that has been tried.
    pub failure: Option<String>,
    pub concerns: Concerns,
    pub log: Throttle,
    pub discard: Discard,
}

/// A command that was given up may still be in a queue or a socket.
#[derive(Clone, Copy, PartialEq)]
pub enum Discard {
    None,
    Wanted,
    /// The line rests until the runtime has done it, so that no other frame is lost with it.
    Ordered,
}

impl PortState {
    pub fn want_discard(&mut self) {
        if self.is_open && self.discard == Discard::None {
            self.discard = Discard::Wanted;
        }
    }

    /// For faults that may repeat with every frame.
    pub fn warn(&mut self, now: Instant, message: &dyn fmt::Display) {
        self.faults.note(now, message);
        self.log.warn(now, format_args!("line {}: {message}", self.name));
    }
}
