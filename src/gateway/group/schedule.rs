//! The order of sending, which `Group::next` states.

use std::sync::Arc;

use super::Group;
use super::packing::Queue;
use super::view::{Images, View};
use super::window::{Item, Kind};
use crate::asdu::Asdu;

/// A reply keeps its place behind this many older ASDUs, so that a command's termination follows
/// its return information. It overtakes a longer queue.
const SHORT_WAIT: u64 = 32;
/// Present values and files each get one turn in this many while the stream never runs dry.
pub const TURNS: u8 = 4;

impl Group {
    /// The caller sends it at once, and later acknowledges it or stops the group.
    pub fn next(&mut self, view: &View<impl Images>) -> Option<Arc<Asdu>> {
        // The first that has something is sent.
        let order = [
            Self::unacknowledged,
            Self::initialisation,
            Self::stream_just_ahead_of_a_reply,
            Self::reply,
            Self::test_value,
            Self::present_value_or_file_in_its_turn,
            Self::event_or_change,
            Self::present_value,
            Self::farewell,
            Self::file,
            Self::history,
        ];
        self.overtake_a_hung_disk(view);
        let is_resending = !self.window.resend.is_empty();
        let item = loop {
            let item = order.iter().find_map(|take| take(self, view))?;
            if let Some(first) = self.losses.fit(item, &mut self.window, &self.settings.name, view)
            {
                break first;
            }
        };
        let (mut asdu, kind, is_event) = (Arc::clone(&item.asdu), item.kind, item.seq().is_some());
        self.window.handle_sent(item);
        if matches!(kind, Kind::Event(_)) && self.settings.packs_events {
            let is_resending = is_resending || !self.window.resend.is_empty();
            self.pack(&mut asdu, if is_resending { Queue::Resend } else { Queue::Stream }, view);
        }
        self.forces.apply(kind, &mut asdu);
        self.receipts.handle_sent(&asdu, self.window.frames_under_way(), view.now);
        // To a receipt the bit means that nothing operated. An event has it from when it happened.
        if view.testing.contains(&asdu.common_address) && !is_event {
            Arc::make_mut(&mut asdu).test = true;
        }
        Some(asdu)
    }

    fn overtake_a_hung_disk(&mut self, view: &View<impl Images>) {
        let is_hung = self.storage.overdue_at().is_some_and(|at| at <= view.now);
        let was_overtaking = self.is_overtaking;
        self.is_overtaking = is_hung && self.stream.events.needs_journal();
        if self.is_overtaking {
            self.present.events_were_set_aside |= !was_overtaking;
            self.present.overtake(self.stream.events.end());
            self.stream.collapse_changes(&mut self.present);
        }
    }

    fn unacknowledged(&mut self, view: &View<impl Images>) -> Option<Item> {
        loop {
            let item = self.window.resend.pop_front()?;
            let (kind, Some(_)) = (item.kind, item.seq()) else { return Some(item) };
            if let Some(record) = self.losses.restate(item.into_record(), &self.settings, view) {
                return Some(Item::of(kind, record));
            }
        }
    }

    fn initialisation(&mut self, _: &View<impl Images>) -> Option<Item> {
        // A process reset is confirmed before the end of initialisation that it causes.
        let first = self.initialisations.first_entry();
        let asdu = first.filter(|_| !self.answers.confirms_process_reset())?.remove();
        Some(Item::new(Kind::Initialisation, asdu))
    }

    fn stream_just_ahead_of_a_reply(&mut self, view: &View<impl Images>) -> Option<Item> {
        self.stream.events.advance();
        let distance = self.stream.distance_to(self.answers.next_reply_at()?);
        if (1..=SHORT_WAIT).contains(&distance) { self.event_or_change(view) } else { None }
    }

    fn reply(&mut self, _: &View<impl Images>) -> Option<Item> {
        self.answers.take_reply()
    }

    fn test_value(&mut self, view: &View<impl Images>) -> Option<Item> {
        Some(Item::new(Kind::Change, self.forces.take(view.now, view.zone)?))
    }

    fn present_value_or_file_in_its_turn(&mut self, view: &View<impl Images>) -> Option<Item> {
        self.turn = (self.turn + 1) % TURNS;
        match self.turn {
            0 => self.present_value(view).or_else(|| self.farewell(view)),
            1 => self.file(view),
            _ => None,
        }
    }

    fn event_or_change(&mut self, view: &View<impl Images>) -> Option<Item> {
        let restate = |record| self.losses.restate(record, &self.settings, view);
        self.stream.take(restate, &mut self.present, view.images)
    }

    /// Interrogated, or else outdated.
    fn present_value(&mut self, view: &View<impl Images>) -> Option<Item> {
        let is_due = |position| self.is_overtaking || self.stream.distance_to(position) == 0;
        if let Some(asdu) = self.answers.take_interrogated(is_due, &self.settings.name, view) {
            return Some(Item::new(Kind::Answer(None), asdu));
        }
        let next_event = self.stream.events.next();
        self.present.catch_up(next_event, &self.settings, view.images);
        let passed = if self.is_overtaking { u64::MAX } else { next_event };
        let asdu = self.present.take(passed, &self.settings, view.images, view.max_len)?;
        Some(Item::new(Kind::Change, asdu))
    }

    fn farewell(&mut self, view: &View<impl Images>) -> Option<Item> {
        let asdu = self.farewells.take(&self.stream, &self.settings, view)?;
        // A point that now has the address in another type must have the last word.
        let station = asdu.common_address;
        for ioa in asdu.objects().map(|it| it.ioa).filter(|_| self.settings.sees(station)) {
            let Some(points) = view.images.owner(station, ioa).map(|it| &it.points) else {
                continue;
            };
            let heirs =
                points.keys_at(ioa).filter(|&it| points.can_repeat(it) && !points.is_unheard(it));
            self.present.mark(station, heirs, self.stream.events.end());
        }
        Some(Item::new(Kind::Farewell, asdu))
    }

    fn file(&mut self, _: &View<impl Images>) -> Option<Item> {
        Some(Item::new(Kind::File, self.files.pop()?))
    }

    fn history(&mut self, view: &View<impl Images>) -> Option<Item> {
        let record = self.storage.backlog.as_mut()?.take(view.now, |record| {
            let record = self.losses.restate(record, &self.settings, view)?;
            self.stream.discarded_until(&record).is_none().then_some(record)
        })?;
        Some(Item::of(Kind::History(record.seq), record))
    }
}
