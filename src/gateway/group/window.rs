//! What a group has been sent and has not acknowledged. A new connection gets it again, first.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::asdu::Asdu;
use crate::journal::{Description, Record};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Event(u64),
    /// An event of a paced backlog.
    History(u64),
    Initialisation,
    Change,
    /// The last word on points that the group no longer has.
    Farewell,
    /// With the serial number of its request, unless it is from an interrogation of the image.
    Answer(Option<u64>),
    /// An answer that is on its way, and is not to be sent again.
    WrittenOff,
    File,
}

#[derive(Clone)]
pub struct Item {
    pub kind: Kind,
    pub asdu: Arc<Asdu>,
    description: Option<Arc<Description>>,
}

impl Item {
    pub fn new(kind: Kind, asdu: impl Into<Arc<Asdu>>) -> Self {
        Self { kind, asdu: asdu.into(), description: None }
    }

    pub fn of(kind: Kind, record: Record) -> Self {
        Self { kind, asdu: record.asdu, description: record.description }
    }

    pub fn is_answer(&self) -> bool {
        matches!(self.kind, Kind::Answer(_))
    }

    /// The number of its record, if it is an event.
    pub fn seq(&self) -> Option<u64> {
        if let Kind::Event(seq) | Kind::History(seq) = self.kind { Some(seq) } else { None }
    }

    pub fn into_record(self) -> Record {
        Record { seq: self.seq().unwrap_or(0), asdu: self.asdu, description: self.description }
    }
}

#[derive(Default)]
pub struct Window {
    unacknowledged: VecDeque<Item>,
    /// How many of those each frame has.
    frames: VecDeque<usize>,
    pub resend: VecDeque<Item>,
}

impl Window {
    pub fn handle_sent(&mut self, item: Item) {
        self.frames.push_back(0);
        self.add_to_last_frame(item);
    }

    pub fn add_to_last_frame(&mut self, item: Item) {
        if let Some(items) = self.frames.back_mut() {
            *items += 1;
            self.unacknowledged.push_back(item);
        }
    }

    pub fn frames_under_way(&self) -> usize {
        self.frames.len()
    }

    pub fn acknowledge(&mut self, frames: usize) {
        let items: usize = self.frames.drain(..frames.min(self.frames.len())).sum();
        self.unacknowledged.drain(..items);
    }

    /// The connection is gone, or no longer the started one.
    pub fn take_back(&mut self) {
        self.frames.clear();
        self.unacknowledged.append(&mut self.resend);
        std::mem::swap(&mut self.unacknowledged, &mut self.resend);
        self.resend.retain(|item| item.kind != Kind::WrittenOff);
    }

    /// Returns the chosen answers, none of which is sent again.
    pub fn write_off(&mut self, chosen: impl Fn(&Asdu) -> bool) -> Vec<Arc<Asdu>> {
        let mut answers = Vec::new();
        for item in self.unacknowledged.iter_mut().chain(&mut self.resend) {
            if item.is_answer() && chosen(&item.asdu) {
                item.kind = Kind::WrittenOff;
                answers.push(Arc::clone(&item.asdu));
            }
        }
        self.resend.retain(|item| item.kind != Kind::WrittenOff);
        answers
    }

    pub fn farewells(&self) -> impl Iterator<Item = &Asdu> {
        let all = self.unacknowledged.iter().chain(&self.resend);
        all.filter(|item| item.kind == Kind::Farewell).map(|item| &*item.asdu)
    }

    /// Of all that is under way, oldest first.
    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.unacknowledged.iter().chain(&self.resend).map(|item| item.kind)
    }
}
