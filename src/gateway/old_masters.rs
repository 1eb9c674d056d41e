//! What old masters ask of the gateway: each link of a 101 master, and a Modbus master's writes.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Gateway;
use super::clock::Now;
use super::control;
use super::message::{self, Asker, GroupId, Output, Peer, Refusal, Request};
use super::routing::Action;
use super::stand_in::{Admission, StandIn};
use crate::asdu::{Asdu, Cause, CommonAddress, Role, TypeId};
use crate::modbus::Area;
use crate::settings::{StationId, Unit};

/// What an FT1.2 frame has around its link address and its ASDU.
const FRAMING_OCTETS: usize = 7;

impl Gateway {
    /// `change` also gets the time, and `command_timeout`.
    pub fn with_stand_in<T>(
        &mut self,
        id: GroupId,
        change: impl FnOnce(&mut StandIn, Now, Duration) -> T,
    ) -> Option<T> {
        let (stand_in, context) = (self.router.stand_ins.get_mut(&id)?, &self.context);
        let outcome = change(stand_in, context.now, context.settings.command_timeout);
        while let Some(request) =
            stand_in.poll_journal(id, context.now.instant, context.is_stopping)
        {
            self.router.actions.push_back(Action::Journal(request));
        }
        if let Some(station) = stand_in.poll_file_fetched() {
            self.with_station(station, |parts, scope| {
                parts.source.handle_file_fetched(id, scope.now())
            });
        }
        Some(outcome)
    }

    pub fn stand_in(&self, id: GroupId) -> Option<&StandIn> {
        self.router.stand_ins.get(&id)
    }

    pub(super) fn serve_stand_ins(&mut self) {
        for id in Vec::from_iter(self.router.stand_ins.keys().copied()) {
            self.release_old_requests(id);
        }
    }

    pub fn handle_old_reset(&mut self, id: GroupId) {
        let stations = self.with_stand_in(id, |it, now, patience| {
            it.handle_reset(patience, now.instant);
            it.settings.stations.clone()
        });
        for station in stations.into_iter().flatten() {
            self.with_station(station, |parts, _| parts.source.handle_group_left(id));
        }
    }

    /// `asdu` is in the outstation's own terms.
    pub fn handle_old_request(&mut self, id: GroupId, peer: &Peer, mut asdu: Asdu) {
        let now = self.context.now.instant;
        let Some(stand_in) = self.router.stand_ins.get_mut(&id) else { return };
        stand_in.peer = peer.clone();
        let broadcast = asdu.common_address == CommonAddress::BROADCAST;
        let addressed = stand_in.members.iter().map(|it| (it.id, it.own_address));
        let addressed =
            Vec::from_iter(addressed.filter(|it| broadcast || it.1 == asdu.common_address));
        // A section of a file comes as fast as its line allows, and has a bound of its own.
        let is_free = asdu.type_id == TypeId::SEGMENT && !stand_in.settings.read_only;
        let admitted = match if is_free { Admission::Taken } else { stand_in.requests.admit(now) } {
            Admission::Dropped => {
                let master = &stand_in.settings.master;
                let message =
                    format_args!("old master {master}: too many requests; dropped {asdu}");
                return stand_in.log.warn(now, message);
            }
            Admission::Refused => Err(Refusal::Busy),
            Admission::Taken if addressed.is_empty() => Err(Refusal::UnknownStation),
            Admission::Taken if broadcast && !message::may_be_broadcast(asdu.type_id) => {
                Err(Refusal::Broadcast)
            }
            Admission::Taken if asdu.type_id == TypeId::DELAY_ACQUISITION => Ok(()),
            Admission::Taken => message::check_form(&asdu),
        };
        if let Err(refusal) = admitted {
            let station = addressed.first().filter(|_| !broadcast).map(|it| it.0);
            return self.answer_old_request(id, station, asdu, Err(refusal));
        }
        let can_wait = asdu.type_id.role() == Role::System
            && message::only_reads(&asdu)
            && asdu.cause != Cause::DEACTIVATION;
        // Each answers a broadcast under its own address.
        for (station, own_address) in addressed {
            asdu.common_address = own_address;
            match self.router.stand_ins.get_mut(&id).filter(|_| can_wait) {
                Some(stand_in) => stand_in.requests.push(station, asdu.clone()),
                None => self.pass_old_request(id, station, asdu.clone()),
            }
        }
        self.release_old_requests(id);
    }

    fn release_old_requests(&mut self, id: GroupId) {
        while let Some((station, asdu)) =
            self.with_stand_in(id, |it, now, _| it.requests.poll_due(now.instant)).flatten()
        {
            self.pass_old_request(id, station, asdu);
        }
    }

    fn old_request(
        &mut self,
        id: GroupId,
        station: Option<StationId>,
        asdu: Asdu,
    ) -> Option<Request> {
        self.old_requests += 1;
        let stand_in = self.router.stand_ins.get(&id)?;
        let settings = station.and_then(|it| self.stations.get(&it)).map(|it| &it.image.settings);
        let mut request = Request {
            asker: Asker {
                group: id,
                epoch: stand_in.epoch,
                serial: self.old_requests,
                joint: None,
            },
            group_name: stand_in.settings.master.clone(),
            group_is_behind: false,
            is_rehearsed: false,
            is_verbatim: true,
            peer: stand_in.peer.clone(),
            station: settings.cloned(),
            asdu,
        };
        request.is_rehearsed = request.is_audited()
            && !stand_in.settings.read_only
            && station.is_some_and(|station| self.dry_run_of(station).is_some());
        Some(request)
    }

    /// Gives the gateway's own yes or no.
    fn answer_old_request(
        &mut self,
        id: GroupId,
        station: Option<StationId>,
        asdu: Asdu,
        verdict: Result<(), Refusal>,
    ) {
        let Some(request) = self.old_request(id, station, asdu) else { return };
        match verdict {
            Ok(()) => self.outputs.confirm(&request),
            Err(refusal) => self.outputs.refuse(&request, &refusal),
        }
        if let Some(Output::Reply(_, asdu)) = self.outputs.pop() {
            let now = self.context.now.instant;
            self.router.stand_ins.entry(id).and_modify(|it| it.push_value(asdu, now));
        }
    }

    fn pass_old_request(&mut self, id: GroupId, station: StationId, asdu: Asdu) {
        let request = self.old_request(id, Some(station), asdu.clone());
        let Some((request, stand_in)) = request.zip(self.router.stand_ins.get_mut(&id)) else {
            return;
        };
        let cancels = asdu.type_id == TypeId::INTERROGATION && asdu.cause == Cause::DEACTIVATION;
        let verdict = match asdu.type_id {
            _ if !stand_in.has(station) => {
                stand_in.requests.end(asdu.type_id, self.context.now.instant);
                Err(Refusal::UnknownStation)
            }
            TypeId::DELAY_ACQUISITION if asdu.cause != Cause::ACTIVATION => return,
            TypeId::DELAY_ACQUISITION => Ok(()),
            // The gateway keeps the outstations' clocks, and a refusal would raise an alarm each time.
            TypeId::CLOCK if stand_in.settings.read_only => Ok(()),
            TypeId::CLOCK => self.take_old_time(&request, station),
            _ if stand_in.settings.read_only && !message::only_reads(&asdu) => {
                Err(Refusal::ReadOnly)
            }
            _ if self.context.is_stopping && request.is_audited() => Err(Refusal::Stopping),
            _ if cancels && stand_in.requests.cancel(&asdu) => Ok(()),
            _ => return self.give_to_station(station, &request, cancels),
        };
        self.answer_old_request(id, Some(station), asdu, verdict);
    }

    fn give_to_station(&mut self, station: StationId, request: &Request, cancels: bool) {
        self.with_station(station, |parts, scope| {
            let outcome = match cancels {
                true if parts.cancel_interrogation(request) => return scope.out.confirm(request),
                true => Err(Refusal::NothingToCancel),
                false => parts.handle_request(request, scope),
            };
            if let Err(refusal) = outcome {
                scope.out.refuse(request, &refusal);
            }
        });
    }

    fn take_old_time(&mut self, request: &Request, station: StationId) -> Result<(), Refusal> {
        let settings = request.station.clone().ok_or(Refusal::UnknownStation)?;
        let time = control::time_in(&request.asdu, &settings.time_zone)?;
        // It is the time of the frame's first bit.
        let late = self.router.stand_ins.get(&request.asker.group).map_or(Duration::ZERO, |it| {
            let line = &it.settings.line;
            let octets =
                FRAMING_OCTETS + line.link_address_size + request.asdu.encoded_len(line.sizes);
            line.character_time * octets as u32
        });
        let own = Some(BTreeSet::from([station.address]));
        self.synchronise(request, time.checked_add(late).unwrap_or(time), own, &[settings]);
        Ok(())
    }

    /// Whether another master may write this area now. `stations` are all that show the device.
    pub fn check_old_write(
        &mut self,
        stations: &[StationId],
        unit: &Unit,
        area: Area,
    ) -> Result<(), Refusal> {
        if self.context.is_stopping {
            return Err(Refusal::Stopping);
        } else if stations.iter().any(|&station| self.dry_run_of(station).is_some()) {
            return Err(Refusal::DryRun);
        } else if self.context.pulses.are_on_in(unit, area) {
            return Err(Refusal::Operating);
        }
        let mut verdict = Ok(());
        for &station in stations {
            self.with_station(station, |parts, scope| {
                verdict = verdict.clone().and(parts.source.check_foreign_write(area, scope));
            });
        }
        verdict
    }
}
