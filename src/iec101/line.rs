//! The master of one line.

use std::time::{Duration, Instant};

use super::balanced::{Balanced, LINK};
use super::decoder::Damage;
use super::echo::EchoFilter;
use super::event::{Counters, DownReason, Event, Fault, SendError};
use super::exchange::Exchange;
use super::frame::{Control, FIXED_FRAME, Frame, is_glitch, reply};
use super::links::{Links, Step};
use super::outbox::{Departure, Outgoing};
use super::primary::{Primary, Stage, Stamp};
use super::receiver::Receiver;
use super::scheduler::Scheduler;
use super::secondary::Secondary;
use super::settings::{LinkAddress, Mode, Settings};
use super::stall::Stall;
use super::timing::earliest;
use super::waits::Awaited;
use crate::asdu::Asdu;

#[derive(Clone, Copy, PartialEq)]
pub enum LinkState {
    Starting,
    Up,
    Down,
}

enum Procedure {
    Unbalanced(Scheduler),
    Balanced(Balanced),
}

/// After each call that changes it, drain `poll_event`, then `poll_transmit`, then `poll_event`
/// again. Only then is `next_deadline` right.
pub struct Line {
    links: Links,
    procedure: Procedure,
    receiver: Receiver,
    echo: Option<EchoFilter>,
    is_open: bool,
    watched: bool,
    /// Timeouts and retries are counted by the links.
    counters: Counters,
    /// Nothing is sent before this.
    quiet_until: Option<Instant>,
    /// Noise that never ends must not keep the line from being tried.
    quiet_limit: Option<Instant>,
    /// When what was sent last will have left the wire.
    wire_free: Option<Instant>,
    last_sent_a_reply: bool,
    /// When there may be something to send.
    wake: Option<Instant>,
}

impl Line {
    /// `echo`: the adapter hears its own frames.
    pub fn new(settings: Settings, echo: bool) -> Self {
        Self {
            procedure: match settings.mode {
                Mode::Unbalanced => Procedure::Unbalanced(Scheduler::default()),
                Mode::Balanced => Procedure::Balanced(Balanced::new(&settings)),
            },
            receiver: Receiver::new(&settings),
            links: Links::new(settings),
            echo: echo.then(EchoFilter::default),
            is_open: false,
            watched: false,
            counters: Counters::default(),
            quiet_until: None,
            quiet_limit: None,
            wire_free: None,
            last_sent_a_reply: false,
            wake: None,
        }
    }

    /// Adding a link again does nothing, nor does adding a second to a balanced line.
    pub fn add_link(&mut self, address: LinkAddress, now: Instant) {
        let primaries = &mut self.links.primaries;
        match (&mut self.procedure, primaries.iter().position(|it| it.address == address)) {
            (Procedure::Unbalanced(scheduler), Some(link)) if primaries[link].is_removed => {
                scheduler.set_removed(link, false);
                primaries[link] = Primary::new(address);
            }
            (Procedure::Unbalanced(scheduler), None) => {
                scheduler.add_station();
                primaries.push(Primary::new(address));
            }
            (Procedure::Balanced(_), None) if primaries.is_empty() => {
                primaries.push(Primary::new(address));
            }
            _ => return,
        }
        self.wake = Some(now);
    }

    /// The other links of an unbalanced line carry on. What it has sent last stays unconfirmed.
    pub fn retain_links(&mut self, wanted: impl Fn(LinkAddress) -> bool) {
        let Procedure::Unbalanced(scheduler) = &mut self.procedure else { return };
        for (link, primary) in self.links.primaries.iter_mut().enumerate() {
            if !wanted(primary.address) && !std::mem::replace(&mut primary.is_removed, true) {
                primary.go_down(DownReason::Closed, &mut self.links.events);
                scheduler.set_removed(link, true);
            }
        }
    }

    /// What `Event::Up` or `Event::Down` has last said of the link.
    pub fn state(&self, link: LinkAddress) -> LinkState {
        match self.links.index_of(link).map(|link| &self.links.primaries[link]) {
            Some(primary) if primary.stage() == Stage::Up => LinkState::Up,
            Some(primary) if primary.stage() == Stage::Probing && !primary.is_unreported() => {
                LinkState::Down
            }
            _ => LinkState::Starting,
        }
    }

    /// Whether each frame is given as `Event::Traffic`.
    pub fn watch(&mut self, watched: bool) {
        self.watched = watched;
    }

    pub fn handle_open(&mut self, now: Instant) {
        if self.is_open {
            self.handle_close(now);
        }
        self.is_open = true;
        self.links.primaries.iter_mut().for_each(Primary::handle_open);
        self.wake = Some(now);
    }

    /// Every link goes down, and what waits to be sent fails.
    pub fn handle_close(&mut self, now: Instant) {
        self.links.expire(now);
        for primary in &mut self.links.primaries {
            primary.go_down(DownReason::Closed, &mut self.links.events);
        }
        match &mut self.procedure {
            Procedure::Unbalanced(scheduler) => scheduler.handle_close(),
            Procedure::Balanced(balanced) => balanced.handle_close(),
        }
        self.is_open = false;
        self.links.exchange = Exchange::default();
        self.links.stall = Stall::default();
        self.wire_free = None;
        self.discard_input();
    }

    /// Always leads to one `Event::Sent`, unless it is withdrawn.
    pub fn send(&mut self, link: LinkAddress, outgoing: Outgoing, now: Instant) {
        self.links.expire(now);
        let ticket = outgoing.ticket;
        let queued = match self.links.index_of(link) {
            Some(index) => self.links.primaries[index].enqueue(outgoing, &self.links.settings),
            None => Err(SendError::LinkDown),
        };
        if let Err(error) = queued {
            self.links.events.push_back(Event::Sent { link, ticket, result: Err(error) });
        } else if let Procedure::Unbalanced(scheduler) = &mut self.procedure {
            scheduler.hurry();
        }
    }

    /// Leads to one `Event::Silent`, no sooner than `due`, unless it is withdrawn or begun anew, or
    /// the link goes down.
    pub fn await_answer(
        &mut self,
        link: LinkAddress,
        ticket: u128,
        awaited: Awaited,
        due: Instant,
    ) {
        let primary = self.links.index_of(link).map(|link| &mut self.links.primaries[link]);
        match primary.filter(|primary| primary.stage() == Stage::Up) {
            Some(primary) => primary.waits.begin(ticket, awaited, due),
            None => self.links.events.push_back(Event::Silent { ticket }),
        }
    }

    /// Ends the wait for an answer. Takes back a message, if the outstation cannot have it yet.
    pub fn withdraw(&mut self, link: LinkAddress, ticket: u128) -> bool {
        self.links.index_of(link).is_some_and(|link| self.links.primaries[link].withdraw(ticket))
    }

    /// A message that has left, and is not acknowledged, is not repeated.
    pub fn stop_sending(&mut self, link: LinkAddress, ticket: u128) {
        if let Some(link) = self.links.index_of(link) {
            self.links.primaries[link].stop_sending(ticket, &mut self.links.events);
        }
    }

    /// Lets the outstation forget the ASDU that it sent. No other is taken from it until then,
    /// even across a reset, so a late call never confirms the wrong one.
    pub fn confirm(&mut self, link: LinkAddress, now: Instant) {
        let Some(link) = self.links.index_of(link) else { return };
        match &mut self.procedure {
            Procedure::Unbalanced(scheduler) => scheduler.confirm(link),
            Procedure::Balanced(balanced) => balanced.confirm(now),
        }
        self.wake = Some(now);
    }

    pub fn handle_bytes(&mut self, octets: &[u8], now: Instant) {
        let filtered = self.echo.as_mut().map(|echo| echo.filter(octets));
        let octets = filtered.as_deref().unwrap_or(octets);
        if !self.is_open || octets.is_empty() {
            return;
        }
        let was_awaited = self.links.exchange.awaited().is_some();
        self.receiver.handle_bytes(octets, now);
        self.take_frames(now);
        let mid_frame = self.receiver.is_mid_frame() || self.receiver.is_skipping();
        // A balanced peer's reply may be right behind the frame that it has just ended.
        let may_be_coming = mid_frame || self.is_balanced();
        self.links.exchange.handle_input(may_be_coming, now, &self.links.settings);
        if !was_awaited && !self.is_balanced() {
            let Links { settings, stall, exchange, .. } = &self.links;
            let may_be_late_reply = stall.drains_until().is_some() || exchange.is_reply_owed();
            let gap = match mid_frame {
                true if may_be_late_reply => settings.stale_after(),
                true => settings.longest_gap_in_frame(),
                false => settings.short_silence(),
            };
            self.keep_quiet(gap, now);
        }
    }

    /// An octet came with a parity or framing error.
    pub fn handle_spoiled(&mut self, octet: u8, now: Instant) {
        // A transceiver that turns round between frames makes such octets.
        if !self.is_open || (is_glitch(octet) && !self.receiver.is_mid_frame()) {
            return;
        }
        if let Some(echo) = &mut self.echo {
            echo.clear();
        }
        if self.receiver.spoil(now) {
            self.handle_damage(Damage::Parity, now);
        }
        self.handle_bytes(&[octet], now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.receiver.handle_timeout(now);
        self.take_frames(now);
        if let Some((link, waited)) = self.links.handle_timeout(now)
            && let Procedure::Unbalanced(scheduler) = &mut self.procedure
        {
            scheduler.handle_no_answer(link, waited, &self.links, now);
            if self.links.primaries[link].pending().is_none() {
                self.keep_quiet(self.links.settings.short_silence(), now);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([self.wake, self.receiver.next_deadline(), self.links.next_deadline()])
    }

    pub fn awaits_reply(&self) -> bool {
        self.links.exchange.awaited().is_some()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.links.events.pop_front()
    }

    /// The next frame to write. `stamp` gets the ticket, the ASDU and the timing of user data
    /// just before it leaves: not for a retry, but anew after the outstation refused it.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        stamp: &mut dyn FnMut(u128, &mut Asdu, Departure),
    ) -> Option<Vec<u8>> {
        let review_at = self.review_waits(now);
        let frame = self.next_transmission(now, stamp);
        self.wake = earliest([self.wake, review_at]);
        frame
    }

    /// Waits end only here, when the owner has seen all that came. It may have been the answer.
    fn review_waits(&mut self, now: Instant) -> Option<Instant> {
        let review_at = match &self.procedure {
            Procedure::Balanced(balanced) => {
                balanced.review_waits(self.receiver.is_mid_frame(), &mut self.links, now)
            }
            Procedure::Unbalanced(_) => None,
        };
        self.links.report_silent();
        review_at
    }

    fn next_transmission(&mut self, now: Instant, stamp: &mut Stamp) -> Option<Vec<u8>> {
        self.links.expire(now);
        self.wake = None;
        let is_receiving = self.receiver.is_mid_frame();
        let has_reply =
            matches!(&self.procedure, Procedure::Balanced(it) if it.has_reply(is_receiving));
        if !self.is_open || (self.links.exchange.awaited().is_some() && !has_reply) {
            return None;
        }
        let quiet_until = self.quiet_until.max(self.links.stall.drains_until());
        if quiet_until > Some(now) {
            self.wake = quiet_until;
            return None;
        }
        self.quiet_limit = None;
        // A port that is faster than its settings say must not make this run ahead.
        let backlog_limit = now + self.links.settings.longest_frame_time();
        let wire_free = self.wire_free.map_or(now, |free| free.clamp(now, backlog_limit));
        let (link, octets) = self.next_frame(now, wire_free, stamp)?;
        self.links.primaries[link].counters.frames_sent += 1;
        self.last_sent_a_reply = has_reply;
        self.note_sent(&octets, wire_free);
        Some(octets)
    }

    pub fn counters(&self) -> Counters {
        self.links.primaries.iter().fold(self.counters, |sum, primary| Counters {
            timeouts: sum.timeouts + primary.counters.timeouts,
            retries: sum.retries + primary.counters.retries,
            ..sum
        })
    }

    /// Damage is put down to the link whose reply was awaited. All zero for an unknown link.
    #[cfg(test)]
    pub fn link_counters(&self, link: LinkAddress) -> Counters {
        self.links
            .index_of(link)
            .map(|link| self.links.primaries[link].counters)
            .unwrap_or_default()
    }

    /// The secondary station, which only a balanced line has.
    pub(super) fn secondary(&mut self) -> Option<&mut Secondary> {
        match &mut self.procedure {
            Procedure::Balanced(balanced) => Some(&mut balanced.secondary),
            Procedure::Unbalanced(_) => None,
        }
    }

    fn is_balanced(&self) -> bool {
        self.links.settings.mode == Mode::Balanced
    }

    fn next_frame(
        &mut self,
        now: Instant,
        wire_free: Instant,
        stamp: &mut Stamp,
    ) -> Option<(usize, Vec<u8>)> {
        let is_receiving = self.receiver.is_mid_frame();
        let step = match &mut self.procedure {
            Procedure::Unbalanced(scheduler) => scheduler.next_step(&self.links, now),
            Procedure::Balanced(balanced) => {
                match balanced.poll_reply(is_receiving, &self.links, wire_free) {
                    Some(reply) => {
                        return Some((LINK, reply.encode(self.links.settings.link_address_size)));
                    }
                    None => balanced.next_step(&self.links, now),
                }
            }
        };
        let frame = self.links.transmit(&step, now, wire_free, stamp);
        self.wake = match step {
            Step::Wait(until) => until,
            _ => frame.is_none().then_some(now),
        };
        frame
    }

    fn note_sent(&mut self, octets: &[u8], start: Instant) {
        self.counters.frames_sent += 1;
        if self.is_balanced() {
            let Settings { pause, .. } = self.links.settings;
            let end = start + self.links.settings.sending_time(octets.len());
            self.wire_free = Some(end);
            self.quiet_until = (!pause.is_zero()).then_some(end + pause);
        } else {
            // Nothing that came before a request can be its answer.
            self.discard_input();
        }
        if let Some(echo) = &mut self.echo {
            echo.expect(octets);
        }
        if self.watched {
            self.links.events.push_back(Event::Traffic { sent: true, octets: octets.to_vec() });
        }
    }

    fn discard_input(&mut self) {
        self.receiver = Receiver::new(&self.links.settings);
        if let Some(echo) = &mut self.echo {
            echo.clear();
        }
    }

    fn keep_quiet(&mut self, silence: Duration, now: Instant) {
        let settings = &self.links.settings;
        let silence = silence.max(settings.pause);
        let longest = settings.longest_frame_time() + settings.response_timeout + silence;
        let limit = *self.quiet_limit.get_or_insert(now + longest);
        self.quiet_until = self.quiet_until.max(Some(limit.min(now + silence)));
    }

    fn take_frames(&mut self, now: Instant) {
        while let Some(decoded) = self.receiver.poll_frame() {
            match decoded {
                Ok(frame) => self.handle_frame(&frame, now),
                Err(damage) => self.handle_damage(damage, now),
            }
        }
    }

    fn handle_damage(&mut self, damage: Damage, now: Instant) {
        self.counters.damaged_frames += 1;
        let link = if self.is_balanced() { Some(LINK) } else { self.links.exchange.awaited() };
        if let Some(primary) = link.and_then(|link| self.links.primaries.get_mut(link)) {
            primary.counters.damaged_frames += 1;
        }
        match &mut self.procedure {
            Procedure::Balanced(balanced) => balanced.handle_damage(damage, now),
            // After mere noise the reply may still come, so the wait goes on.
            Procedure::Unbalanced(_) if damage.was_reply() => {
                self.links.exchange.handle_damaged_reply(now, &self.links.settings);
            }
            Procedure::Unbalanced(_) => {}
        }
        self.links.fault(Fault::Damaged(damage));
    }

    fn handle_frame(&mut self, frame: &Frame, now: Instant) {
        self.counters.frames_received += 1;
        self.keep_quiet(Duration::ZERO, now);
        if self.watched {
            let octets = frame.encode(self.links.settings.link_address_size);
            self.links.events.push_back(Event::Traffic { sent: false, octets });
        }
        let octets = frame.wire_len(self.links.settings.link_address_size);
        let meaning = |function| Control::reply(function, false);
        let (control, address, data) = match *frame {
            Frame::Single => return self.handle_reply(None, meaning(reply::ACK), &[], octets, now),
            Frame::A2 if self.links.handle_a2(now) => {
                return self.handle_reply(None, meaning(reply::NO_DATA), &[], octets, now);
            }
            Frame::A2 => return,
            Frame::Addressed { control, address, ref data } => (control, address, data),
        };
        if control.is_request() && !self.is_balanced() {
            return self.links.fault(Fault::ForeignRequest(control));
        }
        let Some(link) = self.links.addressed_by(address) else { return };
        match &mut self.procedure {
            Procedure::Balanced(balanced) if control.is_request() => {
                balanced.handle_request(control, data, &mut self.links, now);
            }
            _ => self.handle_reply(Some(link), control, data, octets, now),
        }
    }

    fn handle_reply(
        &mut self,
        sender: Option<usize>,
        control: Control,
        data: &[u8],
        octets: usize,
        now: Instant,
    ) {
        let answered = self.links.handle_reply(sender, control, data, now);
        // Late replies are counted, so they cannot keep the line for ever, as noise could.
        if self.links.expects_late_replies(now) {
            self.quiet_limit = None;
        }
        let Some((link, request, request_octets)) = answered else {
            if let (Procedure::Unbalanced(scheduler), Some(link)) = (&mut self.procedure, sender)
                && control.function() == reply::DATA
                && self.links.primaries[link].stage() == Stage::Up
                && self.links.primaries[link].taken.take_out_of_turn(data)
            {
                self.links.deliver(link, data);
                scheduler.hold(link, now);
            }
            return;
        };
        // The request has left, but a reply of ours that followed it may still be on the wire.
        let reply_left = now + self.links.settings.sending_time(FIXED_FRAME);
        self.wire_free =
            self.wire_free.filter(|_| self.last_sent_a_reply).map(|it| it.min(reply_left));
        match &mut self.procedure {
            Procedure::Balanced(balanced) => balanced.handle_answer(data, &mut self.links, now),
            Procedure::Unbalanced(scheduler) => {
                scheduler.handle_answer(link, request, request_octets + octets, &self.links);
                if self.links.primaries[link].taken.take_in_turn(data) {
                    self.links.deliver(link, data);
                    scheduler.hold(link, now);
                }
            }
        }
    }
}
