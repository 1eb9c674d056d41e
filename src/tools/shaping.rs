//! In words: how a point is converted, filtered or derived. `check --points` and `interop` show it.

use crate::asdu::{Ioa, TypeId};
use crate::keys::point_values::type_word;
use crate::settings::{
    ALL_IOAS, Extras, Listed, OutstationSettings, Rule, Shape, StationSettings, shifted,
};
use crate::util::text::show_duration;

/// Such as `float (13)`.
pub fn type_name(family: TypeId) -> String {
    let mnemonic = || family.info().map_or("private", |info| info.mnemonic);
    let word = Some(type_word(family)).filter(|word| !word.is_empty());
    format!("{} ({})", word.unwrap_or_else(mnemonic), family.0)
}

/// Such as `513`, or `513, IOAs 1-9999`.
pub fn addresses(station: &StationSettings) -> String {
    let (address, ioas) = (station.common_address, &station.ioas);
    match *ioas == ALL_IOAS {
        true => address.to_string(),
        false => format!("{address}, IOAs {}-{}", ioas.start(), ioas.end()),
    }
}

pub fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().filter(|it| !it.is_empty()).collect::<Vec<_>>().join(", ")
}

/// Those that either kind of source may have, and that change what masters get.
pub fn filters(extras: &Extras) -> String {
    joined([
        extras.chatter.map(|it| {
            format!("blocked after {} changes in {}", it.limit, show_duration(it.window))
        }),
        extras.timed.map(|timed| if timed { "timed" } else { "untimed" }.into()),
        extras.is_hidden.then(|| "hidden".into()),
    ])
}

fn sending(extras: &Extras) -> String {
    joined([
        extras.group.map(|group| format!("group {group}")),
        extras.cyclic.map(|period| format!("cyclic {}", show_duration(period))),
        extras.background.map(|period| format!("background {}", show_duration(period))),
        Some(filters(extras)),
    ])
}

/// One line of a list of points.
pub struct Entry<'a> {
    pub ioa: Ioa,
    pub type_id: TypeId,
    /// Where it comes from.
    pub source: String,
    pub options: String,
    pub unit: &'a str,
    pub name: &'a str,
}

/// The monitored point and the command that an outstation's entry gives a type.
pub fn shaped<'a>(
    ioa: Ioa,
    listed: &'a Listed,
    outstation: &OutstationSettings,
) -> impl Iterator<Item = Entry<'a>> {
    let mirror = outstation.mirror_offset.and_then(|offset| shifted(ioa, offset));
    let shapes = [(&listed.monitored, None), (&listed.control, mirror)];
    shapes.into_iter().filter_map(move |(shape, mirror)| {
        let shape = shape.as_deref()?;
        let more =
            [mirror.map(|at| format!("mirror at {at}")), listed.is_hidden.then(|| "hidden".into())];
        Some(Entry {
            ioa,
            type_id: shape.shown,
            source: format!("{} at {}", type_name(shape.source), listed.source),
            options: joined(conversion(shape).into_iter().chain(more)),
            unit: &listed.unit,
            name: &listed.name,
        })
    })
}

fn conversion(shape: &Shape) -> [Option<String>; 13] {
    let extras = shape.extras();
    let number = |word, value: f64, usual: f64| (value != usual).then(|| format!("{word} {value}"));
    let pulses = ["unspecified pulse", "short pulse", "long pulse", "persistent"];
    [
        number("scale", shape.scale, 1.0),
        number("offset", shape.offset, 0.0),
        shape.invert.then(|| "inverted".into()),
        number("deadband", shape.deadband, 0.0),
        extras.low_limit.map(|limit| format!("low limit {limit}")),
        extras.high_limit.map(|limit| format!("high limit {limit}")),
        number("min", *extras.output.limits.start(), f64::MIN),
        number("max", *extras.output.limits.end(), f64::MAX),
        extras.counting.wrap.map(|wrap| format!("wraps at {wrap}")),
        shape.qualifier.and_then(|it| pulses.get(usize::from(it))).map(|&word| word.into()),
        shape.source_select.then(|| "selected by the gateway".into()),
        extras.output.select_required.then(|| "select required".into()),
        Some(sending(extras)),
    ]
}

pub fn derived(station: &StationSettings) -> impl Iterator<Item = Entry<'_>> {
    let list = |inputs: &[Ioa]| inputs.iter().map(Ioa::to_string).collect::<Vec<_>>().join(" ");
    station.derived.iter().map(move |(&ioa, point)| {
        let (source, transit) = match &point.rule {
            Rule::Contacts { off, on, transit } => {
                (format!("off at {off}, on at {on}"), Some(*transit))
            }
            Rule::AnyOf(inputs) => (format!("any of {}", list(inputs)), None),
            Rule::AllOf(inputs) => (format!("all of {}", list(inputs)), None),
        };
        let transit =
            transit.filter(|it| !it.is_zero()).map(|it| format!("transit {}", show_duration(it)));
        let options = joined([transit, Some(sending(&point.extras))]);
        Entry { ioa, type_id: point.rule.type_id(), source, options, unit: "", name: &point.name }
    })
}

#[test]
fn a_type_that_no_point_list_takes_is_named_by_its_mnemonic() {
    assert_eq!([1, 20].map(|it| type_name(TypeId(it))), ["single (1)", "M_PS_NA_1 (20)"]);
}
