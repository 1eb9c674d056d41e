//! One unit of a connection: whether it answers, and what its answers mean.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::area::Area;
use super::event::{Event, Failure, OfflineReason, Unread};
use super::pdu::Exception;
use super::plan;
use super::polls::{Haste, Polls};
use super::settings::{DeviceId, DeviceSettings, Span};
use super::witness::Witness;
use super::writes::Turn;

/// A dead device is tried at the pace of its polls, within these bounds.
const SHORTEST_PROBE_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// One for each passive connection. After that the silence is the unit's own.
const MAX_EXCUSES: u8 = 3;
/// Each unanswered write on a bus bars the unit's polls anew, so its values could stay good for ever.
const MAX_POLLS_PUT_OFF: usize = 3;
const BUSY_WAIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Unknown,
    Online,
    Offline,
}

pub struct Device {
    pub id: DeviceId,
    pub settings: DeviceSettings,
    polls: Polls,
    status: Status,
    /// Reads in a row that got no answer.
    failures: u32,
    witness: Witness,
    /// Since when reads have been answered with "busy", and how many.
    busy: Option<(Instant, u32)>,
    /// Failures in a row that were put down to a connection.
    excuses: u8,
    /// Its last read was lost in a close, as the second on its connection.
    was_second: bool,
    quiet_until: Instant,
    /// Since its last answer to anything.
    pub unanswered_writes: u8,
    /// It has refused its last off-write, whose retries would keep other writes out for ever.
    pub refuses_off_writes: bool,
    /// An off-write has expired behind commands since its last try.
    pub is_starved: bool,
    /// Its writes since its last poll that went in its turn.
    pub ahead_of_polls: u32,
    /// Where the unanswered writes went that have put off a poll, since one was last answered.
    put_off_by: Vec<(Area, Turn)>,
}

impl Device {
    pub fn new(id: DeviceId, settings: DeviceSettings, spans: &[Span], now: Instant) -> Self {
        Self {
            id,
            polls: Polls::new(plan(spans, &settings), now),
            settings,
            status: Status::Unknown,
            failures: 0,
            witness: Witness::default(),
            busy: None,
            excuses: 0,
            was_second: false,
            unanswered_writes: 0,
            refuses_off_writes: false,
            is_starved: false,
            ahead_of_polls: 0,
            put_off_by: Vec::new(),
            quiet_until: now,
        }
    }

    /// It stays online or offline, and everything is read anew.
    pub fn configure(&mut self, settings: DeviceSettings, spans: &[Span], now: Instant) {
        let earlier = std::mem::replace(&mut self.polls, Polls::new(plan(spans, &settings), now));
        self.polls.follow(&earlier, now);
        self.witness.handle_new_plan(&self.polls);
        self.settings = settings;
    }

    pub fn is_polled(&self) -> bool {
        !self.polls.is_empty()
    }

    /// It answered its last read.
    pub fn is_live(&self) -> bool {
        self.is_polled() && self.status == Status::Online && self.failures == 0
    }

    pub fn is_offline(&self) -> bool {
        self.status == Status::Offline
    }

    /// It has used up its retries.
    pub fn is_dead(&self) -> bool {
        self.failures > self.settings.retries
    }

    pub fn put_off_poll(&mut self, area: Area, turn: Turn, now: Instant) {
        if !self.is_offline() && self.polls.next().is_some_and(|(due, _)| due <= now) {
            self.put_off_by.push((area, turn));
        }
    }

    /// Whether a write must wait until a poll is answered, or the device is offline. Each off-write
    /// gets one try all the same.
    pub fn holds_back(&self, area: Area, turn: Turn) -> bool {
        self.put_off_by.len() >= MAX_POLLS_PUT_OFF
            && self.is_polled()
            && !self.is_offline()
            && (turn == Turn::InOrder || self.put_off_by.contains(&(area, turn)))
    }

    pub fn quiet_until(&self) -> Instant {
        self.quiet_until
    }

    /// When it wants its next read, and whether that follows a write.
    pub fn next_read(&self) -> Option<(Instant, bool)> {
        self.polls.next().map(|(due, urgent)| (due.max(self.quiet_until), urgent))
    }

    /// Only for a device that has a `next_read`. `None` if the reply's values will not be used.
    pub fn next_area(&self) -> Option<Area> {
        self.witness.area().is_none().then(|| self.polls.current().area)
    }

    /// Only for a device that has a `next_read`.
    pub fn start_read(&mut self, now: Instant) -> Area {
        self.witness.area().unwrap_or_else(|| {
            self.polls.start(now);
            self.polls.current().area
        })
    }

    pub fn end_exchange(&mut self, now: Instant) {
        self.quiet_until = now + self.settings.pause;
        self.was_second = false;
    }

    pub fn handle_values(&mut self, words: Vec<u16>, now: Instant, events: &mut VecDeque<Event>) {
        self.busy = None;
        if let Some(charge) = self.witness.handle_answer(self.polls.current().area) {
            return self.handle_witness(charge, None, now, events);
        }
        self.go_online(events);
        let reading = self.polls.current().reading(words);
        events.push_back(Event::Read { device: self.id, reading });
        self.polls.succeed(now);
        self.report_refreshed(events);
    }

    pub fn handle_refusal(
        &mut self,
        exception: Exception,
        now: Instant,
        events: &mut VecDeque<Event>,
    ) {
        let reason = Unread::Refused(exception);
        self.busy = self.busy.filter(|_| exception.asks_for_patience());
        if self.witness.area().is_some() {
            let charge = self.witness.handle_answer(self.polls.current().area).unwrap_or(reason);
            return self.handle_witness(charge, Some(reason), now, events);
        }
        self.go_online(events);
        if exception.asks_for_patience() {
            let (since, replies) = self.busy.get_or_insert((now, 0));
            *replies = replies.saturating_add(1);
            let has_time =
                *replies <= self.settings.retries || now < *since + self.settings.response_timeout;
            if has_time && !self.polls.is_known_as(reason) {
                return self.polls.repeat(now + BUSY_WAIT);
            } else if self.polls.current().can_split() && self.witness.call(&self.polls, reason) {
                return self.polls.repeat(now);
            }
        }
        self.blame_block(reason, now, events);
    }

    /// The device has answered a read of other addresses, perhaps with a `refusal`.
    fn handle_witness(
        &mut self,
        charge: Unread,
        refusal: Option<Unread>,
        now: Instant,
        events: &mut VecDeque<Event>,
    ) {
        self.failures = 0;
        match charge {
            // It is busy as a whole.
            Unread::Refused(_) if refusal == Some(charge) => {
                self.give_up_block(charge, now, events)
            }
            // It may have come back just now.
            Unread::Unanswered(_) if !self.polls.is_suspect() => {
                self.polls.set_suspect(true);
                self.polls.repeat(now);
            }
            _ => self.blame_block(charge, now, events),
        }
    }

    fn blame_block(&mut self, reason: Unread, now: Instant, events: &mut VecDeque<Event>) {
        self.go_online(events);
        // That exception speaks of one address, and so not against the others.
        if reason != Unread::Refused(Exception::ILLEGAL_ADDRESS)
            && let Some(spans) = self.polls.take_spans_at_stake()
        {
            events.push_back(Event::Doubted { device: self.id, spans });
        }
        if !self.polls.split(now) {
            self.give_up_block(reason, now, events);
        }
    }

    fn give_up_block(&mut self, reason: Unread, now: Instant, events: &mut VecDeque<Event>) {
        if let Some(spans) = self.polls.give_up(reason, self.settings.response_timeout, now) {
            events.push_back(Event::Unreadable { device: self.id, spans, reason });
        }
        self.report_refreshed(events);
    }

    /// The read is repeated, and its last try goes to the witness. So it takes no longer to notice
    /// a dead device than if all went to the same addresses. A dead one is asked both in turn.
    pub fn handle_failure(&mut self, failure: Failure, now: Instant, events: &mut VecDeque<Event>) {
        let (was_dead, is_suspect) = (self.is_dead(), self.polls.is_suspect());
        self.failures = self.failures.saturating_add(1);
        let calls_witness = !self.witness.handle_failure()
            && (is_suspect || self.failures >= self.settings.retries)
            && self.witness.call(&self.polls, Unread::Unanswered(failure));
        if calls_witness && is_suspect && !was_dead {
            self.failures = self.failures.min(self.settings.retries);
        }
        if !self.is_dead() {
            return self.polls.repeat(now);
        }
        self.polls.set_suspect(false);
        let reason = OfflineReason::Unanswered(self.polls.current().area, failure);
        self.go_offline(reason, now, events);
        let period = self.polls.shortest_period().unwrap_or_default();
        self.polls.repeat(now + period.clamp(SHORTEST_PROBE_INTERVAL, LONGEST_PROBE_INTERVAL));
    }

    /// Whether a failure may be put down to the connection.
    pub fn excuse(&mut self) -> bool {
        let excused = self.status != Status::Offline
            && self.excuses < MAX_EXCUSES
            && !self.polls.is_suspect();
        self.excuses += u8::from(excused);
        excused
    }

    /// The device may take one request on each connection, so a read gets one try on a fresh one.
    pub fn excuse_second_request(&mut self) -> bool {
        !std::mem::replace(&mut self.was_second, true)
    }

    pub fn repeat_read(&mut self, now: Instant) {
        self.polls.repeat(now);
    }

    pub fn read_soon(&mut self, Span { table, address, len, .. }: Span, now: Instant) {
        let area = self.settings.wide_registers.area(table, address, len);
        self.polls.read_back(area, Haste::First, now);
    }

    pub fn end_haste(&mut self) {
        self.polls.end_haste();
    }

    /// A write was sent; whatever came of it, only a read tells what the device now holds.
    pub fn handle_write(&mut self, area: Area, answered: bool, haste: Haste, now: Instant) {
        self.polls.read_back(area, haste, now);
        if answered && self.is_dead() && self.is_polled() {
            // One more attempt, outside the ration for dead units.
            self.failures = self.settings.retries;
            self.polls.repeat(now);
        }
    }

    pub fn handle_open(&mut self, now: Instant, events: &mut VecDeque<Event>) {
        if !self.is_polled() {
            self.go_online(events);
            self.report_refreshed(events);
        } else if self.status == Status::Offline {
            self.polls.refresh(now);
        }
    }

    #[cfg(test)]
    pub fn refresh(&mut self, now: Instant, events: &mut VecDeque<Event>) {
        self.polls.refresh(now);
        self.report_refreshed(events);
    }

    pub fn go_offline(
        &mut self,
        reason: OfflineReason,
        now: Instant,
        events: &mut VecDeque<Event>,
    ) {
        if self.status != Status::Offline {
            self.status = Status::Offline;
            self.polls.refresh(now);
            events.push_back(Event::Offline(self.id, reason));
        }
    }

    fn go_online(&mut self, events: &mut VecDeque<Event>) {
        self.failures = 0;
        self.excuses = 0;
        self.put_off_by.clear();
        if self.status != Status::Online {
            self.status = Status::Online;
            events.push_back(Event::Online(self.id));
        }
    }

    fn report_refreshed(&mut self, events: &mut VecDeque<Event>) {
        if self.status == Status::Online && self.polls.take_refreshed() {
            events.push_back(Event::Refreshed(self.id));
        }
    }
}
