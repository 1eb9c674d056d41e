//! Which class of data a polled outstation is asked for next.
//!
//! ACD is taken as a hint, never as the whole truth: some outstations never set it, and some
//! never clear it. Neither class may starve the other.

use super::frame::Class;
use super::waits::{Awaited, Said, Waits};

/// After this many requests for class 1 in a row, class 2 gets one, or measurements would go stale.
const CLASS_1_RUN: u32 = 32;
/// The same the other way round, in case ACD was left out.
const CLASS_2_RUN: u32 = 16;
/// Data can come between a reply without ACD and the next request, but not this often.
const FINDS_THAT_SHOW_NO_ACD: u32 = 3;

/// How often a station is asked for class 1 data that it has not called for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guessing {
    Freely,
    /// Each wrong guess may cost the whole line several timeouts.
    Rarely,
    Never,
}

#[derive(Default)]
pub(super) struct Classes {
    /// Class 1 data is known, or likely, to be waiting.
    has_class_1: bool,
    /// The last frame that it got was user data, which it will want to answer.
    was_given_data: bool,
    /// The last poll brought something that is not cyclic.
    was_fruitful: bool,
    /// How often in a row each class has been asked for. One of the two is zero.
    class_1_run: u32,
    class_2_run: u32,
    has_set_acd: bool,
    /// How often class 1 had data though ACD had never been set.
    finds_without_acd: u32,
}

impl Classes {
    pub fn next(&self, waits: &Waits, guessing: Guessing) -> Class {
        if self.has_class_1 {
            let takes_turns = waits.has(Awaited::Rest) && !waits.has(Awaited::Confirmation);
            let run = if takes_turns { 1 } else { CLASS_1_RUN };
            return if self.class_1_run < run { Class::One } else { Class::Two };
        }
        let is_being_searched = !waits.is_empty() && !self.was_fruitful;
        let takes_turns = is_being_searched || self.hides_class_1() && guessing == Guessing::Freely;
        let run = if takes_turns { 1 } else { CLASS_2_RUN };
        let is_worth_a_try = self.was_given_data || self.class_2_run >= run;
        if guessing != Guessing::Never && is_worth_a_try { Class::One } else { Class::Two }
    }

    pub fn has_class_1(&self) -> bool {
        self.has_class_1
    }

    /// Whether it is ACD that says so, and no guess.
    pub fn has_called_for_class_1(&self) -> bool {
        self.has_class_1 && self.has_set_acd
    }

    pub fn has_set_acd(&self) -> bool {
        self.has_set_acd
    }

    pub fn was_fruitful(&self) -> bool {
        self.was_fruitful
    }

    pub fn hides_class_1(&self) -> bool {
        !self.has_set_acd && self.finds_without_acd >= FINDS_THAT_SHOW_NO_ACD
    }

    /// Takes the reply to anything but a poll.
    pub fn handle_acknowledgement(&mut self, acd: bool, of_user_data: bool) {
        self.has_set_acd |= acd;
        self.has_class_1 = acd;
        self.was_given_data = of_user_data;
    }

    /// A request for class 1 was ignored. The one for class 2 that stood in for it does not count.
    pub fn handle_guess_in_vain(&mut self) {
        self.class_2_run = 0;
    }

    pub fn handle_poll(&mut self, class: Class, said: Said, acd: bool) {
        self.has_set_acd |= acd;
        self.was_given_data = false;
        self.was_fruitful = matches!(said, Said::Other(_));
        match class {
            Class::One => {
                let found = said != Said::Nothing;
                self.has_class_1 = found && (acd || !self.has_set_acd);
                self.finds_without_acd = self.finds_without_acd.saturating_add(found.into());
                self.class_1_run = self.class_1_run.saturating_add(1);
                self.class_2_run = 0;
            }
            Class::Two => {
                self.has_class_1 = acd;
                self.class_1_run = 0;
                self.class_2_run = self.class_2_run.saturating_add(1);
            }
        }
    }
}
