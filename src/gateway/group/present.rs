//! The points of which a group has not been sent the present value. That value is read from the
//! image when it is sent, and waits for the events that are older.

use std::collections::BTreeSet;

use super::view::Images;
use crate::asdu::{Asdu, Cause, CommonAddress, Role};
use crate::gateway::image::{Image, Key, Value};
use crate::journal::Record;
use crate::settings::GroupSettings;

#[derive(Default)]
pub struct PresentValues {
    outdated: BTreeSet<(CommonAddress, Key)>,
    /// They wait for the events before this number, which are older.
    after: u64,
    /// The last point sent, so that busy points cannot starve the ones behind them.
    resume: Option<(CommonAddress, Key)>,
    /// Events before this number may be older than a change that left the stream.
    ordered_from: u64,
    /// Events before this number may be older than a held change, which only other groups got.
    followed_from: u64,
    /// Events were lost, so every point is outdated once those before this number are sent.
    repair_after: Option<u64>,
    /// Events have gone to the backlog, so the points that they changed are outdated.
    pub events_were_set_aside: bool,
    /// With this many points outdated, those that no image has are forgotten.
    sweep_at: usize,
}

/// Sweeping after so many more points costs little for each.
const SWEEP_EVERY: usize = 50_000;

fn keys(asdu: &Asdu) -> impl Iterator<Item = Key> {
    asdu.objects().filter_map(|object| Key::of(asdu.type_id, object.ioa))
}

impl PresentValues {
    /// `end`, here and below, is the number that the next new event will have.
    pub fn new(end: u64) -> Self {
        Self { ordered_from: end, followed_from: end, ..Self::default() }
    }

    /// The group may now see stations that it did not.
    pub fn handle_other_stations(&mut self, end: u64) {
        self.ordered_from = end;
        self.followed_from = end;
    }

    pub fn is_empty(&self) -> bool {
        self.outdated.is_empty()
    }

    pub fn mark(&mut self, station: CommonAddress, keys: impl Iterator<Item = Key>, after: u64) {
        if self.outdated.is_empty() {
            self.after = after;
        }
        self.outdated.extend(keys.map(|key| (station, key)));
    }

    /// The change will not be sent.
    pub fn replace_change(&mut self, change: &Asdu, end: u64) {
        self.ordered_from = end;
        // The next cycle comes soon. The next background scan may be hours away.
        if change.cause != Cause::CYCLIC {
            self.mark(change.common_address, keys(change), end);
        }
    }

    /// The event will not be sent.
    pub fn replace_event(&mut self, event: &Asdu, end: u64) {
        self.mark(event.common_address, keys(event).filter(|key| !key.is_counter()), end);
    }

    /// Present values go ahead of the events before `end`, which must then not be the last word.
    pub fn overtake(&mut self, end: u64) {
        self.ordered_from = end;
    }

    /// An outstation that invents points must not fill the memory through an absent group.
    pub fn forget_unlearned(&mut self, image: &Image) {
        if self.outdated.len() >= self.sweep_at {
            self.outdated.retain(|&(address, key)| {
                !image.settings.owns(address, key.ioa()) || image.points.shows(key)
            });
            self.sweep_at = self.outdated.len() + SWEEP_EVERY;
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.outdated.len()
    }

    /// Tells whether this loss of events is the first since the last repair.
    pub fn handle_loss(&mut self, end: u64) -> bool {
        let is_first = self.repair_after.is_none();
        self.repair_after.get_or_insert(end);
        is_first
    }

    /// After a stop, whatever waits goes behind the events from that time.
    pub fn handle_start(&mut self) {
        self.after = self.after.max(self.ordered_from);
    }

    /// The ASDU is on its way, and whatever is newer follows it in order.
    pub fn clear(&mut self, asdu: &Asdu) {
        if !self.is_empty() {
            keys(asdu).for_each(|key| _ = self.outdated.remove(&(asdu.common_address, key)));
        }
    }

    /// An old event must not be the last word on a point that has since changed without one.
    pub fn handle_event_sent(&mut self, record: &Record, end: u64, images: &impl Images) {
        let (event, station) = (&record.asdu, record.asdu.common_address);
        let is_old = record.seq < self.ordered_from;
        let image = is_old.then(|| images.owner(station, event.first().ioa)).flatten();
        let Some(Image { points, .. }) = image else { return self.clear(event) };
        for object in event.objects() {
            let Some(key) = Key::of(event.type_id, object.ioa) else { continue };
            let Some(present) = points.get(key).filter(|_| !points.is_unheard(key)) else {
                continue;
            };
            let is_outdated = !present.says_the_same(&Value::of(event, object));
            let may_be_the_last =
                record.seq < self.followed_from && event.type_id.role() == Role::Measurement;
            if !points.is_from_event(key) {
                if points.can_repeat(key) && is_outdated {
                    self.mark(station, [key].into_iter(), self.ordered_from);
                }
            } else if is_outdated && may_be_the_last {
                // If the newer event waits after all, it goes first and ends this.
                self.outdated.insert((station, key));
                self.after = self.after.max(end);
            } else {
                self.outdated.remove(&(station, key));
            }
        }
    }

    /// Marks what lost events, or those that were set aside, have left outdated.
    pub fn catch_up(&mut self, next_event: u64, settings: &GroupSettings, images: &impl Images) {
        let repairs = self.repair_after.take_if(|after| *after <= next_event).is_some();
        if !(std::mem::take(&mut self.events_were_set_aside) || repairs) {
            return;
        }
        for image in images.among(..).filter(|it| settings.sees(it.settings.common_address)) {
            let (station, points) = (image.settings.common_address, &image.points);
            let outdated = points
                .keys(false)
                .filter(|&key| points.can_repeat(key) && (repairs || points.is_from_event(key)));
            self.mark(station, outdated, next_event);
        }
    }

    pub fn take(
        &mut self,
        next_event: u64,
        group: &GroupSettings,
        images: &impl Images,
        max_len: usize,
    ) -> Option<Asdu> {
        while next_event >= self.after {
            let onward = self.resume.and_then(|resume| self.outdated.range(resume..).next());
            let first @ (station, key) = *onward.or(self.outdated.first())?;
            let (asdu, used) =
                match images.owner(station, key.ioa()).filter(|_| group.sees(station)) {
                    Some(Image { points, settings, .. }) if points.shows(key) => {
                        let waiting = self.outdated.range(first..);
                        let own = waiting.take_while(|&&(at, key)| {
                            settings.owns(at, key.ioa()) && points.shows(key)
                        });
                        points.pack(own.map(|point| point.1), Cause::SPONTANEOUS, station, max_len)
                    }
                    _ => (None, 1),
                };
            let taken = self.outdated.extract_if(first.., |_| true).take(used).last();
            self.resume = taken.map(|(station, key)| (station, key.next()));
            if asdu.is_some() {
                return asdu;
            }
        }
        None
    }
}
