//! Stores what groups are yet to hear of points that a reload has taken away, and passes it to new groups.

use tracing::warn;

use super::Gateway;
use super::context::saved_key;
use super::group::{Images, SAVED_FAREWELLS, saved_name};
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
        for name in earlier {
            self.pass_on_farewells(name, new);
        }
        new.iter().for_each(|&id| self.save_farewells(id));
    }

    fn pass_on_farewells(&mut self, name: &str, heirs: &[GroupId]) {
        let Some(saved) = self.context.saved.get(&key_of(name)) else { return };
        let is_gone = self.router.groups.values().all(|it| it.settings.name != name);
        for (_, heir) in self.router.groups.iter_mut().filter(|(id, _)| heirs.contains(id)) {
            let unseen = heir.inherit_farewells(saved).into_iter();
            for station in
                unseen.filter(|&it| is_gone && self.stations.sharing(it).next().is_none())
            {
                warn!(
                    "group {name} is gone before it has heard the last of common address {station}, \
                     and the new group {} does not get that; if the two are one, restart with the \
                     old name before its master connects, and rename it in a reload of its own",
                    heir.settings.name
                );
            }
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
