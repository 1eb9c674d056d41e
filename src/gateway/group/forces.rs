//! Test values that one group is shown in place of the real ones. They are put in as an ASDU
//! leaves, so no image, journal or other group ever has one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::window::Kind;
use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Role};
use crate::gateway::image::{Key, Value};
use crate::util::concerns::Concern;
use crate::util::text::{counted, show_duration};

pub const MAX_FORCES: usize = 1000;

pub type Place = (CommonAddress, Key);

pub struct Force {
    pub station: String,
    /// Its name.
    pub point: String,
    /// With SB.
    pub value: Value,
    pub began: Instant,
    /// The station's time of day then, if the point's changes have a time tag.
    pub began_at: Option<Timestamp>,
    pub until: Instant,
    /// The group's last word on the point is another.
    pub is_due: bool,
}

#[derive(Default)]
pub struct Forces {
    all: BTreeMap<Place, Force>,
    pub concern: Option<Concern>,
}

impl Forces {
    pub fn iter(&self) -> impl Iterator<Item = (Place, &Force)> {
        self.all.iter().map(|(&place, force)| (place, force))
    }

    /// Tells whether there was room.
    pub fn begin(&mut self, place: Place, force: Force) -> bool {
        let has_room = self.all.len() < MAX_FORCES || self.all.contains_key(&place);
        if has_room {
            self.all.insert(place, force);
            self.review_concern();
        }
        has_room
    }

    pub fn end(&mut self, chosen: impl Fn(Place, &Force) -> bool) -> Vec<(Place, Force)> {
        let ended = Vec::from_iter(self.all.extract_if(.., |&place, force| chosen(place, force)));
        if !ended.is_empty() {
            self.review_concern();
        }
        ended
    }

    fn review_concern(&mut self) {
        self.concern = self.all.iter().min_by_key(|(_, it)| it.began).map(|((_, key), first)| {
            let (values, ioa) = (counted(self.all.len(), "test value"), key.ioa());
            let cause = format!(
                "it is shown {values}, the first at IOA {ioa} of {} for {}",
                first.station,
                show_duration(first.until - first.began)
            );
            let remedy = "wait, or use `gw104 force --station NAME --release`";
            Concern::new("forced", cause, remedy, first.began)
        });
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.all.values().map(|force| force.until).min()
    }

    /// Another connection has started, which may have missed them.
    pub fn repeat(&mut self) {
        self.all.values_mut().for_each(|force| force.is_due = true);
    }

    pub fn take(&mut self, now: Instant, zone: &TimeZone) -> Option<Asdu> {
        let (&(station, key), force) = self.all.iter_mut().find(|(_, force)| force.is_due)?;
        force.is_due = false;
        let (header, data) = (force.value.header(Cause::SPONTANEOUS, station), force.value.data());
        Some(match force.began_at.zip(key.family().with_full_tag()) {
            Some((began_at, timed)) => {
                let tag = Cp56::new(began_at + (now - force.began), zone);
                header.header_as(timed).with(key.ioa(), &[data, &tag.0].concat())
            }
            None => header.with(key.ioa(), data),
        })
    }

    /// A real event goes up as it is, and the test value follows it. Anything else gets the test value.
    pub fn apply(&mut self, kind: Kind, asdu: &mut Arc<Asdu>) {
        if self.all.is_empty() || !asdu.type_id.is_monitored() || kind == Kind::Farewell {
            return;
        }
        let mut shown = asdu.header_as(asdu.type_id);
        // An outstation without a clock has no other events than these.
        let is_change_of_state =
            kind == Kind::Change && asdu.type_id.role() == Role::State && !asdu.cause.is_repeated();
        for object in asdu.objects() {
            let mut data = object.data.to_vec();
            let key = Key::of(asdu.type_id, object.ioa);
            let is_event = |force: &Force| match kind {
                Kind::Event(_) | Kind::History(_) => true,
                _ => is_change_of_state && !data.starts_with(force.value.data()),
            };
            match key.and_then(|key| self.all.get_mut(&(asdu.common_address, key))) {
                Some(force) if is_event(force) || force.value.type_id != asdu.type_id.family() => {
                    force.is_due = true
                }
                Some(Force { value, .. }) => {
                    data[..value.data().len()].copy_from_slice(value.data())
                }
                None => {}
            }
            shown.push(object.ioa, &data);
        }
        *asdu = Arc::new(shown);
    }
}
