//! The running gateway's signal list: as a spreadsheet, and against another list.

use std::collections::BTreeMap;
use std::path::Path;

use super::shaping::type_name;
use crate::asdu::{Role, TypeId};
use crate::config;
use crate::util::text::{quoted, spreadsheet};
use crate::web::{self, Signal, SignalList};

/// There even if they are empty, so that they can be filled in.
const ALWAYS: [&str; 3] = ["ioa", "name", "unit"];

/// Of all stations, or of the one with this name.
pub fn fetch(state_dir: &Path, station: Option<&str>) -> Result<Vec<SignalList>, String> {
    let lists: Vec<_> = web::ask(state_dir, "/signals", &station)?;
    match station.filter(|_| lists.is_empty()) {
        Some(name) => {
            Err(format!("there is no station {}; `gw104 status` lists them", quoted(name)))
        }
        None => Ok(lists),
    }
}

fn type_names(types: &[u8]) -> String {
    Vec::from_iter(types.iter().map(|&it| type_name(TypeId(it)))).join(", ")
}

pub fn to_csv(lists: &[SignalList]) -> Vec<u8> {
    let signals = || lists.iter().flat_map(|list| list.signals.iter().map(move |it| (list, it)));
    let mut keys = Vec::from(ALWAYS);
    for (key, _) in signals().flat_map(|(_, signal)| &signal.cells) {
        if !keys.contains(&key.as_str()) {
            keys.push(key);
        }
    }
    let (first, rest) = keys.split_at(ALWAYS.len());
    let headings = [&["station", "common_address"], first, &["iec_type", "origin"], rest].concat();
    let row = |(list, signal): (&SignalList, &Signal)| {
        Vec::from_iter(headings.iter().map(|&heading| match heading {
            "station" => list.station.clone(),
            "common_address" => list.common_address.to_string(),
            "iec_type" => type_names(&signal.types),
            "origin" => signal.origin.clone(),
            key => signal.cell(key).to_owned(),
        }))
    };
    let top = Vec::from_iter(headings.iter().map(|&it| it.to_owned()));
    spreadsheet([top].into_iter().chain(signals().map(row)))
}

/// One line for each difference between the list in `file` and what the outstation has said.
pub fn compare(running: &SignalList, file: &Path) -> Result<Vec<String>, String> {
    let offset = running
        .ioa_offset
        .ok_or("a Modbus device sends only what is listed; `gw104 probe` reads it")?;
    let list = config::read_outstation_list(file, offset).map_err(|it| it.to_string())?;
    let mut heard = BTreeMap::<u32, Vec<u8>>::new();
    for signal in running.signals.iter().filter(|it| !it.heard.is_empty()) {
        heard.extend(signal.source_ioa.map(|own| (own, signal.heard.clone())));
    }

    let mut differences = BTreeMap::new();
    for (own, shown) in list.entries() {
        let types = heard.remove(&own.0).unwrap_or_default();
        let Some((_, listed)) = shown else { continue };
        let mut expected =
            [&listed.monitored, &listed.control].into_iter().flatten().map(|it| it.source);
        let difference = match expected.find(|it| !types.contains(&it.0)) {
            Some(it)
                if it.role() == Role::Command
                    && !types.iter().any(|&it| TypeId(it).role() == Role::Command) =>
            {
                "a listed command that has not been confirmed yet".into()
            }
            _ if types.is_empty() => "listed, but not heard".into(),
            Some(it) => format!("listed as {}, but sent as {}", type_name(it), type_names(&types)),
            None => continue,
        };
        let name = if listed.name.is_empty() {
            String::new()
        } else {
            format!(" {}", quoted(&listed.name))
        };
        differences.insert(own.0, format!("source IOA {own}{name}: {difference}"));
    }
    for (own, types) in heard {
        differences.insert(
            own,
            format!("source IOA {own}: sent as {}, but not listed", type_names(&types)),
        );
    }
    Ok(differences.into_values().collect())
}
