//! The balanced procedure: one link, with a primary and a secondary station at each end.

use std::time::Instant;

use super::frame::reply;
use super::links::{Links, Step};
use super::primary::{BUSY_PAUSE, Request, Stage};
use super::secondary::{Demand, Secondary};
use super::{Control, Frame};

/// The index of the only link.
pub(super) const LINK: usize = 0;

#[derive(Default)]
pub(super) struct Balanced {
    pub secondary: Secondary,
    /// The function of the reply that waits to be sent. A burst of requests gets only one.
    reply: Option<u8>,
    /// The reply to the last request that counted frames.
    last_reply: u8,
    /// ASDUs delivered and not confirmed yet.
    unconfirmed: u32,
    /// The peer waits for the acknowledgement of the last of them.
    owes_ack: bool,
    /// It has asked for the status since, and would take an ACK for that of its next frame.
    gave_up: bool,
    last_answer: Option<Instant>,
    /// When the link last proved to work. `None` makes a test due.
    idle_since: Option<Instant>,
}

impl Balanced {
    /// Forgets all but the confirmations that are still to come.
    pub fn handle_close(&mut self) {
        self.secondary.handle_close();
        self.reply = None;
        self.owes_ack = false;
    }

    pub fn confirm(&mut self) {
        self.unconfirmed = self.unconfirmed.saturating_sub(1);
        if self.unconfirmed == 0 && self.owes_ack {
            self.owes_ack = false;
            if !self.gave_up {
                self.reply = Some(reply::ACK);
            }
        }
    }

    pub fn handle_answer(&mut self, now: Instant) {
        self.last_answer = Some(now);
        self.idle_since = Some(now);
    }

    pub fn handle_request(
        &mut self,
        control: Control,
        data: &[u8],
        links: &mut Links,
        now: Instant,
    ) {
        let Some(demand) = self.secondary.demand(control, data) else { return };
        self.gave_up = demand == Demand::Status;
        let function = match demand {
            Demand::Repeat if self.owes_ack => return,
            Demand::Data if self.unconfirmed > 0 => return,
            Demand::Repeat => self.last_reply,
            Demand::Status => reply::STATUS,
            Demand::Reset => {
                self.handle_reset(links);
                reply::ACK
            }
            Demand::Acknowledge | Demand::Data => {
                self.idle_since = self.idle_since.map(|_| now);
                reply::ACK
            }
            Demand::DataWithoutReply => {
                self.unconfirmed += u32::from(links.deliver(LINK, data));
                return;
            }
            Demand::Poll(_) | Demand::Unknown => reply::NOT_IMPLEMENTED,
        };
        self.secondary.accept(control, data);
        if demand != Demand::Status {
            self.last_reply = function;
            self.owes_ack = demand == Demand::Data && links.deliver(LINK, data);
            self.unconfirmed += u32::from(self.owes_ack);
            self.reply = (!self.owes_ack).then_some(function);
        } else {
            self.reply = Some(function);
        }
    }

    /// The peer may have restarted. Resetting it in return could go on for ever, so our own
    /// direction is only tested: a peer that needs a reset stays silent, and then gets one.
    fn handle_reset(&mut self, links: &mut Links) {
        let primary = &mut links.primaries[LINK];
        // The first reset is most likely the ordinary start, but a command is not worth the risk.
        if self.secondary.was_reset() || primary.is_sending_urgent() {
            self.idle_since = None;
            primary.stop_repeating_data(&mut links.events);
        }
    }

    pub fn has_reply(&self) -> bool {
        self.reply.is_some()
    }

    pub fn poll_reply(&mut self, links: &Links) -> Option<Frame> {
        let control = Control::reply(self.reply.take()?, false).with_dir(links.settings.dir);
        Some(self.secondary.reply(control, links.primaries[LINK].address))
    }

    /// No reply is awaited.
    pub fn next_step(&self, links: &Links, now: Instant) -> Step {
        let Some(primary) = links.primaries.get(LINK) else { return Step::Wait(None) };
        if primary.pending().is_some() {
            return Step::Repeat(LINK);
        }
        if let Some((_, until)) = links.exchange.guard(now) {
            return Step::Wait(Some(until));
        }
        let test_every = links.settings.link_test_every;
        let (request, at) = match primary.stage() {
            Stage::Probing => (Request::Status, None),
            Stage::Resetting => (Request::Reset, None),
            Stage::Up if primary.is_busy() => {
                (Request::Status, self.last_answer.map(|last| last + BUSY_PAUSE))
            }
            Stage::Up if primary.sendable().is_some() => (Request::Data, None),
            Stage::Up if test_every.is_zero() && self.idle_since.is_some() => {
                return Step::Wait(None);
            }
            Stage::Up => (Request::Test, self.idle_since.map(|since| since + test_every)),
        };
        if at > Some(now) { Step::Wait(at) } else { Step::Begin(LINK, request) }
    }
}
