//! Cyclic data and the background scan.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::interface::Scope;
use super::parameters::Parameters;
use crate::asdu::Cause;
use crate::gateway::image::Key;
use crate::settings::Monitored;

struct Cycle {
    cause: Cause,
    period: Duration,
    due: Instant,
    keys: Vec<Key>,
}

pub struct Cycles(Vec<Cycle>);

impl Cycles {
    pub fn new(scope: &Scope) -> Self {
        let now = scope.now();
        let mut members = BTreeMap::<_, Vec<Key>>::new();
        for Monitored { ioa, type_id, extras, .. } in scope.image.settings.monitored() {
            for (cause, period) in
                [(Cause::CYCLIC, extras.cyclic), (Cause::BACKGROUND, extras.background)]
            {
                if let Some(period) = period {
                    members.entry((cause, period)).or_default().extend(Key::of(type_id, ioa));
                }
            }
        }
        let cycle = |((cause, period), mut keys): ((Cause, Duration), Vec<Key>)| {
            keys.sort_unstable();
            Cycle { cause, period, due: now + period, keys }
        };
        Self(members.into_iter().map(cycle).collect())
    }

    pub fn carry_on_from(&mut self, old: &Self) {
        for cycle in &mut self.0 {
            let same = old.0.iter().find(|it| (it.cause, it.period) == (cycle.cause, cycle.period));
            cycle.due = same.map_or(cycle.due, |same| same.due);
        }
    }

    pub fn proceed(&mut self, parameters: &Parameters, scope: &mut Scope) -> Option<Instant> {
        let now = scope.now();
        for cycle in self.0.iter_mut().filter(|cycle| cycle.due <= now) {
            // Keeps the beat, but does not catch up on turns that were missed.
            let on_beat = cycle.due + cycle.period;
            cycle.due = if on_beat > now { on_beat } else { now + cycle.period };
            let wanted = |key: &Key| {
                let paused = cycle.cause == Cause::CYCLIC && parameters.is_paused(key.ioa());
                !paused && !scope.image.points.is_unheard(*key)
            };
            let keys: Vec<_> = cycle.keys.iter().copied().filter(wanted).collect();
            scope.image.publish(&keys, cycle.cause, scope.context, scope.out);
        }
        self.0.iter().map(|cycle| cycle.due).min()
    }
}
