//! A master's request: whether it is admitted, and which stations get it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;

use jiff::Timestamp;
use tracing::info;

use super::Gateway;
use super::clock::Now;
use super::control;
use super::group::Images;
use super::message::{self, Asker, GroupId, Output, Peer, Refusal, Request};
use super::station::Parts;
use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Role, TypeId};
use crate::settings::{StationId, StationSettings};

/// Of the stations that share a common address, those that get the request.
fn recipients<'a>(
    sharing: &'a [Arc<StationSettings>],
    request: &Asdu,
) -> &'a [Arc<StationSettings>] {
    let (ioa, role) = (request.first().ioa, request.type_id.role());
    let position = match role {
        _ if ioa != Ioa::NONE => sharing.iter().position(|it| it.ioas.contains(&ioa)),
        Role::System | Role::Parameter if request.type_id != TypeId::READ => return sharing,
        // Such as the call for a directory, which only an outstation can answer.
        _ => sharing.iter().position(|it| it.outstation().is_some()).or(Some(0)),
    };
    position.map_or(&[], |position| &sharing[position..=position])
}

impl Gateway {
    pub fn handle_request(&mut self, id: GroupId, peer: SocketAddr, asdu: Asdu) {
        let Some(group) = self.router.groups.get_mut(&id) else { return };
        group.requests += 1;
        let broadcast = asdu.common_address == CommonAddress::BROADCAST;
        let addressed = match broadcast {
            true => self.stations.range(..),
            false => self.stations.range(StationId::all_at(asdu.common_address)),
        };
        let stations: Vec<_> = addressed
            .filter(|(station, _)| group.settings.sees(station.address))
            .map(|(_, station)| Arc::clone(&station.image.settings))
            .collect();
        let owner = self.stations.owner(asdu.common_address, asdu.first().ioa);
        let station = owner.filter(|_| !stations.is_empty()).map(|it| Arc::clone(&it.settings));
        let forbidden = group.settings.read_only && !message::only_reads(&asdu);
        let lacks_tag = group.settings.timed_commands_only
            && asdu.type_id.role() == Role::Command
            && asdu.type_id.tag().is_none();
        let mut request = Request {
            asker: Asker { group: id, epoch: group.epoch, serial: group.requests, joint: None },
            group_name: group.settings.name.clone(),
            group_is_behind: false,
            is_rehearsed: false,
            is_verbatim: false,
            peer: Peer::Network(peer),
            station,
            asdu,
        };
        let admitted = match message::check_form(&request.asdu) {
            _ if lacks_tag => Err(Refusal::Untimed),
            Ok(()) if stations.is_empty() => Err(Refusal::UnknownStation),
            Ok(()) if broadcast && !message::may_be_broadcast(request.asdu.type_id) => {
                Err(Refusal::Broadcast)
            }
            Ok(()) if !broadcast && request.station.is_none() => Err(Refusal::UnknownObject),
            checked => checked,
        };
        if let Err(refusal) = admitted {
            self.outputs.refuse(&request, &refusal);
            if let Some(Output::Reply(asker, asdu)) = self.outputs.pop() {
                self.router.reply(asker, asdu, &self.context);
            }
            return;
        }
        let (asdu, context) = (&request.asdu, &self.context);
        let zone = &context.settings.time_zone;
        let time = (asdu.type_id == TypeId::CLOCK).then(|| control::time_in(asdu, zone));
        let permitted = match &time {
            _ if forbidden => Err(Refusal::ReadOnly),
            _ if context.is_stopping && request.is_audited() => Err(Refusal::Stopping),
            Some(Err(refusal)) => Err(refusal.clone()),
            _ => Ok(()),
        };
        // Each common address answers a broadcast under its own.
        for sharing in stations.chunk_by(|a, b| a.common_address == b.common_address) {
            request.asdu.common_address = sharing[0].common_address;
            self.pass_to_stations(recipients(sharing, &request.asdu), &mut request, &permitted);
        }
        self.release_waiters();
        // Only now, because the confirmation holds the time before.
        if let (Ok(()), Some(Ok(time))) = (permitted, time) {
            let seen = self.router.groups.get(&id).and_then(|it| it.settings.stations.clone());
            self.synchronise(&request, time, seen, &stations);
        }
    }

    /// They have one common address.
    fn pass_to_stations(
        &mut self,
        stations: &[Arc<StationSettings>],
        request: &mut Request,
        permitted: &Result<(), Refusal>,
    ) {
        let Some(group) = self.router.groups.get_mut(&request.asker.group) else { return };
        let (answers, asdu) = (&mut group.answers, &request.asdu);
        let cancels = asdu.type_id == TypeId::INTERROGATION && asdu.cause == Cause::DEACTIVATION;
        let was_being_sent = cancels && answers.cancel_interrogation(asdu);
        request.group_is_behind = answers.has_too_many_interrogations();
        request.asker.joint =
            (stations.len() > 1).then(|| answers.open_joint(asdu, stations.len()));
        for settings in stations {
            request.station = Some(Arc::clone(settings));
            request.is_rehearsed = request.is_audited() && self.dry_run_of(settings.id()).is_some();
            self.with_station(settings.id(), |parts, scope| {
                let outcome = if cancels {
                    let is_cancelled = parts.cancel_interrogation(request) || was_being_sent;
                    is_cancelled.then(|| scope.out.confirm(request)).ok_or(Refusal::NothingToCancel)
                } else {
                    permitted.clone().and_then(|()| parts.handle_request(request, scope))
                };
                if let Err(refusal) = outcome {
                    parts.refuse(request, &refusal, scope);
                }
            });
        }
    }

    /// `stations` are those whose time the master keeps; `None` for all.
    pub(super) fn synchronise(
        &mut self,
        request: &Request,
        time: Timestamp,
        stations: Option<BTreeSet<CommonAddress>>,
        addressed: &[Arc<StationSettings>],
    ) {
        let now = self.context.now;
        let first = addressed.first().map(|it| it.common_address);
        let read = |gateway: &Self| gateway.context.clock.read(first, now);
        let before = read(self);
        if !request.asdu.test {
            let set = Now { instant: now.instant, wall: time };
            self.change_clock(|clock| clock.synchronise(request.asker.group, stations, set));
        }
        if read(self).has_jumped_from(before) {
            info!("clock set to {time} by {}", request.peer);
        } else {
            addressed.iter().for_each(|station| self.with_station(station.id(), Parts::set_clock));
        }
    }
}
