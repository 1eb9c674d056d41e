//! For a group that the gateway dials: whether a call is needed, and how an exchange opens.

use std::sync::Arc;

use super::{Group, Item, Kind};
use crate::asdu::{Asdu, CommonAddress};

/// Causes of initialisation that only say why the gateway called.
const OF_A_CALL: std::ops::RangeInclusive<u8> = 32..=34;

pub struct Calls {
    /// No event from this number on is worth a call.
    urgent_until: u64,
    /// One of the untimed changes that wait is.
    urgent_change: bool,
    /// The ends of initialisation for the connection that starts next.
    opening: Vec<Arc<Asdu>>,
}

impl Calls {
    /// The journal does not keep classes, so all that it holds before `end` counts as urgent.
    pub fn new(end: u64) -> Self {
        Self { urgent_until: end, urgent_change: false, opening: Vec::new() }
    }
}

impl Group {
    pub fn wants_call(&self) -> bool {
        self.cursor < self.calls.urgent_until || (self.calls.urgent_change && self.has_changes())
    }

    fn has_changes(&self) -> bool {
        let mut under_way = self.unacknowledged.iter().chain(&self.resend);
        !self.outdated.is_empty()
            || !self.changes.is_empty()
            || under_way.any(|item| item.kind == Kind::Change)
    }

    pub fn note_urgent_event(&mut self, station: CommonAddress, seq: u64) {
        if self.sees(station) {
            self.calls.urgent_until = seq + 1;
        }
    }

    /// Call it before the change is pushed.
    pub fn note_change(&mut self, station: CommonAddress, urgent: bool) {
        self.calls.urgent_change =
            (urgent && self.sees(station)) || (self.calls.urgent_change && self.has_changes());
    }

    pub fn begin_exchange(&mut self, opening: Vec<Arc<Asdu>>) {
        self.calls.opening = opening;
    }

    /// Puts the opening before all else. A real initialisation that still waits takes its place.
    pub(super) fn open_exchange(&mut self) {
        if self.calls.opening.is_empty() {
            return;
        }
        let mut first = std::mem::take(&mut self.initialisations);
        self.resend.retain(|Item { kind, asdu }| {
            if *kind == Kind::Initialisation && !OF_A_CALL.contains(&asdu.qualifier()) {
                first.entry(asdu.common_address).or_insert_with(|| Arc::clone(asdu));
            }
            *kind != Kind::Initialisation
        });
        for asdu in std::mem::take(&mut self.calls.opening) {
            first.entry(asdu.common_address).or_insert(asdu);
        }
        for asdu in first.into_values().rev() {
            self.resend.push_front(Item { kind: Kind::Initialisation, asdu });
        }
    }
}
