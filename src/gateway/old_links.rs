//! Which links old masters have, where each is in the journal, and whether its outstation lives.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Gateway;
use super::image::Presence;
use super::message::GroupId;
use super::routing::Action;
use super::stand_in::{Member, StandIn, StandInSettings};
use crate::journal::{Reader, Request};
use crate::settings::{StationId, split_cursor_name};

/// A link's place in the journal, from before a start or a reload.
struct Place {
    name: String,
    cursor: u64,
    /// Each station's `due_from`, by its first name. A stored cursor does not tell them.
    stations: Option<BTreeMap<Arc<str>, u64>>,
    /// The configuration has no link of this name.
    is_gone: bool,
}

impl Place {
    /// The first record of the station that it holds, if it is known to have had the station.
    fn holds_from(&self, member: &Member) -> Option<u64> {
        let due_from = self.stations.as_ref()?.get(&member.first_name)?;
        Some(self.cursor.max(*due_from))
    }

    /// Whether the events that it holds may now be due to this link.
    fn is_due_to(&self, link: &StandInSettings, members: &[Member], is_new: bool) -> bool {
        let Some((master, address)) = split_cursor_name(&self.name) else { return false };
        let is_same_master = master == link.master;
        match &self.stations {
            Some(stations) => {
                members.iter().any(|member| stations.contains_key(&member.first_name))
                    && (is_same_master || (self.is_gone && is_new))
            }
            None if is_same_master && address == link.link => true,
            None => self.is_gone && is_new && (is_same_master || address == link.link),
        }
    }
}

impl Gateway {
    /// Takes all the links of a configuration, after its stations, and returns their ids. `stored`
    /// has the cursors from the disk.
    pub fn configure_stand_ins(
        &mut self,
        links: Vec<StandInSettings>,
        stored: &BTreeMap<String, u64>,
    ) -> Vec<GroupId> {
        let places = self.earlier_places(&links, stored);
        let earlier = std::mem::take(&mut self.router.stand_ins).into_iter();
        let mut earlier =
            BTreeMap::from_iter(earlier.map(|(id, it)| (it.settings.cursor_name(), (id, it))));

        let (end, now, mut ids) = (self.router.next_seq, self.context.now.instant, Vec::new());
        let mut passed_on = BTreeSet::new();
        self.context.stood_in.clear();
        for settings in links {
            let name = settings.cursor_name();
            let mut members =
                Vec::from_iter(settings.stations.iter().filter_map(|&it| self.member(it)));
            let is_new = places.iter().all(|it| it.name != name);
            let due = places.iter().filter(|it| it.is_due_to(&settings, &members, is_new));
            let due = Vec::from_iter(due);
            let stored_from =
                due.iter().filter(|it| it.stations.is_none()).map(|it| it.cursor).min();
            for member in &mut members {
                let known = due.iter().filter_map(|it| it.holds_from(member)).min();
                member.due_from = known.or(stored_from).unwrap_or(0);
            }
            passed_on.extend(due.iter().filter(|it| it.is_gone).map(|it| it.name.clone()));
            let carries_on = due.iter().all(|it| it.name == name);
            let kept = carries_on.then(|| earlier.remove(&name)).flatten();
            let (id, mut stand_in) = kept.unwrap_or_else(|| {
                // A link that is really new has had all until now.
                let cursor = due.iter().map(|it| it.cursor).min().unwrap_or(end);
                let mut stand_in = StandIn::new(settings.clone(), cursor, end, now);
                earlier.get(&name).inspect(|(_, it)| stand_in.take_over_from(it));
                self.stand_ins_made += 1;
                (Reader(usize::MAX - self.stand_ins_made), stand_in)
            });
            for (position, member) in members.iter().enumerate() {
                *self.context.stood_in.entry(member.id).or_default() |= position == 0;
            }
            stand_in.set_members(members, now);
            stand_in.settings = settings;
            self.router.stand_ins.insert(id, stand_in);
            ids.push(id);
        }
        for (id, mut stand_in) in earlier.into_values() {
            stand_in.give_up_outcomes();
            self.with_each_station(|parts, _| parts.source.handle_group_left(id));
        }
        let absent = places.into_iter().filter(|it| it.is_gone && !passed_on.contains(&it.name));
        self.absent_links = absent.map(|it| (it.name, it.cursor)).collect();
        // A later link would take such a place for its own, and repeat what was confirmed since.
        let forget = passed_on.into_iter().map(Request::ForgetReader);
        self.router.actions.extend(forget.map(Action::Journal));
        self.review_stand_ins();
        ids
    }

    fn earlier_places(
        &self,
        links: &[StandInSettings],
        stored: &BTreeMap<String, u64>,
    ) -> Vec<Place> {
        let groups = self.router.groups.values().map(|group| group.settings.name.clone());
        let names =
            BTreeSet::from_iter(links.iter().map(StandInSettings::cursor_name).chain(groups));
        let place = |name: String, cursor, stations| Place {
            is_gone: !names.contains(&name),
            name,
            cursor,
            stations,
        };
        let running = self.router.stand_ins.values().map(|link| {
            let stations =
                link.members.iter().map(|it| (Arc::clone(&it.first_name), it.due_from)).collect();
            place(link.settings.cursor_name(), link.cursor(), Some(stations))
        });
        let stored = stored.iter().filter(|(name, _)| split_cursor_name(name).is_some());
        // As in the journal, an absent link's place is kept until all the others have passed it.
        let needed = self.readers().into_iter().map(|(.., cursor)| cursor).min().unwrap_or(0);
        let stored =
            stored.chain(self.absent_links.iter().filter(|(_, cursor)| needed <= **cursor));
        running.chain(stored.map(|(name, &cursor)| place(name.clone(), cursor, None))).collect()
    }

    fn member(&self, id: StationId) -> Option<Member> {
        let image = &self.stations.get(&id)?.image;
        let own_address = image.settings.outstation()?.common_address;
        Some(Member {
            id,
            own_address,
            first_name: Arc::clone(&image.identity.first_name),
            due_from: 0,
        })
    }

    /// Follows each change of a station's presence.
    pub(super) fn review_stand_ins(&mut self) {
        for stand_in in self.router.stand_ins.values_mut() {
            let stations = stand_in.members.iter().filter_map(|it| self.stations.get(&it.id));
            let all = Vec::from_iter(stations.map(|station| station.image.presence));
            let best =
                [Presence::Online, Presence::Offline].into_iter().find(|it| all.contains(it));
            stand_in.set_presence(best.unwrap_or(Presence::Unknown));
        }
    }
}
