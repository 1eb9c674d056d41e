//! The last word on points that a group no longer has. No image holds them, so they wait here.

use std::collections::BTreeMap;

use super::stream::{Position, Stream};
use super::view::{Images, View};
use crate::asdu::{Asdu, Cause, CommonAddress, Sizes};
use crate::gateway::image::{Key, Points, Value};
use crate::settings::GroupSettings;

/// More than a gateway can have at once, so only a group that misses many reloads loses any.
const MAX_POINTS: usize = 2_000_000;

#[derive(Default)]
pub struct Farewells {
    points: BTreeMap<(CommonAddress, Key), Value>,
    /// They follow all that was said before.
    after: Option<Position>,
}

impl Farewells {
    pub fn push(&mut self, asdu: &Asdu, end: Position) {
        self.after = Some(end);
        for object in asdu.objects().take(MAX_POINTS.saturating_sub(self.points.len())) {
            let point = Key::of(asdu.type_id, object.ioa).map(|key| (asdu.common_address, key));
            self.points.extend(point.zip(Some(Value::of(asdu, object))));
        }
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
