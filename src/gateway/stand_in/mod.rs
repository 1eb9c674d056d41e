//! One link of an old 101 master, for which the gateway stands in.
//!
//! It is a group with its own place in the journal, so that one link's silence holds up no other.
//! It gets what the outstations said, as they said it: no image and no conversion lie between.

mod events;
mod requests;
mod waiting;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::events::Events;
pub use self::requests::{Admission, Requests};
use self::waiting::Waiting;
use super::clock::Now;
use super::group::TURNS;
use super::image::Presence;
use super::message::{Asker, FileQueue, GroupId, Peer, file};
use crate::asdu::{Asdu, CommonAddress, Role};
use crate::iec101::{self, Class, LinkAddress};
use crate::journal::{self, Batch, Record};
use crate::settings::{StationId, cursor_name};
use crate::util::concerns::Concerns;
use crate::util::deadlines::earliest;
use crate::util::throttle::Throttle;

/// A loss cannot be mended, so it needs attention for this long.
const LOSS_IS_REMEMBERED: Duration = Duration::from_secs(24 * 3600);
const MAX_PREDECESSORS: usize = 256;

#[derive(Clone)]
pub struct StandInSettings {
    /// The old master's name.
    pub master: String,
    /// It tells a master that a reload has renamed.
    pub port: String,
    pub read_only: bool,
    pub link: LinkAddress,
    pub line: iec101::Settings,
    pub stations: Vec<StationId>,
}

/// A station on the link.
pub struct Member {
    pub id: StationId,
    pub own_address: CommonAddress,
    /// As in its records.
    pub first_name: Arc<str>,
    /// Its master has confirmed its records before this one, perhaps on another link.
    pub due_from: u64,
}

pub struct StandIn {
    pub settings: StandInSettings,
    pub members: Vec<Member>,
    /// Where its last request came from.
    pub peer: Peer,
    /// Counts the link's resets. Most answers end with theirs.
    pub epoch: u64,
    /// The links that it has taken stations from, newest first, each with those stations' own
    /// addresses. Their answers may be yet to come.
    predecessors: Vec<(GroupId, Vec<CommonAddress>)>,
    life: u64,
    presence: Presence,
    events: Events,
    waiting: Waiting,
    pub files: FileQueue,
    /// Counts what it takes, for the files' turn.
    turn: u8,
    /// Whose file has moved, until the station is told.
    file_fetched: Option<CommonAddress>,
    pub requests: Requests,
    /// The parts of one ASDU that are not confirmed yet.
    on_its_way: VecDeque<Asdu>,
    /// The number of its record, if it is an event.
    on_its_way_seq: Option<u64>,
    /// That of its request, if it is an answer.
    on_its_way_serial: Option<u64>,
    /// When its master last asked for data.
    pub fetched_at: Instant,
    pub concerns: Concerns,
    pub log: Throttle,
}

impl StandInSettings {
    /// Under which its place in the journal is stored.
    pub fn cursor_name(&self) -> String {
        cursor_name(&self.master, self.link)
    }

    /// The length octet also counts the control field and the link address.
    pub fn max_asdu(&self) -> usize {
        self.line.max_frame_length - 1 - self.line.link_address_size
    }
}

impl StandIn {
    /// The journal holds the records from `cursor` to before `end`.
    pub fn new(settings: StandInSettings, cursor: u64, end: u64, now: Instant) -> Self {
        Self {
            settings,
            members: Vec::new(),
            peer: Peer::Port("".into()),
            epoch: 0,
            predecessors: Vec::new(),
            life: 0,
            presence: Presence::Unknown,
            events: Events::new(cursor, end, now),
            waiting: Waiting::default(),
            files: FileQueue::default(),
            turn: 0,
            file_fetched: None,
            requests: Requests::default(),
            on_its_way: VecDeque::new(),
            on_its_way_seq: None,
            on_its_way_serial: None,
            fetched_at: now,
            concerns: Concerns::default(),
            log: Throttle::default(),
        }
    }

    /// Its link has other stations now, so its master must reset it.
    pub fn take_over_from(&mut self, earlier: &Self) {
        self.life = earlier.life + 1;
    }

    /// Takes the answers that `earlier` owes for this link's stations, as far as they outlive a reset.
    pub fn inherit_answers(&mut self, id: GroupId, earlier: &mut Self) {
        let has_come = |old: &&Member| {
            let mut members = self.members.iter();
            members.any(|it| it.first_name == old.first_name && it.own_address == old.own_address)
        };
        let taken =
            Vec::from_iter(earlier.members.iter().filter(has_come).map(|it| it.own_address));
        let mut links = earlier.predecessors.clone();
        links.iter_mut().for_each(|(_, addresses)| addresses.retain(|it| taken.contains(it)));
        self.predecessors.splice(..0, [(id, taken)].into_iter().chain(links));
        self.predecessors.truncate(MAX_PREDECESSORS);
        self.waiting.missed.inherit(&earlier.waiting.missed);
        // Its master may have it already, and knows a repeat only if that comes first.
        let is_answer = earlier.on_its_way_seq.is_none();
        let is_inherited = earlier.on_its_way.front().is_some_and(|it| self.answers_for(id, it));
        if is_answer && is_inherited && self.on_its_way.is_empty() {
            self.on_its_way = std::mem::take(&mut earlier.on_its_way);
            self.on_its_way_serial = earlier.on_its_way_serial;
            self.fetched_at = earlier.fetched_at;
        }
        let owed = earlier.waiting.hand_over(|it| self.answers_for(id, it));
        self.waiting.inherit(owed);
    }

    /// Whether it gives this answer in place of a link that a reload has ended.
    pub fn answers_for(&self, link: GroupId, answer: &Asdu) -> bool {
        let address = answer.common_address;
        self.predecessors.iter().any(|(id, taken)| *id == link && taken.contains(&address))
            && self.members.iter().any(|it| it.own_address == address)
            && waiting::outlives_reset(answer)
    }

    /// The values of a station that has left would come after newer ones on its new link.
    pub fn set_members(&mut self, members: Vec<Member>, now: Instant) {
        let earlier = std::mem::replace(&mut self.members, members);
        let stays = |old: &Member| self.members.iter().any(|it| it.first_name == old.first_name);
        let gone = Vec::from_iter(earlier.iter().filter(|it| !stays(it)).map(|it| it.own_address));
        let has_left = |asdu: &Asdu| gone.contains(&asdu.common_address);
        self.waiting.drop_stations(has_left);
        let is_dropped =
            |asdu: &Asdu| self.on_its_way_seq.is_some() || !waiting::outlives_reset(asdu);
        if self.on_its_way.front().is_some_and(|it| has_left(it) && is_dropped(it)) {
            self.on_its_way.clear();
            self.confirm(now);
            // Or a repeat would get the same frame.
            self.life += 1;
        }
    }

    /// The first record that it still needs.
    pub fn cursor(&self) -> u64 {
        self.events.cursor
    }

    /// Of the best of its stations.
    pub fn set_presence(&mut self, presence: Presence) {
        let was = std::mem::replace(&mut self.presence, presence);
        self.life += u64::from(presence == Presence::Online && was != presence);
        if was == Presence::Online && was != presence {
            // They have no time tags, and would pass for present values however late they went.
            self.waiting.drop_values();
            if self.on_its_way_seq.is_none() {
                self.on_its_way.retain(|asdu| !waiting::is_change(asdu));
            }
        }
    }

    /// The outstation has started its link anew, or a frame is missing. Its master must interrogate.
    pub fn handle_gap(&mut self) {
        self.life += 1;
    }

    /// A dead outstation's link first gives what the gateway has taken from it, and the answers to
    /// its master's commands. Those wait no longer than `patience`.
    pub fn life(&mut self, patience: Duration, now: Instant) -> Option<u64> {
        let is_alive = match self.presence {
            Presence::Online => true,
            Presence::Offline => self.has_events() || self.owes_answer_to_command(patience, now),
            Presence::Unknown => false,
        };
        is_alive.then_some(self.life)
    }

    pub fn has_events(&mut self) -> bool {
        self.on_its_way_seq.is_some() || self.events.may_have_more(&self.members)
    }

    /// Whether the journal keeps an event for it, and with that all newer records.
    pub fn keeps_an_event(&self) -> bool {
        self.on_its_way_seq.is_some() || self.events.is_waiting
    }

    pub fn owes_answer_to_command(&self, patience: Duration, now: Instant) -> bool {
        self.waiting.has_answer_to_command(patience, now)
            || (self.on_its_way.front().is_some_and(|it| it.type_id.role() == Role::Command)
                && now < self.fetched_at + patience)
    }

    pub fn has(&self, station: StationId) -> bool {
        self.members.iter().any(|member| member.id == station)
    }

    /// It sees every new record, whoever that is for.
    pub fn push_record(&mut self, record: &Record, now: Instant) {
        if self.events.push(record, &self.members, now) {
            self.waiting.supersede_cyclic(&record.asdu);
        }
    }

    /// Data that is only worth having while it is the newest.
    pub fn push_value(&mut self, asdu: Asdu, now: Instant) {
        self.push(asdu, None, now);
    }

    fn push(&mut self, asdu: Asdu, serial: Option<u64>, now: Instant) {
        self.waiting.push(asdu, serial, self.events.end(), now);
        if self.waiting.is_overflowing() {
            let (master, link) = (&self.settings.master, self.settings.link);
            let message = "does not fetch its data; the link must be reset and interrogated";
            self.log.warn(now, format_args!("old master {master}: link {link} {message}"));
            self.waiting.clear();
            self.epoch += 1;
            self.life += 1;
        }
    }

    pub fn push_answer(&mut self, asker: Asker, asdu: Asdu, now: Instant) {
        self.requests.handle_answer(&asdu, now);
        let is_wanted = asker.epoch == self.epoch || waiting::outlives_reset(&asdu);
        if is_wanted && !self.waiting.missed.withholds(&asdu, asker.serial) {
            self.push(asdu, Some(asker.serial), now);
        }
    }

    /// Tells whether there was room.
    pub fn push_file(&mut self, asker: Asker, asdu: Asdu) -> bool {
        let parts = file::cut(asdu, self.settings.line.sizes, self.settings.max_asdu());
        asker.epoch != self.epoch || self.files.push(parts)
    }

    /// The master starts anew, and expects no answers but recent ones to its commands.
    pub fn handle_reset(&mut self, patience: Duration, now: Instant) {
        self.epoch += 1;
        self.files = FileQueue::default();
        self.requests.forget_waiting();
        let age = now - self.fetched_at;
        let is_kept = |asdu: &Asdu| waiting::is_wanted_after_reset(asdu, age <= patience);
        if self.on_its_way_seq.is_none() && !self.on_its_way.front().is_some_and(is_kept) {
            self.give_up_unconfirmed();
        }
        self.waiting.drop_answers(patience, now);
        self.report_missed();
    }

    fn give_up_unconfirmed(&mut self) {
        for asdu in self.on_its_way.drain(..) {
            self.waiting.missed.note(&asdu, self.on_its_way_serial);
        }
    }

    fn report_missed(&mut self) {
        self.waiting.missed.report(format_args!("old master {}", self.settings.master));
    }

    pub fn handle_shutdown(&mut self) {
        self.waiting.is_stopping = true;
    }

    /// The link or the process ends, and answers are not stored.
    pub fn give_up_outcomes(&mut self) {
        if self.on_its_way_seq.is_none() {
            self.give_up_unconfirmed();
        }
        self.waiting.clear();
        self.report_missed();
    }

    pub fn is_unconfirmed(&self) -> bool {
        !self.on_its_way.is_empty()
    }

    pub fn has_class_1(&mut self) -> bool {
        self.on_its_way.len() > 1
            || self.events.peek(&self.members).is_some()
            || self.waiting.has_class_1(self.events.next())
            || !self.files.is_empty()
    }

    /// A request for class 2 gets class 1 if it has none, as the standard allows.
    pub fn fetch(&mut self, class: Class, now: Now) -> Option<Asdu> {
        self.fetched_at = now.instant;
        while self.on_its_way.is_empty() {
            let asdu = self.take(class, now)?;
            let (sizes, max_len) = (self.settings.line.sizes, self.settings.max_asdu());
            for part in asdu.split(sizes, max_len) {
                match part.check_addresses(sizes).is_ok() && part.encoded_len(sizes) <= max_len {
                    true => self.on_its_way.push_back(part),
                    false => {
                        self.note_loss(&format!("it does not fit its line: {part}"), now.instant)
                    }
                }
            }
            self.on_its_way_seq = self.on_its_way_seq.filter(|_| !self.on_its_way.is_empty());
        }
        self.on_its_way.front().cloned()
    }

    fn take(&mut self, class: Class, now: Now) -> Option<Asdu> {
        self.turn = (self.turn + 1) % TURNS;
        if self.turn == 0 && !self.files.is_empty() && !self.waiting.is_stopping {
            return self.take_file();
        }
        let has_event = self.events.peek(&self.members).is_some();
        let next_event = self.events.next();
        if let Some((asdu, serial)) = self.waiting.take(class, next_event, has_event) {
            self.on_its_way_serial = serial;
            return Some(asdu);
        }
        let Some((seq, event)) = self.events.take(&self.members, now.wall) else {
            return self.take_file();
        };
        self.waiting.handle_event_sent();
        self.on_its_way_seq = Some(seq);
        Some(event)
    }

    fn take_file(&mut self) -> Option<Asdu> {
        let asdu = self.files.pop()?;
        self.file_fetched = file::moves_transfer(&asdu).then_some(asdu.common_address);
        Some(asdu)
    }

    pub fn poll_file_fetched(&mut self) -> Option<StationId> {
        let address = self.file_fetched.take()?;
        self.members.iter().find(|it| it.own_address == address).map(|it| it.id)
    }

    pub fn confirm(&mut self, now: Instant) {
        self.on_its_way.pop_front();
        if self.on_its_way.is_empty() && self.on_its_way_seq.take().is_some() {
            self.events.review_at = Some(now);
        }
    }

    pub fn handle_batch(&mut self, batch: Batch, now: Instant) {
        if self.events.handle_batch(batch) {
            self.note_loss("the journal was full or damaged, and may have lost events", now);
            self.life += 1;
        }
    }

    fn note_loss(&mut self, why: &str, now: Instant) {
        let cause = format!("link {} has not got everything: {why}", self.settings.link);
        self.log.warn(now, format_args!("old master {}: {cause}", self.settings.master));
        let remedy = "keep the old master polling, and its field sizes those of the line";
        self.concerns.raise("undeliverable", cause, remedy, now);
        self.concerns.limit("undeliverable", LOSS_IS_REMEMBERED);
    }

    pub fn poll_journal(
        &mut self,
        reader: GroupId,
        now: Instant,
        at_once: bool,
    ) -> Option<journal::Request> {
        self.events.peek(&self.members);
        self.events.poll_journal(reader, self.on_its_way_seq, now, at_once)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([self.events.review_at, self.requests.next_deadline()])
    }
}
