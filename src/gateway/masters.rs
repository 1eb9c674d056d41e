//! What the groups tell the gateway, and ask of it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use jiff::Timestamp;
use tracing::info;

use super::Gateway;
use super::clock::Now;
use super::context::saved_key;
use super::control;
use super::group::{Group, Images, SAVED_BACKLOG, View};
use super::image::Points;
use super::message::{self, Asker, GroupId, Output, Refusal, Request};
use super::routing::Action;
use super::station::{Parts, Station};
use crate::asdu::{Asdu, Cause, CommonAddress, Role, TypeId};
use crate::journal::Batch;
use crate::settings::{Indicator, SourceSettings};

impl Gateway {
    /// A connection of the group has started, perhaps in place of another.
    pub fn handle_started(&mut self, id: GroupId) {
        let (now, patience) = (self.context.now.instant, self.context.settings.command_timeout);
        self.with_group(id, |group| group.start(now, patience));
    }

    pub fn handle_stopped(&mut self, id: GroupId) {
        let now = self.context.now.instant;
        self.with_group(id, |group| group.stop(now));
    }

    /// The group, which is stopped, has no connection left.
    pub fn handle_left(&mut self, id: GroupId) {
        self.with_group(id, Group::leave);
        self.with_each_station(|parts, _| parts.source.handle_group_left(id));
    }

    pub fn handle_acknowledged(&mut self, id: GroupId, count: usize) {
        self.with_group(id, |group| group.acknowledge(count));
    }

    pub fn handle_batch(&mut self, id: GroupId, batch: Batch) {
        let mut first_loss = false;
        self.with_group(id, |group| first_loss = group.handle_batch(batch));
        if first_loss {
            self.announce_overflow(id);
        }
    }

    /// The overflow point's own event may be among those that were dropped.
    fn announce_overflow(&mut self, id: GroupId) {
        let Some(group) = self.router.groups.get_mut(&id) else { return };
        for (&address, station) in &self.stations {
            let image = &station.image;
            if let Some(key) = image.indicator(Indicator::JournalOverflow)
                && let Some(on) = image.points.get(key).filter(|value| value.data() == [1])
                && group.settings.sees(address)
            {
                let asdu = on.header(Cause::SPONTANEOUS, address).with(key.ioa(), on.data());
                group.push_ahead(Arc::new(asdu));
            }
        }
    }

    /// The next ASDU for the group's started connection, which must have room for it.
    pub fn poll_upstream(&mut self, id: GroupId) -> Option<Arc<Asdu>> {
        let view = View {
            images: &self.stations,
            register: &self.context.register,
            zone: &self.context.settings.time_zone,
            testing: &self.router.testing,
            max_len: self.context.settings.max_asdu,
            now: self.context.now.instant,
        };
        let asdu = self.router.groups.get_mut(&id)?.next(&view);
        if asdu.is_none() {
            self.with_group(id, |_| {});
        }
        asdu
    }

    pub(super) fn with_group(&mut self, id: GroupId, change: impl FnOnce(&mut Group)) {
        if let Some(group) = self.router.groups.get_mut(&id) {
            change(group);
            let (now, at_once) = (self.context.now.instant, self.context.is_stopping);
            let requests = Vec::from_iter(std::iter::from_fn(|| group.poll_journal(id, now)));
            let save = group.poll_save(now, at_once).map(|content| (group.saved_name(), content));
            self.router.review_held(id);
            self.router.actions.extend(requests.into_iter().map(Action::Journal));
            if let Some((name, content)) = save {
                self.router.save(saved_key(SAVED_BACKLOG, name), content, &mut self.context);
            }
        }
        self.journal_undelivered(id);
    }

    /// An outstation's answers cannot outlive the process or its addresses. Its events can.
    pub(super) fn journal_readings_of(&mut self, station: CommonAddress) {
        let source = self.stations.get(&station).map(|it| &it.image.settings.source);
        if let Some(SourceSettings::Outstation(_)) = source {
            for id in Vec::from_iter(self.router.groups.keys().copied()) {
                self.with_group(id, |group| group.give_up_readings(station));
            }
        }
    }

    /// Counter readings that their asker will not get may be all that is left of a period.
    pub(super) fn journal_undelivered(&mut self, id: GroupId) {
        let group = self.router.groups.get_mut(&id);
        for readings in
            group.map(|it| std::mem::take(&mut it.answers.undelivered)).unwrap_or_default()
        {
            self.with_station(readings.common_address, |parts, scope| {
                parts.source.handle_undelivered(Arc::unwrap_or_clone(readings), scope);
            });
        }
    }

    pub fn handle_request(&mut self, id: GroupId, peer: SocketAddr, asdu: Asdu) {
        let Some(group) = self.router.groups.get(&id) else { return };
        let addressed = match asdu.common_address {
            CommonAddress::BROADCAST => self.stations.range(..),
            address => self.stations.range(address..=address),
        };
        let stations: Vec<_> = addressed
            .filter(|(address, _)| group.settings.sees(**address))
            .map(|(_, station)| Arc::clone(&station.image.settings))
            .collect();
        let broadcast = asdu.common_address == CommonAddress::BROADCAST;
        let station = stations.first().filter(|_| !broadcast).cloned();
        let forbidden = group.settings.read_only && !message::only_reads(&asdu);
        let lacks_tag = group.settings.timed_commands_only
            && asdu.type_id.role() == Role::Command
            && asdu.type_id.tag().is_none();
        let mut request = Request {
            asker: Asker { group: id, epoch: group.epoch },
            group_name: group.settings.name.clone(),
            group_is_behind: false,
            peer,
            station,
            asdu,
        };

        let admitted = match message::check_form(&request.asdu) {
            _ if lacks_tag => Err(Refusal::Untimed),
            Ok(()) if stations.is_empty() => Err(Refusal::UnknownStation),
            Ok(()) if broadcast && !message::may_be_broadcast(request.asdu.type_id) => {
                Err(Refusal::Broadcast)
            }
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
        let time = (asdu.type_id == TypeId::CLOCK).then(|| control::time_in(asdu, context));
        let permitted = match &time {
            _ if forbidden => Err(Refusal::ReadOnly),
            _ if context.is_stopping && request.is_audited() => Err(Refusal::Stopping),
            Some(Err(refusal)) => Err(refusal.clone()),
            _ => Ok(()),
        };
        let addressed = Vec::from_iter(stations.iter().map(|settings| settings.common_address));
        // Each station answers a broadcast under its own address.
        for settings in stations {
            request.asdu.common_address = settings.common_address;
            request.station = Some(settings);
            self.pass_to_station(&mut request, permitted.clone());
        }
        self.release_waiters();
        // Only now, because the confirmation holds the time before.
        if let (Ok(()), Some(Ok(time))) = (permitted, time) {
            self.synchronise(&request, time, &addressed);
        }
    }

    fn pass_to_station(&mut self, request: &mut Request, permitted: Result<(), Refusal>) {
        let Some(group) = self.router.groups.get_mut(&request.asker.group) else { return };
        request.group_is_behind = group.answers.has_too_many_interrogations();
        let asdu = &request.asdu;
        let cancels = asdu.type_id == TypeId::INTERROGATION && asdu.cause == Cause::DEACTIVATION;
        let was_being_sent = cancels && group.answers.cancel_interrogation(asdu);
        self.with_station(asdu.common_address, |parts, scope| {
            let outcome = if cancels {
                let is_cancelled = parts.cancel_interrogation(request) || was_being_sent;
                is_cancelled.then(|| scope.out.confirm(request)).ok_or(Refusal::NothingToCancel)
            } else {
                permitted.and_then(|()| parts.handle_request(request, scope))
            };
            if let Err(refusal) = outcome {
                parts.refuse(request, &refusal, scope);
            }
        });
    }

    fn synchronise(&mut self, request: &Request, time: Timestamp, addressed: &[CommonAddress]) {
        let Some(group) = self.router.groups.get(&request.asker.group) else { return };
        let (stations, now) = (group.settings.stations.clone(), self.context.now);
        let read = |gateway: &Self| gateway.context.clock.read(addressed.first().copied(), now);
        let before = read(self);
        if !request.asdu.test {
            let set = Now { instant: now.instant, wall: time };
            self.change_clock(|clock| clock.synchronise(request.asker.group, stations, set));
        }
        if read(self).has_jumped_from(before) {
            info!("clock set to {time} by {}", request.peer);
        } else {
            addressed.iter().for_each(|&station| self.with_station(station, Parts::set_clock));
        }
    }
}

impl Images for BTreeMap<CommonAddress, Box<Station>> {
    fn points(&self, station: CommonAddress) -> Option<&Points> {
        self.get(&station).map(|station| &station.image.points)
    }

    fn stations(&self) -> impl Iterator<Item = CommonAddress> {
        self.keys().copied()
    }
}
