//! What one master system is still to be told. It loses no event, and its last word on each point
//! is the present one. This file hands each input to the parts; `schedule.rs` has their order.

mod answers;
mod backlog;
mod calls;
mod farewells;
mod feed;
mod forces;
mod interrogation;
mod joint;
mod losses;
mod packing;
mod present;
mod receipts;
mod schedule;
mod storage;
mod stream;
mod view;
mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::answers::{Answers, is_counter_reading, outlives_connection};
use self::backlog::Backlog;
use self::calls::Calls;
use self::farewells::Farewells;
pub use self::farewells::SAVED_FAREWELLS;
pub use self::feed::Feed;
use self::forces::Forces;
pub use self::forces::{Force, MAX_FORCES, Place};
use self::interrogation::Interrogation;
use self::losses::Losses;
use self::present::PresentValues;
use self::receipts::Receipts;
pub use self::receipts::Sign;
pub use self::schedule::TURNS;
pub use self::storage::{SAVED_BACKLOG, first_unused_number};
use self::storage::{Storage, live_cursor};
use self::stream::Stream;
pub use self::view::{Images, View};
use self::window::{Item, Kind, Window};
use super::image::{Image, Points};
use super::message::{Asker, FileQueue};
use crate::asdu::{Asdu, CommonAddress, TypeId};
use crate::journal::{self, Batch, Reader, Record};
use crate::settings::{GroupSettings, StationId, StationSettings};
use crate::util::deadlines::earliest;

pub struct Group {
    pub settings: GroupSettings,
    /// Counts the times that it has lost all its connections.
    pub epoch: u64,
    /// Counts its requests.
    pub requests: u64,
    /// `None` while a connection is started.
    stopped_since: Option<Instant>,
    window: Window,
    initialisations: BTreeMap<CommonAddress, Arc<Asdu>>,
    pub answers: Answers,
    stream: Stream,
    present: PresentValues,
    farewells: Farewells,
    /// The disk does not give the events that wait, so present values go ahead of them.
    is_overtaking: bool,
    /// The events before this number were waiting when the window last opened.
    waited_before: u64,
    pub losses: Losses,
    /// Apart from the answers, so that events need not wait for a file.
    pub files: FileQueue,
    storage: Storage,
    pub calls: Calls,
    pub forces: Forces,
    pub receipts: Receipts,
    /// Of the schedule.
    turn: u8,
}

/// A group's name, in a form that suits a file.
pub fn saved_name(name: &str) -> String {
    let crc = crc::Crc::<u64, crc::NoTable>::new(&crc::CRC_64_XZ);
    format!("{:016x}", crc.checksum(name.as_bytes()))
}

impl Group {
    /// The journal holds the records `stored` for it.
    pub fn new(settings: GroupSettings, stored: Range<u64>, now: Instant) -> Self {
        Self {
            settings,
            epoch: 0,
            requests: 0,
            stopped_since: Some(now),
            window: Window::default(),
            initialisations: BTreeMap::new(),
            answers: Answers::default(),
            present: PresentValues::new(stored.end),
            farewells: Farewells::default(),
            is_overtaking: false,
            waited_before: 0,
            losses: Losses::default(),
            files: FileQueue::default(),
            storage: Storage { cursor: stored.start, backlog: None, asked: None },
            calls: Calls::new(stored.end),
            stream: Stream::new(stored),
            turn: 0,
            forces: Forces::default(),
            receipts: Receipts::default(),
        }
    }

    pub fn configure(&mut self, settings: GroupSettings, stations: usize) {
        if self.settings.stations != settings.stations {
            self.stream.collapse_changes(&mut self.present);
            self.present.handle_other_stations(self.stream.events.end());
        }
        self.initialisations.retain(|&station, _| settings.sees(station));
        self.settings = settings;
        self.answers.stations = stations;
    }

    /// Follows the settings. A backlog that has begun ends at its old pace if the key is removed.
    pub fn configure_backlog(&mut self, stored: &[u8], now: Instant) {
        let Some(pacing) = self.settings.backlog else { return };
        if let Some(backlog) = &mut self.storage.backlog {
            backlog.pacing = pacing;
            return;
        }
        let mut backlog = Box::new(Backlog::new(pacing, now));
        if !stored.is_empty() && self.epoch == 0 && !self.is_started() {
            let events = &mut self.stream.events;
            events.jump_to(backlog.restore(stored, events.next()..events.end()));
        }
        self.storage.backlog = Some(backlog);
    }

    /// The first record that the group still needs.
    pub fn cursor(&self) -> u64 {
        self.storage.cursor
    }

    fn is_started(&self) -> bool {
        self.stopped_since.is_none()
    }

    /// Whether it takes each new event from memory, and soon.
    pub fn keeps_up(&self) -> bool {
        self.is_started() && self.stream.events.keeps_up() && !self.storage.has_backlog()
    }

    /// A connection starts, or takes over. Answers older than `patience` are of no use to it.
    pub fn start(&mut self, now: Instant, patience: Duration) {
        self.waited_before = self.stream.events.end();
        self.window.take_back();
        self.receipts.handle_taken_back();
        self.forces.repeat();
        self.calls.open_exchange(&mut self.initialisations, &mut self.window);
        let Some(stopped) = self.stopped_since.take() else { return };
        let is_paced = self.settings.backlog.is_some();
        self.present.events_were_set_aside |=
            self.storage.set_aside(is_paced, &mut self.window, &mut self.stream.events);
        self.present.handle_start();
        if now - stopped > patience {
            self.discard_answers(|_| true);
            self.answers.drop_old(stopped, now, patience);
        }
        self.report_missed();
    }

    /// The process ends, and answers are not stored.
    pub fn give_up_outcomes(&mut self) {
        self.discard_answers(outlives_connection);
        self.answers.retain(|asdu, _| !outlives_connection(asdu));
        self.report_missed();
    }

    fn report_missed(&mut self) {
        self.answers.missed.report(format_args!("group {}", self.settings.name));
    }

    pub fn stop(&mut self, now: Instant) {
        self.stopped_since = Some(now);
        self.window.take_back();
        self.receipts.handle_taken_back();
        for item in std::mem::take(&mut self.window.resend) {
            match item.kind {
                Kind::Change => self.present.replace_change(&item.asdu, self.stream.events.end()),
                Kind::Farewell => self.push_farewell(&item.asdu),
                _ => self.window.resend.push_back(item),
            }
        }
        self.stream.collapse_changes(&mut self.present);
        self.stream.events.forget_recent();
    }

    /// The last connection has gone.
    pub fn leave(&mut self) {
        self.epoch += 1;
        self.files = FileQueue::default();
        self.window.resend.retain(|item| item.kind != Kind::File);
        self.discard_answers(|answer| !outlives_connection(answer));
        self.answers.handle_left();
    }

    /// Of those that were sent, and taken back unacknowledged.
    fn discard_answers(&mut self, chosen: impl Fn(&Asdu) -> bool) {
        for item in std::mem::take(&mut self.window.resend) {
            match item.kind {
                Kind::Answer(serial) if chosen(&item.asdu) => {
                    self.answers.give_up(item.asdu, serial)
                }
                _ => self.window.resend.push_back(item),
            }
        }
    }

    /// The station's counter readings that are not acknowledged count as undelivered from now on.
    pub fn give_up_readings(&mut self, station: &StationSettings) {
        let is_chosen =
            |it: &Asdu| station.owns(it.common_address, it.first().ioa) && is_counter_reading(it);
        for readings in self.window.write_off(is_chosen) {
            self.answers.discard(readings);
        }
        self.answers.retain(|answer, _| !is_chosen(answer));
    }

    pub fn acknowledge(&mut self, count: usize, now: Instant) {
        self.receipts.handle_acknowledged(count, now);
        self.waited_before = self.stream.events.end();
        self.window.acknowledge(count);
    }

    pub fn push_event(&mut self, record: &Record, is_urgent: bool) {
        if !self.settings.sees(record.asdu.common_address) || record.is_verbatim() {
            return self.stream.events.skip(record);
        }
        if is_urgent {
            self.calls.urgent_until = record.seq + 1;
        }
        if self.is_overtaking {
            self.present.replace_event(&record.asdu, record.seq + 1);
        }
        if self.is_started() {
            self.stream.events.push(record);
        } else {
            self.stream.events.skip(record);
            self.stream.events.forget_recent();
        }
    }

    pub fn push_change(&mut self, asdu: &Arc<Asdu>, is_urgent: bool) {
        let sees = self.settings.sees(asdu.common_address);
        self.calls.has_urgent_change = (is_urgent && sees) || self.has_urgent_change();
        if sees && self.is_started() {
            self.stream.push_change(asdu, &mut self.present);
        } else if sees {
            self.present.replace_change(asdu, self.stream.events.end());
        }
    }

    /// A present value that does not wait for older events.
    pub fn push_ahead(&mut self, asdu: Arc<Asdu>) {
        self.window.resend.push_back(Item::new(Kind::Change, asdu));
    }

    /// Every point that has a value is to be sent.
    pub fn outdate(&mut self, station: CommonAddress, points: &Points) {
        let keys =
            points.keys(false).filter(|&key| !points.is_unheard(key) && points.can_repeat(key));
        self.present.mark(station, keys, self.stream.events.end());
    }

    /// The real values of these points follow.
    pub fn end_forces(&mut self, chosen: impl Fn(Place, &Force) -> bool) -> Vec<(Place, Force)> {
        let ended = self.forces.end(chosen);
        for &((station, key), _) in &ended {
            self.present.mark(station, [key].into_iter(), self.stream.events.end());
        }
        ended
    }

    /// A master that was shown a test value here has lost its group, and may return in this one.
    pub fn follow_force_of_another(&mut self, (station, key): Place) {
        if !self.is_started() && self.settings.sees(station) {
            self.present.mark(station, [key].into_iter(), self.stream.events.end());
        }
    }

    pub fn push_farewell(&mut self, asdu: &Asdu) {
        self.farewells.push(asdu, self.stream.end());
    }

    pub fn restore_farewells(&mut self, saved: &[u8]) {
        self.farewells.restore(saved, |_| true, self.stream.end());
    }

    /// Takes another group's. Returns the stations whose it leaves, since it does not see them.
    pub fn inherit_farewells(&mut self, saved: &[u8]) -> BTreeSet<CommonAddress> {
        let mut unseen = BTreeSet::new();
        let is_wanted = |station| {
            let is_seen = self.settings.sees(station);
            unseen.extend((!is_seen).then_some(station));
            is_seen
        };
        self.farewells.restore(saved, is_wanted, self.stream.end());
        unseen
    }

    pub fn save_farewells(&mut self) -> Vec<u8> {
        self.farewells.save(&self.window)
    }

    pub fn poll_farewells_delivered(&mut self) -> bool {
        self.farewells.poll_delivered(&self.window)
    }

    pub fn forget_unlearned(&mut self, image: &Image) {
        self.present.forget_unlearned(image);
    }

    #[cfg(test)]
    pub fn outdated_points(&self) -> usize {
        self.present.len()
    }

    pub fn push_initialisation(&mut self, asdu: &Arc<Asdu>) {
        if self.settings.sees(asdu.common_address) {
            self.initialisations.insert(asdu.common_address, Arc::clone(asdu));
        }
    }

    pub fn push_reply(&mut self, asker: Asker, asdu: Arc<Asdu>, now: Instant) {
        self.receipts.handle_reply(&asdu, now);
        if asker.epoch == self.epoch || outlives_connection(&asdu) {
            self.answers.push_reply(asdu, asker, self.stream.end(), &self.settings.name, now);
        } else {
            self.answers.discard(asdu);
        }
    }

    /// Queues the data and the termination of a confirmed interrogation.
    pub fn push_interrogation(
        &mut self,
        station: StationId,
        asker: Asker,
        request: Asdu,
        is_whole: bool,
    ) {
        let interrogation = Interrogation::new(station, asker.joint, request, is_whole);
        self.answers.push_interrogation(interrogation, self.stream.end());
    }

    /// Drops the station's events that have not been sent. Present values follow in their place.
    pub fn drop_events(&mut self, station: CommonAddress) {
        self.stream.discard_events(station);
    }

    pub fn drop_file(&mut self, station: &StationSettings) {
        self.files.retain(|it| {
            !station.owns(it.common_address, it.first().ioa) || it.type_id == TypeId::DIRECTORY
        });
    }

    /// Whether it is started, and has yet to be sent what became of a command.
    pub fn owes_answer_to_command(&self) -> bool {
        let waits = |item: &Item| item.is_answer() && outlives_connection(&item.asdu);
        self.is_started()
            && (self.answers.has_one_to_a_command() || self.window.resend.iter().any(waits))
    }

    pub fn wants_call(&self) -> bool {
        self.cursor() < self.calls.urgent_until || self.has_urgent_change()
    }

    fn has_urgent_change(&self) -> bool {
        self.calls.has_urgent_change
            && (!self.present.is_empty()
                || self.stream.has_changes()
                || self.window.kinds().any(|kind| kind == Kind::Change))
    }

    /// Tells whether this is the first that the group learns of a loss of events.
    pub fn handle_batch(&mut self, batch: Batch) -> bool {
        let events = &mut self.stream.events;
        self.storage.handle_batch(batch, events) && self.present.handle_loss(events.end())
    }

    pub fn poll_journal(&mut self, reader: Reader, now: Instant) -> Option<journal::Request> {
        match self.storage.poll_acknowledgement(reader, &self.window, &self.stream.events) {
            None if self.is_started() => {
                let read = self.storage.poll_read(reader, &mut self.stream.events)?;
                self.storage.asked = Some(now);
                Some(read)
            }
            acknowledgement => acknowledgement,
        }
    }

    pub fn saved_name(&self) -> String {
        saved_name(&self.settings.name)
    }

    /// The content of the saved file, when it is time to write it.
    pub fn poll_save(&mut self, now: Instant, at_once: bool) -> Option<Vec<u8>> {
        let backlog = self.storage.backlog.as_mut()?;
        let is_due = backlog.take_turn_to_save(now) || at_once;
        is_due.then(|| backlog.to_octets(live_cursor(&self.window, &self.stream.events)))
    }

    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let paced = self.storage.backlog.as_ref().and_then(|backlog| backlog.next_deadline(now));
        let hung = self.storage.overdue_at().filter(|&at| at > now);
        earliest([
            earliest([paced, hung]).filter(|_| self.is_started()),
            self.forces.next_deadline(),
        ])
    }
}
