//! What an engineer on the machine may do for a point test: force a value, put a station into a
//! dry run, and follow what a group is sent. Nothing here reaches the field.

use std::fmt;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Gateway;
use super::dry_runs::{Addresses, SAVED_DRY_RUNS};
use super::group::{Force, Images, MAX_FORCES, Place, Sign};
use super::image::{Image, Key, Value};
use super::message::GroupId;
use crate::asdu::{Ioa, quality};
use crate::settings::StationId;
use crate::util::text::{quoted, show_duration};

pub const LONGEST_TRIAL: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Subject {
    pub station: String,
    pub group: String,
    pub ioa: u32,
}

#[derive(Debug, Deserialize, Serialize)]
pub enum Trial {
    Force {
        subject: Subject,
        value: String,
        lasts: Duration,
    },
    /// All the station's test values, or those that the others name.
    Release {
        station: String,
        group: Option<String>,
        ioa: Option<u32>,
    },
    /// `None` ends it.
    DryRun {
        station: String,
        lasts: Option<Duration>,
    },
    /// Like `DryRun`, but it leaves a longer one alone.
    DryRunAtLeast {
        station: String,
        lasts: Duration,
    },
    Watch {
        subject: Subject,
        sign: Sign,
        /// The only one that counts.
        value: Option<String>,
    },
    Receipt {
        group: String,
        number: u64,
    },
}

/// What a trial has to show for itself. Times are the gateway's, in UTC.
#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Evidence {
    /// Of its receipt.
    pub number: u64,
    /// How many test values or dry runs it has ended.
    pub ended: usize,
    pub sent: String,
    /// Of what was sent, without its time tag.
    pub type_id: u8,
    pub sent_at: String,
    pub acknowledged_at: String,
    pub is_terminated: bool,
    /// Of the station that is watched, so that a reload cannot put another in its place unseen.
    pub common_address: u16,
    pub place: String,
}

/// The audit line of a test value, or without a point that of a dry run.
fn audit(station: &str, point: Option<(&str, Ioa, &str)>, outcome: fmt::Arguments<'_>) {
    let (group, ioa) = point.map(|(group, ioa, _)| (group, ioa.0)).unzip();
    let subject = point.map(|(group, ioa, _)| format!(", group {group}, IOA {ioa}"));
    let (subject, point) = (subject.unwrap_or_default(), point.map(|(.., name)| name));
    tracing::warn!(
        event = "audit",
        station,
        group,
        ioa,
        point,
        "audit: station {station}{subject}: {outcome}"
    );
}

impl Gateway {
    /// `user` is who asks, for the audit.
    pub fn handle_trial(&mut self, trial: Trial, user: u32) -> Result<Evidence, String> {
        if self.context.is_stopping {
            return Err("the gateway is stopping".into());
        }
        let ended = |ended| Evidence { ended, ..Evidence::default() };
        match trial {
            Trial::Force { subject, value, lasts } => {
                let value = self.force(&subject, &value, lasts.min(LONGEST_TRIAL), user)?;
                self.watch(&subject, Sign::Forced, Some(value))
            }
            Trial::Release { station, group, ioa } => {
                self.image_named(&station)?;
                let group = group.map(|name| self.group_named(&name)).transpose()?;
                let why = format!("released by user {user}");
                Ok(ended(self.end_forces(&why, |id, (_, key), force| {
                    force.station == station
                        && group.is_none_or(|it| it == id)
                        && ioa.is_none_or(|it| it == key.ioa().0)
                })))
            }
            Trial::DryRun { station, lasts } => {
                let number = self.image_named(&station)?.identity.number;
                let Some(lasts) = lasts.map(|it| it.min(LONGEST_TRIAL)) else {
                    return Ok(ended(
                        self.end_dry_run(number, &format!("released by user {user}")).into(),
                    ));
                };
                audit(
                    &station,
                    None,
                    format_args!("dry run for {}, by user {user}", show_duration(lasts)),
                );
                let is_new = self.dry_runs.begin(number, lasts, self.context.now);
                self.handle_dry_run_changed(is_new.then_some(number));
                Ok(Evidence::default())
            }
            Trial::DryRunAtLeast { station, lasts } => {
                let (number, lasts) =
                    (self.image_named(&station)?.identity.number, lasts.min(LONGEST_TRIAL));
                match self.dry_runs.lasts_until(number, self.context.now.instant + lasts) {
                    true => Ok(Evidence::default()),
                    false => self.handle_trial(Trial::DryRun { station, lasts: Some(lasts) }, user),
                }
            }
            Trial::Watch { subject, sign, value } => {
                let key = self.image_named(&subject.station)?.points.key_at(Ioa(subject.ioa));
                let value = key.zip(value).map(|(key, text)| Value::parse(key.family(), &text));
                self.watch(&subject, sign, value.transpose()?)
            }
            Trial::Receipt { group, number } => self.receipt(&group, number),
        }
    }

    fn image_named(&self, name: &str) -> Result<&Image, String> {
        let image = self.stations.among(..).find(|it| it.settings.name == name);
        image.ok_or_else(|| {
            format!("there is no station {}; `gw104 status` lists them", quoted(name))
        })
    }

    fn group_named(&self, name: &str) -> Result<GroupId, String> {
        let id = self.router.groups.iter().find(|(_, it)| it.settings.name == name).map(|it| *it.0);
        id.ok_or_else(|| format!("there is no group {}; `gw104 status` lists them", quoted(name)))
    }

    fn resolve(
        &self,
        Subject { station, group, .. }: &Subject,
    ) -> Result<(StationId, GroupId), String> {
        let (id, group_id) = (self.image_named(station)?.settings.id(), self.group_named(group)?);
        match self.router.groups[&group_id].settings.sees(id.address) {
            true => Ok((id, group_id)),
            false => Err(format!("group {group} does not see {station}; add it to its `stations`")),
        }
    }

    fn force(
        &mut self,
        subject: &Subject,
        value: &str,
        lasts: Duration,
        user: u32,
    ) -> Result<Value, String> {
        let ((station, group), Subject { station: name, ioa, .. }) =
            (self.resolve(subject)?, subject);
        let image = &self.stations[&station].image;
        let key = image.points.key_at(Ioa(*ioa)).filter(|_| *ioa <= Ioa::MAX.0);
        let key = key.ok_or_else(|| {
            format!("{name} has no monitored point at IOA {ioa}; `gw104 points` lists them")
        })?;
        let value = Value::parse(key.family(), value)?.flagged(quality::SUBSTITUTED);

        let own_choice = image.settings.monitored_at(key.ioa()).and_then(|it| it.extras.timed);
        let is_timed = own_choice.unwrap_or(image.settings.device().is_none_or(|it| it.timed));
        let now = self.context.now;
        let began_at = is_timed.then(|| self.context.clock.read(Some(station.address), now).time);
        let point = image.settings.name_of(key.ioa(), false).to_owned();
        let force = Force {
            station: name.clone(),
            point: point.clone(),
            value,
            began: now.instant,
            began_at,
            until: now.instant + lasts,
            is_due: true,
        };
        if !self
            .router
            .groups
            .get_mut(&group)
            .is_some_and(|it| it.forces.begin((station.address, key), force))
        {
            return Err(format!("the group has {MAX_FORCES} test values; release some"));
        }
        let outcome =
            format_args!("forced to {value} for {}, by user {user}", show_duration(lasts));
        audit(name, Some((&subject.group, key.ioa(), &point)), outcome);
        Ok(value)
    }

    /// Returns how many.
    pub(super) fn end_forces(
        &mut self,
        why: &str,
        chosen: impl Fn(GroupId, Place, &Force) -> bool,
    ) -> usize {
        let mut count = 0;
        for (&id, group) in &mut self.router.groups {
            for ((_, key), force) in group.end_forces(|place, force| chosen(id, place, force)) {
                let point = Some((group.settings.name.as_str(), key.ioa(), force.point.as_str()));
                audit(&force.station, point, format_args!("the test value has ended: {why}"));
                count += 1;
            }
        }
        count
    }

    /// Ends the start.
    pub fn announce_dry_runs(&self) {
        for image in
            self.stations.among(..).filter(|it| self.dry_run_of(it.settings.id()).is_some())
        {
            audit(&image.settings.name, None, format_args!("its dry run goes on"));
        }
    }

    /// Commands that were only rehearsed must not operate because an edit has given their addresses
    /// to another station.
    pub(super) fn pass_on_dry_runs(&mut self) {
        let before = self.dry_runs.clone();
        for (number, addresses) in before.addresses() {
            let was = self.context.register.name_of(number).unwrap_or("another").to_owned();
            let heirs =
                self.stations.among(..).filter(|it| Addresses::of(&it.settings).overlap(addresses));
            for (heir, name) in
                Vec::from_iter(heirs.map(|it| (it.identity.number, it.settings.name.clone())))
            {
                self.dry_runs.set_addresses(number, None);
                if self.dry_runs.inherit(&before, number, heir) {
                    audit(&name, None, format_args!("it takes over the dry run of {was}"));
                    self.handle_dry_run_changed(Some(heir));
                }
            }
        }
        self.handle_dry_run_changed(None);
    }

    /// Ends a reload. A test value stays only if it is still of the same point.
    pub fn review_forces(&mut self) {
        for place in std::mem::take(&mut self.orphaned_forces) {
            self.router.groups.values_mut().for_each(|it| it.follow_force_of_another(place));
        }
        let (mut lapsed, stations) = (Vec::new(), &self.stations);
        for (&id, group) in &self.router.groups {
            let stands = |&((address, key), force): &((_, Key), &Force)| {
                let image =
                    stations.owner(address, key.ioa()).filter(|_| group.settings.sees(address));
                image.is_some_and(|it| it.settings.name == force.station && it.points.shows(key))
            };
            lapsed
                .extend(group.forces.iter().filter(|it| !stands(it)).map(|(place, _)| (id, place)));
        }
        self.end_forces("a reload has changed its point", |id, place, _| {
            lapsed.contains(&(id, place))
        });
    }

    pub(super) fn end_overdue_trials(&mut self) {
        let now = self.context.now.instant;
        self.end_forces("its time is up", |_, _, force| force.until <= now);
        while let Some(station) = self.dry_runs.overdue(now) {
            self.end_dry_run(station, "its time is up");
        }
    }

    fn end_dry_run(&mut self, station: u32, why: &str) -> bool {
        let had_one = self.dry_runs.end(station);
        if had_one {
            let name = self.context.register.name_of(station).unwrap_or_default();
            audit(name, None, format_args!("the dry run has ended, and commands operate: {why}"));
            self.handle_dry_run_changed(Some(station));
        }
        had_one
    }

    /// A rehearsed select must not be followed by a real execute, nor the reverse.
    fn handle_dry_run_changed(&mut self, station: Option<u32>) {
        for Image { identity, settings, .. } in self.stations.among(..) {
            self.dry_runs.set_addresses(identity.number, Some(Addresses::of(settings)));
        }
        self.router.save(SAVED_DRY_RUNS.into(), self.dry_runs.to_octets(), &mut self.context);
        let image = self.stations.among(..).find(|it| Some(it.identity.number) == station);
        if let Some(id) = image.map(|it| it.settings.id()) {
            self.with_station(id, |_, scope| scope.commands.revoke_selections(scope.context, Some));
        }
    }

    fn watch(
        &mut self,
        subject: &Subject,
        sign: Sign,
        value: Option<Value>,
    ) -> Result<Evidence, String> {
        let ((station, group), now) = (self.resolve(subject)?, self.context.now);
        // A number from before a restart must not name another receipt.
        let least = now.wall.as_microsecond().unsigned_abs();
        let (Image { points, identity, .. }, ioa) =
            (&self.stations[&station].image, Ioa(subject.ioa));
        let can_change = |&key: &Key| sign == Sign::Change && !key.is_counter();
        let heard = points.key_at(ioa).filter(can_change).filter(|&key| !points.is_unheard(key));
        let wanted = (sign, value, heard.and_then(|key| points.unblocked(key)));
        let receipts = self.router.groups.get_mut(&group).map(|it| &mut it.receipts);
        let number =
            receipts.map_or(0, |it| it.open((station.address, ioa), wanted, least, now.instant));
        let place = self.context.register.place_of(identity).into();
        Ok(Evidence { number, common_address: station.address.0, place, ..Evidence::default() })
    }

    fn receipt(&self, group: &str, number: u64) -> Result<Evidence, String> {
        let receipt = self.router.groups[&self.group_named(group)?].receipts.get(number);
        let receipt = receipt.ok_or("the gateway has forgotten this step, as after a restart")?;
        let time = |at: Instant| format!("{:.3}", self.time() - (self.context.now.instant - at));
        let (sent, sent_at) =
            receipt.sent.clone().map(|(words, at)| (words, time(at))).unwrap_or_default();
        let acknowledged_at = receipt.acknowledged.map(time).unwrap_or_default();
        let is_terminated = receipt.is_terminated;
        Ok(Evidence {
            number,
            sent,
            type_id: receipt.type_id.map_or(0, |it| it.family().0),
            sent_at,
            acknowledged_at,
            is_terminated,
            ..Evidence::default()
        })
    }
}
