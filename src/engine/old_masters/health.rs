//! What is wrong with an old master, or with the way to it.

use std::fmt;
use std::time::{Duration, Instant};

use tracing::{debug, info};

use crate::util::concerns::Concerns;
use crate::util::faults::Faults;
use crate::util::throttle::Throttle;

/// A master that has sent nothing for this long is absent.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Health {
    pub name: String,
    pub faults: Faults,
    pub concerns: Concerns,
    heard: Option<Instant>,
    /// Since when it could have been heard.
    pub awaited: Instant,
    fault_log: Throttle,
    state_log: Throttle,
}

impl Health {
    pub fn new(name: &str, now: Instant) -> Self {
        Self {
            name: name.into(),
            faults: Faults::default(),
            concerns: Concerns::default(),
            heard: None,
            awaited: now,
            fault_log: Throttle::with_burst(10),
            state_log: Throttle::with_burst(24),
        }
    }

    pub fn handle_heard(&mut self, now: Instant) {
        if !self.is_present() {
            self.note(now, format_args!("it is heard"));
            self.concerns.clear("absent");
        }
        self.heard = Some(now);
        self.awaited = now;
    }

    pub fn is_present(&self) -> bool {
        self.heard.is_some()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        (!self.concerns.has("absent")).then_some(self.awaited + PATIENCE)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.next_deadline().is_some_and(|at| at <= now) {
            self.heard = None;
            let cause = "nothing is heard of this old master";
            let remedy = "check its cable and settings, or remove it from `old_masters`";
            self.warn(now, format_args!("{cause}; {remedy}"));
            self.concerns.raise("absent", cause.into(), remedy, now);
        }
    }

    pub fn handle_closed(&mut self, reason: String, remedy: &str, now: Instant) {
        if !self.concerns.iter(now).any(|it| it.cause == reason) {
            self.warn(now, format_args!("{reason}; retrying"));
        }
        self.heard = None;
        self.concerns.raise("closed", reason, remedy, now);
    }

    pub fn note(&mut self, now: Instant, message: fmt::Arguments<'_>) {
        match self.state_log.admit(now) {
            Some(skipped) => info!("old master {}: {message}{skipped}", self.name),
            None => debug!("old master {}: {message}", self.name),
        }
    }

    pub fn warn(&mut self, now: Instant, message: fmt::Arguments<'_>) {
        self.faults.note(now, &message);
        self.fault_log.warn(now, format_args!("old master {}: {message}", self.name));
    }
}
