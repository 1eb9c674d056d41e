//! Which user data of a polled outstation is taken.
//!
//! If another reply has passed for a poll's, the true one comes out of turn, and the next frame
//! confirms it. So it is taken too. It may also come again, after a repeat or a reset.

/// Between two requests. The link is held for each, so a babbler would never be asked again.
const MAX_OUT_OF_TURN: u8 = 8;
/// Within so many answers each class has been asked for, and a copy has come if it ever will.
const POLLS_UNTIL_A_COPY: u8 = 34;

#[derive(Default)]
pub(super) struct Taken {
    last: Vec<u8>,
    out_of_turn: u8,
    /// While there are any, `last` came out of turn and may come again.
    polls_left_for_a_copy: u8,
}

impl Taken {
    /// Not for a repeat.
    pub fn handle_request(&mut self) {
        self.out_of_turn = 0;
    }

    /// Tells whether an answer has data to be taken.
    pub fn take_in_turn(&mut self, data: &[u8]) -> bool {
        if data.is_empty() {
            self.polls_left_for_a_copy = self.polls_left_for_a_copy.saturating_sub(1);
            return false;
        }
        let is_copy = std::mem::take(&mut self.polls_left_for_a_copy) > 0 && data == self.last;
        data.clone_into(&mut self.last);
        !is_copy
    }

    /// Tells whether data that answers no open request is to be taken.
    pub fn take_out_of_turn(&mut self, data: &[u8]) -> bool {
        let is_taken = !data.is_empty() && data != self.last && self.out_of_turn < MAX_OUT_OF_TURN;
        if is_taken {
            data.clone_into(&mut self.last);
            self.out_of_turn += 1;
            self.polls_left_for_a_copy = POLLS_UNTIL_A_COPY;
        }
        is_taken
    }
}
