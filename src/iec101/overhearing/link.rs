//! One overheard link: whether it lives, which of its frames are repeats, and which were missed.

use std::time::{Duration, Instant};

use crate::asdu::{Cause, TypeId};
use crate::iec101::event::{DownReason, Event};
use crate::iec101::frame::{Control, reply, request};
use crate::iec101::line::LinkState;
use crate::iec101::primary::Events;
use crate::iec101::settings::LinkAddress;

/// A wait ends when the outstation has since sent so many frames, or three with nothing new.
const ALLOWANCE: u32 = 129;
const EMPTY_REPLY: u32 = ALLOWANCE / 3;

struct Wait {
    ticket: u128,
    due: Instant,
    spent: u32,
}

/// What has been heard of the exchange under the present frame count bit.
#[derive(Clone, Copy, Default, PartialEq)]
enum Exchange {
    /// It can have had no data, or is not known.
    #[default]
    Idle,
    Polled,
    /// The reply had `Link::last_data`.
    Data,
}

pub struct Link {
    pub address: LinkAddress,
    pub state: LinkState,
    /// When it last sent anything, or else since when it could have been heard.
    pub heard: Instant,
    unanswered: u32,
    /// Of the last frame that counted, from the end that is followed.
    fcb: Option<bool>,
    exchange: Exchange,
    last_data: Vec<u8>,
    /// The master has not been heard to go on since `last_data`, which may so come again.
    may_repeat: bool,
    is_answered: bool,
    /// Something was damaged after the last reply, and may have been a whole exchange.
    has_heard_damage: bool,
    /// When it last sent data that is not cyclic.
    last_news: Instant,
    waits: Vec<Wait>,
}

fn is_cyclic(data: &[u8]) -> bool {
    data.get(2).is_some_and(|cause| Cause(cause & 0x3F).is_repeated())
}

impl Link {
    pub fn new(address: LinkAddress, now: Instant) -> Self {
        Self {
            address,
            state: LinkState::Starting,
            heard: now,
            unanswered: 0,
            fcb: None,
            exchange: Exchange::Idle,
            last_data: Vec::new(),
            may_repeat: false,
            is_answered: false,
            has_heard_damage: false,
            last_news: now,
            waits: Vec::new(),
        }
    }

    pub fn handle_heard(&mut self, events: &mut Events, now: Instant) {
        self.heard = now;
        self.unanswered = 0;
        if std::mem::replace(&mut self.state, LinkState::Up) != LinkState::Up {
            events.push_back(Event::Up(self.address));
        }
    }

    pub fn handle_unanswered(&mut self, retries: u32, events: &mut Events) {
        self.unanswered = self.unanswered.saturating_add(1);
        if self.unanswered > retries {
            self.go_down(DownReason::NotAnswering, events);
        }
    }

    pub fn go_down(&mut self, reason: DownReason, events: &mut Events) {
        self.waits.clear();
        if std::mem::replace(&mut self.state, LinkState::Down) != LinkState::Down {
            events.push_back(Event::Down(self.address, reason));
        }
    }

    pub fn handle_damage(&mut self) {
        self.has_heard_damage |= self.is_answered;
    }

    pub fn handle_missed_frame(&mut self, events: &mut Events) {
        events.extend((self.state == LinkState::Up).then_some(Event::Gap(self.address)));
        self.lose_count();
    }

    /// Unbalanced: a frame from the master.
    pub fn handle_request(&mut self, control: Control, events: &mut Events) {
        let is_poll = matches!(control.function(), request::CLASS_1 | request::CLASS_2);
        let has_heard_damage = std::mem::take(&mut self.has_heard_damage);
        self.is_answered = false;
        if control.function() == request::RESET_LINK {
            return self.lose_count();
        }
        let Some(fcb) = control.fcb() else { return };
        if self.fcb == Some(fcb) && has_heard_damage {
            self.handle_missed_frame(events);
        }
        self.may_repeat &= self.fcb != Some(!fcb);
        if self.fcb.replace(fcb) != Some(fcb) {
            // The master has moved on, so it has had a reply.
            events.extend((self.exchange == Exchange::Polled).then_some(Event::Gap(self.address)));
            self.exchange = if is_poll { Exchange::Polled } else { Exchange::Idle };
        }
    }

    /// Unbalanced: a frame from the outstation. Tells whether it has new data.
    pub fn handle_reply(
        &mut self,
        control: Control,
        data: &[u8],
        was_asked: bool,
        events: &mut Events,
        now: Instant,
    ) -> bool {
        self.handle_heard(events, now);
        self.is_answered = true;
        if control.function() == reply::STATUS {
            return false;
        }
        if !was_asked {
            // The request that was missed may have changed the bit.
            self.lose_count();
        }
        let is_new = self.take(data, events, now);
        let cost = if is_new && !is_cyclic(data) { 1 } else { EMPTY_REPLY };
        self.spend(cost, events, now);
        is_new
    }

    /// Balanced: a request from the outstation. Tells whether it has new data.
    pub fn handle_own_request(
        &mut self,
        control: Control,
        data: &[u8],
        events: &mut Events,
        now: Instant,
    ) -> bool {
        self.handle_heard(events, now);
        let has_gone_on = self.fcb.zip(control.fcb()).is_some_and(|(last, new)| last != new);
        self.may_repeat &= !has_gone_on;
        // Peers differ in whether other frames than data count.
        if control.function() != request::DATA {
            self.lose_count();
        } else if std::mem::replace(&mut self.fcb, control.fcb()) != control.fcb() {
            self.exchange = Exchange::Idle;
        }
        let is_new = self.take(data, events, now);
        self.spend(1, events, now);
        is_new
    }

    fn lose_count(&mut self) {
        self.fcb = None;
        self.exchange = Exchange::Idle;
    }

    fn take(&mut self, data: &[u8], events: &mut Events, now: Instant) -> bool {
        let is_same = !data.is_empty() && data == self.last_data;
        let is_retry = self.exchange == Exchange::Data && self.fcb.is_some();
        self.exchange = if data.is_empty() { Exchange::Idle } else { Exchange::Data };
        // A retry has the very same data, so a whole exchange lies between these two.
        events.extend((is_retry && !is_same).then_some(Event::Gap(self.address)));
        let is_event =
            data.first().is_some_and(|&it| TypeId(it).tag().is_some()) && !is_cyclic(data);
        if data.is_empty() || (is_same && (is_retry || (is_event && self.may_repeat))) {
            return false;
        }
        data.clone_into(&mut self.last_data);
        self.may_repeat = true;
        self.last_news = if is_cyclic(data) { self.last_news } else { now };
        true
    }

    /// It replaces any other with this ticket.
    pub fn begin_wait(&mut self, ticket: u128, due: Instant) {
        self.cancel_wait(ticket);
        self.waits.push(Wait { ticket, due, spent: 0 });
    }

    pub fn cancel_wait(&mut self, ticket: u128) {
        self.waits.retain(|wait| wait.ticket != ticket);
    }

    fn spend(&mut self, cost: u32, events: &mut Events, now: Instant) {
        self.waits.iter_mut().filter(|wait| wait.due <= now).for_each(|wait| wait.spent += cost);
        let over = self.waits.extract_if(.., |wait| wait.spent >= ALLOWANCE);
        events.extend(over.map(|Wait { ticket, .. }| Event::Silent { ticket }));
    }

    /// When the first wait ends, if it is enough that nothing new comes for `quiet`.
    pub fn quiet_at(&self, quiet: Option<Duration>) -> Option<Instant> {
        let due = self.waits.iter().map(|wait| wait.due).min()?;
        Some(due.max(self.last_news + quiet?))
    }

    pub fn end_waits(&mut self, quiet: Option<Duration>, events: &mut Events, now: Instant) {
        if self.quiet_at(quiet).is_some_and(|at| at <= now) {
            self.spend(ALLOWANCE, events, now);
        }
    }
}
