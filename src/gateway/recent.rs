//! The newest events, in memory, for people to read. Masters are served from the journal.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use crate::asdu::Asdu;
use crate::journal::Class;
use crate::settings::StationSettings;

/// Of each class, so that measurements cannot push out a breaker's trip.
const KEPT: usize = 1000;

#[derive(Clone)]
pub struct RecentEvent {
    pub number: u64,
    pub asdu: Arc<Asdu>,
    /// Gone when a reload has changed the station, whose IOAs may then mean other points.
    pub station: Weak<StationSettings>,
}

#[derive(Default)]
pub struct Recent([VecDeque<RecentEvent>; 2]);

impl Recent {
    pub fn push(&mut self, event: RecentEvent) {
        let class = &mut self.0[Class::of(event.asdu.type_id) as usize];
        if class.len() == KEPT {
            class.pop_front();
        }
        class.push_back(event);
    }

    pub fn copy(&self) -> Vec<RecentEvent> {
        self.0.iter().flatten().cloned().collect()
    }
}
