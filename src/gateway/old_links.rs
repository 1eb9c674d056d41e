//! Which links old masters have, where each is in the journal, and whether its outstation lives.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tracing::{info, warn};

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
    /// An earlier configuration had none either, so no station is leaving it now.
    was_gone: bool,
    /// What the configuration now calls its master, as far as a name or a port tells.
    master: Option<String>,
}

/// An old master's name in the new configuration, and a station's first name.
type Pairs = BTreeSet<(String, Arc<str>)>;

/// Which master has which station, before and after.
struct Owners {
    before: Pairs,
    after: Pairs,
}

/// The new name of each old master that has kept its port, and not its name. Both arguments have
/// each master's port by its name.
fn renamed_masters<'a>(
    before: &BTreeMap<&'a str, &str>,
    after: &BTreeMap<&'a str, &str>,
) -> BTreeMap<&'a str, &'a str> {
    let on_same_port =
        |(&was, port): (&&'a str, &&str)| Some((was, *after.iter().find(|(_, it)| *it == port)?.0));
    let mut renamed = BTreeMap::from_iter(before.iter().filter_map(on_same_port));
    // One may take the name of the next, and so on, up to a new name. Any others have only moved.
    let chain_from = |mut was| {
        let mut chain = Vec::new();
        while before.contains_key(was) {
            let is = renamed.remove(was)?;
            chain.push((was, is));
            was = is;
        }
        Some(chain)
    };
    let gone = before.keys().copied().filter(|it| !after.contains_key(it));
    gone.filter_map(chain_from).flatten().collect()
}

fn ports<'a>(links: impl Iterator<Item = &'a StandInSettings>) -> BTreeMap<&'a str, &'a str> {
    links.map(|it| (it.master.as_str(), it.port.as_str())).collect()
}

impl Place {
    fn is_of(&self, link: &StandInSettings) -> bool {
        self.master.as_ref() == Some(&link.master)
    }

    /// The first record of the station that it holds for this link, if it is known to hold any.
    /// They follow a station to another master only if it has left this one, and is new to that.
    fn holds_from(&self, member: &Member, link: &StandInSettings, owners: &Owners) -> Option<u64> {
        let due_from = self.stations.as_ref()?.get(&member.first_name)?;
        let with = |master: &String| (master.clone(), Arc::clone(&member.first_name));
        let has_left = self.master.as_ref().is_none_or(|it| !owners.after.contains(&with(it)));
        let is_due = self.is_of(link) || (has_left && !owners.before.contains(&with(&link.master)));
        is_due.then_some(self.cursor.max(*due_from))
    }

    /// Whether a stored place, whose stations are not known, may hold events for this link.
    fn may_be_due_to(&self, link: &StandInSettings, is_new: bool) -> bool {
        let has_address = split_cursor_name(&self.name).is_some_and(|it| it.1 == link.link);
        let is_anothers = self.was_gone && self.master.is_some() && !self.is_of(link);
        self.stations.is_none()
            && !is_anothers
            && match self.is_gone && is_new {
                true => self.is_of(link) || has_address,
                false => self.is_of(link) && has_address,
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
        let owners = self.owners(&places, &links);
        self.warn_of_events_left(&places, &links, &owners);
        self.end_uploads(&links);
        let earlier = std::mem::take(&mut self.router.stand_ins).into_iter();
        let mut earlier =
            BTreeMap::from_iter(earlier.map(|(id, it)| (it.settings.cursor_name(), (id, it))));

        let (end, now, mut ids) = (self.router.next_seq, self.context.now.instant, Vec::new());
        let (mut passed_on, mut heirs) = (BTreeSet::new(), Vec::new());
        self.context.stood_in.clear();
        for settings in links {
            let name = settings.cursor_name();
            let mut members = self.members_of(&settings);
            let is_new = places.iter().all(|it| it.name != name);
            let holds_from = |place: &Place, it: &Member| place.holds_from(it, &settings, &owners);
            let due = places.iter().filter(|place| {
                place.may_be_due_to(&settings, is_new)
                    || members.iter().any(|it| holds_from(place, it).is_some())
            });
            let due = Vec::from_iter(due);
            let stored_from =
                due.iter().filter(|it| it.stations.is_none()).map(|it| it.cursor).min();
            for member in &mut members {
                let known = due.iter().filter_map(|it| holds_from(it, member)).min();
                member.due_from = known.or(stored_from).unwrap_or(0);
            }
            passed_on.extend(due.iter().filter(|it| it.is_gone).map(|it| it.name.clone()));
            let is_anothers = places.iter().any(|it| it.name == name && !it.is_of(&settings));
            let carries_on = !is_anothers && due.iter().all(|it| it.name == name);
            let kept = carries_on.then(|| earlier.remove(&name)).flatten();
            let (id, mut stand_in) = kept.unwrap_or_else(|| {
                // A link that is really new has had all until now.
                let cursor = due.iter().map(|it| it.cursor).min().unwrap_or(end);
                let mut stand_in = StandIn::new(settings.clone(), cursor, end, now);
                earlier.get(&name).inspect(|(_, it)| stand_in.take_over_from(it));
                self.stand_ins_made += 1;
                (Reader(usize::MAX - self.stand_ins_made), stand_in)
            });
            // Another master has given none of the commands.
            heirs.extend(
                due.iter().filter(|it| it.is_of(&settings)).map(|it| (it.name.clone(), id)),
            );
            for (position, member) in members.iter().enumerate() {
                *self.context.stood_in.entry(member.id).or_default() |= position == 0;
            }
            stand_in.set_members(members, now);
            stand_in.settings = settings;
            self.router.stand_ins.insert(id, stand_in);
            ids.push(id);
        }
        for (name, (id, mut stand_in)) in earlier {
            for (_, heir) in heirs.iter().filter(|(place, _)| *place == name) {
                self.bequeath(id, &mut stand_in, *heir);
            }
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

    /// A link that ends leaves its answers and its selects to one that has its stations now.
    fn bequeath(&mut self, id: GroupId, ended: &mut StandIn, heir_id: GroupId) {
        let Some(heir) = self.router.stand_ins.get_mut(&heir_id) else { return };
        heir.inherit_answers(id, ended);
        for member in &heir.members {
            let station = self.stations.entry(member.id);
            station.and_modify(|it| it.commands.pass_on_selections(id, heir_id));
        }
    }

    /// The journal keeps them only until the other readers have passed them.
    fn warn_of_events_left(
        &mut self,
        places: &[Place],
        links: &[StandInSettings],
        owners: &Owners,
    ) {
        let with_members =
            |link| self.members_of(link).into_iter().map(move |member| (member, link));
        let after = Vec::from_iter(links.iter().flat_map(with_members));
        // The places of the running links come first, in their order.
        for (stand_in, place) in self.router.stand_ins.values_mut().zip(places) {
            if !stand_in.has_events() {
                continue;
            }
            let taken =
                after.iter().filter(|(it, link)| place.holds_from(it, link, owners).is_some());
            let taken = BTreeSet::from_iter(taken.map(|(it, _)| &it.first_name));
            let StandInSettings { master, link, .. } = &stand_in.settings;
            for left in stand_in.members.iter().filter(|it| !taken.contains(&it.first_name)) {
                warn!(
                    "old master {master}: link {link} loses common address {} while events wait, \
                     and may never get them; let a master catch up before a station leaves it",
                    left.own_address
                );
            }
        }
    }

    /// Those of the masters that become read-only.
    fn end_uploads(&mut self, links: &[StandInSettings]) {
        let read_only = links.iter().filter(|it| it.read_only).map(StandInSettings::cursor_name);
        let read_only = BTreeSet::from_iter(read_only);
        let demoted = self.router.stand_ins.iter().filter(|(_, it)| {
            !it.settings.read_only && read_only.contains(&it.settings.cursor_name())
        });
        for id in Vec::from_iter(demoted.map(|(&id, _)| id)) {
            self.with_each_station(|parts, scope| parts.source.handle_read_only(id, scope));
        }
    }

    fn owners(&self, places: &[Place], links: &[StandInSettings]) -> Owners {
        let mut owners = Owners { before: Pairs::new(), after: Pairs::new() };
        for (master, stations) in
            places.iter().filter_map(|it| it.master.as_ref().zip(it.stations.as_ref()))
        {
            owners.before.extend(stations.keys().map(|it| (master.clone(), Arc::clone(it))));
        }
        for link in links {
            let members = self.members_of(link).into_iter();
            owners.after.extend(members.map(|it| (link.master.clone(), it.first_name)));
        }
        owners
    }

    fn earlier_places(
        &self,
        links: &[StandInSettings],
        stored: &BTreeMap<String, u64>,
    ) -> Vec<Place> {
        let groups = self.router.groups.values().map(|group| group.settings.name.clone());
        let names =
            BTreeSet::from_iter(links.iter().map(StandInSettings::cursor_name).chain(groups));
        let after = ports(links.iter());
        let before = ports(self.router.stand_ins.values().map(|it| &it.settings));
        let renamed = renamed_masters(&before, &after);
        for (was, is) in &renamed {
            info!("old master {was} is now called {is}, since that has its port");
        }
        let master_of = |name: &str| {
            let was = split_cursor_name(name)?.0;
            let is = renamed.get(was).copied().unwrap_or(was);
            after.contains_key(is).then(|| is.to_owned())
        };
        let place = |name: String, cursor, stations| Place {
            is_gone: !names.contains(&name),
            was_gone: self.absent_links.contains_key(&name),
            master: master_of(&name),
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

    fn members_of(&self, link: &StandInSettings) -> Vec<Member> {
        link.stations.iter().filter_map(|&it| self.member(it)).collect()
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
