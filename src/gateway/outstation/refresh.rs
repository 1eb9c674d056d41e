//! When the gateway interrogates an outstation on its own account.

use std::time::{Duration, Instant};

use crate::deadlines::earliest;

const LEAST_REST: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(15 * 60);

#[derive(Default)]
pub struct Refresh {
    pub due: Option<Instant>,
    started: Option<Instant>,
    /// Masters cannot cause another before this.
    rested: Option<Instant>,
    failures: u32,
}

impl Refresh {
    /// A master has interrogated the image.
    pub fn request(&mut self, now: Instant) {
        self.due = earliest([self.due, self.rested.max(Some(now))]);
    }

    pub fn handle_start(&mut self, now: Instant) {
        (self.due, self.started) = (None, Some(now));
    }

    pub fn handle_end(&mut self, succeeded: bool, period: Option<Duration>, now: Instant) {
        // Resting as long as it took leaves at least half of a slow line to other data.
        let took = self.started.take().map_or(Duration::ZERO, |started| now - started);
        self.rested = Some(now + took.max(LEAST_REST));
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        let retry =
            (!succeeded).then(|| LONGEST_RETRY.min(LEAST_REST * (1 << self.failures.min(8))));
        self.due = earliest([period, retry].map(|wait| wait.map(|wait| now + wait)));
    }
}
