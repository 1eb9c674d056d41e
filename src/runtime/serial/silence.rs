//! Tells when a port that has a standby has stopped answering.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::iec101::EchoFilter;
use crate::modbus::is_mirrored_frame;
use crate::util::deadlines::earliest;

/// The limit for a request that leaves during a stop, so that a pulse can still end on the standby.
const IN_A_STOP: Duration = Duration::from_secs(2);
/// A port is good if the next unit answers this soon after a dead one's timeout.
const NEXT_ANSWER: Duration = Duration::from_secs(1);

/// Set when a stop begins, to the longest `response_timeout` on a port's Modbus line.
pub type Stop = Arc<OnceLock<Duration>>;

/// For one opening of a port.
pub struct Silence {
    limit: Option<Duration>,
    stop: Stop,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// A two-wire adapter hears itself even when its cable is cut.
    echo: EchoFilter,
    /// How much of the last frame has not come back. `None` if its reply is a copy of it, and so
    /// cannot show whether the adapter echoes.
    unechoed: Option<usize>,
    /// The last frame that could show it had an answer with no echo before it.
    has_no_echo: bool,
    /// While a request is unanswered.
    falls_at: Option<Instant>,
    heard_anything: bool,
}

impl Silence {
    pub fn new(limit: Option<Duration>, stop: Stop) -> Self {
        Self { limit, stop, state: Mutex::default() }
    }

    /// Whether it must be told of each frame that is sent.
    pub fn is_timed(&self) -> bool {
        self.limit.is_some()
    }

    pub fn note_sent(&self, octets: &[u8]) {
        if let Some(limit) = self.limit {
            let mut state = self.state();
            state.unechoed = (!is_mirrored_frame(octets)).then_some(octets.len());
            if state.unechoed.is_some() || !state.has_no_echo {
                state.echo.expect(octets);
            }
            let in_a_stop = self.stop.get().map(|&timeout| IN_A_STOP.max(timeout + NEXT_ANSWER));
            let limit = in_a_stop.map_or(limit, |it| it.min(limit));
            state.falls_at = earliest([state.falls_at, Some(Instant::now() + limit)]);
        }
    }

    pub fn note_heard(&self, octets: &[u8]) {
        let mut state = self.state();
        if state.heard_anything && !self.is_timed() {
            return;
        }
        let passed = state.echo.filter(octets);
        state.unechoed = state.unechoed.map(|it| (it + passed.len()).saturating_sub(octets.len()));
        state.has_no_echo &= state.unechoed != Some(0);
        // A transceiver that turns round makes 00 and FF.
        if passed.iter().any(|octet| !matches!(octet, 0x00 | 0xFF)) {
            state.has_no_echo = state.unechoed.take().map_or(state.has_no_echo, |left| left > 0);
            state.falls_at = None;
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
                // A stop may begin meanwhile.
                Some(left) => tokio::time::sleep(left.min(IN_A_STOP)).await,
            }
        }
    }

    fn time_left(&self) -> Option<Duration> {
        self.state().falls_at.map(|at| at.saturating_duration_since(Instant::now())).or(self.limit)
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
        let silence = Silence::new(Some(Duration::from_secs(3600)), Arc::default());
        silence.note_sent(&hex("10 49 01 4A 16"));
        silence.note_heard(&hex("00 10 49 01 4A 16 FF"));
        assert!(!silence.was_alive());
        silence.note_heard(&hex("E5"));
        assert!(silence.was_alive());
    }

    #[test]
    fn a_stop_shortens_the_wait_but_sits_out_a_dead_units_timeout() {
        for (timeout, limit) in [(0, 2), (3, 4)] {
            let stop = Arc::new(OnceLock::from(Duration::from_secs(timeout)));
            let silence = Silence::new(Some(Duration::from_secs(3600)), stop);
            let (limit, before) = (Duration::from_secs(limit), Instant::now());
            silence.note_sent(&hex("10 49 01 4A 16"));
            let sent = silence.state().falls_at.unwrap() - limit;
            assert!((before..=Instant::now()).contains(&sent));
        }
    }

    #[test]
    fn one_garbled_echo_does_not_make_later_ones_answers() {
        let (read, write) = (hex("01 01 00 04 00 01 BC 0B"), hex("01 05 00 04 FF 00 CD FB"));
        let silence = Silence::new(Some(Duration::from_secs(3600)), Arc::default());
        silence.note_sent(&read);
        silence.note_heard(&hex("01 01 00 14 00 01 BC 0B"));
        for request in [&read, &write] {
            silence.note_sent(request);
            silence.note_heard(request);
            assert!(silence.state().falls_at.is_some());
        }
    }

    #[test]
    fn the_copy_of_a_modbus_write_is_its_answer_unless_the_adapter_echoes() {
        let (read, write) = (hex("01 01 00 04 00 01 BC 0B"), hex("01 05 00 04 FF 00 CD FB"));
        for echoes in [false, true] {
            let silence = Silence::new(Some(Duration::from_secs(3600)), Arc::default());
            silence.note_sent(&read);
            silence.note_heard(if echoes { &read } else { &[] });
            silence.note_heard(&hex("01 01 01 00 51 88"));
            for _ in 0..2 {
                silence.note_sent(&write);
                silence.note_heard(&write);
                assert_eq!(silence.state().falls_at.is_some(), echoes);
            }
        }
    }
}
