//! The steps that test a station's points.

use std::collections::{BTreeMap, BTreeSet};

use super::record::{Entry, UNKNOWN, Verdict};
use crate::asdu::{Role, TypeId};
use crate::tools::shaping::type_name;
use crate::web::SignalList;

/// The step that stays open while the station may have more points.
const INTERROGATION: &str = "interrogation";

#[derive(Clone, PartialEq)]
pub enum Action {
    Force(String),
    AwaitChange,
    AwaitCommand,
}

/// Each with its name in the record. Neighbours get different numbers, so that a swap shows.
fn steps_for(type_id: TypeId, ioa: u32) -> Vec<(&'static str, Action)> {
    let force = |step, value: &str| (step, Action::Force(value.into()));
    match type_id {
        TypeId::SINGLE | TypeId::DOUBLE => vec![force("on", "on"), force("off", "off")],
        TypeId::STEP => vec![force("value", &(1 + ioa % 9).to_string())],
        TypeId::BITSTRING => vec![force("value", "0x55")],
        TypeId::NORMALIZED => vec![force("value", &format!("0.{}5", ioa % 10))],
        TypeId::SCALED => vec![force("value", &(1000 + ioa % 1000).to_string())],
        TypeId::FLOAT => vec![force("value", &format!("{}.5", 12 + ioa % 50))],
        _ if type_id.role() == Role::Command => vec![("command", Action::AwaitCommand)],
        _ => vec![("reading", Action::AwaitChange)],
    }
}

/// What was seen of a point does not count for what a reload has made of it since.
pub fn review(entries: &mut Vec<Entry>, list: &SignalList, group: &str) {
    let present = BTreeMap::from_iter(of(list, group).0.into_iter().map(|it| (it.identity(), it)));
    let reviewed = |entry: Entry| match present.get(&entry.identity()) {
        _ if entry.result == Verdict::Obsolete => Some(entry),
        Some(now) if entry.result != Verdict::Failed && !entry.is_of_point_of(now) => {
            Some(now.clone())
        }
        Some(_) => Some(entry),
        // It has only shown its type.
        None if entry.iec_type == UNKNOWN && entry.common_address == list.common_address => {
            Some(entry)
        }
        None => (entry.result != Verdict::Open).then(|| entry.into_obsolete()),
    };
    *entries = std::mem::take(entries).into_iter().filter_map(reviewed).collect();
}

/// Adds, as open, what the station has got since the steps were planned, and what it may yet get.
pub fn complete(entries: &mut Vec<Entry>, list: &SignalList, group: &str) {
    entries.retain(|it| it.step != INTERROGATION);
    let present = || entries.iter().filter(|it| it.result != Verdict::Obsolete);
    let planned = BTreeSet::from_iter(present().map(Entry::identity));
    // A listed object gets its type when it is first heard, which may be in its own step.
    let untyped =
        BTreeSet::from_iter(present().filter(|it| it.iec_type == UNKNOWN).map(|it| it.ioa));
    // That step cannot stand for both on and off.
    let is_covered = |it: &Entry| untyped.contains(&it.ioa) && it.step != "on" && it.step != "off";
    let is_planned = |it: &Entry| planned.contains(&it.identity()) || is_covered(it);
    entries.extend(of(list, group).0.into_iter().filter(|it| !is_planned(it)));
    entries.extend(list.is_incomplete.then(|| Entry {
        station: list.station.clone(),
        common_address: list.common_address,
        group: group.into(),
        step: INTERROGATION.into(),
        remark: "the station had not given all its points".into(),
        ..Entry::default()
    }));
}

pub fn of(list: &SignalList, group: &str) -> (Vec<Entry>, Vec<Action>) {
    let mut plan = Vec::new();
    for signal in &list.signals {
        let Some(ioa) = signal.ioa else { continue };
        let keys = signal
            .cells
            .iter()
            .filter(|(key, _)| !["ioa", "name", "unit", "poll"].contains(&key.as_str()));
        let keys = Vec::from_iter(keys.map(|(key, text)| format!("{key}={text}"))).join(" ");
        let source = format!("{} {keys}{}", list.place, signal.rule);
        let entry = |iec_type, step: &str| Entry {
            station: list.station.clone(),
            common_address: list.common_address,
            group: group.into(),
            ioa,
            name: signal.cell("name").into(),
            iec_type,
            step: step.into(),
            source: source.clone(),
            ..Entry::default()
        };
        for type_id in signal.types.iter().copied().map(TypeId) {
            let steps = steps_for(type_id, ioa).into_iter();
            plan.extend(steps.map(|(step, action)| (entry(type_name(type_id), step), action)));
        }
        // What is listed and in no interrogation may be a command, so a dry run is the safe start.
        if signal.types.is_empty() {
            plan.push((entry(UNKNOWN.into(), "command"), Action::AwaitCommand));
        }
    }
    plan.into_iter().unzip()
}
