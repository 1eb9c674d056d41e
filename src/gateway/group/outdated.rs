//! The points of which a group has not been sent the present value.

use std::collections::BTreeSet;

use super::Images;
use crate::asdu::{Asdu, Cause, CommonAddress};
use crate::gateway::image::{Image, Key, Value};

#[derive(Default)]
pub struct Outdated {
    points: BTreeSet<(CommonAddress, Key)>,
    /// Present values wait for the events before this number, which are older.
    after: u64,
    /// The last point sent, so that busy points cannot starve the ones behind them.
    resume: Option<(CommonAddress, Key)>,
}

pub fn keys(asdu: &Asdu) -> impl Iterator<Item = Key> {
    asdu.objects().filter_map(|object| Key::of(asdu.type_id, object.ioa))
}

impl Outdated {
    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    pub fn mark(&mut self, station: CommonAddress, keys: impl Iterator<Item = Key>, after: u64) {
        if self.points.is_empty() {
            self.after = after;
        }
        self.points.extend(keys.filter(|key| !key.is_counter()).map(|key| (station, key)));
    }

    /// Whatever waits now goes behind the events before this number.
    pub fn defer(&mut self, after: u64) {
        self.after = self.after.max(after);
    }

    /// The ASDU is on its way, and whatever is newer follows it in order.
    pub fn clear(&mut self, asdu: &Asdu) {
        if !self.is_empty() {
            keys(asdu).for_each(|key| _ = self.points.remove(&(asdu.common_address, key)));
        }
    }

    /// An old event must not be the last word on a point that has since changed without one.
    pub fn review(&mut self, event: &Asdu, image: &Image, after: u64) {
        for object in event.objects() {
            let Some(key) = Key::of(event.type_id, object.ioa) else { continue };
            let Some(present) = image.get(key).filter(|_| !image.is_unheard(key)) else { continue };
            if image.is_from_event(key) {
                self.points.remove(&(event.common_address, key));
            } else if !present.says_the_same(&Value::of(event, object)) {
                self.mark(event.common_address, [key].into_iter(), after);
            }
        }
    }

    pub fn take(&mut self, next_event: u64, images: &impl Images, max_len: usize) -> Option<Asdu> {
        while next_event >= self.after {
            let onward = self.resume.and_then(|resume| self.points.range(resume..).next());
            let first @ (station, _) = *onward.or(self.points.first())?;
            let waiting = self.points.range(first..).take_while(|point| point.0 == station);
            let (asdu, used) = match images.image(station) {
                Some(image) => {
                    image.pack(waiting.map(|point| point.1), Cause::SPONTANEOUS, station, max_len)
                }
                None => (None, waiting.count()),
            };
            let taken = self.points.extract_if(first.., |_| true).take(used).last();
            self.resume = taken.map(|(station, key)| (station, key.next()));
            if asdu.is_some() {
                return asdu;
            }
        }
        None
    }
}
