//! Stations and groups come and go, at the start and at each reload.

use std::collections::BTreeMap;
use std::sync::Arc;

use tracing::error;

use super::Gateway;
use super::context::{Context, saved_key};
use super::group::{Group, Images, SAVED_BACKLOG, SAVED_FAREWELLS};
use super::message::{GroupId, end_of_initialisation};
use super::register::{Enrolment, SAVED_REGISTER};
use super::station::{Parts, Station};
use crate::settings::{GatewaySettings, GroupSettings, StationId, StationSettings, Unit};

/// Causes of initialisation: "local power switched on", and that with "parameters have changed".
const POWER_ON: u8 = 0;
const RECONFIGURED: u8 = 0x80;

/// Where a station comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    New,
    /// Its outstation had this address until now, and may still answer that station's commands.
    Successor(StationId),
}

impl Gateway {
    /// Begins a reload. Call `retire_station`, `enrol`, `add_station` and `change_station` for
    /// what differs, and then `finish_stations`.
    pub fn configure(&mut self, settings: GatewaySettings) {
        // Which groups see a change is known only in the terms of its time.
        self.router.write_held();
        let old = std::mem::replace(&mut self.context.settings, settings.clone());
        self.context.is_warm_start = true;
        if old.clock != settings.clock {
            self.context.clock.configure(settings.clock);
            self.with_each_station(Parts::set_clock);
        }
    }

    /// Takes all the stations of the new configuration.
    pub fn enrol(&mut self, stations: Vec<Enrolment>) {
        self.context.register.enrol(stations);
        let Context { register, clock, .. } = &mut self.context;
        // The time stays with a common address that another station still has.
        let is_vacated = |address| self.stations.sharing(address).next().is_none();
        let leavers = self.retired.iter().filter(|(old, _)| is_vacated(old.address));
        let mut moves = BTreeMap::new();
        for (old, station) in leavers {
            let target = moves.entry(old.address).or_insert(None);
            if *target != Some(old.address) {
                *target = register.address(&station.image.identity).or(*target);
            }
        }
        clock.renumber(&moves);
        let content = register.to_octets();
        self.router.save(SAVED_REGISTER.into(), content, &mut self.context);
    }

    /// Its link or its device is going away.
    pub fn retire_station(&mut self, id: StationId) {
        self.journal_readings_of(id);
        let Some(mut station) = self.stations.remove(&id) else { return };
        let (parts, mut scope) = station.at(&mut self.context, &mut self.outputs);
        parts.retire(&mut scope);
        self.router.route(&mut station, &mut self.outputs, &mut self.context);
        self.deadlines.set(id, None);
        self.context.units.remove(&id);
        self.departed.insert(station.image.identity.number, std::mem::take(&mut station.commands));
        self.retired_ids.insert(station.image.identity.number, id);
        self.retired.insert(id, station);
    }

    pub fn add_station(
        &mut self,
        settings: Arc<StationSettings>,
        unit: Option<Arc<Unit>>,
        origin: Origin,
    ) {
        let id = settings.id();
        let identity = self.context.register.identity(id);
        let earlier_id = self.retired_ids.get(&identity.number);
        let earlier_self = earlier_id.and_then(|it| self.retired.get_mut(it));
        if let Some(old) = earlier_self.filter(|it| it.image.identity == identity) {
            let (parts, mut scope) = old.at(&mut self.context, &mut self.outputs);
            parts.source.save_for(&settings, &mut scope);
            self.router.route(old, &mut self.outputs, &mut self.context);
        }
        let was = self.retired.get(&id).map(|old| Arc::clone(&old.image.settings));
        self.prepare(&settings, was.as_deref(), unit);
        let mut new = Station::new(settings, &self.context, &mut self.outputs);
        let earlier = match origin {
            Origin::Successor(earlier) => self.retired.get(&earlier).map(|it| &it.image.identity),
            Origin::New => None,
        };
        let number = earlier.unwrap_or(&new.image.identity).number;
        if let Some(commands) = self.departed.remove(&number) {
            new.commands = commands;
            new.commands.move_to(id, &mut self.outputs);
        }
        if let Some(old) = self.retired.get_mut(&id) {
            let is_the_same = old.image.identity == new.image.identity;
            new.parts.take_over_from(&mut old.parts, is_the_same);
            let is_gone = |key| !is_the_same || !new.image.points.shows(key);
            old.image.remove(is_gone, &self.context, &mut self.outputs);
        }
        self.stations.insert(id, Box::new(new));
        self.with_station(id, |_, _| {});
    }

    /// It keeps its link or its device. What has not changed carries on.
    pub fn change_station(&mut self, settings: Arc<StationSettings>, unit: Option<Arc<Unit>>) {
        let id = settings.id();
        let Some(station) = self.stations.get(&id) else { return };
        let was = Arc::clone(&station.image.settings);
        if was.source != settings.source {
            self.journal_readings_of(id);
        }
        self.prepare(&settings, Some(&was), unit);
        if was != settings {
            self.with_station(id, |parts, scope| parts.configure(settings, scope));
        }
    }

    fn prepare(
        &mut self,
        settings: &StationSettings,
        was: Option<&StationSettings>,
        unit: Option<Arc<Unit>>,
    ) {
        let (id, address) = (settings.id(), settings.common_address);
        self.context.station = id;
        self.context.units.remove(&id);
        self.context.units.extend(unit.map(|unit| (id, unit)));
        self.router.testing.remove(&address);
        self.router.testing.extend(settings.test_mode.then_some(address));
        if was != Some(settings) {
            self.router.announce(end_of_initialisation(address, RECONFIGURED));
        }
    }

    /// The last that masters hear of a station that is gone is that its points are stale.
    pub fn finish_stations(&mut self) {
        self.pass_on_dry_runs();
        for (key, _) in self.context.saved.iter().filter(|(_, content)| !content.is_empty()) {
            if let Some(station) = key.strip_prefix("pulses-") {
                error!("common address {station}: a pulse may still be on; check the outputs");
            }
        }
        let register = &self.context.register;
        self.departed.retain(|&number, it| it.has_history() && register.name_of(number).is_some());
        self.retired_ids.clear();
        for (id, mut station) in std::mem::take(&mut self.retired) {
            if !self.stations.contains_key(&id) {
                let (parts, mut scope) = station.at(&mut self.context, &mut self.outputs);
                parts.handle_removed(&mut scope);
                self.router.route(&mut station, &mut self.outputs, &mut self.context);
            } else if self.context.register.identity(id) != station.image.identity {
                // The address in a group's `stations` meant the station that has left it.
                let groups = self.router.groups.values_mut();
                groups
                    .flat_map(|it| &mut it.settings.stations)
                    .for_each(|it| _ = it.remove(&id.address));
            }
        }
    }

    /// Call it after the stations are added. A new group needs the records from `cursor` on.
    pub fn add_group(&mut self, id: GroupId, settings: GroupSettings, cursor: u64) {
        let (now, end) = (self.context.now.instant, self.router.next_seq);
        let mut unseen: Vec<_> = self.stations.keys().copied().collect();
        if let Some(known) = self.router.groups.get_mut(&id) {
            unseen.retain(|&station| !known.settings.sees(station.address));
            // It may have last heard of these addresses that they are gone.
            for station in unseen.iter().filter(|station| settings.sees(station.address)) {
                known.outdate(station.address, &self.stations[station].image.points);
            }
        }
        if settings.read_only
            && self.router.groups.get(&id).is_some_and(|it| !it.settings.read_only)
        {
            self.with_each_station(|parts, scope| parts.source.handle_read_only(id, scope));
        }
        if let Some(seen) = settings.stations.clone() {
            self.change_clock(|clock| clock.adopt(id, seen));
        }
        let group = self.router.groups.entry(id).or_insert_with(|| {
            let mut group = Group::new(settings.clone(), cursor..end, now);
            group.restore_farewells(self.context.restore(SAVED_FAREWELLS, group.saved_name()));
            group
        });
        let images = self.stations.values().map(|station| &station.image);
        let was_seen = images.filter(|image| group.settings.sees(image.settings.common_address));
        for image in was_seen.collect::<Vec<_>>() {
            if !settings.sees(image.settings.common_address) {
                image
                    .last_words(|_| true, &self.context)
                    .iter()
                    .for_each(|it| group.push_farewell(it));
            }
        }
        group.configure(settings, self.stations.len());
        group.configure_backlog(self.context.restore(SAVED_BACKLOG, group.saved_name()), now);
        for station in unseen {
            group.push_initialisation(&Arc::new(end_of_initialisation(station.address, POWER_ON)));
        }
    }

    /// It carries on. Call it before `enrol`.
    pub fn rename_group(&mut self, old: &str, new: &str) {
        let Some(group) = self.router.groups.values_mut().find(|it| it.settings.name == old) else {
            return;
        };
        self.context.register.rename_group(old, new);
        let was = group.saved_name();
        group.settings.name = new.into();
        let is = group.saved_name();
        for kind in [SAVED_BACKLOG, SAVED_FAREWELLS] {
            let content = self.context.restore(kind, &was).to_vec();
            self.router.save(saved_key(kind, &is), content, &mut self.context);
            self.router.save(saved_key(kind, &was), Vec::new(), &mut self.context);
        }
        self.with_each_station(|parts, scope| parts.source.rename_group(old, new, scope));
    }

    pub fn retain_groups(&mut self, ids: &[GroupId]) {
        let gone = self.router.groups.keys().copied().filter(|id| !ids.contains(id));
        for id in gone.collect::<Vec<_>>() {
            self.orphaned_forces.extend(self.router.groups[&id].forces.iter().map(|it| it.0));
            self.end_forces("a reload has removed the group", |group, _, _| group == id);
            self.handle_left(id);
            self.save_farewells(id);
            self.router.groups.remove(&id);
        }
    }

    /// Each group with its name, and the first record that it still needs.
    pub fn readers(&self) -> Vec<(GroupId, String, u64)> {
        let reader = |(&id, group): (_, &Group)| (id, group.settings.name.clone(), group.cursor());
        let links = self.router.stand_ins.iter();
        let links = links.map(|(&id, it)| (id, it.settings.cursor_name(), it.cursor()));
        self.router.groups.iter().map(reader).chain(links).collect()
    }
}
