//! The answers that are awaited from one outstation.
//!
//! On a slow or shared line, time alone proves nothing: the answer may have been ready all along.
//! So a wait is over only when it is due, and the outstation has since had nothing more to say.

use std::time::{Duration, Instant};

use super::frame::{Class, LONGEST_FRAME};
use super::timing::earliest;

/// An outstation that never runs dry may send this many octets of other data after a wait is due.
pub(super) const ALLOWANCE: usize = 128 * LONGEST_FRAME;
/// Cyclic data has the lowest priority, so this many frames of it show that nothing else waits.
const CYCLIC_FRAMES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// Of a command. The outstation is polled out of turn for it.
    Confirmation,
    Answer,
    /// What may well never come, and can be done without.
    Unlikely,
    /// Class 2 data that the end of its answer, which is class 1, may have overtaken.
    Rest,
}

/// What an outstation had to say when it was given the chance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Said {
    Nothing,
    Cyclic,
    /// With the octets of its frame.
    Other(usize),
}

struct Wait {
    ticket: u128,
    awaited: Awaited,
    due: Instant,
    /// These three count only what was asked once it was due.
    class_1_was_empty: bool,
    class_2_was_empty: bool,
    /// Of `ALLOWANCE`: octets of other data, or what counts as so many. At 9600 bit/s and with
    /// the line to itself, an outstation takes about 40 s to spend it all.
    spent: usize,
}

/// The owner has one for each request that it keeps open, and so bounds their number.
#[derive(Default)]
pub(super) struct Waits(Vec<Wait>);

impl Wait {
    fn is_done_with_class_1(&self) -> bool {
        self.class_1_was_empty || self.awaited == Awaited::Rest
    }

    fn is_over(&self) -> bool {
        (self.is_done_with_class_1() && self.class_2_was_empty) || self.spent >= ALLOWANCE
    }
}

impl Waits {
    /// It replaces any other with this ticket.
    pub fn begin(&mut self, ticket: u128, awaited: Awaited, due: Instant) {
        self.cancel(ticket);
        self.0.push(Wait {
            ticket,
            awaited,
            due,
            class_1_was_empty: false,
            class_2_was_empty: false,
            spent: 0,
        });
    }

    pub fn cancel(&mut self, ticket: u128) {
        self.0.retain(|wait| wait.ticket != ticket);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, awaited: Awaited) -> bool {
        self.0.iter().any(|wait| wait.awaited == awaited)
    }

    pub fn has_overdue(&self, awaited: Awaited, now: Instant) -> bool {
        self.0.iter().any(|wait| wait.awaited == awaited && wait.due <= now)
    }

    pub fn first_due(&self) -> Option<Instant> {
        self.0.iter().map(|wait| wait.due).min()
    }

    /// The outstation was asked for `class` at `asked`.
    pub fn note(&mut self, class: Class, said: Said, asked: Instant) {
        for wait in self.0.iter_mut().filter(|wait| wait.due <= asked) {
            match (said, class, wait.awaited) {
                (Said::Nothing, Class::One, _) => wait.class_1_was_empty = true,
                (Said::Nothing, Class::Two, _) => wait.class_2_was_empty = true,
                (Said::Cyclic, Class::Two, _) if !wait.is_done_with_class_1() => {
                    wait.spent += LONGEST_FRAME;
                }
                (Said::Cyclic, ..) => wait.spent += ALLOWANCE / CYCLIC_FRAMES,
                // Some outstations have a short frame of measurements for every poll.
                (_, Class::Two, Awaited::Unlikely | Awaited::Rest) => wait.spent += LONGEST_FRAME,
                (Said::Other(octets), ..) => wait.spent += octets,
            }
        }
    }

    /// A balanced peer was free to send between these moments, and did not. Pauses add up, and
    /// `enough` tells how much of them ends a wait.
    pub fn note_pause(&mut self, from: Instant, to: Instant, enough: impl Fn(Awaited) -> Duration) {
        for wait in &mut self.0 {
            let pause = to.saturating_duration_since(from.max(wait.due));
            let share = pause.div_duration_f64(enough(wait.awaited)).min(1.0);
            wait.spent += (ALLOWANCE as f64 * share) as usize;
        }
    }

    /// Ends each wait for which `over_at` names a moment that has come. Returns the next such moment.
    pub fn end_by(
        &mut self,
        over_at: impl Fn(Awaited, Instant) -> Instant,
        now: Instant,
    ) -> Option<Instant> {
        let mut next = None;
        for wait in &mut self.0 {
            match over_at(wait.awaited, wait.due) {
                at if at <= now => wait.spent = ALLOWANCE,
                at => next = earliest([next, Some(at)]),
            }
        }
        next
    }

    /// The ticket of a wait that is over.
    pub fn poll_over(&mut self) -> Option<u128> {
        let over = self.0.iter().position(Wait::is_over)?;
        Some(self.0.remove(over).ticket)
    }
}
