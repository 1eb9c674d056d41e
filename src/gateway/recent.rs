//! The newest events, in memory, for people to read. Masters are served from the journal.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::journal::{Class, Record};
use crate::settings::StationSettings;

/// Of each class, so that measurements cannot push out a breaker's trip.
pub const RECENT_EVENTS: usize = 1000;

#[derive(Clone)]
pub struct RecentEvent {
    pub record: Record,
    /// `None` if no station has the events now.
    pub station: Option<Arc<StationSettings>>,
    /// Only then: the name of the one that had them.
    pub former_station: String,
}

#[derive(Default)]
pub struct Recent([VecDeque<RecentEvent>; 2]);

impl Recent {
    pub fn push(&mut self, event: RecentEvent) {
        let class = &mut self.0[Class::of(event.record.asdu.type_id) as usize];
        if class.len() == RECENT_EVENTS {
            class.pop_front();
        }
        class.push_back(event);
    }

    pub fn copy(&self) -> Vec<RecentEvent> {
        self.0.iter().flatten().cloned().collect()
    }

    pub fn take(&mut self) -> impl Iterator<Item = Record> + use<> {
        std::mem::take(&mut self.0).into_iter().flatten().map(|event| event.record)
    }
}
