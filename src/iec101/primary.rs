//! The primary station of one link: start-up, the frame count bit, retries and flow control.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::frame::{ENVELOPE, reply, request};
use super::outbox::{Outbox, user_data};
use super::timing::earliest;
use super::{
    Class, Control, Counters, Delivery, DownReason, Event, Frame, LinkAddress, Mode, Outgoing,
    SendError, Settings,
};
use crate::asdu::Asdu;

/// How long a station that is busy is left alone.
pub(super) const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// Gets the ticket, the ASDU and the wire time of a frame that is about to leave.
pub(super) type Stamp<'a> = dyn FnMut(u64, &mut Asdu, Duration) + 'a;
pub(super) type Events = VecDeque<Event>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Status,
    Reset,
    Test,
    Data,
    Poll(Class),
}

impl Request {
    fn control(self, fcb: bool) -> Control {
        match self {
            Self::Status => Control::request(request::STATUS, None),
            Self::Reset => Control::request(request::RESET_LINK, None),
            Self::Test => Control::request(request::TEST, Some(fcb)),
            Self::Data => Control::request(request::DATA, Some(fcb)),
            Self::Poll(Class::One) => Control::request(request::CLASS_1, Some(fcb)),
            Self::Poll(Class::Two) => Control::request(request::CLASS_2, Some(fcb)),
        }
    }

    /// E5 counts as ACK.
    pub fn is_answered_by(self, function: u8) -> bool {
        match self {
            Self::Status => function == reply::STATUS,
            Self::Reset => function == reply::ACK,
            Self::Test => matches!(function, reply::ACK | reply::NACK | reply::NOT_IMPLEMENTED),
            Self::Data => matches!(function, reply::ACK | reply::NACK),
            Self::Poll(_) => matches!(function, reply::ACK | reply::DATA | reply::NO_DATA),
        }
    }
}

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
    octets: Vec<u8>,
    outgoing: Option<Outgoing>,
    repeated: bool,
    retries_left: u32,
    /// It timed out, and waits to be sent again.
    due: bool,
}

pub(super) struct Primary {
    pub address: LinkAddress,
    pub counters: Counters,
    stage: Stage,
    /// Of the pending frame, or else of the next.
    fcb: bool,
    pending: Option<Pending>,
    outbox: Outbox,
    /// The last reply was NACK or carried DFC.
    busy: bool,
    /// After a NACK, no user data goes before this.
    resume_at: Option<Instant>,
    failed_probes: u32,
    reported_down: bool,
}

impl Primary {
    pub fn new(address: LinkAddress) -> Self {
        Self {
            address,
            counters: Counters::default(),
            stage: Stage::Probing,
            fcb: true,
            pending: None,
            outbox: Outbox::default(),
            busy: false,
            resume_at: None,
            failed_probes: 0,
            reported_down: false,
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

    pub fn is_busy(&self) -> bool {
        self.busy
    }

    pub fn pending(&self) -> Option<Request> {
        self.pending.as_ref().map(|pending| pending.request)
    }

    pub fn is_sending_urgent(&self) -> bool {
        let outgoing = self.pending.as_ref().and_then(|pending| pending.outgoing.as_ref());
        outgoing.is_some_and(|outgoing| outgoing.urgent)
    }

    /// The message that could be sent now.
    pub fn sendable(&self) -> Option<&Outgoing> {
        let is_free = self.pending.is_none() && !self.busy && self.resume_at.is_none();
        self.outbox.first().filter(|_| is_free)
    }

    pub fn enqueue(&mut self, outgoing: Outgoing, settings: &Settings) -> Result<(), SendError> {
        user_data(&outgoing.asdu, settings)?;
        if self.stage != Stage::Up {
            return Err(SendError::LinkDown);
        }
        self.outbox.push(outgoing)
    }

    pub fn withdraw(&mut self, ticket: u64) -> bool {
        self.outbox.remove(|waiting| waiting.ticket == ticket).is_some()
    }

    /// The frame of a new request; `None` if there is no user data to send after all.
    pub fn begin(
        &mut self,
        request: Request,
        settings: &Settings,
        stamp: &mut Stamp,
        events: &mut Events,
    ) -> Option<Vec<u8>> {
        let (outgoing, data) = match request {
            Request::Data => self.take_data(settings, stamp, events)?,
            _ => (None, Vec::new()),
        };
        let dir = settings.mode == Mode::Balanced && settings.dir;
        let control = request.control(self.fcb).with_dir(dir);
        let frame = Frame::Addressed { control, address: self.address, data };
        let octets = frame.encode(settings.link_address_size);
        self.pending = Some(Pending {
            request,
            octets: octets.clone(),
            outgoing,
            repeated: false,
            retries_left: if self.stage == Stage::Probing { 0 } else { settings.retries },
            due: false,
        });
        Some(octets)
    }

    fn take_data(
        &mut self,
        settings: &Settings,
        stamp: &mut Stamp,
        events: &mut Events,
    ) -> Option<(Option<Outgoing>, Vec<u8>)> {
        while let Some(mut outgoing) = self.outbox.pop() {
            let length = 1 + settings.link_address_size + outgoing.asdu.encoded_len(settings.sizes);
            stamp(outgoing.ticket, &mut outgoing.asdu, settings.sending_time(length + ENVELOPE));
            match user_data(&outgoing.asdu, settings) {
                Ok(data) => return Some((Some(outgoing), data)),
                Err(error) => self.report(&outgoing, Err(error), events),
            }
        }
        None
    }

    /// The very same frame again.
    pub fn repeat(&mut self) -> Option<Vec<u8>> {
        let pending = self.pending.as_mut()?;
        pending.repeated = true;
        pending.due = false;
        self.counters.retries += 1;
        Some(pending.octets.clone())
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

    /// Takes a reply that answers the pending request.
    pub fn handle_answer(&mut self, control: Control, now: Instant, events: &mut Events) {
        let Some(pending) = self.pending.take() else { return };
        let refused = control.function() == reply::NACK;
        self.busy = control.dfc() || refused;
        match pending.request {
            Request::Status if self.stage == Stage::Probing => self.stage = Stage::Resetting,
            Request::Status => {}
            Request::Reset => {
                self.stage = Stage::Up;
                self.fcb = true;
                self.reported_down = false;
                events.push_back(Event::Up(self.address));
            }
            Request::Test | Request::Data | Request::Poll(_) => self.fcb = !self.fcb,
        }
        let Some(outgoing) = pending.outgoing else { return };
        if refused {
            self.resume_at = Some(now + BUSY_PAUSE);
            self.outbox.put_back(outgoing);
        } else {
            self.report(&outgoing, Ok(Delivery { repeated: pending.repeated }), events);
        }
    }

    /// A link that never answered is reported down once more than `patience` probes have failed.
    pub fn handle_no_answer(&mut self, patience: u32, events: &mut Events) {
        let Some(pending) = &mut self.pending else { return };
        self.counters.timeouts += 1;
        if pending.retries_left > 0 {
            pending.retries_left -= 1;
            pending.due = true;
        } else if self.stage == Stage::Probing {
            self.pending = None;
            self.failed_probes = self.failed_probes.saturating_add(1);
            if self.failed_probes > patience {
                self.go_down(DownReason::NeverAnswered, events);
            }
        } else {
            let control = pending.request.control(self.fcb);
            self.go_down(DownReason::NoAnswer(control), events);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, events: &mut Events) {
        self.resume_at.take_if(|resume_at| now >= *resume_at);
        while let Some(expired) = self.outbox.remove(|waiting| now >= waiting.expires) {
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
        Some(pending.outgoing.as_ref()?.expires)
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
        if !self.reported_down {
            self.reported_down = true;
            events.push_back(Event::Down(self.address, reason));
        }
    }

    fn report(&self, sent: &Outgoing, result: Result<Delivery, SendError>, events: &mut Events) {
        events.push_back(Event::Sent { link: self.address, ticket: sent.ticket, result });
    }
}
