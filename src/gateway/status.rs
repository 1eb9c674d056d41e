//! What the stations and groups look like from outside.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Gateway;
use super::context::Context;
use super::group::{Group, Images};
use super::image::{Key, Misfits, Presence, Value};
use super::message::GroupId;
use super::recent::RecentEvent;
use super::source::learned_commands;
use super::stand_in::StandIn;
use crate::asdu::{Cp56, Ioa, TypeId};
use crate::journal::Record;
use crate::settings::{StationId, StationSettings};
use crate::util::concerns::Concern;
use crate::util::faults;

pub struct StationStatus {
    pub presence: Presence,
    pub points: usize,
    pub stale_points: usize,
    pub faults: faults::Report,
    pub misfits: Misfits,
    pub kept_frames: usize,
}

pub struct StationPoints {
    pub settings: Arc<StationSettings>,
    /// In the order of their keys, each with the seconds since its last value.
    pub points: Vec<(Key, Value, Option<u32>)>,
    pub tags: BTreeMap<Key, Cp56>,
    /// Those that its outstation has confirmed, by their own IOAs.
    pub commands: Vec<(Ioa, TypeId)>,
    /// Its port, and its addresses there.
    pub place: String,
    /// Its outstation has yet to finish giving its points.
    pub is_incomplete: bool,
}

impl Gateway {
    pub fn is_clock_set(&self) -> bool {
        let Context { clock, now, .. } = &self.context;
        let mut clocks = self.stations.keys().map(|it| Some(it.address)).chain([None]);
        clocks.all(|station| clock.read(station, *now).is_trusted)
    }

    pub fn time(&self) -> jiff::Timestamp {
        self.context.clock.read(None, self.context.now).time
    }

    pub fn uptime_s(&self) -> u32 {
        self.context.uptime_s()
    }

    pub fn station_status(&self, station: StationId) -> Option<StationStatus> {
        let image = &self.stations.get(&station)?.image;
        let (points, stale_points) = image.points.counts();
        let faults = image.faults.report(self.context.now.instant);
        let (misfits, kept_frames) =
            (image.misfits, self.router.unused.count(image.identity.number));
        Some(StationStatus {
            presence: image.presence,
            points,
            stale_points,
            faults,
            misfits,
            kept_frames,
        })
    }

    pub fn station_concerns(&self, station: StationId) -> impl Iterator<Item = &Concern> {
        let own = self.stations.get(&station).into_iter();
        let own = own.flat_map(|it| it.image.concerns.iter(self.context.now.instant));
        self.dry_run_of(station).into_iter().chain(own)
    }

    pub(super) fn dry_run_of(&self, station: StationId) -> Option<&Concern> {
        self.dry_runs.concern(self.stations.get(&station)?.image.identity.number)
    }

    pub fn recent_events(&self) -> Vec<RecentEvent> {
        self.router.recent.copy()
    }

    /// Puts the recent events into the terms now in force. `earlier` are from before the start.
    pub fn restate_recent_events(&mut self, earlier: Vec<Record>) {
        let Context { register, settings, .. } = &self.context;
        for record in earlier.into_iter().chain(self.router.recent.take()) {
            let unknown = || format!("common address {}", record.asdu.common_address);
            let former_station = register.station_of(&record).map_or_else(unknown, String::from);
            let Ok(Some(record)) = register.restate(record.clone(), &settings.time_zone) else {
                self.router.recent.push(RecentEvent { record, station: None, former_station });
                continue;
            };
            let owner = self.stations.owner(record.asdu.common_address, record.asdu.first().ioa);
            for record in register.reshape(&record).unwrap_or_else(|| vec![record]) {
                let station = owner.map(|image| Arc::clone(&image.settings));
                let former_station = if owner.is_none() { &former_station } else { "" }.into();
                self.router.recent.push(RecentEvent { record, station, former_station });
            }
        }
    }

    /// A file that the gateway only keeps for the page.
    pub fn save_for_people(&mut self, key: &str, content: Vec<u8>) {
        self.router.save(key.into(), content, &mut self.context);
    }

    pub fn group_concerns(&self, group: GroupId) -> impl Iterator<Item = &Concern> {
        let group = self.router.groups.get(&group).into_iter();
        group.flat_map(|it| {
            it.losses.concerns.iter(self.context.now.instant).chain(&it.forces.concern)
        })
    }

    /// Records that the group has not acknowledged, or that were not for it.
    pub fn backlog(&self, group: GroupId) -> u64 {
        let of_link = || self.stand_in(group).map(StandIn::cursor);
        let cursor = self.router.groups.get(&group).map(Group::cursor).or_else(of_link);
        cursor.map_or(0, |cursor| self.router.next_seq.saturating_sub(cursor))
    }

    /// Copies stations from `first` on until `enough` points are reached, to keep the pause short.
    pub fn copy_points(&self, first: StationId, enough: usize) -> Vec<StationPoints> {
        let (mut copies, mut count) = (Vec::new(), 0);
        for image in self.stations.range(first..).map(|(_, station)| &station.image) {
            let points = image.points.copy(self.context.uptime_s());
            count += points.len() + 1;
            copies.push(StationPoints {
                settings: Arc::clone(&image.settings),
                points,
                tags: image.points.copy_tags(),
                commands: learned_commands(image.identity.number, &self.context),
                place: self.context.register.place_of(&image.identity).into(),
                is_incomplete: image.may_lack_points(),
            });
            if count >= enough {
                break;
            }
        }
        copies
    }
}
