//! What lines and connections work on while they are served.

use std::collections::VecDeque;
use std::time::Instant;

use tracing::trace;

use super::dial;
use super::holds::Holds;
use super::io::Output;
use super::relays::Relays;
use super::traffic::{FRAMES, Traffic};
use crate::gateway::Gateway;

pub struct Context {
    pub gateway: Gateway,
    pub holds: Holds,
    pub callers: dial::Callers,
    pub relays: Relays,
    pub outputs: VecDeque<Output>,
    pub now: Instant,
    pub watched: bool,
}

impl Context {
    /// Decoding costs time, so the machines report frames only while this holds.
    pub fn wants_traffic(&self) -> bool {
        self.watched || tracing::enabled!(target: FRAMES, tracing::Level::TRACE)
    }

    pub fn note_traffic(&mut self, traffic: Traffic) {
        trace!(target: FRAMES, "{traffic}");
        if self.watched {
            self.outputs.push_back(Output::Traffic(Box::new(traffic)));
        }
    }
}
