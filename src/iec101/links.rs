//! The primary stations of one line, and the single request that they may have open.

use std::time::{Duration, Instant};

use super::event::{Event, Fault};
use super::exchange::Exchange;
use super::frame::{Control, ENVELOPE, reply};
use super::primary::{Events, Primary, Stage, Stamp};
use super::requests::Request;
use super::settings::{LinkAddress, Mode, Settings};
use super::stall::Stall;
use super::timing::earliest;
use super::waits::Said;
use crate::asdu::{Asdu, Cause};

/// What a procedure wants to do next. Links are named by their index.
pub(super) enum Step {
    Begin(usize, Request),
    Repeat(usize),
    /// Nothing until then, or until something happens.
    Wait(Option<Instant>),
}

pub(super) struct Links {
    pub settings: Settings,
    pub primaries: Vec<Primary>,
    pub exchange: Exchange,
    pub stall: Stall,
    pub events: Events,
}

impl Links {
    pub fn new(settings: Settings) -> Self {
        let (primaries, exchange, stall, events) = Default::default();
        Self { settings, primaries, exchange, stall, events }
    }

    pub fn index_of(&self, address: LinkAddress) -> Option<usize> {
        self.primaries.iter().position(|primary| primary.address == address)
    }

    /// The link that a received frame belongs to.
    pub fn addressed_by(&mut self, address: LinkAddress) -> Option<usize> {
        let link = match self.settings.link_address_size {
            0 if !self.primaries.is_empty() => Some(0),
            _ => self.index_of(address),
        };
        match link {
            Some(link) => self.primaries[link].counters.frames_received += 1,
            None => self.fault(Fault::UnknownAddress(address)),
        }
        link
    }

    pub fn any_up(&self) -> bool {
        self.primaries.iter().any(|primary| primary.stage() == Stage::Up)
    }

    pub fn fault(&mut self, fault: Fault) {
        self.events.push_back(Event::Fault(fault));
    }

    /// What the data of a frame says about an answer that is awaited.
    pub fn said(&self, data: &[u8]) -> Said {
        match *data {
            [] => Said::Nothing,
            // The cause is the third octet, whatever the field sizes.
            [_, _, cause, ..] if Cause(cause & 0x3F).is_repeated() => Said::Cyclic,
            _ => Said::Other(ENVELOPE + 1 + self.settings.link_address_size + data.len()),
        }
    }

    /// Hands user data to the line's owner. It then has to confirm it.
    pub fn deliver(&mut self, link: usize, data: &[u8]) {
        let link = self.primaries[link].address;
        match Asdu::decode(data, self.settings.sizes) {
            Ok(asdu) => self.events.push_back(Event::Received { link, asdu }),
            Err(error) => {
                self.fault(Fault::Undecodable { link, error });
                self.events.push_back(Event::Undecoded { link, octets: data.to_vec() });
            }
        }
    }

    /// The frame for a step. What was sent before it leaves the wire at `wire_free`.
    pub fn transmit(
        &mut self,
        step: &Step,
        now: Instant,
        wire_free: Instant,
        stamp: &mut Stamp,
    ) -> Option<(usize, Vec<u8>)> {
        let (link, octets) = match *step {
            Step::Begin(link, request) => {
                let primary = &mut self.primaries[link];
                (
                    link,
                    primary.begin(
                        request,
                        (now, wire_free),
                        &self.settings,
                        stamp,
                        &mut self.events,
                    )?,
                )
            }
            Step::Repeat(link) => (link, self.primaries[link].repeat(&self.settings)?),
            Step::Wait(_) => return None,
        };
        self.stall.handle_request(matches!(step, Step::Repeat(_)));
        let ambiguous = self.has_ambiguous_reply(link);
        let sent = wire_free + self.settings.sending_time(octets.len());
        self.exchange.begin(link, ambiguous, now, sent, &self.settings);
        Some((link, octets))
    }

    /// A status reply names its sender and answers nothing else.
    fn has_ambiguous_reply(&self, link: usize) -> bool {
        !matches!(self.primaries[link].pending(), Some(Request::Status | Request::LoopCheck))
    }

    /// Takes a reply from `sender`, or E5. Returns the link, the request that it answers, and the
    /// octets of that request.
    pub fn handle_reply(
        &mut self,
        sender: Option<usize>,
        control: Control,
        data: &[u8],
        now: Instant,
    ) -> Option<(usize, Request, usize)> {
        let awaited = self.exchange.awaited();
        // Nobody polls on a balanced line, so it falls silent by itself.
        let is_polled = self.settings.mode == Mode::Unbalanced;
        let may_be_late = is_polled && self.stall.handle_reply(now, self.settings.reply_time());
        if let Some(link) = awaited.filter(|link| sender.is_none_or(|sender| sender == *link))
            && let Some(request) = self.primaries[link].pending()
            && request.is_answered_by(control.function())
        {
            self.exchange.handle_answer(sender, now);
            // The next poll would confirm this one's true reply, so it is repeated instead. So is a
            // reset, or what the link sent before it would pass for new.
            if may_be_late
                && data.is_empty()
                && matches!(request, Request::Poll(_) | Request::Reset)
            {
                return None;
            }
            let said = self.said(data);
            let primary = &mut self.primaries[link];
            let octets = primary.pending_len(&self.settings);
            primary.counters.frames_received += u64::from(sender.is_none());
            primary.handle_answer(control, said, now, &mut self.events);
            return Some((link, request, octets));
        }
        // A station that was slow or cut off answers every probe that it finds waiting.
        if control.function() == reply::STATUS {
            if is_polled {
                self.stall.handle_surplus_status(now, self.settings.reply_time());
            }
            return None;
        }
        let is_owed =
            self.exchange.guard(now).is_some() || is_polled && self.exchange.is_reply_owed();
        let was_owed = awaited.is_none() && is_owed;
        if was_owed {
            self.exchange.handle_late_reply(sender, now);
        }
        // The data of a link that is down is dropped, and its reset may not bring it again.
        let is_dropped =
            |link: usize| !data.is_empty() && self.primaries[link].stage() != Stage::Up;
        if let Some(link) = sender.filter(|link| !(was_owed || may_be_late) || is_dropped(*link)) {
            self.fault(Fault::Unexpected { link: self.primaries[link].address, control });
        }
        None
    }

    pub fn expects_late_replies(&self, now: Instant) -> bool {
        self.stall.drains_until().is_some() || self.exchange.guard(now).is_some()
    }

    /// Returns the link whose request went unanswered, and how long the line waited for it.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<(usize, Duration)> {
        let was_silent = !self.exchange.was_reply_damaged();
        let unanswered = self.exchange.poll_timeout(now, &self.settings);
        if let Some((link, _)) = unanswered {
            // Beside live stations, a dead one's silence says nothing of the line.
            let is_dead = self.primaries[link].stage() == Stage::Probing && self.any_up();
            self.stall.handle_no_answer(was_silent && !is_dead && self.has_ambiguous_reply(link));
            // Beside live stations probes are rare, and waiting for several would take minutes.
            // The second is a reset, and is always waited for.
            let patience = if self.any_up() { 1 } else { self.settings.retries.max(1) };
            self.primaries[link].handle_no_answer(patience, &mut self.events);
        }
        self.expire(now);
        unanswered
    }

    pub fn expire(&mut self, now: Instant) {
        for primary in &mut self.primaries {
            primary.handle_timeout(now, &mut self.events);
        }
    }

    pub fn report_silent(&mut self) {
        for primary in &mut self.primaries {
            let over = std::iter::from_fn(|| primary.poll_silent());
            self.events.extend(over.map(|ticket| Event::Silent { ticket }));
        }
    }

    /// The single character A2 has come. Tells whether it counts as a reply that says "no data".
    pub fn handle_a2(&mut self, now: Instant) -> bool {
        let Some(link) = self.exchange.awaited() else { return true };
        let primary = &mut self.primaries[link];
        match primary.pending() {
            Some(Request::Poll(_)) if self.exchange.was_reply_damaged() => false,
            Some(Request::Poll(_)) => {
                let is_believed = primary.handle_a2(&mut self.events);
                if !is_believed {
                    self.exchange.handle_damaged_reply(now, &self.settings);
                }
                is_believed
            }
            // Taken for a refusal, it would have a command sent twice.
            Some(Request::Data) => {
                let link = primary.address;
                self.fault(Fault::UnclearAcknowledgement(link));
                false
            }
            _ => true,
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let links = self.primaries.iter().map(Primary::next_deadline);
        earliest(links.chain([self.exchange.deadline()]))
    }
}
