//! What the stations and groups look like from outside.

use std::sync::Arc;

use super::Gateway;
use super::context::Context;
use super::image::{Key, Misfits, Presence, Value};
use super::message::GroupId;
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
        let station = self.stations.get(&station).into_iter();
        station.flat_map(|it| it.image.concerns.iter(self.context.now.instant))
    }

    pub fn group_concerns(&self, group: GroupId) -> impl Iterator<Item = &Concern> {
        let group = self.router.groups.get(&group).into_iter();
        group.flat_map(|it| it.losses.concerns.iter(self.context.now.instant))
    }

    /// Records that the group has not acknowledged, or that were not for it.
    pub fn backlog(&self, group: GroupId) -> u64 {
        self.router
            .groups
            .get(&group)
            .map_or(0, |group| self.router.next_seq.saturating_sub(group.cursor()))
    }

    /// Copies stations from `first` on until `enough` points are reached, to keep the pause short.
    pub fn copy_points(&self, first: StationId, enough: usize) -> Vec<StationPoints> {
        let (mut copies, mut count) = (Vec::new(), 0);
        for image in self.stations.range(first..).map(|(_, station)| &station.image) {
            let points = image.points.copy(self.context.uptime_s());
            count += points.len() + 1;
            copies.push(StationPoints { settings: Arc::clone(&image.settings), points });
            if count >= enough {
                break;
            }
        }
        copies
    }
}
