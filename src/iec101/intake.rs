//! The user data that a balanced peer sends, and when it may be acknowledged.
//!
//! An ACK does not say which frame it answers: the peer takes it for the last one that it sent.
//! So one is due only when the last frame was taken, and everything taken has been stored.

use std::time::{Duration, Instant};

use crate::asdu::TypeId;

/// A peer gets ahead only by an ACK that it took twice, or by giving up.
const MAX_UNSTORED: u32 = 8;
/// A peer may have stopped waiting for a frame that took this long to store.
const SLOW_STORE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offer {
    New,
    /// The peer gave up on it, reset the link and sent it again. Storing it again would take as
    /// long again, and the peer would never get past it.
    SentAgain,
    NoRoom,
}

/// The last frame, for as long as the peer may give up on it.
struct Overdue {
    data: Vec<u8>,
    taken: Instant,
    link_was_reset: bool,
    /// The same octets cannot be a new event: they hold a time, or the peer has missed their ACK.
    is_unmistakable: bool,
}

#[derive(Default)]
pub(super) struct Intake {
    unstored: u32,
    /// The peer waits for the acknowledgement of a frame that was taken.
    owes_ack: bool,
    last_was_acknowledged: bool,
    /// One frame got two ACKs, so the peer may have sent one more than it has had an answer to.
    peer_may_be_ahead: bool,
    overdue: Option<Overdue>,
}

impl Intake {
    /// Takes a frame that is no repeat. The caller delivers it if it is new.
    pub fn offer(&mut self, data: &[u8], now: Instant) -> Offer {
        let is_back = |last: &Overdue| last.link_was_reset && last.data == data;
        let is_full = self.unstored >= MAX_UNSTORED;
        let offer = match &mut self.overdue {
            Some(last) if is_back(last) && last.is_unmistakable => {
                last.link_was_reset = false;
                Offer::SentAgain
            }
            _ if is_full => Offer::NoRoom,
            // Many outstations follow each reset with this, and then go on where they were.
            _ if data.first() == Some(&TypeId::END_OF_INITIALISATION.0) => Offer::New,
            last => {
                let is_timed = data.first().is_some_and(|kind| TypeId(*kind).tag().is_some());
                let is_unmistakable = is_timed || last.as_ref().is_some_and(is_back);
                let data = data.to_vec();
                *last = Some(Overdue { data, taken: now, link_was_reset: false, is_unmistakable });
                Offer::New
            }
        };
        self.owes_ack = offer != Offer::NoRoom;
        self.last_was_acknowledged = false;
        offer
    }

    pub fn handle_delivered(&mut self) {
        self.unstored += 1;
    }

    pub fn handle_stored(&mut self, now: Instant) {
        self.unstored = self.unstored.saturating_sub(1);
        if self.unstored == 0 {
            self.overdue.take_if(|last| now < last.taken + SLOW_STORE);
        }
    }

    pub fn is_storing(&self) -> bool {
        self.unstored > 0
    }

    /// The peer has sent the frame that was taken last once more.
    pub fn handle_repeat(&mut self) {
        self.owes_ack = true;
        // Only the port was closed, and the peer has not given up.
        self.overdue.iter_mut().for_each(|last| last.link_was_reset = false);
    }

    /// The peer has sent, or may have sent, another request. It would take an ACK for that one.
    pub fn withhold_ack(&mut self) {
        self.owes_ack = false;
    }

    pub fn peer_may_be_ahead(&self) -> bool {
        self.peer_may_be_ahead
    }

    pub fn handle_reset(&mut self) {
        self.withhold_ack();
        if let Some(last) = &mut self.overdue {
            last.link_was_reset = true;
            last.is_unmistakable |= !self.last_was_acknowledged;
        }
    }

    pub fn is_ack_due(&self) -> bool {
        self.owes_ack && !self.is_storing()
    }

    pub fn handle_ack_sent(&mut self) {
        self.owes_ack = false;
        self.peer_may_be_ahead = self.last_was_acknowledged;
        self.last_was_acknowledged = true;
    }
}
