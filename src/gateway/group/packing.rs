//! Events that have had to wait share an ASDU. None waits for company, or overtakes anything.

use std::sync::Arc;

use super::Group;
use super::view::{Images, View};
use super::window::{Item, Kind};
use crate::asdu::Asdu;
use crate::journal::Record;

/// Where the events that follow are waiting.
#[derive(Clone, Copy)]
pub enum Queue {
    Resend,
    Stream,
}

impl Group {
    /// Adds the events that are next in `queue` to `asdu`, which is an event that is being sent.
    pub(super) fn pack(&mut self, asdu: &mut Arc<Asdu>, queue: Queue, view: &View<impl Images>) {
        while let Some(record) = match queue {
            Queue::Resend => self.take_alike_to_resend(asdu, view),
            Queue::Stream => self.take_alike_from_stream(asdu, view),
        } {
            Arc::make_mut(asdu).append(&record.asdu);
            self.window.add_to_last_frame(Item::of(Kind::Event(record.seq), record));
        }
    }

    fn take_alike_to_resend(&mut self, asdu: &Asdu, view: &View<impl Images>) -> Option<Record> {
        let next = self.window.resend.front().filter(|it| matches!(it.kind, Kind::Event(_)))?;
        let next = Some(next.clone().into_record());
        let record =
            if_alike(next.filter(|it| view.register.is_for(it, &self.settings))?, asdu, view)?;
        self.window.resend.pop_front();
        Some(record)
    }

    fn take_alike_from_stream(&mut self, asdu: &Asdu, view: &View<impl Images>) -> Option<Record> {
        loop {
            self.stream.events.advance();
            if self.answers.next_reply_at().is_some_and(|at| self.stream.distance_to(at) == 0) {
                return None;
            }
            let next = self.stream.peek_event().filter(|it| it.seq < self.waited_before)?;
            if !view.register.is_for(next, &self.settings) {
                self.stream.events.take();
                continue;
            }
            let record = if_alike(next.clone(), asdu, view)?;
            if self.stream.discarded_until(&record).is_some() {
                return None;
            }
            self.stream.events.take();
            self.present.handle_event_sent(&record, self.stream.events.end(), view.images);
            return Some(record);
        }
    }
}

/// The record in the terms now in force, if it can join `asdu`. What cannot be put into those terms
/// is left for its own turn, which accounts for it.
fn if_alike<I>(record: Record, asdu: &Asdu, view: &View<I>) -> Option<Record> {
    let record = view.register.restate(record, view.zone).ok()??;
    let is_alike =
        asdu.can_append(&record.asdu, view.max_len) && view.register.reshape(&record).is_none();
    is_alike.then_some(record)
}
