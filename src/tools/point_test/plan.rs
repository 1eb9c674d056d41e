//! The steps that test a station's points.

use super::record::Entry;
use crate::asdu::{Role, TypeId};
use crate::tools::shaping::type_name;
use crate::web::SignalList;

#[derive(Clone, PartialEq)]
pub enum Action {
    Force(String),
    AwaitChange,
    AwaitCommand,
}

/// Each with its name in the record.
fn steps_for(type_id: TypeId) -> Vec<(&'static str, Action)> {
    let force = |step, value: &str| (step, Action::Force(value.into()));
    match type_id {
        TypeId::SINGLE | TypeId::DOUBLE => vec![force("on", "on"), force("off", "off")],
        TypeId::STEP => vec![force("value", "7")],
        TypeId::BITSTRING => vec![force("value", "0x55")],
        TypeId::NORMALIZED => vec![force("value", "0.25")],
        TypeId::SCALED => vec![force("value", "1234")],
        TypeId::FLOAT => vec![force("value", "12.5")],
        _ if type_id.role() == Role::Command => vec![("command", Action::AwaitCommand)],
        _ => vec![("reading", Action::AwaitChange)],
    }
}

pub fn of(list: &SignalList, group: &str) -> (Vec<Entry>, Vec<Action>) {
    let mut plan = Vec::new();
    for signal in &list.signals {
        let Some(ioa) = signal.ioa else { continue };
        let entry = |iec_type, step: &str| Entry {
            station: list.station.clone(),
            common_address: list.common_address,
            group: group.into(),
            ioa,
            name: signal.cell("name").into(),
            iec_type,
            step: step.into(),
            ..Entry::default()
        };
        for type_id in signal.types.iter().copied().map(TypeId) {
            let steps = steps_for(type_id).into_iter();
            plan.extend(steps.map(|(step, action)| (entry(type_name(type_id), step), action)));
        }
        // What is listed and in no interrogation is most often a command.
        if signal.types.is_empty() {
            plan.push((entry("unknown".into(), "command"), Action::AwaitCommand));
        }
    }
    plan.into_iter().unzip()
}
