//! What has been learned of one outstation's departures from the link protocol.
//!
//! A departure is tolerated only where no reading of it can lose or double a message.

use super::requests::Request;

/// A station that has been seen to answer status requests is offered a reset less often.
const PROBES_FOR_EACH_RESET: [u32; 2] = [2, 4];
/// Once may be noise.
const TIMES_THAT_MAKE_A_HABIT: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Quirk {
    #[error("it has class 1 data without setting ACD, so both classes are polled in turn")]
    NoAcd,
    #[error("it says \"no data\" with the single character A2, which is accepted")]
    A2,
    #[error("it answered a link reset, but not the status request before it")]
    ResetFirst,
    #[error("it answers the link test with something other than ACK, which is accepted")]
    TestNotAcknowledged,
    #[error("it rejects or ignores requests for class 1, so they are sent only when it sets ACD")]
    NoClass1,
}

#[derive(Default)]
pub(super) struct Habits {
    pub answers_status: bool,
    serves_class_1: bool,
    /// In a row, not counting what ACD had called for.
    class_1_misses: u8,
    a2_in_a_row: u8,
    noticed: Vec<Quirk>,
}

impl Habits {
    /// True the first time.
    pub fn notice(&mut self, quirk: Quirk) -> bool {
        let is_news = !self.noticed.contains(&quirk);
        self.noticed.extend(is_news.then_some(quirk));
        is_news
    }

    /// Some outstations answer nothing else until their link has been reset.
    pub fn probe(&self, failed: u32) -> Request {
        let period = PROBES_FOR_EACH_RESET[usize::from(self.answers_status)];
        if failed % period == period - 1 { Request::Reset } else { Request::Status }
    }

    /// It may have been replaced, or merely have had a bad moment.
    pub fn handle_link_up(&mut self) {
        self.class_1_misses = 0;
    }

    pub fn handle_class_1_miss(&mut self) {
        self.class_1_misses = self.class_1_misses.saturating_add(1);
    }

    /// Noise may have faked the habit, so it gets one more try.
    pub fn doubt_class_1_misses(&mut self) {
        self.class_1_misses = self.class_1_misses.min(TIMES_THAT_MAKE_A_HABIT - 1);
    }

    pub fn handle_class_1_served(&mut self, was_called_for: bool) {
        self.serves_class_1 = true;
        if !was_called_for {
            self.class_1_misses = 0;
        }
    }

    pub fn serves_class_1(&self) -> bool {
        self.serves_class_1
    }

    /// Without ACD, asking is the only way to the class 1 data of a station that has any.
    pub fn ignores_class_1(&self, sets_acd: bool) -> bool {
        (sets_acd || !self.serves_class_1) && self.misses_class_1()
    }

    pub fn misses_class_1(&self) -> bool {
        self.class_1_misses >= TIMES_THAT_MAKE_A_HABIT
    }

    /// A2 came in answer to a poll. It has no checksum, so it is believed only once it has been
    /// said again. Tells whether it is.
    pub fn handle_a2(&mut self) -> bool {
        self.a2_in_a_row = self.a2_in_a_row.saturating_add(1);
        self.a2_in_a_row >= TIMES_THAT_MAKE_A_HABIT
    }

    pub fn handle_poll_answered(&mut self) {
        if self.a2_in_a_row < TIMES_THAT_MAKE_A_HABIT {
            self.a2_in_a_row = 0;
        }
    }
}
