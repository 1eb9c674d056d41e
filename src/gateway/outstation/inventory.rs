//! Which points an outstation has, kept so that they show even if it is dead after a restart.

use std::time::{Duration, Instant};

use crate::gateway::hub::Hub;
use crate::gateway::image::Key;
use crate::gateway::picture::Picture;

/// So many writes do not wait, because masters already show the new point as good.
const PROMPT_WRITES: u32 = 16;
/// After those, points learned one by one share a write.
const GATHERING: Duration = Duration::from_millis(500);
/// Spares the flash while a garbled outstation invents points.
const REST: Duration = Duration::from_secs(10);

pub struct Inventory {
    pub due: Option<Instant>,
    rested: Option<Instant>,
    prompt_writes: u32,
    /// The outstation has listed its points, so one that it left out need not be remembered.
    listed: bool,
}

impl Inventory {
    pub fn restore(picture: &mut Picture, hub: &Hub) -> Self {
        let content = hub.restore("inventory", picture.settings.common_address);
        let keys = content.as_chunks().0.iter().copied().filter_map(Key::from_octets);
        picture.image.expect(keys.filter(|key| !picture.settings.is_service_object(key.ioa())));
        Self { due: None, rested: None, prompt_writes: PROMPT_WRITES, listed: false }
    }

    pub fn handle_change(&mut self, picture: &Picture, hub: &mut Hub) {
        if let Some(left) = self.prompt_writes.checked_sub(1) {
            self.prompt_writes = left;
            return self.save(picture, hub);
        }
        self.due = self.due.or(self.rested.max(Some(hub.now.instant + GATHERING)));
    }

    /// A station interrogation has come to its end.
    pub fn handle_listed(&mut self, picture: &Picture, hub: &mut Hub) {
        if !std::mem::replace(&mut self.listed, true) {
            self.save(picture, hub);
        }
    }

    pub fn handle_timeout(&mut self, picture: &Picture, hub: &mut Hub) {
        if self.due.is_some_and(|due| due <= hub.now.instant) {
            self.rested = Some(hub.now.instant + REST);
            self.save(picture, hub);
        }
    }

    pub fn save(&mut self, picture: &Picture, hub: &mut Hub) {
        self.due = None;
        let keys = picture.image.keys(self.listed).filter(|&key| !picture.is_indicator(key));
        let content: Vec<u8> = keys.flat_map(Key::to_octets).collect();
        hub.save("inventory", picture.settings.common_address, content);
    }
}
