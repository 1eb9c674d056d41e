//! `old_masters`: who goes on speaking 101 or Modbus, and for which stations.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::Path;

use super::lines::Lines;
use super::lines::wiring::{Kind, PROTOCOLS, Target, Wiring, target};
use super::network::{listen_address, network, overlap};
use super::stations::Directory;
use crate::iec101::{self, LinkAddress, Mode};
use crate::keys::claims::Claims;
use crate::keys::problems::unknown_name;
use crate::keys::section::Section;
use crate::keys::values::{boolean, integer, name, word};
use crate::settings::{Access, Attachment, Master, OldMaster, Port, Served, Station, StationId};
use crate::util::text::quoted;

const MODBUS_PORT: u16 = 502;
const MAX_OLD_MASTERS: usize = 256;

pub struct Reader<'a> {
    pub lines: &'a mut Lines,
    pub stations: &'a [Station],
    pub directory: &'a Directory,
    pub groups: &'a [Master],
    /// All that the gateway listens on.
    pub addresses: Vec<SocketAddr>,
    pub folder: &'a Path,
}

impl Reader<'_> {
    pub fn read(mut self, sections: Vec<Section<'_>>) -> Vec<OldMaster> {
        if let Some(section) = sections.get(MAX_OLD_MASTERS) {
            let message = format!("there are over {MAX_OLD_MASTERS} old masters; give fewer");
            section.problem(section.line_of("name"), message);
        }
        let mut names = Claims::default();
        let sections = sections.into_iter().take(MAX_OLD_MASTERS);
        sections.filter_map(|section| self.old_master(section, &mut names)).collect()
    }

    fn old_master(
        &mut self,
        mut section: Section<'_>,
        names: &mut Claims<String>,
    ) -> Option<OldMaster> {
        let name = section.required("name", "one, such as `name: old-scada`", name);
        let read_only = section.or("read_only", true, boolean);
        let served = match section.has("units") {
            true => self.devices(&mut section),
            false => self.outstations(&mut section),
        };
        let name = name?;
        names.unique(name.clone(), &mut section, "name");
        if self.groups.iter().any(|master| master.group.name == name) {
            section.reject("name", "`name` is that of a group in `iec104.masters`; choose another");
        }
        served.map(|(access, served)| OldMaster { name, read_only, access, served })
    }

    /// Without a `usual_port`, the address must have one.
    fn listener(&mut self, section: &mut Section<'_>, usual_port: Option<u16>) -> Option<Access> {
        let parser = |text: &str| {
            let has_port = text.parse::<SocketAddr>().is_ok();
            let address = listen_address(text, usual_port.unwrap_or(4001))?;
            let advice = "use an IP address and a port, such as 192.0.2.1:4001";
            address.filter(|_| has_port || usual_port.is_some()).ok_or_else(|| advice.into())
        };
        let address = section.required("listen", "an address of this machine", parser);
        section.require("allow", "the addresses that this master connects from");
        let allow = section.list("allow", network)?.into_iter().map(|(_, range)| range).collect();
        let address = address?;
        if let Some(other) = self.addresses.iter().find(|&&other| overlap(address, other)) {
            section
                .reject("listen", format!("`listen` {address} overlaps {other}; choose another"));
        }
        self.addresses.push(address);
        Some(Access::Listener { address, allow })
    }

    fn station_named(&self, name: &str, line: usize, section: &Section<'_>) -> Option<&Station> {
        if self.directory.complete && !self.directory.addresses.contains_key(name) {
            let defined = self.directory.addresses.keys().map(String::as_str);
            let advice = unknown_name(name, defined, "stations");
            section.problem(line, format!("there is no station {}; {advice}", quoted(name)));
        }
        self.stations.iter().find(|station| station.settings.name == name)
    }

    fn devices(&mut self, section: &mut Section<'_>) -> Option<(Access, Served)> {
        let access = self.listener(section, Some(MODBUS_PORT));
        let entries = section.named("units");
        section.allow("line");
        section.allow("port");
        section.close();
        section.forbid(&["line", "port"], "beside `units`, which are served over Modbus TCP");
        if entries.is_empty() {
            section.reject("units", "`units` is empty; write such as `units: {1: meter}`");
        }

        let mut units = BTreeMap::new();
        for entry in entries {
            let problem = |message: String| section.problem(entry.line, message);
            let (key, name) = (quoted(&entry.key), entry.node.text());
            let (Ok(unit), Some(name)) = (integer(0..=u8::MAX)(entry.key.trim()), name) else {
                problem(format!("{key} in `units` must be a unit from 0 to 255, with one station"));
                continue;
            };
            let Some(station) = self.station_named(name.trim(), entry.line, section) else {
                continue;
            };
            if station.settings.device().is_none() {
                problem(format!("{} is a 101 station; serve it with `line`", quoted(name)));
            } else if units.insert(unit, station.settings.id()).is_some() {
                problem(format!("unit {unit} is in `units` twice; keep one"));
            }
        }
        Some((access?, Served::Devices(units)))
    }

    fn outstations(&mut self, section: &mut Section<'_>) -> Option<(Access, Served)> {
        let line = section.required("line", "the name of a 101 line, or `units` for Modbus", name);
        let chosen = section.list("stations", name);
        let usual = Wiring::usual();
        let like = line.as_ref().and_then(|line| self.lines.wiring_of(line)).unwrap_or(&usual);
        let kind = section.optional("protocol", word(&PROTOCOLS[..2])).or(like.kind);
        let wiring = Wiring::read(section, kind.filter(|it| matches!(it, Kind::Iec101(_))), like);
        let access = self.access(section, &wiring);
        section.allow("units");
        section.close();
        wiring.check(section);

        let line = line?;
        if self.lines.wiring_of(&line).is_some_and(|it| it.kind.is_some() && wiring.kind.is_none())
        {
            let message = "`line` is a Modbus line; serve its stations with `listen` and `units`";
            section.reject("line", message);
        }
        let (index, _) = self.lines.attach(&line, section)?;
        if self.lines.only_listens(index) {
            let message = "`line` only listens, so its old master is still on its own cable; \
                           remove `listen_only` when you move that";
            section.reject("line", message);
        }
        let links = self.links(index, chosen, &wiring.link, section);
        Some((access?, Served::Outstations { settings: wiring.link, links }))
    }

    fn access(&mut self, section: &mut Section<'_>, wiring: &Wiring) -> Option<Access> {
        if section.has("listen") {
            section.allow("port");
            section.forbid(&["port", "rs485", "rts_keying", "echo"], "beside `listen`");
            return self.listener(section, None);
        }
        ["listen", "allow"].into_iter().for_each(|key| section.allow(key));
        section.forbid(&["allow"], "without `listen`");
        let advice = "a device such as /dev/ttyS3, tcp://host:port, or `listen` with `allow`";
        let port = section.required("port", advice, target)?;
        if matches!(port, Target::Tcp(_)) {
            section.forbid(&["rs485", "rts_keying"], "behind a terminal server");
        }
        let first = wiring.claim(port, "port", section, &mut self.lines.ports, self.folder);
        Some(Access::Port { port: Port { first, standby: None }, echo: wiring.echo })
    }

    fn links(
        &self,
        line: usize,
        chosen: Option<Vec<(usize, String)>>,
        settings: &iec101::Settings,
        section: &mut Section<'_>,
    ) -> BTreeMap<LinkAddress, Vec<StationId>> {
        for (at, name) in chosen.iter().flatten() {
            if self.station_named(name, *at, section).is_some_and(|it| it.line != line) {
                section.problem(*at, format!("station {} is not on that `line`", quoted(name)));
            }
        }
        let chosen = chosen.map(|names| BTreeSet::from_iter(names.into_iter().map(|it| it.1)));
        let mut links = BTreeMap::<_, Vec<_>>::new();
        for Station { settings: station, attachment, .. } in
            self.stations.iter().filter(|it| it.line == line)
        {
            let (&Attachment::Link(link), Some(own)) = (attachment, station.outstation()) else {
                continue;
            };
            if chosen.as_ref().is_some_and(|names| !names.contains(&station.name)) {
                continue;
            }
            let too_small = |key| format!("`{key}` is too small for {}", quoted(&station.name));
            if settings.link_address_size == 1 && link.0 > 0xFE {
                section.reject("link_address_size", too_small("link_address_size"));
            }
            if own.common_address > settings.sizes.max_common_address() {
                section.reject("common_address_size", too_small("common_address_size"));
            }
            links.entry(link).or_default().push(station.id());
        }
        if settings.mode == Mode::Balanced && links.len() > 1 {
            let message = "a balanced line has one link address; choose one link's `stations`";
            section.reject("protocol", message);
        } else if links.is_empty() && section.report().is_clean() {
            section.reject("line", "no station is on that `line`; add its outstations");
        }
        links
    }
}
