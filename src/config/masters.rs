//! `iec104.masters`: who may connect, and what each group sees.

use std::collections::BTreeSet;

use super::Master;
use super::claims::Claims;
use super::network::network;
use super::problems::{quoted, unknown_name};
use super::section::Section;
use super::stations::Directory;
use super::values::{boolean, name};
use crate::asdu::CommonAddress;
use crate::gateway::settings::GroupSettings;

pub fn read(sections: Vec<Section<'_>>, directory: &Directory) -> Vec<Master> {
    let mut names = Claims::default();
    let mut networks = Claims::default();
    let mut masters = Vec::new();
    for mut section in sections {
        let name = section.or("name", "control-centre".into(), name);
        section.require("allow", "the addresses that this master connects from");
        let given = section.list("allow", network).unwrap_or_default();
        let read_only = section.or("read_only", false, boolean);
        let stations = visible_stations(&mut section, directory);
        section.unsupported("backlog");
        section.unsupported("dial");
        section.close();

        names.unique(name.clone(), &mut section, "name");
        let mut own = BTreeSet::new();
        let mut allow = Vec::new();
        for (line, network) in given {
            let range = (network.address, network.prefix);
            if !own.insert(range) {
                continue;
            }
            if let Some(owner) = networks.take(range, &section, line) {
                let message = format!("{network} already belongs to {owner}; allow it only once");
                section.problem(line, message);
            }
            allow.push(network);
        }
        masters.push(Master { group: GroupSettings { name, read_only, stations }, allow });
    }
    masters
}

fn visible_stations(
    section: &mut Section<'_>,
    directory: &Directory,
) -> Option<BTreeSet<CommonAddress>> {
    let mut visible = BTreeSet::new();
    for (line, name) in section.list("stations", name)? {
        match directory.addresses.get(&name) {
            Some(address) => visible.extend(*address),
            None if directory.complete => {
                let defined = directory.addresses.keys().map(String::as_str);
                let advice = unknown_name(&name, defined, "stations");
                section.problem(line, format!("there is no station {}; {advice}", quoted(&name)));
            }
            None => {}
        }
    }
    Some(visible)
}
