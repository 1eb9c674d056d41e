//! Keeps an outstation's clock set.

use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Ioa, TypeId};
use crate::gateway::Ticket;
use crate::gateway::hub::Hub;

const RETRY_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Timekeeper {
    pub due: Option<Instant>,
    /// The message that is on its way. It takes its time when it leaves, so one is enough.
    ticket: Option<Ticket>,
}

impl Timekeeper {
    /// The message to send if one is due; its time is filled in as it leaves.
    pub fn poll(&mut self, station: CommonAddress, hub: &mut Hub) -> Option<(Ticket, Asdu)> {
        let now = hub.now.instant;
        self.due.take_if(|due| *due <= now)?;
        let period =
            hub.clock.settings.sync_stations_every.filter(|_| hub.clock.is_trusted(hub.now))?;
        self.due = Some(now + period);
        if self.ticket.is_some() {
            return None;
        }
        let message = Asdu::new(TypeId::CLOCK, Cause::ACTIVATION, station).with(Ioa::NONE, &[0; 7]);
        Some((*self.ticket.insert(hub.ticket(station)), message))
    }

    /// The standard wants the time at which the frame's first bit is sent.
    pub fn stamp(asdu: &mut Asdu, zone: &TimeZone, hub: &Hub) {
        if asdu.type_id == TypeId::CLOCK {
            *asdu = asdu.header_as(TypeId::CLOCK).with(Ioa::NONE, &Cp56::new(hub.time(), zone).0);
        }
    }

    /// A frame that had to be repeated carried an old time, so a fresh one follows.
    pub fn handle_sent(&mut self, ticket: Ticket, at_first_try: bool, now: Instant) {
        if self.ticket.take_if(|own| *own == ticket).is_some() && !at_first_try {
            self.due = self.due.map(|due| due.min(now + RETRY_AFTER));
        }
    }
}
