//! The signal list of a running station: what its file lists, what it has learned, and what the
//! gateway adds.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::asdu::{Ioa, Role, TypeId};
use crate::config::Cells;
use crate::gateway::StationPoints;
use crate::point_list::MADE_BY_GATEWAY;
use crate::settings::{Labels, Listed, Numbering, Point, Rule, Shape, SourceSettings};

#[derive(Deserialize, Serialize)]
pub struct SignalList {
    pub station: String,
    pub common_address: u16,
    pub place: String,
    /// `None` for a Modbus station.
    pub ioa_offset: Option<i32>,
    pub signals: Vec<Signal>,
    /// Its outstation has yet to finish giving its points.
    pub is_incomplete: bool,
}

/// One row of a point list.
#[derive(Default, Deserialize, Serialize)]
pub struct Signal {
    /// As masters have it; `None` if they do not.
    pub ioa: Option<u32>,
    /// What masters get or give there, untimed, as far as that is known.
    pub types: Vec<u8>,
    /// Of an outstation's object: its own IOA, and the types that it has sent or confirmed there.
    pub source_ioa: Option<u32>,
    pub heard: Vec<u8>,
    pub origin: String,
    /// Of a derived point.
    pub rule: String,
    pub cells: Vec<(String, String)>,
}

impl Signal {
    fn new(origin: &str, ioa: Option<Ioa>, (name, unit): (&str, &str), more: Cells) -> Self {
        let mut cells = Cells::default();
        cells.put("ioa", ioa);
        cells.put("name", Some(name));
        cells.put("unit", Some(unit));
        let cells =
            cells.0.into_iter().chain(more.0).map(|(key, text)| (key.into(), text)).collect();
        Self { ioa: ioa.map(|it| it.0), origin: origin.into(), cells, ..Self::default() }
    }

    pub fn cell(&self, key: &str) -> &str {
        self.cells.iter().find(|(own, _)| own == key).map_or("", |(_, text)| text)
    }
}

impl SignalList {
    pub fn of(copy: &StationPoints) -> Self {
        let station = &copy.settings;
        let mut signals = match &station.source {
            SourceSettings::Modbus(device) => device.points.iter().map(of_device).collect(),
            SourceSettings::Outstation(own) => of_outstation(&own.numbering, copy),
        };
        let indicators = station.indicators.iter().map(|&(_, ioa)| (ioa, TypeId::SINGLE));
        let derived = station.derived.iter().filter(|(_, it)| !it.extras.is_hidden);
        let labels = Labels::of(station);
        for (ioa, type_id) in indicators.chain(derived.map(|(&ioa, it)| (ioa, it.rule.type_id()))) {
            let signal =
                Signal::new(MADE_BY_GATEWAY, Some(ioa), labels.get(ioa, false), Cells::default());
            let rule = station.derived.get(&ioa).map(|it| keys_of(&it.rule)).unwrap_or_default();
            signals.push(Signal { types: vec![type_id.0], rule, ..signal });
        }
        signals.sort_by_key(|signal| signal.ioa.unwrap_or(u32::MAX));
        let ioa_offset = station.outstation().map(|own| own.numbering.offset());
        Self {
            station: station.name.clone(),
            common_address: station.common_address.0,
            place: copy.place.clone(),
            ioa_offset,
            signals,
            is_incomplete: copy.is_incomplete,
        }
    }
}

fn keys_of(rule: &Rule) -> String {
    let inputs = Vec::from_iter(rule.inputs().iter().map(Ioa::to_string)).join(",");
    match rule {
        Rule::Contacts { off, on, .. } => format!("off_ioa={off} on_ioa={on}"),
        Rule::AnyOf(_) => format!("any_of={inputs}"),
        Rule::AllOf(_) => format!("all_of={inputs}"),
    }
}

fn of_device(point: &Point) -> Signal {
    let (mut cells, extras) = (Cells::default(), point.extras());
    cells.device_point(point);
    let origin = if extras.mirror_of.is_some() { MADE_BY_GATEWAY } else { "listed" };
    let signal = Signal::new(origin, Some(point.ioa), (&point.name, &point.unit), cells);
    Signal {
        ioa: signal.ioa.filter(|_| !extras.is_hidden),
        types: vec![point.type_id().0],
        ..signal
    }
}

fn of_outstation(numbering: &Numbering, copy: &StationPoints) -> Vec<Signal> {
    // By the outstation's IOA: each type in its own terms, and whether it has come since the start.
    let mut known = BTreeMap::<Ioa, BTreeSet<(TypeId, bool)>>::new();
    for (key, _, age) in copy.points.iter().filter(|it| !copy.settings.is_own_point(it.0.ioa())) {
        let own_type = numbering.shape(key.ioa()).map_or(key.family(), |it| it.source);
        if let Some(own) = numbering.source_of(key.ioa()) {
            known.entry(own).or_default().insert((own_type, age.is_some()));
        }
    }
    for &(own, type_id) in &copy.commands {
        known.entry(own).or_default().insert((type_id, true));
    }
    numbering.entries().for_each(|(own, _)| _ = known.entry(own).or_default());

    let mut signals = Vec::new();
    for (own, types) in known {
        let Ok(ioa) = numbering.ioa_upward(own) else { continue };
        let first = signals.len();
        signals.extend(rows_of(own, ioa, ioa.and_then(|ioa| numbering.listed(ioa))));

        let is_converted = |it: TypeId| {
            let shape =
                if it.role() == Role::Command { Numbering::command } else { Numbering::shape };
            ioa.and_then(|ioa| shape(numbering, ioa)).is_some()
        };
        signals[first].types.extend(types.iter().filter(|it| !is_converted(it.0)).map(|it| it.0.0));
        signals[first].heard = types.iter().filter(|it| it.1).map(|it| it.0.0).collect();
    }
    signals
}

/// Two, if a command with a type shares its address with a point.
fn rows_of(own: Ioa, ioa: Option<Ioa>, listed: Option<&Listed>) -> Vec<Signal> {
    let shapes = listed.into_iter().flat_map(|it| [&it.monitored, &it.control]).flatten();
    let mut shapes: Vec<_> = shapes.map(|it| Some(&**it)).collect();
    shapes.resize(shapes.len().max(1), None);

    let is_hidden = ioa.is_none() || listed.is_some_and(|it| it.is_hidden);
    let row = |shape: Option<&Shape>| {
        let mut cells = Cells::default();
        cells.put("source_ioa", Some(own));
        cells.flag("hide", is_hidden);
        listed.inspect(|it| cells.report(it.report));
        shape.inspect(|it| cells.shape(it));
        let origin = if listed.is_some() || is_hidden { "listed" } else { "learned" };
        let signal =
            Signal::new(origin, ioa, listed.map_or(("", ""), |it| (&it.name, &it.unit)), cells);
        Signal {
            ioa: signal.ioa.filter(|_| !is_hidden),
            source_ioa: Some(own.0),
            types: Vec::from_iter(shape.map(|it| it.shown.0)),
            ..signal
        }
    };
    shapes.into_iter().map(row).collect()
}
