//! Moves the engine from one configuration to the next. The first follows an empty one.
//!
//! A reload is a difference. A line carries on if its port and its protocol's settings are as
//! before, and a station if it is still the same link or unit of such a line.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Engine;
use super::channel::LineId;
use super::io::Output;
use super::line::{Line, bus_of};
use crate::asdu::CommonAddress;
use crate::gateway::{Enrolment, Now, Origin};
use crate::iec101::{self, LinkAddress};
use crate::journal;
use crate::settings::{
    self, Attachment, Config, Master, Port, Protocol, SourceSettings, Station, StationId,
};

/// What a station is, on its line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Outstation(LinkAddress, CommonAddress),
    Unit(u8),
}

fn place(station: &Station) -> Option<Place> {
    match (&station.attachment, &station.settings.source) {
        (Attachment::Unit(device), _) => Some(Place::Unit(device.unit)),
        (Attachment::Link(link), SourceSettings::Outstation(own)) => {
            Some(Place::Outstation(*link, own.common_address))
        }
        (Attachment::Link(_), _) => None,
    }
}

/// Its words are stored.
fn enrolment(station: &Station, config: &Config) -> Enrolment {
    let port = config.lines[station.line].port.first.name();
    let words = match place(station) {
        Some(Place::Outstation(link, own)) => format!("{port} link {link} address {own}"),
        Some(Place::Unit(unit)) => format!("{port} unit {unit}"),
        None => port,
    };
    let groups = config.masters.iter().map(|it| &it.group);
    let seen_by = groups.filter(|it| it.sees(station.settings.common_address));
    Enrolment {
        settings: Arc::clone(&station.settings),
        place: words,
        seen_by: seen_by.map(|it| it.name.clone()).collect(),
    }
}

/// The one link that a balanced line can have.
fn balanced_link(config: &Config, line: usize) -> Option<&Attachment> {
    let Protocol::Iec101(settings) = &config.lines[line].protocol else { return None };
    let mut stations = config.stations.iter().filter(|_| settings.mode == iec101::Mode::Balanced);
    stations.find(|station| station.line == line).map(|station| &station.attachment)
}

/// `None` unless the line only listens.
fn reply_port(line: &settings::Line) -> Option<&Option<settings::Endpoint>> {
    line.listening.as_ref().map(|it| &it.reply_port)
}

fn identity(line: &settings::Line) -> (String, Option<(&[String], usize)>) {
    let set = line.redundancy.as_ref().map(|set| (set.endpoints.as_slice(), set.position));
    (line.port.first.name(), set)
}

/// For each new line, the index of the old one on its port.
fn lines_on_same_ports(old: &Config, new: &Config) -> Vec<Option<usize>> {
    let mut old: BTreeMap<_, _> = old.lines.iter().map(identity).zip(0..).collect();
    new.lines.iter().map(|line| old.remove(&identity(line))).collect()
}

/// The old and the new name of each group that has changed its name, and not who belongs to it.
fn renamed_groups<'a>(old: &'a Config, new: &'a Config) -> Vec<(&'a str, &'a str)> {
    let have_same_members = |a: &Master, b: &Master| {
        (&a.allow, &a.certificate_names, &a.dial) == (&b.allow, &b.certificate_names, &b.dial)
    };
    let only_in = |config: &'a Config, other: &Config| {
        let is_same =
            |a: &Master, b: &Master| a.group.name == b.group.name && have_same_members(a, b);
        Vec::from_iter(
            config.masters.iter().filter(|a| !other.masters.iter().any(|b| is_same(a, b))),
        )
    };
    let mut gone = only_in(old, new);
    let earlier_name = |master: &'a Master| {
        let was = gone.remove(gone.iter().position(|it| have_same_members(it, master))?);
        Some((was.group.name.as_str(), master.group.name.as_str()))
    };
    let mut renamed = Vec::from_iter(only_in(new, old).into_iter().filter_map(earlier_name));
    // A group whose name stays, and passes to no other, has only got new members.
    let stays = |was: &str, renamed: &[(&str, &str)]| {
        new.masters.iter().any(|it| it.group.name == was) && renamed.iter().all(|it| it.1 != was)
    };
    while let Some(place) = renamed.iter().position(|(was, _)| stays(was, &renamed)) {
        renamed.remove(place);
    }
    renamed
}

fn new_id(made: &mut usize) -> LineId {
    *made += 1;
    LineId(*made - 1)
}

impl Engine {
    /// Returns how many lines start anew.
    pub fn reload(&mut self, old: &Config, new: &Config, now: Now) -> usize {
        self.advance(now);
        self.context.gateway.configure(new.gateway.clone());
        let renamed = renamed_groups(old, new);
        self.rename_groups(&renamed);
        self.old_masters.retire(new, &mut self.context);
        let started = self.configure_field(old, new);
        self.configure_groups(new, &BTreeMap::new());
        // A group that gets such a name back must count as new, and inherit what the others are owed.
        for (was, _) in renamed {
            self.ask_journal(journal::Request::ForgetReader(was.into()));
        }
        self.context.gateway.review_forces();
        self.context.gateway.restate_recent_events(Vec::new());
        self.retry_kept();
        self.attention.handle_reloaded(&new.masters);
        self.ask_journal(journal::Request::Configure(new.journal));
        self.settle();
        started
    }

    /// A name may pass from one group to another, so whoever has a wanted one first steps aside.
    fn rename_groups(&mut self, renamed: &[(&str, &str)]) {
        let aside = |name: &str| format!("{name} (before the reload)");
        let mut rename = |was: &str, is: &str| {
            self.sessions.rename_group(was, is);
            self.context.gateway.rename_group(was, is);
        };
        renamed.iter().for_each(|(_, is)| rename(is, &aside(is)));
        for &(was, is) in renamed {
            match renamed.iter().any(|(_, wanted)| *wanted == was) {
                true => rename(&aside(was), is),
                false => rename(was, is),
            }
        }
    }

    pub(super) fn configure_field(&mut self, old: &Config, new: &Config) -> usize {
        let on_same_port = lines_on_same_ports(old, new);
        let carries_on = |index: usize| {
            on_same_port[index].filter(|&was| {
                let (a, b) = (&old.lines[was], &new.lines[index]);
                (&a.port, a.echo, &a.protocol) == (&b.port, b.echo, &b.protocol)
                    && reply_port(a) == reply_port(b)
                    && balanced_link(old, was) == balanced_link(new, index)
            })
        };
        let kept: Vec<_> = (0..new.lines.len()).map(carries_on).collect();
        let mut before: BTreeMap<_, _> =
            old.stations.iter().map(|it| (it.settings.id(), it)).collect();
        let mut staying = BTreeMap::new();
        for station in &new.stations {
            let address = station.settings.id();
            let stays = |was: &&Station| {
                kept[station.line] == Some(was.line) && place(was) == place(station)
            };
            if before.get(&address).is_some_and(stays) {
                staying.extend(before.remove_entry(&address));
            }
        }

        self.retire_stations(before.keys().copied());
        self.context.gateway.enrol(new.stations.iter().map(|it| enrolment(it, new)).collect());
        let started = self.replace_lines(&kept, new);
        let earlier: BTreeMap<_, _> =
            before.iter().map(|(&address, it)| ((it.line, place(it)), address)).collect();
        let mut added = vec![Vec::new(); new.lines.len()];
        for station in &new.stations {
            let (settings, address) = (&station.settings, station.settings.id());
            let (was, gateway) = (staying.get(&address), &mut self.context.gateway);
            if was.is_some() {
                gateway.change_station(Arc::clone(settings), new.unit_of(station));
            } else {
                let line = on_same_port[station.line];
                let earlier = line.and_then(|line| earlier.get(&(line, place(station))));
                let origin = earlier.map_or(Origin::New, |&earlier| Origin::Successor(earlier));
                gateway.add_station(Arc::clone(settings), new.unit_of(station), origin);
                added[station.line].push(address);
            }
            if was
                .is_none_or(|it| (&it.settings, &it.attachment) != (settings, &station.attachment))
            {
                self.attach(station);
            }
        }
        self.context.gateway.finish_stations();
        for ((id, settings), added) in self.line_ids.iter().zip(&new.lines).zip(added) {
            if let Some(line) = self.lines.get_mut(id) {
                line.carry_on(settings, &added, &mut self.context.gateway);
                self.stirred.insert(*id);
            }
        }
        self.set_probes(new);
        started
    }

    pub(super) fn retry_kept(&mut self) {
        self.lines.values().for_each(|line| line.retry_kept(&mut self.context.gateway));
    }

    /// Their commands are given up while the lines still know them.
    fn retire_stations(&mut self, stations: impl Iterator<Item = StationId> + Clone) {
        stations.clone().for_each(|station| self.context.gateway.retire_station(station));
        while let Some(action) = self.context.gateway.poll_action() {
            self.carry_out(action);
        }
        let now = self.context.now;
        for station in stations {
            if let Some(id) = self.line_of.remove(&station) {
                self.stir(id, |line| line.detach(station, now));
            }
        }
        // What that has caused must not be taken for news of their successors.
        for id in self.stirred.clone() {
            self.lines.entry(id).and_modify(|line| _ = line.report(id, &mut self.context));
        }
    }

    /// `kept` has, for each new line that carries on, its old index. Returns how many do not.
    fn replace_lines(&mut self, kept: &[Option<usize>], config: &Config) -> usize {
        let kept: Vec<_> = kept.iter().map(|was| was.map(|was| self.line_ids[was])).collect();
        let wanted: BTreeSet<_> = kept.iter().flatten().collect();
        let gone = self.lines.keys().copied().filter(|id| !wanted.contains(id));
        gone.collect::<Vec<_>>().into_iter().for_each(|id| self.remove_line(id));
        self.predecessors.look_among(config.lines.iter().map(bus_of), &config.devices);
        self.line_ids.clear();
        for (index, (kept, settings)) in kept.iter().zip(&config.lines).enumerate() {
            let id = kept.unwrap_or_else(|| self.add_line(settings));
            self.line_ids.push(id);
            if let Some(set) = settings.redundancy.as_ref().filter(|_| kept.is_none()) {
                self.sets.entry(self.line_ids[index - set.position]).or_default().push(id);
            }
        }
        kept.len() - wanted.len()
    }

    pub(super) fn add_line(&mut self, settings: &settings::Line) -> LineId {
        let (id, mut line) =
            (new_id(&mut self.lines_made), Line::new(settings, &self.predecessors));
        line.watch(self.context.wants_traffic());
        self.lines.insert(id, Box::new(line));
        self.context.outputs.push_back(Output::AddPort(id, Box::new(settings.port.clone())));
        if let Some(first) = settings.listening.as_ref().and_then(|it| it.reply_port.clone()) {
            let (second, port) = (new_id(&mut self.lines_made), Port { first, standby: None });
            self.reply_ports.insert(second, id);
            self.context.outputs.push_back(Output::AddPort(second, Box::new(port)));
        }
        id
    }

    pub(super) fn remove_line(&mut self, id: LineId) {
        let Some(mut line) = self.lines.remove(&id) else { return };
        self.context.outputs.push_back(Output::RemovePort(id));
        let second = self.reply_ports.extract_if(.., |_, line| *line == id);
        self.context.outputs.extend(second.map(|(second, _)| Output::RemovePort(second)));
        line.retire(&mut self.predecessors, self.context.now);
        line.report(id, &mut self.context);
        self.sets.remove(&id);
        self.borrowed.remove(&id);
        self.line_deadlines.set(id, None);
    }

    fn attach(&mut self, station: &Station) {
        let (id, now) = (self.active_line(self.line_ids[station.line]), self.context.now);
        self.line_of.insert(station.settings.id(), id);
        self.stir(id, |line| line.attach(station, now));
    }

    /// Passive connections ask the unit with the lowest common address.
    fn set_probes(&mut self, config: &Config) {
        let now = self.context.now;
        for (index, settings) in config.lines.iter().enumerate() {
            let Some(set) = &settings.redundancy else { continue };
            let own = config.stations.iter().filter(|it| it.line == index - set.position);
            if let Some(station) = own.min_by_key(|station| station.settings.common_address) {
                self.stir(self.line_ids[index], |line| line.set_probe(station, set.probe, now));
            }
        }
    }

    /// `stored` has the cursors from the disk.
    pub(super) fn configure_groups(&mut self, config: &Config, stored: &BTreeMap<String, u64>) {
        // A new name may be an old group, which must miss nothing.
        let running = self.context.gateway.readers().into_iter().map(|(_, name, at)| (name, at));
        let known = BTreeMap::from_iter(running.chain(stored.clone()));
        let oldest = known.values().copied().min().unwrap_or(1);
        let ids = self.sessions.configure(config, &mut self.context);
        let gateway = &mut self.context.gateway;
        gateway.retain_groups(&ids);
        let mut new = Vec::new();
        for (id, master) in ids.iter().copied().zip(&config.masters) {
            new.extend((!known.contains_key(&master.group.name)).then_some(id));
            let cursor = stored.get(&master.group.name).copied().unwrap_or(oldest);
            gateway.add_group(id, master.group.clone(), cursor);
        }
        gateway.settle_farewells(&new, &Vec::from_iter(known.keys().map(String::as_str)));
        self.context.callers.configure(config, &ids, gateway, self.context.now);
        gateway.handle_journal_alarms(self.alarms.0, self.alarms.1);
        self.old_masters.configure(
            config,
            stored,
            || new_id(&mut self.lines_made),
            &mut self.context,
        );
        let readers = journal::Request::Readers(self.context.gateway.readers());
        self.ask_journal(readers);
    }
}
