//! The stations whose commands are only rehearsed. A restart does not end a dry run, since the
//! control centre would go on commanding without knowing that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::clock::Now;
use crate::settings::StationSettings;
use crate::util::concerns::Concern;
use crate::util::text::show_duration;

pub const SAVED_DRY_RUNS: &str = "dry-runs";

#[derive(Clone, Copy, Deserialize, Serialize)]
struct Stored {
    /// By the system clock, in seconds since 1970.
    ends: i64,
    seconds: u32,
    /// Those of its station, when that was last configured. `None` once another station has them.
    addresses: Option<Addresses>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Addresses {
    common_address: u16,
    first_ioa: u32,
    last_ioa: u32,
}

impl Addresses {
    pub fn of(station: &StationSettings) -> Self {
        Self {
            common_address: station.common_address.0,
            first_ioa: station.ioas.start().0,
            last_ioa: station.ioas.end().0,
        }
    }

    pub fn overlap(self, other: Self) -> bool {
        self.common_address == other.common_address
            && self.first_ioa.max(other.first_ioa) <= self.last_ioa.min(other.last_ioa)
    }
}

#[derive(Clone)]
struct DryRun {
    stored: Stored,
    until: Instant,
    concern: Concern,
}

/// By the stations' numbers, which no reload changes.
#[derive(Clone)]
pub struct DryRuns(BTreeMap<u32, DryRun>);

impl DryRun {
    fn new(stored: Stored, lasts: Duration, now: Instant) -> Self {
        let cause =
            format!("it is in a dry run of {}, so commands do not reach it", show_duration(lasts));
        let remedy = "wait, or use `gw104 dry-run --station NAME --release`";
        let concern = Concern::new("dry_run", cause, remedy, now);
        Self { stored, until: now + lasts, concern }
    }
}

impl DryRuns {
    pub fn restore(content: &[u8], now: Now) -> Self {
        let all: BTreeMap<u32, Stored> = serde_json::from_slice(content).unwrap_or_default();
        let resumed = |(station, stored): (u32, Stored)| {
            // A clock that has lost its time cannot make it last longer than it was meant to.
            let left =
                stored.ends.saturating_sub(now.wall.as_second()).clamp(0, stored.seconds.into());
            (station, DryRun::new(stored, Duration::from_secs(left as u64), now.instant))
        };
        Self(all.into_iter().map(resumed).collect())
    }

    pub fn to_octets(&self) -> Vec<u8> {
        let all: BTreeMap<_, _> = self.0.iter().map(|(station, it)| (station, it.stored)).collect();
        serde_json::to_vec(&all).ok().filter(|_| !all.is_empty()).unwrap_or_default()
    }

    /// Tells whether it is new, and not prolonged.
    pub fn begin(&mut self, station: u32, lasts: Duration, now: Now) -> bool {
        let seconds = lasts.as_secs_f64().ceil() as u32;
        let stored =
            Stored { ends: now.wall.as_second() + i64::from(seconds), seconds, addresses: None };
        self.0.insert(station, DryRun::new(stored, lasts, now.instant)).is_none()
    }

    pub fn lasts_until(&self, station: u32, moment: Instant) -> bool {
        self.0.get(&station).is_some_and(|it| it.until >= moment)
    }

    /// Each station's number, and the addresses that masters take to be in its dry run.
    pub fn addresses(&self) -> impl Iterator<Item = (u32, Addresses)> {
        self.0.iter().filter_map(|(&station, it)| Some((station, it.stored.addresses?)))
    }

    pub fn set_addresses(&mut self, station: u32, addresses: Option<Addresses>) {
        self.0.entry(station).and_modify(|it| it.stored.addresses = addresses);
    }

    /// Masters know the two by one address. Tells whether there was a longer dry run to inherit.
    pub fn inherit(&mut self, before: &Self, old: u32, new: u32) -> bool {
        let inherited = before.0.get(&old).filter(|it| !self.lasts_until(new, it.until)).cloned();
        inherited.map(|it| self.0.insert(new, it)).is_some()
    }

    /// Tells whether it had one.
    pub fn end(&mut self, station: u32) -> bool {
        self.0.remove(&station).is_some()
    }

    /// `Some` while the station is in one.
    pub fn concern(&self, station: u32) -> Option<&Concern> {
        self.0.get(&station).map(|it| &it.concern)
    }

    pub fn overdue(&self, now: Instant) -> Option<u32> {
        self.0.iter().find(|(_, it)| it.until <= now).map(|(&station, _)| station)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.values().map(|it| it.until).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_heir_keeps_the_longer_of_two_dry_runs_and_passes_on_only_its_own() {
        let now = Now { instant: Instant::now(), wall: jiff::Timestamp::UNIX_EPOCH };
        let (mut runs, hour) = (DryRuns::restore(&[], now), Duration::from_secs(3600));
        runs.begin(1, hour, now);
        runs.begin(2, Duration::from_secs(3), now);
        let before = runs.clone();
        let inherited =
            [(2, 1), (1, 1), (1, 2), (2, 3)].map(|it| runs.inherit(&before, it.0, it.1));
        assert_eq!(inherited, [false, false, true, true]);
        assert_eq!([2, 3].map(|it| runs.lasts_until(it, now.instant + hour)), [true, false]);
    }
}
