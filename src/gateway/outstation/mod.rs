//! A station whose source is a 101 outstation.

mod convert;
mod files;
mod inventory;
mod monitor;
mod reads;
mod refresh;
mod sweep;
mod timekeeper;

use std::time::{Duration, Instant};

use tracing::info;

use self::convert::AnnouncedHour;
use self::files::Files;
pub use self::files::only_fetches;
use self::inventory::Inventory;
use self::reads::Reads;
use self::refresh::Refresh;
use self::sweep::{Ended, Sweeps};
use self::timekeeper::Timekeeper;
use super::hub::Hub;
use super::request::{Refusal, Request, WHOLE_STATION};
use super::settings::OutstationSettings;
use super::station::Core;
use super::{Order, Sent, Ticket};
use crate::asdu::{Asdu, Cause, Ioa, Role, TypeId};
use crate::deadlines::earliest;

pub struct Outstation {
    settings: OutstationSettings,
    hour: AnnouncedHour,
    interrogations: Sweeps,
    /// Apart from the others, so that a freeze never waits for a long interrogation.
    counter_interrogations: Sweeps,
    refresh: Refresh,
    reads: Reads,
    files: Files,
    timekeeper: Timekeeper,
    pub inventory: Inventory,
}

impl Outstation {
    pub fn new(settings: OutstationSettings, core: &mut Core, hub: &mut Hub) -> Self {
        let inventory = Inventory::restore(&mut core.picture, hub);
        let (hour, interrogations, counter_interrogations, refresh, reads, timekeeper) =
            Default::default();
        Self {
            settings,
            hour,
            interrogations,
            counter_interrogations,
            refresh,
            reads,
            files: Files::default(),
            timekeeper,
            inventory,
        }
    }

    /// The link has come up, or the outstation has restarted.
    pub fn greet(&mut self, hub: &Hub) {
        let now = hub.now.instant;
        self.hour.renew(now);
        (self.refresh.due, self.timekeeper.due) = (Some(now), Some(now));
    }

    pub fn handle_offline(&mut self, core: &Core, hub: &mut Hub) {
        self.abort_interrogations(&Refusal::Offline, hub);
        self.files.handle_offline(&self.settings, core, hub);
        self.reads.fall_back(|_, _| true, &Refusal::Offline, &core.picture, hub);
        (self.refresh, self.timekeeper) = Default::default();
    }

    fn abort_interrogations(&mut self, refusal: &Refusal, hub: &mut Hub) {
        self.interrogations.abort(refusal, hub);
        self.counter_interrogations.abort(refusal, hub);
    }

    pub fn set_clock(&mut self, now: Instant) {
        self.timekeeper.due = Some(now);
    }

    pub fn handle_request(
        &mut self,
        request: &Request,
        core: &mut Core,
        hub: &mut Hub,
    ) -> Result<(), Refusal> {
        let asked = &request.asdu;
        if asked.type_id.role() == Role::File {
            return self.files.handle_request(request, &self.settings, core, hub);
        }
        let asdu = convert::downward(asked, &self.settings);
        let picture = &mut core.picture;
        match asked.type_id {
            TypeId::INTERROGATION if asked.qualifier() == WHOLE_STATION => {
                if self.settings.forward_interrogation && picture.is_online() {
                    return self.interrogations.push(asdu?, Some(request), hub);
                }
                if picture.is_online() && picture.is_complete() {
                    self.refresh.request(hub.now.instant);
                }
                return picture.interrogate(request, hub);
            }
            TypeId::READ
                if !picture.is_online()
                    || picture.settings.indicator_at(asked.first().ioa).is_some() =>
            {
                return picture.read(request, hub).or(asdu.and(Err(Refusal::Offline)));
            }
            _ => {}
        }
        let asdu = asdu?;
        picture.check_online()?;
        let ticket = match (asked.type_id, asked.type_id.role()) {
            (TypeId::INTERROGATION, _) => {
                return self.interrogations.push(asdu, Some(request), hub);
            }
            (TypeId::COUNTER_INTERROGATION, _) => {
                return self.counter_interrogations.push(asdu, Some(request), hub);
            }
            (TypeId::READ, _) => {
                self.reads.open(request, picture, hub)?;
                hub.ticket(asked.common_address)
            }
            (_, Role::Command) => {
                core.pending.admit_command(request, hub)?;
                core.pending.open(request, hub)?
            }
            // Nothing says that a private type with another cause has an answer.
            (_, Role::Unknown) if asked.cause.confirmation() == asked.cause => {
                info!("{}: passed on", hub.describe(request));
                hub.ticket(asked.common_address)
            }
            _ => core.pending.open(request, hub)?,
        };
        self.send(ticket, asdu, hub);
        Ok(())
    }

    pub fn cancel_interrogation(&mut self, deactivation: &Request) -> bool {
        self.interrogations.cancel(deactivation)
    }

    fn send(&self, ticket: Ticket, mut asdu: Asdu, hub: &mut Hub) {
        asdu.common_address = self.settings.common_address;
        let urgent = matches!(asdu.type_id.role(), Role::Command | Role::Unknown);
        // An interrogation operates nothing, so it can wait behind a run of commands.
        let patient = asdu.type_id == TypeId::INTERROGATION;
        let expires = if patient { hub.patient_until() } else { hub.send_by() };
        hub.order(ticket, Order::Send { asdu, urgent, expires });
    }

    pub fn handle_leaving(
        &mut self,
        ticket: Ticket,
        asdu: &mut Asdu,
        wire_time: Duration,
        core: &Core,
        hub: &Hub,
    ) {
        self.interrogations.mark_sent(ticket, hub);
        self.counter_interrogations.mark_sent(ticket, hub);
        self.timekeeper.stamp(asdu, wire_time, &core.picture.settings.time_zone, hub);
    }

    pub fn handle_sent(&mut self, ticket: Ticket, sent: Sent, core: &mut Core, hub: &mut Hub) {
        self.timekeeper.handle_sent(ticket, sent == Sent::AtFirstTry, hub.now.instant);
        self.files.handle_sent(ticket, &sent, &self.settings, core, hub);
        let Sent::Failed(refusal) = sent else { return };
        core.pending.fail(ticket, &refusal, hub);
        self.counter_interrogations.fail(ticket, &refusal, hub);
        let ended = self.interrogations.fail(ticket, &refusal, hub);
        self.handle_ended(ended, core, hub);
    }

    fn handle_ended(&mut self, ended: Option<Ended>, core: &mut Core, hub: &mut Hub) {
        let Some(Ended { outcome, from_start }) = ended else { return };
        match &outcome {
            Ok(()) if from_start => self.inventory.handle_listed(&core.picture, hub),
            Ok(()) => {}
            Err(refusal) => core.warn(hub, format_args!("its interrogation failed: {refusal}")),
        }
        self.refresh.handle_end(outcome.is_ok(), self.settings.interrogate_every, hub.now.instant);
        core.picture.complete(hub);
    }

    /// Starts whatever is due. Only for a station that is online.
    pub fn proceed(&mut self, core: &Core, hub: &mut Hub) {
        let (station, now) = (core.picture.settings.common_address, hub.now.instant);
        if self.refresh.due.is_some_and(|due| due <= now) {
            self.refresh.handle_start(now);
            if !self.interrogations.has_whole_station() {
                let asdu = Asdu::new(TypeId::INTERROGATION, Cause::ACTIVATION, station);
                _ = self.interrogations.push(asdu.with(Ioa::NONE, &[WHOLE_STATION]), None, hub);
            }
        }
        let due = [
            self.interrogations.start_next(station, hub),
            self.counter_interrogations.start_next(station, hub),
        ];
        let clock = self.timekeeper.poll(station, self.settings.delay_acquisition, hub);
        due.into_iter()
            .flatten()
            .chain(clock)
            .for_each(|(ticket, asdu)| self.send(ticket, asdu, hub));
        if let Some((ticket, asdu, expires)) = self.files.poll(&self.settings, core, hub) {
            hub.order(ticket, Order::Send { asdu, urgent: false, expires });
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([
            self.interrogations.next_deadline(),
            self.counter_interrogations.next_deadline(),
            self.reads.next_deadline(),
            self.files.next_deadline(),
            self.refresh.due,
            self.timekeeper.next_deadline(),
        ])
    }

    pub fn handle_timeout(&mut self, core: &mut Core, hub: &mut Hub) {
        let now = hub.now.instant;
        self.reads.fall_back(|_, deadline| deadline <= now, &Refusal::Timeout, &core.picture, hub);
        self.inventory.handle_timeout(&core.picture, hub);
        self.counter_interrogations.handle_timeout(hub);
        let ended = self.interrogations.handle_timeout(hub);
        self.handle_ended(ended, core, hub);
    }
}
