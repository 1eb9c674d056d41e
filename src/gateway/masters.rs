//! What the groups tell the gateway, and ask of it.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::Gateway;
use super::context::saved_key;
use super::group::{Group, Images, SAVED_BACKLOG, View};
use super::image::Image;
use super::message::{GroupId, file};
use super::routing::Action;
use super::station::Station;
use crate::asdu::{Asdu, Cause};
use crate::journal::{Batch, Request};
use crate::settings::{Indicator, StationId};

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
        let now = self.context.now.instant;
        self.with_group(id, |group| group.acknowledge(count, now));
    }

    pub fn handle_batch(&mut self, id: GroupId, batch: Batch) {
        if self.router.stand_ins.contains_key(&id) {
            self.with_stand_in(id, |it, now, _| it.handle_batch(batch, now.instant));
            return;
        }
        let mut first_loss = false;
        self.with_group(id, |group| first_loss = group.handle_batch(batch));
        if first_loss {
            self.announce_overflow(id);
        }
    }

    /// The overflow point's own event may be among those that were dropped.
    fn announce_overflow(&mut self, id: GroupId) {
        let Some(group) = self.router.groups.get_mut(&id) else { return };
        for (&StationId { address, .. }, station) in &self.stations {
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
        if let Some(part) = asdu.as_ref().filter(|it| file::moves_transfer(it))
            && let Some(station) = self.owner(part.common_address, part.first().ioa)
        {
            self.with_station(station, |parts, scope| {
                parts.source.handle_file_fetched(id, scope.now())
            });
        }
        asdu
    }

    pub(super) fn with_group(&mut self, id: GroupId, change: impl FnOnce(&mut Group)) {
        if let Some(group) = self.router.groups.get_mut(&id) {
            change(group);
            let (now, at_once) = (self.context.now.instant, self.context.is_stopping);
            let requests = Vec::from_iter(std::iter::from_fn(|| group.poll_journal(id, now)));
            let save = group.poll_save(now, at_once).map(|content| (group.saved_name(), content));
            let are_farewells_delivered = group.poll_farewells_delivered();
            self.router.review_held(id);
            self.router.actions.extend(requests.into_iter().map(Action::Journal));
            if let Some((name, content)) = save {
                self.router.save(saved_key(SAVED_BACKLOG, name), content, &mut self.context);
            }
            if are_farewells_delivered {
                // Or a crash would bring the points' events back, with nothing after them.
                self.router.actions.push_back(Action::Journal(Request::StoreCursors));
                self.save_farewells(id);
            }
        }
        self.journal_undelivered(id);
    }

    /// An outstation's answers cannot outlive the process or its addresses. Its events can.
    pub(super) fn journal_readings_of(&mut self, station: StationId) {
        let settings = self.stations.get(&station).map(|it| Arc::clone(&it.image.settings));
        if let Some(settings) = settings.filter(|it| it.outstation().is_some()) {
            for id in Vec::from_iter(self.router.groups.keys().copied()) {
                self.with_group(id, |group| group.give_up_readings(&settings));
            }
        }
    }

    /// Counter readings that their asker will not get may be all that is left of a period.
    pub(super) fn journal_undelivered(&mut self, id: GroupId) {
        let group = self.router.groups.get_mut(&id);
        for readings in
            group.map(|it| std::mem::take(&mut it.answers.undelivered)).unwrap_or_default()
        {
            let Some(station) = self.owner(readings.common_address, readings.first().ioa) else {
                continue;
            };
            self.with_station(station, |parts, scope| {
                parts.source.handle_undelivered(Arc::unwrap_or_clone(readings), scope);
            });
        }
    }
}

impl Images for BTreeMap<StationId, Box<Station>> {
    fn among(
        &self,
        stations: impl RangeBounds<StationId>,
    ) -> impl DoubleEndedIterator<Item = &Image> {
        self.range(stations).map(|(_, station)| &station.image)
    }
}
