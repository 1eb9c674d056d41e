//! The steps that test a station's points.

use super::record::Entry;
use crate::asdu::{Role, TypeId};
use crate::tools::shaping::type_name;
use crate::web::SignalList;

/// The type of a listed object that has never been heard.
pub const UNKNOWN: &str = "unknown";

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

pub fn of(list: &SignalList, group: &str) -> (Vec<Entry>, Vec<Action>) {
    let mut plan = Vec::new();
    for signal in &list.signals {
        let Some(ioa) = signal.ioa else { continue };
        let keys = signal
            .cells
            .iter()
            .filter(|(key, _)| !["ioa", "name", "unit", "poll"].contains(&key.as_str()));
        let keys = Vec::from_iter(keys.map(|(key, text)| format!("{key}={text}"))).join(" ");
        let source = format!("{} {keys}", list.place);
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
