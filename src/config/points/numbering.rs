//! The points of a 101 station, which name, renumber, convert or hide what is learned.

use std::collections::BTreeSet;

use super::entries::Entries;
use super::modbus::check_indicators;
use super::shapes;
use crate::asdu::{Ioa, Role};
use crate::keys::claims::Claims;
use crate::keys::point_values::{self, ioa};
use crate::keys::section::{Key, Section};
use crate::keys::values::{boolean, label};
use crate::settings::{Indicator, Listed, Numbering, Report, Shape, shifted};

struct Object {
    given: Option<Ioa>,
    source: Option<Ioa>,
    name: Box<str>,
    unit: Box<str>,
    hidden: bool,
    report: Report,
    shape: Option<Box<Shape>>,
}

fn object(section: &mut Section<'_>) -> Object {
    Object {
        given: section.optional("ioa", ioa),
        source: section.optional("source_ioa", ioa),
        name: section.or("name", String::new(), label).into(),
        unit: section.or("unit", String::new(), label).into(),
        hidden: section.or("hide", false, boolean),
        report: point_values::report(section),
        shape: shapes::read(section),
    }
}

pub fn keys() -> Vec<Key> {
    Section::keys_of(|section| _ = object(section))
}

/// `inputs` are the IOAs that derived points use.
pub fn read(
    entries: Entries<'_>,
    offset: i32,
    highest: Ioa,
    indicators: &[(Indicator, Ioa)],
    inputs: &BTreeSet<Ioa>,
) -> Numbering {
    let mut numbering = Numbering::new(offset);
    let (mut sources, mut targets) = (Claims::default(), Claims::default());
    // Hidden inputs have their default address only if no other point is given it.
    let mut yielding = Vec::new();
    entries.for_each(|mut section| {
        let Object { given, source, name, unit, hidden, report, mut shape } = object(&mut section);
        if !section.trusts(&["ioa", "source_ioa"]) {
            return;
        }
        let key = if source.is_some() { "source_ioa" } else { "ioa" };
        if given.or(source).is_none() {
            section.reject(key, "the object is missing; add `ioa`, `source_ioa` or both");
        }
        let source = source.or(given.and_then(|ioa| shifted(ioa, -offset)));
        let Some(source) = source.filter(|&source| source <= highest) else {
            let message = format!(
                "on the line it must be 1 to {highest}; check `source_ioa`, `ioa_offset` and `ioa_size`"
            );
            section.reject(key, message);
            return;
        };
        let (shown, is_command) = (given.or(shifted(source, offset)), shape.as_ref().is_some_and(|it| it.shown.role() == Role::Command));
        let control = shape.take_if(|_| is_command);
        let listed = Listed { source, name, unit, report, is_hidden: hidden, monitored: shape, control };
        if let Some((ioa, both)) = shown.and_then(|ioa| Some((ioa, joined(numbering.listed(ioa)?, &listed)?))) {
            return numbering.list(ioa, both);
        }
        sources.unique(source, &mut section, key);
        match shown {
            _ if hidden && (is_command || shown.is_none_or(|ioa| !inputs.contains(&ioa))) => {
                numbering.hide(source)
            }
            Some(ioa) if hidden && given.is_none() && indicators.iter().all(|it| it.1 != ioa) => {
                yielding.push((ioa, listed));
            }
            Some(ioa) => {
                targets.unique(ioa, &mut section, "ioa");
                check_indicators(ioa, indicators, &mut section);
                numbering.list(ioa, listed);
            }
            None => section.reject(key, "`ioa_offset` moves it out of range; add its `ioa`"),
        }
    });
    for (ioa, listed) in yielding {
        match numbering.listed(ioa) {
            Some(_) => numbering.hide(listed.source),
            None => numbering.list(ioa, listed),
        }
    }
    numbering
}

/// One entry for two, if they are a command and the point that shares both its addresses.
fn joined(first: &Listed, second: &Listed) -> Option<Listed> {
    let (point, command) = if first.control.is_some() { (second, first) } else { (first, second) };
    let is_a_pair =
        point.control.is_none() && command.control.is_some() && command.monitored.is_none();
    let agree = point.source == command.source && !point.is_hidden && !command.is_hidden;
    (is_a_pair && agree && point.monitored.is_some())
        .then(|| Listed { control: command.control.clone(), ..point.clone() })
}
