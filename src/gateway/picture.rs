//! A station as the masters see it: its image, whether it answers, and who waits for it.

use std::sync::Arc;
use std::time::Instant;

use tracing::{info, warn};

use super::hub::Hub;
use super::image::{Carrier, Freshness, Image, Key, Update, Value};
use super::request::{Refusal, Request};
use super::settings::{Indicator, StationSettings};
use crate::asdu::{Asdu, Cause, TypeId};
use crate::faults::Faults;

const MAX_WAITING: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// Not tried yet.
    Unknown,
    Online,
    Offline,
}

struct Waiting {
    request: Request,
    confirmed: bool,
    deadline: Instant,
}

pub struct Picture {
    pub settings: Arc<StationSettings>,
    pub image: Image,
    pub presence: Presence,
    pub faults: Faults,
    /// Every point has been asked for since the station came online.
    complete: bool,
    /// Masters may hold an earlier picture, so even a point's first value is news to them.
    shown: bool,
    waiting: Vec<Waiting>,
}

fn is_indicator(settings: &StationSettings, key: Key) -> bool {
    key.family() == TypeId::SINGLE && settings.indicator_at(key.ioa()).is_some()
}

impl Picture {
    pub fn new(settings: Arc<StationSettings>, hub: &Hub) -> Self {
        let mut picture = Self {
            image: Image::new(settings.offline_quality),
            settings,
            presence: Presence::Unknown,
            faults: Faults::default(),
            complete: false,
            shown: hub.warm_start,
            waiting: Vec::new(),
        };
        let indicators = picture.settings.indicators.iter();
        picture.image.expect(indicators.filter_map(|&(_, ioa)| Key::of(TypeId::SINGLE, ioa)));
        picture
    }

    pub fn is_indicator(&self, key: Key) -> bool {
        is_indicator(&self.settings, key)
    }

    pub fn indicator(&self, wanted: Indicator) -> Option<Key> {
        let (_, ioa) = self.settings.indicators.iter().find(|(given, _)| *given == wanted)?;
        Key::of(TypeId::SINGLE, *ioa)
    }

    pub fn is_online(&self) -> bool {
        self.presence == Presence::Online
    }

    pub fn is_untried(&self) -> bool {
        self.presence == Presence::Unknown
    }

    pub fn check_online(&self) -> Result<(), Refusal> {
        if self.is_online() { Ok(()) } else { Err(Refusal::Offline) }
    }

    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// Whether masters must be told of a value that came without their asking or its changing.
    pub fn is_news(&self, update: Update) -> bool {
        update == Update::Changed || (update == Update::First && self.shown)
    }

    pub fn go_online(&mut self, hub: &mut Hub) {
        info!("station {}: online", self.settings.name);
        (self.presence, self.complete) = (Presence::Online, false);
        self.indicate(Indicator::Link, true, hub);
        self.serve_waiting(hub);
    }

    pub fn go_offline(&mut self, reason: &str, hub: &mut Hub) {
        warn!("station {}: offline: {reason}", self.settings.name);
        self.faults.note(hub.now.instant, &reason);
        (self.presence, self.shown) = (Presence::Offline, true);
        self.indicate(Indicator::Link, false, hub);
        self.flag_all(hub);
        self.serve_waiting(hub);
    }

    pub fn flag_all(&mut self, hub: &mut Hub) {
        let settings = Arc::clone(&self.settings);
        self.flag(|key| !is_indicator(&settings, key), hub);
    }

    pub fn flag(&mut self, chosen: impl Fn(Key) -> bool, hub: &mut Hub) {
        let aged = self.image.age(|key, _| chosen(key));
        self.publish_present(&aged, hub);
    }

    /// The station has said all that it is going to say of its points.
    pub fn complete(&mut self, hub: &mut Hub) {
        if self.complete {
            return;
        }
        let silent = self.image.age(|_, freshness| freshness == Freshness::Unheard);
        self.publish_present(&silent, hub);
        (self.complete, self.shown) = (true, true);
        self.serve_waiting(hub);
    }

    /// Sets one of the gateway's own points, if the station has it.
    pub fn indicate(&mut self, indicator: Indicator, on: bool, hub: &mut Hub) {
        let Some(key) = self.indicator(indicator) else { return };
        let value = Value::new(TypeId::SINGLE, &[u8::from(on)]);
        let all_is_well = on == (indicator == Indicator::Link);
        if self.image.is_unheard(key) && all_is_well {
            let update = self.image.update(key, value, Carrier::Untimed);
            self.publish_present(self.is_news(update).then_some(key).as_slice(), hub);
        } else if self.image.get(key) != Some(value) {
            self.publish_events(&[(key, value)], Cause::SPONTANEOUS, hub);
        }
    }

    /// Sends these points untimed, as they stand in the image.
    pub fn publish_present(&self, keys: &[Key], hub: &mut Hub) {
        self.publish_as(keys, Cause::SPONTANEOUS, hub);
    }

    pub fn publish_as(&self, mut keys: &[Key], cause: Cause, hub: &mut Hub) {
        let (station, max_len) = (self.settings.common_address, hub.settings.max_asdu);
        while !keys.is_empty() {
            let (asdu, used) = self.image.pack(keys.iter().copied(), cause, station, max_len);
            asdu.into_iter().for_each(|asdu| hub.publish_change(asdu));
            keys = &keys[used..];
        }
    }

    /// Takes changes that the gateway itself has seen, and sends them with its own time tag.
    pub fn publish_events(&mut self, changes: &[(Key, Value)], cause: Cause, hub: &mut Hub) {
        const OBJECTS_AT_ONCE: usize = 120;
        let alike = changes.chunk_by(|a, b| a.1.has_form_of(&b.1));
        for changes in alike.flat_map(|alike| alike.chunks(OBJECTS_AT_ONCE)) {
            let Some(type_id) = changes[0].0.family().with_full_tag() else { continue };
            let tag = hub.tag();
            let mut asdu = Asdu::new(type_id, cause, self.settings.common_address);
            for &(key, value) in changes {
                self.image.update(key, value, Carrier::Event);
                asdu.push(key.ioa(), &[value.data(), &tag.0].concat());
            }
            hub.publish_event(asdu);
        }
    }

    /// Answers a read from the image.
    pub fn read(&self, request: &Request, hub: &mut Hub) -> Result<(), Refusal> {
        let ioa = request.asdu.first().ioa;
        let value = self.image.find(ioa).ok_or(Refusal::UnknownObject)?;
        let header = value.header(Cause::REQUEST, self.settings.common_address);
        hub.reply(request, header.with(ioa, value.data()));
        Ok(())
    }

    /// Answers an interrogation from the image, as soon as that is worth reading.
    pub fn interrogate(&mut self, request: &Request, hub: &mut Hub) -> Result<(), Refusal> {
        let group = hub.groups.get(&request.group);
        if self.waiting.len() >= MAX_WAITING
            || !group.is_some_and(|g| g.has_room_for_interrogation())
        {
            return Err(Refusal::Busy);
        }
        let deadline = hub.answer_by();
        self.waiting.push(Waiting { request: request.clone(), confirmed: false, deadline });
        self.serve_waiting(hub);
        Ok(())
    }

    /// Tells whether an interrogation was waiting or running.
    pub fn cancel_interrogation(&mut self, deactivation: &Request, hub: &mut Hub) -> bool {
        let cancelled = self.waiting.extract_if(.., |Waiting { request, .. }| {
            request.group == deactivation.group
                && request.asdu.qualifier() == deactivation.asdu.qualifier()
        });
        let waited = cancelled.count() > 0;
        let group = hub.groups.get_mut(&deactivation.group);
        group.is_some_and(|group| group.cancel_interrogation(&deactivation.asdu)) || waited
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.waiting.iter().map(|waiting| waiting.deadline).min()
    }

    pub fn serve_waiting(&mut self, hub: &mut Hub) {
        let now = hub.now.instant;
        let has_something_to_say = self.is_online() || !self.image.is_empty();
        for mut waiting in std::mem::take(&mut self.waiting) {
            if !waiting.confirmed && has_something_to_say {
                hub.confirm(&waiting.request);
                waiting.confirmed = true;
                waiting.deadline = hub.patient_until();
            }
            if !self.complete && self.presence != Presence::Offline && now < waiting.deadline {
                self.waiting.push(waiting);
                continue;
            }
            self.shown = true;
            let request = waiting.request;
            if !waiting.confirmed {
                hub.refuse(&request, &Refusal::Offline);
            } else if let Some(group) = hub.groups.get_mut(&request.group) {
                group.push_interrogation(request.visit, request.asdu);
            }
        }
    }
}
