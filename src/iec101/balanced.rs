//! The balanced procedure: one link, with a primary and a secondary station at each end.

use std::time::Instant;

use super::decoder::Damage;
use super::event::{DownReason, Event, Fault};
use super::frame::{Class, Control, ENVELOPE, FIXED_FRAME, Frame, reply, request};
use super::intake::{Intake, Offer};
use super::links::{Links, Step};
use super::primary::{BUSY_PAUSE, Stage};
use super::requests::Request;
use super::secondary::{Demand, Secondary};
use super::settings::Settings;
use super::timing::earliest;
use super::waits::{ALLOWANCE, Awaited, Said};
use crate::asdu::Cause;

/// The index of the only link.
pub(super) const LINK: usize = 0;
/// These count in response timeouts. A peer whose frames are being lost is quiet for a few.
const QUIET_PERIODS: u32 = 6;
/// A peer that is never quiet for that long gets at least this much more time to answer.
const LONGEST_CHATTER: u32 = 60;
/// A shorter pause than this part of the response timeout may be the peer's turnaround.
const PAUSES_IN_A_PERIOD: u32 = 4;

/// How many periods of quiet end a wait: in one piece, and in pauses between other data.
fn quiet_periods(awaited: Awaited) -> (u32, u32) {
    match awaited {
        Awaited::Confirmation | Awaited::Answer => (QUIET_PERIODS, 3 * QUIET_PERIODS),
        Awaited::Unlikely => (QUIET_PERIODS, QUIET_PERIODS),
        Awaited::Rest => (1, 2),
    }
}

#[derive(Default)]
pub(super) struct Balanced {
    pub secondary: Secondary,
    intake: Intake,
    /// The function of the reply that waits to be sent. A burst of requests gets only one.
    reply: Option<u8>,
    /// The reply to the last request that counted frames, unless that was user data.
    last_reply: u8,
    last_answer: Option<Instant>,
    /// When the link last proved to work. `None` makes a test due.
    idle_since: Option<Instant>,
    /// When the peer last showed that it lives.
    last_heard: Option<Instant>,
    /// From when on the peer has been free to send data, and has sent none.
    quiet_since: Option<Instant>,
    /// A request came back as it was sent. So it would from a peer that sends our DIR bit.
    suspects_loop: bool,
    is_looped: bool,
}

impl Balanced {
    pub fn new(settings: &Settings) -> Self {
        let mut balanced = Self::default();
        balanced.secondary.acknowledges_with_e5 = settings.acknowledges_with_e5;
        balanced
    }

    /// Forgets all but the confirmations that are still to come.
    pub fn handle_close(&mut self) {
        self.secondary.handle_close();
        self.reply = None;
        self.intake.handle_reset();
        self.is_looped = false;
    }

    pub fn confirm(&mut self, now: Instant) {
        self.intake.handle_stored(now);
        self.quiet_since = self.quiet_since.max(Some(now));
    }

    /// A reply with data has no place on a balanced line, but the next FCB confirms it all the same.
    pub fn handle_answer(&mut self, data: &[u8], links: &mut Links, now: Instant) {
        self.last_answer = Some(now);
        self.idle_since = Some(now);
        self.last_heard = Some(now);
        self.is_looped = false;
        if !data.is_empty() {
            self.deliver(data, links, now);
        }
    }

    pub fn handle_damage(&mut self, damage: Damage, now: Instant) {
        // Some radios end every frame with noise, so noise alone must not cost the ACK.
        if damage.was_request() || self.intake.peer_may_be_ahead() {
            self.intake.withhold_ack();
        }
        if damage.was_request() {
            self.quiet_since = self.quiet_since.max(Some(now));
        }
    }

    pub fn handle_request(
        &mut self,
        control: Control,
        data: &[u8],
        links: &mut Links,
        now: Instant,
    ) {
        if links.primaries[LINK].is_pending(control, data) && self.handle_own_request(links) {
            return;
        }
        let Some(demand) = self.secondary.demand(control, data) else { return };
        self.last_heard = Some(now);
        let function = match demand {
            Demand::Data => return self.handle_data(control, data, links, now),
            Demand::Repeat if control.function() == request::DATA => {
                self.reply = None;
                return self.intake.handle_repeat();
            }
            Demand::DataWithoutReply => return self.deliver(data, links, now),
            Demand::Repeat => self.last_reply,
            Demand::Status => reply::STATUS,
            Demand::Reset => {
                self.handle_reset(links, now);
                reply::ACK
            }
            Demand::Acknowledge => {
                self.idle_since = self.idle_since.map(|_| now);
                reply::ACK
            }
            Demand::Poll(_) | Demand::Unknown => reply::NOT_IMPLEMENTED,
        };
        self.secondary.accept(control, data);
        self.intake.withhold_ack();
        self.reply = Some(function);
        if demand != Demand::Status {
            self.last_reply = function;
        }
    }

    fn handle_data(&mut self, control: Control, data: &[u8], links: &mut Links, now: Instant) {
        self.idle_since = self.idle_since.map(|_| now);
        self.reply = None;
        if self.intake.peer_may_be_ahead() && self.secondary.skips_a_frame(control) {
            let link = links.primaries[LINK].address;
            links.fault(Fault::MissedFrame(link));
            links.events.push_back(Event::Gap(link));
        }
        match self.intake.offer(data, now) {
            Offer::New => self.deliver(data, links, now),
            Offer::SentAgain => links.fault(Fault::SlowStore(links.primaries[LINK].address)),
            Offer::NoRoom => return,
        }
        self.secondary.accept(control, data);
    }

    fn deliver(&mut self, data: &[u8], links: &mut Links, now: Instant) {
        let (said, period) = (links.said(data), links.settings.reply_time());
        let waits = &mut links.primaries[LINK].waits;
        // The rest of an interrogation was waiting all along, however slowly it comes.
        let was_waiting = data.get(2).is_some_and(|cause| Cause(cause & 0x3F).is_interrogated());
        if let Some(since) = self.quiet_since.filter(|_| !self.intake.is_storing() && !was_waiting)
        {
            let from = since + links.settings.wire_time(ENVELOPE + data.len());
            if now > from + period / PAUSES_IN_A_PERIOD {
                waits.note_pause(from, now, |awaited| period * quiet_periods(awaited).1);
            }
        }
        // A balanced peer has one queue, which is taken for class 2.
        waits.note(Class::One, Said::Nothing, now);
        waits.note(Class::Two, said, now);
        self.quiet_since = self.quiet_since.max(Some(now));
        links.deliver(LINK, data);
        self.intake.handle_delivered();
    }

    /// What came is the very request that we have open. Tells whether it is to be ignored.
    fn handle_own_request(&mut self, links: &mut Links) -> bool {
        self.suspects_loop = true;
        let primary = &mut links.primaries[LINK];
        match primary.pending() {
            // No peer sends these two.
            Some(Request::LoopCheck | Request::Data) => {
                primary.go_down(DownReason::Looped, &mut links.events);
                if !std::mem::replace(&mut self.is_looped, true) {
                    links.fault(Fault::Looped);
                }
                true
            }
            // Our own ACK would bring the link up, before the check.
            Some(Request::Reset) => primary.stage() == Stage::Probing,
            _ => false,
        }
    }

    /// The peer may have restarted. Resetting it in return could go on for ever, so our own
    /// direction is only tested: a peer that needs a reset stays silent, and then gets one.
    fn handle_reset(&mut self, links: &mut Links, now: Instant) {
        let primary = &mut links.primaries[LINK];
        // The first reset is most likely the ordinary start, but a command is not worth the risk.
        if self.secondary.was_reset() || primary.is_sending_urgent() {
            self.idle_since = None;
            primary.stop_repeating_data(&mut links.events);
        }
        let link = primary.address;
        if self.intake.is_storing() {
            links.fault(Fault::SlowStore(link));
        }
        self.intake.handle_reset();
        self.quiet_since = self.quiet_since.max(Some(now));
        links.events.push_back(Event::Gap(link));
    }

    /// `is_receiving`: a frame is arriving. The peer would take an ACK for that one.
    pub fn has_reply(&self, is_receiving: bool) -> bool {
        self.reply.is_some() || (self.intake.is_ack_due() && !is_receiving)
    }

    /// What is sent now reaches the wire at `wire_free`.
    pub fn poll_reply(
        &mut self,
        is_receiving: bool,
        links: &Links,
        wire_free: Instant,
    ) -> Option<Frame> {
        if !self.has_reply(is_receiving) {
            return None;
        }
        let function = self.reply.take().unwrap_or_else(|| {
            self.intake.handle_ack_sent();
            self.quiet_since = Some(wire_free + links.settings.sending_time(FIXED_FRAME));
            reply::ACK
        });
        let control = Control::reply(function, false).with_dir(links.settings.dir);
        Some(self.secondary.reply(control, links.primaries[LINK].address))
    }

    /// A peer that lives, and sends nothing though it is free to, has nothing to say. Returns when
    /// to look again.
    pub fn review_waits(
        &self,
        is_receiving: bool,
        links: &mut Links,
        now: Instant,
    ) -> Option<Instant> {
        let Links { settings, primaries, .. } = links;
        let is_free = !is_receiving && !self.intake.is_storing() && !self.intake.is_ack_due();
        let reply_time = settings.reply_time();
        let longest = settings.wire_time(ALLOWANCE).max(reply_time * LONGEST_CHATTER);
        let over_at = |awaited, due: Instant| {
            let quiet = reply_time * quiet_periods(awaited).0;
            let is_alive = self.last_heard >= Some(due);
            let fell_silent = self.quiet_since.map_or(due, |since| due.max(since + quiet));
            if is_free && is_alive { fell_silent.min(due + longest) } else { due + longest }
        };
        primaries.get_mut(LINK)?.waits.end_by(over_at, now)
    }

    /// No reply is awaited. The step is taken as done.
    pub fn next_step(&mut self, links: &Links, now: Instant) -> Step {
        let Some(primary) = links.primaries.get(LINK) else { return Step::Wait(None) };
        if primary.pending().is_some() {
            return Step::Repeat(LINK);
        }
        if let Some((_, until)) = links.exchange.guard(now) {
            return Step::Wait(Some(until));
        }
        if std::mem::take(&mut self.suspects_loop) {
            return Step::Begin(LINK, Request::LoopCheck);
        }
        let (request, at) = match primary.stage() {
            Stage::Probing => (primary.next_probe(), Some(now)),
            Stage::Resetting => (Request::Reset, Some(now)),
            Stage::Up if primary.owes_second_try() => (Request::Test, Some(now)),
            Stage::Up if primary.is_busy() => {
                (Request::Status, self.last_answer.map(|last| last + BUSY_PAUSE).or(Some(now)))
            }
            Stage::Up if primary.has_sendable() => (Request::Data, Some(now)),
            Stage::Up => (Request::Test, self.next_test(links, now)),
        };
        if at.is_some_and(|at| at <= now) { Step::Begin(LINK, request) } else { Step::Wait(at) }
    }

    fn next_test(&self, links: &Links, now: Instant) -> Option<Instant> {
        let Some(idle_since) = self.idle_since else { return Some(now) };
        let period = links.settings.link_test_every;
        // Silence means "nothing to say" only from a peer that is known to live.
        let overdue =
            links.primaries[LINK].waits.first_due().filter(|&due| self.last_heard < Some(due));
        earliest([(!period.is_zero()).then(|| idle_since + period), overdue])
    }
}
