//! Stores what groups are yet to hear of points that a reload has taken away, and passes it to new groups.

use super::Gateway;
use super::context::saved_key;
use super::group::{SAVED_FAREWELLS, saved_name};
use super::message::GroupId;

fn key_of(group: &str) -> String {
    saved_key(SAVED_FAREWELLS, saved_name(group))
}

impl Gateway {
    pub(super) fn save_farewells(&mut self, id: GroupId) {
        if let Some(group) = self.router.groups.get_mut(&id) {
            let key = key_of(&group.settings.name);
            let content = group.save_farewells();
            self.router.save(key, content, &mut self.context);
        }
    }

    /// Call it after all groups are added. A `new` one may be one of the `earlier` groups under
    /// another name, and gets the events that any of them still needs. So it gets their farewells too.
    pub fn settle_farewells(&mut self, new: &[GroupId], earlier: &[&str]) {
        let known = self.router.groups.keys().copied().filter(|id| !new.contains(id));
        for id in Vec::from_iter(known) {
            self.save_farewells(id);
        }
        for &id in new {
            if let Some(group) = self.router.groups.get_mut(&id) {
                let saved = earlier.iter().filter_map(|name| self.context.saved.get(&key_of(name)));
                saved.for_each(|content| group.inherit_farewells(content));
            }
            self.save_farewells(id);
        }
    }

    /// Ends a start. An absent group's are kept for as long as the journal keeps its cursor.
    pub fn retain_farewells(&mut self, with_cursors: &[&str]) {
        let present = self.router.groups.values().map(|it| it.settings.name.as_str());
        let kept = Vec::from_iter(present.chain(with_cursors.iter().copied()).map(key_of));
        let all = self.context.saved.keys().filter(|key| key.starts_with(SAVED_FAREWELLS));
        for key in Vec::from_iter(all.filter(|key| !kept.contains(key)).cloned()) {
            self.router.save(key, Vec::new(), &mut self.context);
        }
    }
}
