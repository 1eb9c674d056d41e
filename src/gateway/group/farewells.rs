//! The last word on points that a group no longer has. No image holds them, so they wait here,
//! and in a saved file: after a restart nothing else knows that the group had them.

use std::collections::BTreeMap;

use super::stream::{Position, Stream};
use super::view::{Images, View};
use super::window::Window;
use crate::asdu::{Asdu, Cause, CommonAddress, Sizes};
use crate::gateway::image::{Key, Points, Value};
use crate::settings::GroupSettings;

/// More than a gateway can have at once, so only a group that misses many reloads loses any.
const MAX_POINTS: usize = 2_000_000;

/// Of the saved file with those that are not acknowledged.
pub const SAVED_FAREWELLS: &str = "farewells";

#[derive(Default)]
pub struct Farewells {
    points: BTreeMap<(CommonAddress, Key), Value>,
    /// They follow all that was said before.
    after: Option<Position>,
    is_saved: bool,
}

impl Farewells {
    pub fn push(&mut self, asdu: &Asdu, end: Position) {
        self.after = Some(end);
        for object in asdu.objects().take(MAX_POINTS.saturating_sub(self.points.len())) {
            let point = Key::of(asdu.type_id, object.ioa).map(|key| (asdu.common_address, key));
            self.points.extend(point.zip(Some(Value::of(asdu, object))));
        }
    }

    pub fn restore(
        &mut self,
        mut saved: &[u8],
        mut is_wanted: impl FnMut(CommonAddress) -> bool,
        end: Position,
    ) {
        while let Some((&len, rest)) = saved.split_first()
            && let Some((octets, rest)) = rest.split_at_checked(len.into())
        {
            if let Ok(asdu) = Asdu::decode(octets, Sizes::IEC104)
                && is_wanted(asdu.common_address)
            {
                self.push(&asdu, end);
                self.is_saved = true;
            }
            saved = rest;
        }
    }

    /// The content of the saved file.
    pub fn save(&mut self, window: &Window) -> Vec<u8> {
        let waiting = self.points.iter().map(|(&(station, key), value)| {
            value.header(Cause::SPONTANEOUS, station).with(key.ioa(), value.data())
        });
        let mut content = Vec::new();
        for asdu in window.farewells().cloned().chain(waiting) {
            content.push(asdu.encoded_len(Sizes::IEC104) as u8);
            asdu.encode_104(&mut content);
        }
        self.is_saved = !content.is_empty();
        content
    }

    /// Tells, once, that all that was saved is acknowledged.
    pub fn poll_delivered(&mut self, window: &Window) -> bool {
        let is_delivered =
            self.is_saved && self.points.is_empty() && window.farewells().next().is_none();
        self.is_saved &= !is_delivered;
        is_delivered
    }

    pub fn take(
        &mut self,
        stream: &Stream,
        group: &GroupSettings,
        view: &View<impl Images>,
    ) -> Option<Asdu> {
        self.after.filter(|&after| stream.distance_to(after) == 0)?;
        let mut packed: Option<(Value, Asdu)> = None;
        while let Some(entry) = self.points.first_entry() {
            let (&(station, key), value) = (entry.key(), *entry.get());
            let points = view.images.owner(station, key.ioa()).map(|image| &image.points);
            // A point that has come back speaks for itself, but a counter may not for a long time.
            let speaks = |it: &Points| it.shows(key) && !(key.is_counter() && it.is_unheard(key));
            if !(group.sees(station) && points.is_some_and(speaks)) {
                let (form, asdu) = packed
                    .get_or_insert_with(|| (value, value.header(Cause::SPONTANEOUS, station)));
                let belongs = asdu.common_address == station && value.has_form_of(form);
                if !belongs || !asdu.has_room_for(key.ioa(), Sizes::IEC104, view.max_len) {
                    break;
                }
                asdu.push(key.ioa(), value.data());
            }
            entry.remove();
        }
        packed.map(|(_, asdu)| asdu)
    }
}
