//! `mirror_offset`: a monitored point for each command and setpoint. A Modbus device's is made here;
//! an outstation's is one of its listed points.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::asdu::{Ioa, TypeId};
use crate::keys::point_values::conversion_class;
use crate::keys::point_values::{ioa_range, table, type_word};
use crate::keys::section::{Key, Section};
use crate::keys::values::integer;
use crate::modbus::{DeviceSettings, Format, Table};
use crate::settings::{
    Extras, Indicator, Kind, NO_EXTRAS, Point, ReadBack, SourceSettings, StationSettings, shifted,
};

pub const STATION_KEYS: &[Key] = &["mirror_offset", "mirror_ranges"];
pub const POINT_KEYS: &[Key] = &["mirror_address", "mirror_table", "mirror_bit"];

pub fn read_back(section: &mut Section<'_>) -> Option<ReadBack> {
    let address = section.optional("mirror_address", integer(0..=u16::MAX));
    let table = section.optional("mirror_table", table);
    let bit = section.optional("mirror_bit", integer(0..=63));
    Some(ReadBack { table, address: address?, bit })
}

pub fn check_read_back(point: &Point, section: &mut Section<'_>) {
    if !section.trusts(POINT_KEYS) || !section.trusts(&["table", "reference", "format"]) {
        return;
    }
    let Some(read_back) = point.extras().output.read_back else {
        return section.forbid(POINT_KEYS, "without `mirror_address`");
    };
    let mirror = mirror_of(point, Ioa::NONE);
    let width = if point.kind == Kind::Double { 2 } else { 1 };
    if !matches!(point.kind, Kind::Single | Kind::Double) {
        section.forbid(&["mirror_bit"], "for a mirror that is no indication");
        if mirror.table.holds_bits() {
            let message = "this mirror needs registers; set `mirror_table` to input or holding";
            section.reject("mirror_table", message);
        }
    } else if mirror.table.holds_bits() {
        section.forbid(&["mirror_bit"], "on coils and discrete inputs");
    } else if read_back.bit.is_some_and(|bit| u16::from(bit) + width > mirror.format.bits()) {
        let highest = mirror.format.bits() - width;
        section.reject("mirror_bit", format!("`mirror_bit` passes the value; use 0 to {highest}"));
    }
    if mirror.address.checked_add(mirror.span().len - 1).is_none() {
        section.reject("mirror_address", "the mirror passes the table's end; start earlier");
    }
}

fn mirror_of(command: &Point, ioa: Ioa) -> Point {
    let is_a_bit = |it: ReadBack| it.bit.is_some() || it.table.is_some_and(Table::holds_bits);
    let codes =
        command.extras().codes.filter(|_| !command.extras().output.read_back.is_some_and(is_a_bit));
    let extras =
        Some(Box::new(Extras { mirror_of: Some(command.ioa), codes, ..NO_EXTRAS.clone() }));
    let mirror = Point { ioa, control: false, extras, ..command.clone() };
    let Some(ReadBack { table, address, bit }) = command.extras().output.read_back else {
        return mirror;
    };
    let table = table.unwrap_or(command.table);
    let format = match command.kind {
        _ if table.holds_bits() => Format::U16,
        // A position may be negative, whatever the register that takes the steps.
        Kind::Step => Format::I16,
        _ => command.format,
    };
    Point { table, address, bit, format, ..mirror }
}

/// Why the command's own output does not show the state in force.
fn unreadable(command: &Point) -> Option<&'static str> {
    let output = &command.extras().output;
    match command.kind {
        _ if output.read_back.is_some() => None,
        Kind::Step => Some("a step's output holds no position"),
        _ if output.pulse.is_some() => Some("a pulsed output holds no state"),
        _ if output.on_address.is_some() => Some("coils with `on_address` are not one value"),
        _ => None,
    }
}

/// The lists with their mirrors, so that stations still share them. The key is a list's address.
pub type Shared = HashMap<(usize, i32), Arc<[Point]>>;

/// A station's keys.
pub struct Mirrors {
    offset: Option<i32>,
    ranges: Vec<RangeInclusive<Ioa>>,
}

impl Mirrors {
    pub fn read(section: &mut Section<'_>) -> Self {
        let offset = section.optional("mirror_offset", integer(-0xFF_FFFE..=0xFF_FFFE));
        let ranges = section.list("mirror_ranges", ioa_range).into_iter().flatten();
        Self { offset, ranges: ranges.map(|(_, range)| range).collect() }
    }

    /// Adds the mirrors to a Modbus station's points.
    pub fn add_to(
        &self,
        source: &mut SourceSettings,
        unit: &DeviceSettings,
        indicators: &[(Indicator, Ioa)],
        shared: &mut Shared,
        section: &mut Section<'_>,
    ) {
        let SourceSettings::Modbus(device) = source else { return };
        let points = &device.points;
        let Some(offset) = self.offset(section) else {
            if !section.has("mirror_offset")
                && points.iter().any(|point| point.extras().output.read_back.is_some())
            {
                let message = "`mirror_address` has no effect without `mirror_offset`";
                section.notice(section.line_of("points"), message);
            }
            return;
        };
        let others = points.iter().map(|point| point.ioa).chain(indicators.iter().map(|it| it.1));
        self.keep_out(others.clone(), section);
        let taken: HashSet<u32> = others.map(|ioa| ioa.0).collect();
        let mut mirrors = Vec::new();
        for command in points.iter().filter(|point| point.control) {
            match self.mirror(command, offset, unit, &taken) {
                Ok(mirror) => mirrors.push(mirror),
                Err(fault) => {
                    let message = format!("the mirror of IOA {} {fault}", both(command.ioa));
                    section.problem(section.line_of("mirror_offset"), message);
                }
            }
        }
        let joined = || points.iter().cloned().chain(mirrors).collect();
        // Only a list from a file has a second owner, which keeps its address from being reused.
        device.points = match Arc::strong_count(points) {
            1 => joined(),
            _ => shared.entry((points.as_ptr().addr(), offset)).or_insert_with(joined).clone(),
        };
    }

    pub fn offset(&self, section: &mut Section<'_>) -> Option<i32> {
        match self.offset {
            _ if !section.trusts(STATION_KEYS) => {}
            Some(0) => section.reject("mirror_offset", "`mirror_offset` is 0; use another"),
            Some(offset) => return Some(offset),
            None => section.forbid(&["mirror_ranges"], "without `mirror_offset`"),
        }
        None
    }

    fn keep_out(&self, others: impl Iterator<Item = Ioa>, section: &Section<'_>) {
        for ioa in others.filter(|ioa| self.reserves(*ioa)) {
            let message = format!("IOA {} lies in `mirror_ranges`; move that object", both(ioa));
            section.problem(section.line_of("mirror_ranges"), message);
        }
    }

    /// Each listed command of an outstation needs a point of its own kind at its mirror's IOA.
    pub fn check(&self, station: &StationSettings, section: &Section<'_>) {
        let Some(own) = station.outstation() else {
            return self.keep_out(station.derived.keys().copied(), section);
        };
        let Some(offset) = own.mirror_offset.filter(|_| section.report().is_clean()) else {
            return;
        };
        let line = section.line_of("mirror_offset");
        let shown = station.monitored().filter(|it| !own.numbering.is_hidden(it.ioa));
        let types: BTreeMap<_, _> = shown.map(|it| (it.ioa, it.type_id)).collect();
        let listed = || own.numbering.entries().filter_map(|(_, shown)| shown);
        let mut mirrors = HashSet::new();
        for (ioa, command) in listed().filter_map(|(ioa, it)| Some((ioa, it.control.as_deref()?))) {
            let (mirror, wanted) = (shifted(ioa, offset), indication_of(command.shown));
            mirrors.extend(mirror);
            let fault = match mirror {
                None => "falls outside 1 to 16777215; change `ioa` or `mirror_offset`".into(),
                Some(at) if !self.ranges.is_empty() && !self.reserves(at) => {
                    format!("is {}, outside `mirror_ranges`; change its `ioa`", both(at))
                }
                Some(at)
                    if types.get(&at).map(|&it| conversion_class(it))
                        != Some(conversion_class(wanted)) =>
                {
                    format!(
                        "is {}; give that `ioa` and `type: {}` to the outstation's point that shows the value in force",
                        both(at),
                        type_word(wanted)
                    )
                }
                Some(_) => continue,
            };
            section.problem(line, format!("the mirror of IOA {} {fault}", both(ioa)));
        }
        if mirrors.is_empty() {
            section.problem(
                line,
                "`mirror_offset` needs commands; list them with their `source_type`".into(),
            );
        }
        let indicators = station.indicators.iter().map(|it| it.1);
        let others =
            listed().map(|it| it.0).chain(indicators).chain(station.derived.keys().copied());
        self.keep_out(others.filter(|ioa| !mirrors.contains(ioa)), section);
    }

    fn reserves(&self, ioa: Ioa) -> bool {
        self.ranges.iter().any(|range| range.contains(&ioa))
    }

    fn mirror(
        &self,
        command: &Point,
        offset: i32,
        unit: &DeviceSettings,
        taken: &HashSet<u32>,
    ) -> Result<Point, String> {
        let ioa =
            command.ioa.0.checked_add_signed(offset).filter(|ioa| (1..=Ioa::MAX.0).contains(ioa));
        let ioa = Ioa(ioa.ok_or("falls outside 1 to 16777215; change `ioa` or `mirror_offset`")?);
        let mirror = mirror_of(command, ioa);
        let (len, at) = (mirror.span().len, both(ioa));
        let area = unit.wide_registers.area(mirror.table, mirror.address, len);
        let (limit, longest) = match mirror.table {
            Table::Coil | Table::Discrete => ("max_bits", unit.max_bits),
            Table::Input | Table::Holding => ("max_registers", unit.max_registers),
        };
        if !self.ranges.is_empty() && !self.reserves(ioa) {
            Err(format!("is {at}, outside `mirror_ranges`; change its `ioa`"))
        } else if self.ranges.is_empty() && taken.contains(&ioa.0) {
            Err(format!("is {at}, which another object has; move that object"))
        } else if let Some(reason) = unreadable(command) {
            Err(format!("cannot be read back, as {reason}; add `mirror_address`"))
        } else if !unit.wide_registers.is_uniform(area) || (area.is_wide && len % 2 != 0) {
            Err("does not fill its place among `wide_registers`; change `mirror_address` or `format`".into())
        } else if len > longest {
            Err(format!("does not fit one read; raise `{limit}` to {len}"))
        } else {
            Ok(mirror)
        }
    }
}

fn indication_of(command: TypeId) -> TypeId {
    match command {
        TypeId::SINGLE_COMMAND => TypeId::SINGLE,
        TypeId::DOUBLE_COMMAND => TypeId::DOUBLE,
        TypeId::STEP_COMMAND => TypeId::STEP,
        TypeId::BITSTRING_COMMAND => TypeId::BITSTRING,
        TypeId::NORMALIZED_SETPOINT => TypeId::NORMALIZED,
        TypeId::SCALED_SETPOINT => TypeId::SCALED,
        _ => TypeId::FLOAT,
    }
}

fn both(ioa: Ioa) -> String {
    format!("{ioa} ({:#X})", ioa.0)
}
