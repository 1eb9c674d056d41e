//! The one way out of a station: each output goes to the groups, the journal or the line.
//!
//! Outputs keep their order, except for what waits until a save is on the disk.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use super::context::{Context, saved_key};
use super::group::Group;
use super::held::Held;
use super::image::Image;
use super::message::{Asker, DroppedFile, GroupId, Order, Output, Outputs, Ticket, Verbatim, file};
use super::pulses::{OffWrite, SAVED_PULSES};
use super::recent::{Recent, RecentEvent};
use super::stand_in::StandIn;
use super::station::Station;
use super::storing::{Storing, Waiter};
use super::terms::describe;
use super::unused::{Frame, Unused};
use crate::asdu::{Asdu, CommonAddress, Role, Sizes};
use crate::journal::{self, Class, Description, Record};
use crate::settings::SourceSettings;

/// What the gateway wants done.
#[derive(Debug)]
pub enum Action {
    Field(Ticket, Order),
    Journal(journal::Request),
}

/// How far the journal has been given work: its last record, and a count of saves.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Written {
    pub seq: u64,
    pub saves: u64,
}

pub struct Router {
    pub groups: BTreeMap<GroupId, Group>,
    /// The links of old masters.
    pub stand_ins: BTreeMap<GroupId, StandIn>,
    pub actions: VecDeque<Action>,
    /// The number of the next record.
    pub next_seq: u64,
    pub held: Held,
    pub recent: Recent,
    /// The newest record that the journal has been given.
    pub written_seq: u64,
    /// The stations in test mode.
    pub testing: BTreeSet<CommonAddress>,
    pub storing: Storing,
    pub unused: Unused,
    /// The groups that have turned counter readings away.
    pub undelivering: Vec<GroupId>,
    /// The newest record that the journal has stored.
    pub stored_seq: u64,
    pub last_save_of_frames: u64,
}

fn parts(asdu: Asdu, context: &Context) -> impl Iterator<Item = Arc<Asdu>> {
    asdu.split(Sizes::IEC104, context.settings.max_asdu).into_iter().map(Arc::new)
}

impl Router {
    pub fn new(next_seq: u64, unused: Unused) -> Self {
        let (groups, actions, testing, storing, undelivering, last_save_of_frames) =
            Default::default();
        let stored_seq = next_seq - 1;
        Self {
            groups,
            stand_ins: BTreeMap::new(),
            actions,
            next_seq,
            held: Held::default(),
            recent: Recent::default(),
            written_seq: stored_seq,
            testing,
            storing,
            unused,
            undelivering,
            stored_seq,
            last_save_of_frames,
        }
    }

    pub fn route(
        &mut self,
        station: &mut Station,
        outputs: &mut Outputs,
        context: &mut Context,
    ) -> Option<DroppedFile> {
        let (address, mut dropped) = (station.image.settings.common_address, None);
        let (now, mut awaits_saves) = (context.now.instant, false);
        let number = station.image.identity.number;
        let off_write = |image: &Image, ioa, write, context: &Context| {
            let unit = Arc::clone(context.units.get(&image.settings.id())?);
            Some(OffWrite::new(&image.settings, ioa, unit, write))
        };
        while let Some(output) = station.poll_output(outputs) {
            match output {
                Output::Event { asdu, is_urgent, said } => {
                    station.image.points.note_tags(&asdu);
                    self.publish_event(asdu, said.as_ref(), is_urgent, &station.image, context);
                }
                Output::Keep(octets, arrived) => {
                    let lost = self.unused.keep(number, Frame { arrived, octets });
                    station.image.handle_kept_frames_lost(lost, now);
                    self.save_unused(context);
                }
                Output::Farewell(asdu) => {
                    let seeing = self.groups.values_mut().filter(|it| it.settings.sees(address));
                    seeing.for_each(|group| group.push_farewell(&asdu));
                }
                Output::Change { asdu, is_urgent } => {
                    for asdu in parts(asdu, context) {
                        self.groups.values_mut().for_each(|it| it.push_change(&asdu, is_urgent));
                    }
                }
                Output::Verbatim(kind, asdu) => self.pass_verbatim(kind, asdu, &station.image, now),
                Output::Initialisation(asdu) => self.announce(asdu),
                Output::Reply(asker, asdu)
                    if asdu.type_id.role() == Role::File
                        && self.stand_ins.contains_key(&asker.group) =>
                {
                    self.pass_file(asker, asdu, context);
                }
                Output::Reply(asker, asdu) if awaits_saves => {
                    self.storing.push(Waiter::Reply(asker, asdu), now);
                }
                Output::Reply(asker, asdu) => self.reply(asker, asdu, context),
                Output::Interrogated { asker, request, is_whole } => {
                    if let Some(group) = self.group_of(asker) {
                        group.push_interrogation(
                            station.image.settings.id(),
                            asker,
                            request,
                            is_whole,
                        );
                    }
                }
                Output::File { asker, asdu, if_dropped } => {
                    if !self.pass_file(asker, asdu, context) {
                        dropped = Some(if_dropped);
                    }
                }
                Output::DropFile(id) => {
                    let own = station.image.settings.outstation().map(|it| it.common_address);
                    let is_kept = |it: &Asdu| Some(it.common_address) != own;
                    self.stand_ins.entry(id).and_modify(|it| it.files.retain(is_kept));
                    _ = self.groups.entry(id).and_modify(|it| it.drop_file(&station.image.settings))
                }
                Output::DropEvents(id) => {
                    _ = self.groups.entry(id).and_modify(|it| it.drop_events(address))
                }
                Output::Order(ticket, order) => {
                    context.pulses.handle_order(ticket, &order);
                    self.actions.push_back(Action::Field(ticket, order));
                }
                Output::Save(kind, content) => {
                    self.save(saved_key(kind, number), content, context);
                }
                Output::Resume(request) => self.storing.push(Waiter::ServiceWrite(request), now),
                Output::AwaitSaves => awaits_saves = true,
                Output::Pulse { ticket, ioa, length, off } => {
                    let Some(off) = off_write(&station.image, ioa, off, context) else { continue };
                    context.pulses.begin(off, ticket, length);
                    self.save_pulses(context);
                    self.storing.push(Waiter::Pulse(ticket), now);
                }
                Output::LeftOn(ioa, off) => {
                    let Some(off) = off_write(&station.image, ioa, off, context) else { continue };
                    context.pulses.adopt(off, now);
                    self.save_pulses(context);
                }
            }
        }
        self.save_pulses(context);
        if station.image.points.is_full() {
            self.groups.values_mut().for_each(|it| it.forget_unlearned(&station.image));
        }
        dropped
    }

    /// `None` if it has lost all its connections since it asked.
    fn group_of(&mut self, asker: Asker) -> Option<&mut Group> {
        self.groups.get_mut(&asker.group).filter(|group| group.epoch == asker.epoch)
    }

    /// The old master's link that has asked, or the one that has taken its place.
    fn link_for(&mut self, asker: Asker, answer: &Asdu) -> Option<&mut StandIn> {
        let mut links = self.stand_ins.iter_mut();
        let found =
            links.find(|(id, it)| **id == asker.group || it.answers_for(asker.group, answer));
        found.map(|(_, stand_in)| stand_in)
    }

    fn publish_event(
        &mut self,
        mut asdu: Asdu,
        said: Option<&Asdu>,
        is_urgent: bool,
        image: &Image,
        context: &Context,
    ) {
        // The bit is stored, since it tells of the time of the event.
        asdu.test |= self.testing.contains(&asdu.common_address);
        let (asdu, zone) = (Arc::new(asdu), &context.settings.time_zone);
        let description =
            describe(&asdu, said, (&image.identity.first_name, &image.settings), zone);
        let whole = Record { seq: self.next_seq, asdu, description: Some(Arc::new(description)) };
        let station = Some(Arc::clone(&image.settings));
        self.recent.push(RecentEvent {
            record: whole.clone(),
            station,
            former_station: String::new(),
        });
        let is_polled = matches!(image.settings.source, SourceSettings::Modbus(_));
        let may_be_held =
            is_polled && whole.asdu.type_id.role() == Role::Measurement && !context.is_stopping;
        let hold = context.settings.hold_measurements.filter(|_| may_be_held);
        for part in whole.split(context.settings.max_asdu) {
            let record = Record { seq: self.next_seq, ..part };
            self.next_seq += 1;
            self.groups.values_mut().for_each(|group| group.push_event(&record, is_urgent));
            self.stand_ins.values_mut().for_each(|it| it.push_record(&record, context.now.instant));
            match hold.filter(|_| self.held.can_take(&record, &self.groups)) {
                Some(hold) => self.held.push(record, context.now.instant + hold),
                None => self.write(record),
            }
        }
    }

    fn pass_verbatim(&mut self, kind: Verbatim, asdu: Asdu, image: &Image, now: Instant) {
        match kind {
            Verbatim::Answer(asker) => {
                if let Some(stand_in) = self.link_for(asker, &asdu) {
                    stand_in.push_answer(asker, asdu, now);
                }
            }
            Verbatim::Value => {
                let having = self.stand_ins.values_mut().filter(|it| it.has(image.settings.id()));
                having.for_each(|stand_in| stand_in.push_value(asdu.clone(), now));
            }
            Verbatim::Event(since) => {
                let station = Arc::clone(&image.identity.first_name);
                let description =
                    Description { station, verbatim_since: Some(since), ..Description::default() };
                let description = Some(Arc::new(description));
                let record = Record { seq: self.next_seq, asdu: Arc::new(asdu), description };
                self.next_seq += 1;
                self.groups.values_mut().for_each(|group| group.push_event(&record, false));
                self.stand_ins.values_mut().for_each(|it| it.push_record(&record, now));
                self.write(record);
            }
        }
    }

    /// Tells whether there was room.
    fn pass_file(&mut self, asker: Asker, asdu: Asdu, context: &Context) -> bool {
        if let Some(stand_in) = self.stand_ins.get_mut(&asker.group) {
            return stand_in.push_file(asker, asdu);
        }
        let parts = file::cut(asdu, Sizes::IEC104, context.settings.max_asdu);
        self.group_of(asker).is_none_or(|group| group.files.push(parts))
    }

    fn write(&mut self, record: Record) {
        // A class is stored in order, and this record may have put a group behind.
        let is_of_their_class = Class::of(record.asdu.type_id) == Class::Measurements;
        if is_of_their_class || self.groups.values().any(|group| self.held.is_at_risk_for(group)) {
            self.write_held();
        }
        self.written_seq = record.seq;
        self.actions.push_back(Action::Journal(journal::Request::Append(record)));
    }

    pub fn write_held(&mut self) {
        for record in self.held.release(&self.groups) {
            self.written_seq = self.written_seq.max(record.seq);
            self.actions.push_back(Action::Journal(journal::Request::Append(record)));
        }
    }

    /// Follows each change of the group, ahead of what that makes it ask of the journal.
    pub fn review_held(&mut self, id: GroupId) {
        self.held.forget_delivered(&self.groups);
        if self.groups.get(&id).is_some_and(|group| self.held.is_at_risk_for(group)) {
            self.write_held();
        }
    }

    pub fn announce(&mut self, initialisation: Asdu) {
        let asdu = Arc::new(initialisation);
        self.groups.values_mut().for_each(|group| group.push_initialisation(&asdu));
    }

    pub fn reply(&mut self, asker: Asker, asdu: Asdu, context: &Context) {
        if let Some(stand_in) = self.link_for(asker, &asdu) {
            stand_in.push_answer(asker, asdu, context.now.instant);
        } else if let Some(group) = self.groups.get_mut(&asker.group) {
            parts(asdu, context).for_each(|it| group.push_reply(asker, it, context.now.instant));
            self.undelivering
                .extend((!group.answers.undelivered.is_empty()).then_some(asker.group));
        }
    }

    pub fn save_pulses(&mut self, context: &mut Context) {
        if let Some(content) = context.pulses.poll_save() {
            self.save(SAVED_PULSES.into(), content, context);
        }
    }

    pub fn save_unused(&mut self, context: &mut Context) {
        while let Some((key, content)) = self.unused.poll_save() {
            let number = self.save(key, content, context);
            self.last_save_of_frames = number.unwrap_or(self.last_save_of_frames);
        }
    }

    /// Writes only what has changed, and then returns the save's number.
    pub fn save(&mut self, key: String, content: Vec<u8>, context: &mut Context) -> Option<u64> {
        let before = match content.is_empty() {
            true => context.saved.remove(&key),
            false => context.saved.insert(key.clone(), content.clone()),
        };
        (before.unwrap_or_default() != content).then(|| {
            self.actions.push_back(Action::Journal(journal::Request::Save { key, content }));
            self.storing.handle_asked()
        })
    }
}
