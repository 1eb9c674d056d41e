//! Which points an outstation has, kept so that they show even if it is dead after a restart.

use std::time::{Duration, Instant};

use crate::gateway::image::{Image, Key};
use crate::gateway::source::interface::Scope;

/// Writes of so many blocks in all do not wait, because masters already show the new point as good.
const PROMPT_BLOCKS: usize = 256;
const POINTS_IN_A_BLOCK: usize = 1024;
/// After those, points learned one by one share a write.
const GATHERING: Duration = Duration::from_millis(500);
/// Spares the flash while a garbled outstation invents points.
const REST: Duration = Duration::from_secs(10);
/// A quarter of an hour, and a margin.
const LONGEST_CYCLE: Duration = Duration::from_secs(16 * 60);

pub struct Inventory {
    pub due: Option<Instant>,
    /// Points that come only in a cycle are flagged unless they have come by then.
    pub cycle_due: Option<Instant>,
    /// Masters have been sent some of the last ASDU, whose points may not be stored yet.
    pub went_up: bool,
    rested: Option<Instant>,
    prompt_blocks: usize,
    /// The outstation has listed its points, so one that it left out need not be remembered.
    listed: bool,
}

fn keys_in(stored: &[u8]) -> impl Iterator<Item = Key> {
    stored.as_chunks().0.iter().copied().filter_map(Key::from_octets)
}

impl Inventory {
    pub fn restore(scope: &mut Scope) -> Self {
        let keys = keys_in(scope.restore("inventory"));
        // Another outstation's cycle says nothing of this one.
        let cyclic =
            keys_in(scope.restore("cyclic").strip_prefix(&scope.place()).unwrap_or_default());
        let Image { points, settings, .. } = scope.image;

        points.expect(keys.filter(|key| settings.has_room_for_source_at(key.ioa())));
        cyclic.for_each(|key| scope.image.mark_cyclic(key));
        Self {
            due: None,
            cycle_due: None,
            went_up: false,
            rested: None,
            prompt_blocks: PROMPT_BLOCKS,
            listed: false,
        }
    }

    pub fn handle_change(&mut self, scope: &mut Scope) {
        let blocks = scope.image.points.counts().0.div_ceil(POINTS_IN_A_BLOCK);
        if let Some(left) = self.prompt_blocks.checked_sub(blocks).filter(|_| self.went_up) {
            self.prompt_blocks = left;
            return self.save(scope);
        }
        self.due = self.due.or(self.rested.max(Some(scope.now() + GATHERING)));
    }

    /// A station interrogation has come to its end, and masters are about to get its points.
    pub fn handle_interrogated(&mut self, is_whole: bool, scope: &mut Scope) {
        self.cycle_due.get_or_insert(scope.now() + LONGEST_CYCLE);
        if !self.listed {
            self.listed = is_whole;
            self.save(scope);
        }
    }

    pub fn handle_renumbered(&mut self, scope: &mut Scope) {
        self.listed = false;
        self.save(scope);
    }

    pub fn handle_timeout(&mut self, scope: &mut Scope) {
        if self.cycle_due.take_if(|due| *due <= scope.now()).is_some() {
            scope.image.give_up_cyclic(scope.context, scope.out);
        }
        if self.due.is_some_and(|due| due <= scope.now()) {
            self.rested = Some(scope.now() + REST);
            self.save(scope);
        }
    }

    pub fn save(&mut self, scope: &mut Scope) {
        self.save_as(Some, scope);
    }

    /// `moved` gives each point's place under the settings that will read the file.
    pub fn save_as(&mut self, moved: impl Fn(Key) -> Option<Key>, scope: &mut Scope) {
        self.due = None;
        let image = &*scope.image;
        let keys = || image.points.keys(self.listed).filter(|&key| !image.is_own(key));
        scope.out.save("inventory", keys().filter_map(&moved).flat_map(Key::to_octets).collect());
        let cyclic: Vec<_> = keys()
            .filter(|&key| image.is_cyclic(key))
            .filter_map(&moved)
            .map(Key::to_octets)
            .collect();
        let place = (!cyclic.is_empty()).then(|| scope.place());
        scope.out.save("cyclic", place.into_iter().chain(cyclic).flatten().collect());
    }
}
