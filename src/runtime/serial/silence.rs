//! Tells when a port that has a standby has stopped answering.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::iec101::EchoFilter;

/// For one opening of a port.
pub struct Silence {
    limit: Option<Duration>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// A two-wire adapter hears itself even when its cable is cut.
    echo: EchoFilter,
    unanswered_since: Option<Instant>,
    heard_anything: bool,
}

impl Silence {
    pub fn new(limit: Option<Duration>) -> Self {
        Self { limit, state: Mutex::default() }
    }

    /// Whether it must be told of each frame that is sent.
    pub fn is_timed(&self) -> bool {
        self.limit.is_some()
    }

    pub fn note_sent(&self, octets: &[u8]) {
        if self.is_timed() {
            let mut state = self.state();
            state.echo.expect(octets);
            state.unanswered_since.get_or_insert_with(Instant::now);
        }
    }

    pub fn note_heard(&self, octets: &[u8]) {
        let mut state = self.state();
        if state.heard_anything && !self.is_timed() {
            return;
        }
        // A transceiver that turns round makes 00 and FF.
        if state.echo.filter(octets).iter().any(|octet| !matches!(octet, 0x00 | 0xFF)) {
            state.unanswered_since = None;
            state.heard_anything = true;
        }
    }

    pub fn heard_anything(&self) -> bool {
        self.state().heard_anything
    }

    /// Whether the port deserves another try before the other one is taken.
    pub fn was_alive(&self) -> bool {
        self.heard_anything() && self.time_left() != Some(Duration::ZERO)
    }

    /// Never returns without a limit.
    pub async fn fallen(&self) {
        loop {
            match self.time_left() {
                None => std::future::pending().await,
                Some(Duration::ZERO) => return,
                Some(left) => tokio::time::sleep(left).await,
            }
        }
    }

    fn time_left(&self) -> Option<Duration> {
        let waited = self.state().unanswered_since.map(|since| since.elapsed());
        Some(self.limit?.saturating_sub(waited.unwrap_or_default()))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::hex;

    #[test]
    fn an_echo_or_a_glitch_is_no_sign_of_life() {
        let silence = Silence::new(Some(Duration::from_secs(3600)));
        silence.note_sent(&hex("10 49 01 4A 16"));
        silence.note_heard(&hex("00 10 49 01 4A 16 FF"));
        assert!(!silence.was_alive());
        silence.note_heard(&hex("E5"));
        assert!(silence.was_alive());
    }
}
