//! The primary station of one link: start-up, the frame count bit, retries and flow control.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::classes::{Classes, Guessing};
use super::event::{Counters, Delivery, DownReason, Event, SendError};
use super::frame::{Class, Control, ENVELOPE, Frame, reply};
use super::habits::{Habits, Quirk};
use super::outbox::{Departure, Outbox, Outgoing, user_data};
use super::requests::Request;
use super::settings::{LinkAddress, Mode, Settings};
use super::taken::Taken;
use super::timing::earliest;
use super::waits::{Said, Waits};
use crate::asdu::Asdu;

/// How long a station that is busy is left alone.
pub(super) const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// Gets the ticket, the ASDU and the timing of a frame that is about to leave.
pub(super) type Stamp<'a> = dyn FnMut(u128, &mut Asdu, Departure) + 'a;
pub(super) type Events = VecDeque<Event>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// Asking for the status of the link.
    Probing,
    Resetting,
    Up,
}

/// A request that was sent and not answered yet.
struct Pending {
    request: Request,
    frame: Frame,
    /// When it was first sent. The reply to a repeat is the one that was made then.
    begun: Instant,
    /// It is a request for class 2 that took the place of an unanswered one for class 1.
    stands_in: bool,
    outgoing: Option<Outgoing>,
    repeated: bool,
    retries_left: u32,
    /// It timed out, and waits to be sent again.
    due: bool,
}

pub(super) struct Primary {
    pub address: LinkAddress,
    pub counters: Counters,
    pub waits: Waits,
    pub classes: Classes,
    pub taken: Taken,
    habits: Habits,
    stage: Stage,
    /// Of the pending frame, or else of the next.
    fcb: bool,
    pending: Option<Pending>,
    /// A request that the station rejected, and so may not have counted. After a second like it,
    /// the FCB is right either way.
    second_try: Option<Request>,
    outbox: Outbox,
    /// The last reply was NACK or carried DFC.
    busy: bool,
    /// After a NACK, no user data goes before this.
    resume_at: Option<Instant>,
    failed_probes: u32,
    reported_down: bool,
    pub is_removed: bool,
}

impl Primary {
    pub fn new(address: LinkAddress) -> Self {
        Self {
            address,
            counters: Counters::default(),
            waits: Waits::default(),
            classes: Classes::default(),
            taken: Taken::default(),
            habits: Habits::default(),
            stage: Stage::Probing,
            fcb: true,
            pending: None,
            second_try: None,
            outbox: Outbox::default(),
            busy: false,
            resume_at: None,
            failed_probes: 0,
            reported_down: false,
            is_removed: false,
        }
    }

    /// A link that stays silent on a newly opened port is worth a new report.
    pub fn handle_open(&mut self) {
        self.failed_probes = 0;
        self.reported_down = false;
    }

    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The owner has been told neither that it is up nor that it is down.
    pub fn is_unreported(&self) -> bool {
        self.stage == Stage::Probing && !self.reported_down && !self.is_removed
    }

    pub fn next_probe(&self) -> Request {
        self.habits.probe(self.failed_probes)
    }

    pub fn next_poll(&self) -> Request {
        let guessing = match (self.ignores_class_1(), self.habits.misses_class_1()) {
            (true, _) => Guessing::Never,
            (false, true) => Guessing::Rarely,
            (false, false) => Guessing::Freely,
        };
        let class = self.classes.next(&self.waits, guessing);
        self.second_try.unwrap_or(Request::Poll(class))
    }

    fn ignores_class_1(&self) -> bool {
        self.habits.ignores_class_1(self.classes.has_set_acd())
    }

    /// Whether one more poll in this turn is likely to bring data, or to end a wait.
    pub fn is_worth_polling(&self, now: Instant) -> bool {
        let is_answering = |due| due <= now || self.classes.was_fruitful();
        self.classes.has_class_1() || self.waits.first_due().is_some_and(is_answering)
    }

    /// The ticket of a wait that has ended in vain.
    pub fn poll_silent(&mut self) -> Option<u128> {
        let ticket = self.waits.poll_over()?;
        // The answer may be in class 1, and without ACD nothing else would ever show that.
        if self.ignores_class_1() && !self.classes.has_set_acd() {
            self.habits.doubt_class_1_misses();
        }
        Some(ticket)
    }

    pub fn owes_second_try(&self) -> bool {
        self.second_try.is_some()
    }

    /// Whether this is the very request that is open.
    pub fn is_pending(&self, control: Control, data: &[u8]) -> bool {
        matches!(
            self.pending.as_ref().map(|pending| &pending.frame),
            Some(Frame::Addressed { control: own, data: sent, .. }) if *own == control && sent == data
        )
    }

    pub fn is_busy(&self) -> bool {
        self.busy
    }

    pub fn pending(&self) -> Option<Request> {
        self.pending.as_ref().map(|pending| pending.request)
    }

    pub fn is_sending_urgent(&self) -> bool {
        let outgoing = self.pending.as_ref().and_then(|pending| pending.outgoing.as_ref());
        outgoing.is_some_and(Outgoing::is_urgent)
    }

    /// The message that could be sent now.
    fn sendable(&self) -> Option<&Outgoing> {
        let has_room = !self.busy && self.resume_at.is_none();
        let is_in_step = self.pending.is_none() && self.second_try.is_none();
        self.outbox.first().filter(|_| has_room && is_in_step)
    }

    pub fn has_sendable(&self) -> bool {
        self.sendable().is_some()
    }

    pub fn has_urgent_sendable(&self) -> bool {
        self.sendable().is_some_and(Outgoing::is_urgent)
    }

    pub fn enqueue(&mut self, outgoing: Outgoing, settings: &Settings) -> Result<(), SendError> {
        user_data(&outgoing.asdu, settings)?;
        if self.stage != Stage::Up {
            return Err(SendError::LinkDown);
        }
        self.outbox.push(outgoing)
    }

    pub fn withdraw(&mut self, ticket: u128) -> bool {
        self.waits.cancel(ticket);
        self.outbox.remove(|waiting| waiting.ticket == ticket).is_some()
    }

    /// Whether the station counted a frame that is not repeated is unknown, so the link starts anew.
    pub fn stop_sending(&mut self, ticket: u128, events: &mut Events) {
        let outgoing = self.pending.as_ref().and_then(|pending| pending.outgoing.as_ref());
        if outgoing.is_some_and(|outgoing| outgoing.ticket == ticket) {
            self.go_down(DownReason::Expired, events);
        }
    }

    /// The frame of a new request; `None` if there is no user data to send after all. What was
    /// sent before it leaves the wire at `wire_free`.
    pub fn begin(
        &mut self,
        request: Request,
        (now, wire_free): (Instant, Instant),
        settings: &Settings,
        stamp: &mut Stamp,
        events: &mut Events,
    ) -> Option<Vec<u8>> {
        let (outgoing, data) = match request {
            Request::Data => {
                self.take_data(wire_free - now + settings.lead, settings, stamp, events)?
            }
            _ => (None, Vec::new()),
        };
        let dir = settings.mode == Mode::Balanced && settings.dir;
        let control = request.control(self.fcb).with_dir(dir);
        let frame = Frame::Addressed { control, address: self.address, data };
        let octets = frame.encode(settings.link_address_size);
        self.taken.handle_request();
        let is_probe = self.stage == Stage::Probing || request == Request::LoopCheck;
        self.pending = Some(Pending {
            request,
            frame,
            begun: now,
            stands_in: false,
            outgoing,
            repeated: false,
            retries_left: if is_probe { 0 } else { settings.retries },
            due: false,
        });
        Some(octets)
    }

    fn take_data(
        &mut self,
        delay: Duration,
        settings: &Settings,
        stamp: &mut Stamp,
        events: &mut Events,
    ) -> Option<(Option<Outgoing>, Vec<u8>)> {
        while let Some(mut outgoing) = self.outbox.pop() {
            let length = 1 + settings.link_address_size + outgoing.asdu.encoded_len(settings.sizes);
            let wire_time = settings.wire_time(length + ENVELOPE);
            stamp(outgoing.ticket, &mut outgoing.asdu, Departure { delay, wire_time });
            match user_data(&outgoing.asdu, settings) {
                Ok(data) => return Some((Some(outgoing), data)),
                Err(error) => self.report(&outgoing, Err(error), events),
            }
        }
        None
    }

    /// The very same frame again.
    pub fn repeat(&mut self, settings: &Settings) -> Option<Vec<u8>> {
        let pending = self.pending.as_mut()?;
        pending.repeated = true;
        pending.due = false;
        self.counters.retries += 1;
        Some(pending.frame.encode(settings.link_address_size))
    }

    /// The peer may have restarted, and would then take repeated user data for new.
    pub fn stop_repeating_data(&mut self, events: &mut Events) {
        let Some(pending) = self.pending.as_mut().filter(|it| it.outgoing.is_some()) else {
            return;
        };
        pending.retries_left = 0;
        if pending.due {
            self.go_down(DownReason::NoAnswer(Request::Data.control(self.fcb)), events);
        }
    }

    /// The octets of the pending request.
    pub fn pending_len(&self, settings: &Settings) -> usize {
        self.pending.as_ref().map_or(0, |it| it.frame.wire_len(settings.link_address_size))
    }

    /// A2 came in answer to a poll. Tells whether it is taken for "no data"; if not, it is asked again.
    pub fn handle_a2(&mut self, events: &mut Events) -> bool {
        let is_believed = self.habits.handle_a2();
        if is_believed {
            self.notice(Quirk::A2, events);
        } else if let Some(pending) = &mut self.pending {
            pending.retries_left += 1;
        }
        is_believed
    }

    /// Takes a reply that answers the pending request.
    pub fn handle_answer(
        &mut self,
        control: Control,
        said: Said,
        now: Instant,
        events: &mut Events,
    ) {
        let Some(pending) = self.pending.take() else { return };
        let (request, function) = (pending.request, control.function());
        let refused = function == reply::NACK;
        self.busy = control.dfc() || refused;
        match request {
            Request::Status if self.stage == Stage::Probing => {
                self.stage = Stage::Resetting;
                self.habits.answers_status = true;
            }
            Request::Status | Request::LoopCheck => {}
            Request::Reset => self.go_up(events),
            Request::Data => self.fcb = !self.fcb,
            Request::Test => {
                self.count_frame(request, function != reply::ACK);
                if !matches!(function, reply::ACK | reply::NACK) {
                    self.notice(Quirk::TestNotAcknowledged, events);
                }
            }
            Request::Poll(class) => {
                self.count_frame(request, reply::is_rejection(function));
                self.handle_polled(class, &pending, control, said, events);
            }
        }
        if !matches!(request, Request::Poll(_)) {
            self.classes
                .handle_acknowledgement(control.acd(), request == Request::Data && !refused);
        }
        match pending.outgoing {
            Some(outgoing) if refused => {
                self.resume_at = Some(now + BUSY_PAUSE);
                self.outbox.put_back(outgoing);
            }
            Some(outgoing) => {
                self.report(&outgoing, Ok(Delivery { repeated: pending.repeated }), events);
            }
            None => {}
        }
        while self.busy
            && let Some(expired) = self.outbox.handle_no_room(now)
        {
            self.report(&expired, Err(SendError::Expired), events);
        }
    }

    fn go_up(&mut self, events: &mut Events) {
        events.push_back(Event::Up(self.address));
        if self.stage == Stage::Probing {
            self.habits.answers_status = false;
            self.notice(Quirk::ResetFirst, events);
        }
        self.habits.handle_link_up();
        self.stage = Stage::Up;
        self.fcb = true;
        self.failed_probes = 0;
        self.reported_down = false;
    }

    fn count_frame(&mut self, request: Request, was_rejected: bool) {
        self.fcb = !self.fcb;
        let was_second_try = self.second_try.take().is_some();
        self.second_try = (was_rejected && !was_second_try).then_some(request);
    }

    fn handle_polled(
        &mut self,
        class: Class,
        poll: &Pending,
        control: Control,
        said: Said,
        events: &mut Events,
    ) {
        self.habits.handle_poll_answered();
        if poll.stands_in || reply::is_rejection(control.function()) {
            self.habits.handle_class_1_miss();
        } else if class == Class::One {
            self.habits.handle_class_1_served(self.classes.has_called_for_class_1());
        }
        self.classes.handle_poll(class, said, control.acd());
        if poll.stands_in && self.habits.misses_class_1() {
            self.classes.handle_guess_in_vain();
        }
        // What a stand-in gets may be the repeated reply to the request for class 1.
        if !poll.stands_in || said != Said::Nothing {
            self.waits.note(class, said, poll.begun);
        }
        let is_unasked = self.ignores_class_1() || (poll.stands_in && self.habits.misses_class_1());
        // Noise can fake the habit, so ACD is disbelieved only when asking has just been in vain.
        let is_calling = control.acd() && (self.habits.serves_class_1() || !poll.stands_in);
        if is_unasked && !is_calling {
            self.waits.note(Class::One, Said::Nothing, poll.begun);
        }
        if self.ignores_class_1() {
            self.notice(Quirk::NoClass1, events);
        }
        if self.classes.hides_class_1() {
            self.notice(Quirk::NoAcd, events);
        }
    }

    /// A link that never answered is reported down once more than `patience` probes have failed.
    pub fn handle_no_answer(&mut self, patience: u32, events: &mut Events) {
        let Some(pending) = &mut self.pending else { return };
        let owes_class_1 = self.habits.serves_class_1() && self.classes.has_called_for_class_1();
        self.counters.timeouts += 1;
        if pending.retries_left > 0 {
            pending.retries_left -= 1;
            pending.due = true;
        } else if pending.request == Request::LoopCheck {
            self.pending = None;
        } else if self.stage == Stage::Probing {
            self.pending = None;
            self.failed_probes = self.failed_probes.wrapping_add(1);
            if self.failed_probes > patience {
                self.go_down(DownReason::NeverAnswered, events);
            }
        } else if pending.request == Request::Poll(Class::One) && !owes_class_1 {
            // It may ignore a request for what it does not have. With the same FCB, this confirms
            // nothing that was missed.
            pending.request = Request::Poll(Class::Two);
            pending.frame = Frame::fixed(pending.request.control(self.fcb), self.address);
            pending.stands_in = true;
            pending.due = true;
        } else {
            let control = pending.request.control(self.fcb);
            self.go_down(DownReason::NoAnswer(control), events);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, events: &mut Events) {
        self.resume_at.take_if(|resume_at| now >= *resume_at);
        while let Some(expired) = self.outbox.remove(|it| it.expiry().is_some_and(|at| now >= at)) {
            self.report(&expired, Err(SendError::Expired), events);
        }
        // Whether the station counted the frame is unknown, so only a reset makes the FCB sure.
        if self.retry_expiry().is_some_and(|expires| now >= expires) {
            self.go_down(DownReason::Expired, events);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([self.resume_at, self.outbox.next_expiry(), self.retry_expiry()])
    }

    fn retry_expiry(&self) -> Option<Instant> {
        let pending = self.pending.as_ref().filter(|pending| pending.due)?;
        pending.outgoing.as_ref()?.expiry()
    }

    pub fn go_down(&mut self, reason: DownReason, events: &mut Events) {
        if let Some(outgoing) = self.pending.take().and_then(|pending| pending.outgoing) {
            self.report(&outgoing, Err(SendError::Unacknowledged), events);
        }
        while let Some(outgoing) = self.outbox.pop() {
            self.report(&outgoing, Err(SendError::LinkDown), events);
        }
        self.stage = Stage::Probing;
        self.resume_at = None;
        self.second_try = None;
        self.waits.clear();
        if !self.reported_down {
            self.reported_down = true;
            events.push_back(Event::Down(self.address, reason));
        }
    }

    fn notice(&mut self, quirk: Quirk, events: &mut Events) {
        if self.habits.notice(quirk) {
            events.push_back(Event::Quirk(self.address, quirk));
        }
    }

    fn report(&self, sent: &Outgoing, result: Result<Delivery, SendError>, events: &mut Events) {
        events.push_back(Event::Sent { link: self.address, ticket: sent.ticket, result });
    }
}
