//! When the gateway interrogates an outstation on its own account.

use std::time::{Duration, Instant};

use crate::util::deadlines::earliest;

/// The first may bring the tail of an earlier answer, and the second be unlike any other.
const TRIES: u32 = 3;
/// So many more are made in place of those that a link reset has disturbed.
const SPARE_TRIES: u32 = 2;
const LEAST_REST: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(15 * 60);

#[derive(Default)]
pub struct Refresh {
    pub due: Option<Instant>,
    started: Option<Instant>,
    /// Masters cannot cause another before this.
    rested: Option<Instant>,
    failures: u32,
    /// How often the present one has been repeated.
    repeats: u32,
    disturbed: u32,
    /// The one that is running may have passed over a change already.
    wants_another: bool,
}

impl Refresh {
    /// A master has interrogated the image.
    pub fn request(&mut self, now: Instant) {
        self.due = earliest([self.due, self.rested.max(Some(now))]);
    }

    /// Changes may have been missed up to this moment.
    pub fn request_another(&mut self, now: Instant) {
        self.wants_another = self.started.is_some();
        if !self.wants_another {
            self.request(now);
        }
    }

    pub fn handle_start(&mut self, now: Instant) {
        self.due = None;
        self.started = Some(now);
    }

    /// Tells whether one that failed is repeated at once. After a failure, the retries take over.
    pub fn try_again(&mut self, was_disturbed: bool, now: Instant) -> bool {
        self.repeats += 1;
        self.disturbed += u32::from(was_disturbed);
        let goes_on = self.repeats < TRIES + self.disturbed.min(SPARE_TRIES) && self.failures == 0;
        if goes_on {
            self.due = Some(now);
            self.wants_another = false;
        }
        goes_on
    }

    pub fn handle_end(&mut self, succeeded: bool, period: Option<Duration>, now: Instant) {
        // Resting as long as it took leaves at least half of a slow line to other data.
        let took = self.started.take().map_or(Duration::ZERO, |started| now - started);
        self.rested = Some(now + took.max(LEAST_REST));
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        let retry =
            (!succeeded).then(|| LONGEST_RETRY.min(LEAST_REST * (1 << self.failures.min(8))));
        self.due = earliest([period, retry].map(|wait| wait.map(|wait| now + wait)));
        self.repeats = 0;
        self.disturbed = 0;
        if std::mem::take(&mut self.wants_another) {
            self.request(now);
        }
    }
}
