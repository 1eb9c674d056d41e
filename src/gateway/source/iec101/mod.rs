//! A 101 outstation as a source. It has its own application layer, so requests are passed on to
//! it, and what it says is believed only as far as `completeness.rs` and `convert.rs` allow.

mod commands;
mod completeness;
mod convert;
mod counters;
mod data;
mod deadbands;
mod files;
mod interrogations;
mod inventory;
mod laps;
mod learned;
mod leftovers;
mod listed;
mod mirrors;
mod misfits;
mod monitor;
mod overheard;
mod overtaking;
mod quirks;
mod reads;
mod refresh;
mod timekeeper;
mod verbatim;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use self::completeness::Experience;
use self::convert::AnnouncedHour;
use self::counters::Counters;
use self::deadbands::Deadbands;
use self::files::Files;
use self::interrogations::{Ended, Interrogations};
use self::inventory::Inventory;
use self::laps::Laps;
pub use self::learned::learned_commands;
use self::leftovers::Leftovers;
use self::listed::Unmentioned;
use self::mirrors::Mirrors;
use self::overtaking::Overtaking;
use self::quirks::Quirk;
use self::reads::Reads;
use self::refresh::Refresh;
use self::timekeeper::Timekeeper;
use self::verbatim::VerbatimReads;
use super::interface::{Handling, Scope, Source};
use crate::asdu::{Asdu, Cause, Ioa, Role, TypeId};
use crate::gateway::control::timing;
use crate::gateway::image::{Image, Key};
use crate::gateway::message::{
    DroppedFile, FromLine, GroupId, Misfit, Order, Refusal, Request, Sent, Ticket, WHOLE_STATION,
    only_reads,
};
use crate::iec101::{Departure, Urgency};
use crate::settings::{Numbering, OutstationSettings, Report, SourceSettings, StationSettings};
use crate::util::deadlines::earliest;

/// An outstation that has no room for a request for this many times `command_timeout` is not asked.
const PATIENCE_WITH_BUSY: u32 = 6;

pub struct Outstation {
    settings: OutstationSettings,
    hour: AnnouncedHour,
    interrogations: Interrogations,
    /// Apart from the others, so that a freeze never waits for a long interrogation.
    counter_interrogations: Interrogations,
    experience: Experience,
    refresh: Refresh,
    leftovers: Leftovers,
    reads: Reads,
    verbatim_reads: VerbatimReads,
    files: Files,
    timekeeper: Timekeeper,
    quirks: BTreeSet<Quirk>,
    inventory: Inventory,
    unmentioned: Unmentioned,
    counters: Counters,
    laps: Laps,
    deadbands: Deadbands,
    mirrors: Mirrors,
    overtaking: Overtaking,
    /// With `source_select`: the objects to which a group has last given a select.
    selected_by_masters: BTreeSet<(GroupId, Ioa)>,
}

impl Outstation {
    pub fn new(settings: OutstationSettings, scope: &mut Scope) -> Self {
        let inventory = Inventory::restore(scope);
        Self {
            unmentioned: Unmentioned::new(&settings.numbering, scope),
            settings,
            hour: AnnouncedHour::default(),
            interrogations: Interrogations::default(),
            counter_interrogations: Interrogations::default(),
            experience: Experience::default(),
            refresh: Refresh::default(),
            leftovers: Leftovers::default(),
            reads: Reads::default(),
            verbatim_reads: VerbatimReads::default(),
            files: Files::default(),
            timekeeper: Timekeeper::default(),
            quirks: BTreeSet::new(),
            inventory,
            counters: Counters::default(),
            laps: Laps::restore(scope),
            deadbands: Deadbands::new(scope),
            mirrors: Mirrors::default(),
            overtaking: Overtaking::default(),
            selected_by_masters: BTreeSet::new(),
        }
    }

    /// The link has come up, or the outstation has restarted: it is interrogated, and its clock set.
    fn begin_anew(&mut self, now: Instant) {
        self.experience.distrust_lengths();
        self.refresh.due = Some(now);
        self.timekeeper.due = Some(now);
    }

    /// Points that keep their address and their meaning carry on. The others are awaited under their new ones.
    fn renumber(&mut self, old: &Numbering, scope: &mut Scope) {
        let (image, new) = (&mut *scope.image, &self.settings.numbering);
        let station = Arc::clone(&image.settings);
        let now_at =
            |key| moved_key(key, old, new).filter(|it| station.has_room_for_source_at(it.ioa()));
        let stays = |key: Key| now_at(key) == Some(key) && old.converts_like(new, key.ioa());
        let own = image.points.keys(false).filter(|&key| !image.is_own(key));
        let moved: BTreeSet<_> = own.filter(|&key| !stays(key)).collect();
        let cyclic = moved.iter().copied().filter(|&key| image.is_cyclic(key));
        let cyclic: Vec<_> = cyclic.filter_map(now_at).collect();
        image.remove(|key| moved.contains(&key), scope.context, scope.out);
        image.points.expect(moved.into_iter().filter_map(now_at));
        cyclic.into_iter().for_each(|key| image.mark_cyclic(key));
        image.await_new_points(scope.context, scope.out);
        self.mirrors.fall_back(|_, _| true, scope);
        self.experience = Experience::default();
        self.inventory.handle_renumbered(scope);
        // Counter interrogations go on, or a period would lose its readings.
        let why = Refusal::Field("a reload renumbered its points".into());
        self.interrogations.handle_renumbered(&why, scope);
    }

    fn abort_interrogations(&mut self, refusal: &Refusal, scope: &mut Scope) {
        self.interrogations.abort(refusal, scope);
        self.counter_interrogations.abort(refusal, scope);
    }

    /// The outstation knows neither the units nor the cycle that `points` gives a measurement.
    fn keeps_parameter(&self, type_id: TypeId, ioa: Ioa) -> bool {
        let shape = self.settings.numbering.shape(ioa);
        type_id.role() == Role::Parameter
            && shape.is_some_and(|it| it.shown.role() == Role::Measurement)
    }

    fn pass_on(&mut self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let asked = &request.asdu;
        if self.settings.is_overheard {
            return Err(Refusal::OnlyListening);
        } else if asked.type_id.role() == Role::File {
            return self.files.handle_request(request, &self.settings, scope);
        }
        let asdu = match request.is_verbatim {
            true => convert::for_the_line(asked, &self.settings)?,
            false => convert::downward(asked, &self.settings)?,
        };
        // At the gateway's start, a slow line takes a while to reach every station.
        let can_wait =
            matches!(asked.type_id, TypeId::INTERROGATION | TypeId::COUNTER_INTERROGATION);
        if !(can_wait && scope.image.is_untried()) {
            scope.image.check_online()?;
        }
        let ticket = match (asked.type_id, asked.type_id.role()) {
            (TypeId::INTERROGATION, _) => {
                return self.interrogations.push(asdu, Some(request), scope);
            }
            (TypeId::COUNTER_INTERROGATION, _) => {
                return self.counter_interrogations.push(asdu, Some(request), scope);
            }
            (TypeId::READ, _) if request.is_verbatim => self.verbatim_reads.open(request, scope),
            (TypeId::READ, _) => self.reads.open(request, scope)?,
            (_, Role::Command) => return self.pass_on_command(request, asdu, scope),
            // Nothing says that a private type with another cause has an answer.
            (_, Role::Unknown) if asked.cause.confirmation() == asked.cause => {
                request.info("passed on");
                scope.ticket()
            }
            _ => scope.commands.open(request, asdu.clone(), scope.context, scope.out)?,
        };
        self.send(ticket, asdu, scope);
        Ok(())
    }

    fn send(&self, ticket: Ticket, mut asdu: Asdu, scope: &mut Scope) {
        asdu.common_address = self.settings.common_address;
        // What operates or alters the station is prompt or never. The rest can wait for its turn.
        let keeps_time = matches!(asdu.type_id, TypeId::CLOCK | TypeId::DELAY_ACQUISITION);
        let can_wait = keeps_time || only_reads(&asdu);
        let urgency =
            if can_wait { in_turn(scope) } else { Urgency::Before(timing::send_by(scope.context)) };
        scope.out.order(ticket, Order::Send { asdu, urgency });
    }

    fn handle_sent(&mut self, ticket: Ticket, sent: Sent, scope: &mut Scope) {
        self.timekeeper.handle_sent(ticket, sent == Sent::AtFirstTry, scope);
        self.files.handle_sent(ticket, &sent, &self.settings, scope);
        let failure = match &sent {
            Sent::Failed { why: refusal, may_have_arrived } => {
                let Scope { commands, context, out, .. } = scope;
                commands.handle_failed(ticket, refusal, *may_have_arrived, context, out);
                self.reads.fall_back(|_, read| read == ticket, refusal, scope);
                self.verbatim_reads.refuse(|read| read == ticket, refusal, scope);
                self.mirrors.fall_back(|_, read| read == ticket, scope);
                Some(refusal)
            }
            Sent::AtFirstTry | Sent::AfterRetry => {
                scope.commands.handle_acknowledged(ticket, scope.context, scope.out);
                self.reads.handle_acknowledged(ticket, scope);
                self.verbatim_reads.handle_acknowledged(ticket, scope);
                self.mirrors.handle_acknowledged(ticket, scope);
                None
            }
        };
        for kind in [TypeId::INTERROGATION, TypeId::COUNTER_INTERROGATION] {
            self.interrogating(kind, scope, |queue, experience, scope| {
                queue.handle_sent(ticket, failure, experience, scope)
            });
        }
    }

    fn handle_silent(&mut self, ticket: Ticket, scope: &mut Scope) {
        // A link that is down has not asked.
        if scope.image.is_online() {
            scope.commands.handle_silent(ticket, scope.context, scope.out);
        }
        self.reads.fall_back(|_, read| read == ticket, &Refusal::Unanswered, scope);
        self.verbatim_reads.refuse(|read| read == ticket, &Refusal::Unanswered, scope);
        self.mirrors.fall_back(|_, read| read == ticket, scope);
        self.leftovers.handle_silent(ticket, scope);
        self.timekeeper.handle_silent(ticket);
        self.files.handle_silent(ticket, &self.settings, scope);
        for kind in [TypeId::INTERROGATION, TypeId::COUNTER_INTERROGATION] {
            self.interrogating(kind, scope, |queue, experience, scope| {
                queue.handle_silent(ticket, experience, scope)
            });
        }
    }

    fn handle_gap(&mut self, scope: &mut Scope) {
        scope.commands.handle_gap();
        self.counter_interrogations.handle_gap();
        if !self.interrogations.handle_gap() && scope.image.is_online() {
            self.refresh.request_another(scope.now());
        }
    }

    /// Lets `step` work on the interrogations of this type, and acts on any that it ends.
    fn interrogating(
        &mut self,
        kind: TypeId,
        scope: &mut Scope,
        step: impl FnOnce(&mut Interrogations, &mut Experience, &mut Scope) -> Option<Ended>,
    ) {
        let queue = match kind {
            TypeId::INTERROGATION => &mut self.interrogations,
            _ => &mut self.counter_interrogations,
        };
        if let Some(ended) = step(queue, &mut self.experience, scope) {
            self.handle_ended(ended, scope);
        }
    }

    fn handle_ended(&mut self, ended: Ended, scope: &mut Scope) {
        let Ended { outcome, is_worth_repeating, was_disturbed, quirk } = ended;
        let can_repeat = is_worth_repeating && !self.settings.is_overheard;
        quirk.into_iter().for_each(|quirk| self.notice(quirk, scope.image));
        let now = scope.now();
        match &outcome {
            Ok(()) => self.leftovers.handle_fetched(scope),
            // Masters hear of no failure, and of no flagged point, until this has been tried.
            Err(_) if can_repeat && self.refresh.try_again(was_disturbed, now) => return,
            Err(refusal) => scope.warn(format_args!("its interrogation failed: {refusal}")),
        }
        if self.overtaking.handle_interrogated() {
            self.refresh.request_another(now);
        }
        let Scope { image, context, out, .. } = scope;
        let has_given_its_all = match &outcome {
            Ok(()) => true,
            Err(Refusal::Incomplete { points, .. }) => *points > 0 && !is_worth_repeating,
            Err(_) => false,
        };
        let misses_a_point = has_given_its_all && image.call_roll(context, out);
        match &outcome {
            Ok(()) => image.handle_whole_interrogation(context, out),
            Err(why) => image.handle_failed_interrogation(why, context, out),
        }
        self.inventory.handle_interrogated(outcome.is_ok(), scope);
        self.refresh.handle_end(outcome.is_ok(), self.settings.interrogate_every, now);
        if misses_a_point {
            self.refresh.due = Some(now);
        }
        if has_given_its_all {
            self.unmentioned.handle_interrogated(scope);
            self.mirrors.handle_interrogated(scope.image);
        }
        scope.image.complete(outcome, scope.context, scope.out);
    }

    fn notice(&mut self, quirk: Quirk, image: &Image) {
        if self.quirks.insert(quirk) {
            image.note_quirk(&quirk);
        }
    }

    fn send_what_is_due(&mut self, scope: &mut Scope) {
        if !scope.image.is_online() {
            return;
        }
        let (station, now) = (scope.address(), scope.now());
        if self.refresh.due.is_some_and(|due| due <= now) {
            self.refresh.handle_start(now);
            scope.image.gather_again();
            if !self.interrogations.has_whole_station() {
                let asdu = Asdu::new(TypeId::INTERROGATION, Cause::ACTIVATION, station);
                _ = self.interrogations.push(asdu.with(Ioa::NONE, &[WHOLE_STATION]), None, scope);
            }
        }
        let due =
            [self.interrogations.start_next(scope), self.counter_interrogations.start_next(scope)];
        let clock = self.timekeeper.poll(self.settings.delay_acquisition, scope);
        due.into_iter()
            .flatten()
            .chain(clock)
            .for_each(|(ticket, asdu)| self.send(ticket, asdu, scope));
        if let Some((ticket, asdu)) = self.files.poll(&self.settings, scope) {
            scope.out.order(ticket, Order::Send { asdu, urgency: in_turn(scope) });
        }
    }
}

impl Source for Outstation {
    fn handle_request(
        &mut self,
        request: &Request,
        scope: &mut Scope,
    ) -> Result<Handling, Refusal> {
        let (asked, image) = (&request.asdu, &scope.image);
        let ioa = asked.first().ioa;
        // After a reload, an answer from the image must not cut into one that is still forwarded.
        let is_forwarded = image.is_online()
            && (self.settings.forward_interrogation || self.interrogations.is_forwarding());
        match asked.type_id {
            _ if request.is_verbatim => self.pass_on(request, scope).map(|()| Handling::Taken),
            TypeId::READ if self.settings.is_overheard => Ok(Handling::FromImage),
            TypeId::INTERROGATION if asked.qualifier() == WHOLE_STATION && !is_forwarded => {
                if image.is_online() && !image.is_gathering() {
                    self.refresh.request(scope.now());
                }
                Ok(Handling::FromImage)
            }
            // A group that `points` names is the gateway's.
            TypeId::INTERROGATION
                if image.points.has_group(asked.qualifier().wrapping_sub(WHOLE_STATION)) =>
            {
                Ok(Handling::FromImage)
            }
            _ if self.keeps_parameter(asked.type_id, ioa) => self
                .deadbands
                .handle_parameter(request, &self.settings.numbering, scope)
                .map(|()| Handling::Taken),
            TypeId::READ if !image.is_online() || image.settings.is_own_point(ioa) => {
                if image.points.find(ioa).is_some() {
                    return Ok(Handling::FromImage);
                }
                convert::downward(asked, &self.settings)?;
                Err(Refusal::Offline)
            }
            _ if image.settings.derived.contains_key(&ioa)
                && self.settings.numbering.listed(ioa).is_none() =>
            {
                Err(Refusal::UnknownObject)
            }
            _ => self.pass_on(request, scope).map(|()| Handling::Taken),
        }
    }

    fn handle_line(&mut self, message: FromLine<'_, '_>, scope: &mut Scope) {
        match message {
            FromLine::Asdu(asdu) if self.settings.is_overheard && self.overhear(&asdu, scope) => {}
            FromLine::Asdu(asdu) => {
                let verbatim = self.verbatim(&asdu, scope);
                self.handle_asdu(asdu, None, scope);
                verbatim.into_iter().for_each(|output| scope.out.push(output));
            }
            FromLine::Kept(asdu, arrived) => {
                let shown = asdu
                    .objects()
                    .filter_map(|it| self.settings.numbering.ioa_upward(it.ioa).ok()?);
                let type_of =
                    |ioa| self.settings.numbering.shape(ioa).map_or(asdu.type_id, |it| it.shown);
                let keys = shown.filter_map(|ioa| Key::of(type_of(ioa), ioa)).collect();
                self.handle_asdu(asdu, Some(arrived), scope);
                // Untimed changes since then were not kept.
                scope.image.doubt(keys);
                self.refresh.request_another(scope.now());
            }
            FromLine::Misfit(octets, misfit) => {
                // A common address that has no station is still one of the old master's.
                let asdu = Asdu::decode(&octets, self.settings.sizes).ok();
                let unasked =
                    asdu.filter(|it| !it.cause.is_interrogated() && it.cause != Cause::REQUEST);
                let verbatim = unasked.and_then(|asdu| self.verbatim(&asdu, scope));
                verbatim.into_iter().for_each(|output| scope.out.push(output));
                self.handle_misfit(octets, &misfit, scope.context.time(), scope);
            }
            FromLine::Asked(request) => self.overhear_request(request, scope),
            FromLine::Sent(ticket, sent) => self.handle_sent(ticket, sent, scope),
            FromLine::Silent(ticket) => self.handle_silent(ticket, scope),
            FromLine::Gap if self.settings.is_overheard => self.handle_missed_frame(scope),
            FromLine::Gap => self.handle_gap(scope),
            _ => {}
        }
    }

    fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        let counters =
            self.counters.proceed(&mut self.counter_interrogations, &self.settings, scope);
        if self.mirrors.take_need_for_interrogation() && scope.image.is_online() {
            self.refresh.request_another(scope.now());
        }
        match self.settings.is_overheard {
            true => self.stop_gathering_in_vain(scope),
            false => self.send_what_is_due(scope),
        }
        let to_send = earliest([
            self.files.next_deadline(),
            self.refresh.due,
            self.timekeeper.next_deadline(),
        ]);
        earliest([
            self.interrogations.next_deadline(),
            self.counter_interrogations.next_deadline(),
            to_send.filter(|_| scope.image.is_online() && !self.settings.is_overheard),
            self.inventory.due,
            self.inventory.cycle_due,
            self.leftovers.next_deadline(),
            self.deadbands.proceed(scope),
            counters,
        ])
    }

    fn configure(&mut self, was: &StationSettings, scope: &mut Scope) {
        let settings = Arc::clone(&scope.image.settings);
        let SourceSettings::Outstation(new) = &settings.source else { return };
        let old = std::mem::replace(&mut self.settings, new.clone());
        let (now, is_online) = (scope.now(), scope.image.is_online());
        scope.commands.revoke_selections(scope.context, |own| {
            commands::redirected(own, &old.numbering, &new.numbering)
        });
        let has_other_room =
            was.ioas != settings.ioas || !was.derived.keys().eq(settings.derived.keys());
        if !old.numbering.maps_like(&new.numbering) {
            self.renumber(&old.numbering, scope);
            self.refresh = Refresh::default();
            self.refresh.due = is_online.then_some(now);
        } else if (old.interrogate_every != new.interrogate_every || has_other_room) && is_online {
            self.refresh.request_another(now);
        }
        self.deadbands.configure(&new.numbering, scope);
        self.unmentioned = Unmentioned::new(&new.numbering, scope);
    }

    fn misfit(&self, asdu: &Asdu, image: &Image) -> Option<Misfit> {
        self.misfit_of_all(asdu, image)
    }

    fn handle_undelivered(&mut self, mut readings: Asdu, scope: &mut Scope) {
        readings.originator = 0;
        let said = convert::downward(&readings, &self.settings).ok();
        scope.out.relay_event(readings, said);
    }

    fn reports(&self) -> Vec<(Ioa, Report)> {
        let visible = self.settings.numbering.entries().filter_map(|(_, visible)| visible);
        visible.map(|(ioa, listed)| (ioa, listed.report)).collect()
    }

    fn parameter_in_force(&self, request: &Asdu, station: &StationSettings) -> Option<Asdu> {
        self.deadbands.parameter_in_force(request, station)
    }

    fn takes_parameters(&self) -> bool {
        true
    }

    fn handle_online(&mut self, now: Instant) {
        self.hour.handle_online(now);
        self.begin_anew(now);
    }

    fn handle_timeout(&mut self, scope: &mut Scope) {
        self.leftovers.handle_timeout(scope);
        self.inventory.handle_timeout(scope);
        self.counter_interrogations.handle_timeout(scope);
        self.interrogations.handle_timeout(scope);
    }

    fn handle_leaving(
        &mut self,
        ticket: Ticket,
        asdu: &mut Asdu,
        departure: Departure,
        scope: &Scope,
    ) {
        self.interrogations.handle_leaving(ticket);
        if asdu.type_id == TypeId::INTERROGATION && asdu.qualifier() == WHOLE_STATION {
            self.mirrors.handle_interrogation_leaving();
        }
        self.counter_interrogations.handle_leaving(ticket);
        if self.counter_interrogations.is_own(ticket) {
            self.counters.handle_leaving(scope);
        }
        self.timekeeper.stamp(asdu, departure, scope);
    }

    fn handle_group_left(&mut self, group: GroupId) {
        self.files.handle_group_left(group);
    }

    fn handle_read_only(&mut self, group: GroupId, scope: &mut Scope) {
        self.files.handle_read_only(group, &self.settings, scope);
    }

    fn rename_group(&mut self, old: &str, new: &str, scope: &mut Scope) {
        self.laps.rename_group(old, new, scope);
    }

    fn handle_file_fetched(&mut self, group: GroupId, now: Instant) {
        self.files.handle_fetched(group, now);
    }

    fn handle_file_dropped(&mut self, dropped: DroppedFile, scope: &mut Scope) {
        self.files.handle_dropped(dropped, &self.settings, scope);
    }

    fn break_off(&mut self, why: &Refusal, scope: &mut Scope) {
        self.leftovers.release(scope);
        self.hour.handle_offline(scope.now());
        self.counters.break_off(why, scope);
        self.abort_interrogations(why, scope);
        self.files.handle_offline(&self.settings, scope);
        self.reads.fall_back(|_, _| true, why, scope);
        self.verbatim_reads.refuse(|_| true, why, scope);
        self.mirrors.forget(scope);
        self.refresh = Refresh::default();
        self.timekeeper = Timekeeper::default();
    }

    fn set_clock(&mut self, now: Instant) {
        self.timekeeper.due = Some(now);
    }

    fn cancel_interrogation(&mut self, deactivation: &Request) -> bool {
        self.interrogations.cancel(deactivation)
    }

    fn save(&mut self, scope: &mut Scope) {
        self.inventory.save(scope);
    }

    fn save_for(&mut self, successor: &StationSettings, scope: &mut Scope) {
        let old = &self.settings.numbering;
        if let Some(new) = successor.outstation().filter(|it| !old.maps_like(&it.numbering)) {
            self.inventory.save_as(|key| moved_key(key, old, &new.numbering), scope);
        }
    }

    fn is_reading_counters(&self) -> bool {
        self.counters.is_busy()
    }
}

/// Where the same object of the outstation shows under another numbering.
fn moved_key(key: Key, old: &Numbering, new: &Numbering) -> Option<Key> {
    let ioa = new.ioa_upward(old.source_of(key.ioa())?).ok()??;
    let own_type = old.shape(key.ioa()).map_or(key.family(), |it| it.source);
    Key::of(new.shape(ioa).map_or(own_type, |it| it.shown), ioa)
}

fn in_turn(scope: &Scope) -> Urgency {
    Urgency::InTurn(PATIENCE_WITH_BUSY * scope.context.settings.command_timeout)
}
