//! The points of a Modbus station. Each is read from keys with text values, whatever their origin.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::entries::Entries;
use super::overlap::Outputs;
use super::{extras, slips};
use crate::asdu::Ioa;
use crate::keys::claims::Claims;
use crate::keys::point_values::{
    self, PointType, deadband, ioa, point_type, poll, reference, scale,
};
use crate::keys::section::{Key, Section};
use crate::keys::values::{boolean, integer, label, real};
use crate::modbus::{DeviceSettings, Format, Order, Span, Table};
use crate::settings::{Indicator, Kind, Point};

pub fn check_indicators(ioa: Ioa, indicators: &[(Indicator, Ioa)], section: &mut Section<'_>) {
    if let Some((indicator, _)) = indicators.iter().find(|(_, at)| *at == ioa) {
        let message = format!("`ioa` is the station's `{}`; give each its own", indicator.key());
        section.reject("ioa", message);
    }
}

pub fn keys() -> Vec<Key> {
    Section::keys_of(|section| _ = point(section, Duration::ZERO))
}

pub fn read(
    entries: Entries<'_>,
    device: &DeviceSettings,
    poll: Duration,
    indicators: &[(Indicator, Ioa)],
) -> Arc<[Point]> {
    // A command may share its IOA with the point that reports its effect.
    let mut addresses = Claims::default();
    let (mut points, mut with_feedback) = (Vec::new(), Vec::new());
    let (mut monitored, mut outputs) = (HashSet::new(), Outputs::default());
    let report = entries.report;
    entries.for_each(|mut section| {
        let (identity, point) = point(&mut section, poll);
        if let Some((ioa, control)) = identity {
            check_indicators(ioa, indicators, &mut section);
            monitored.extend((!control).then_some(ioa));
            addresses.unique((ioa, control), &mut section, "ioa");
        }
        if let Some(point) = point {
            check_span(&point, device, &mut section);
            check_serial_span(&point, device, &mut section);
            outputs.claim(&point, &device.wide_registers, &mut section);
            if let Some(ioa) = point.extras().output.feedback
                && section.trusts(&["feedback_ioa"])
                && !monitored.contains(&ioa)
            {
                with_feedback.push((
                    ioa,
                    section.line_of("feedback_ioa"),
                    section.place_at("feedback_ioa"),
                ));
            }
            points.push(point);
        }
    });
    for (ioa, line, place) in with_feedback.into_iter().filter(|it| !monitored.contains(&it.0)) {
        let message =
            format!("no monitored point has IOA {ioa}; give that of the command's indication");
        report.problem(line, &place, message);
    }
    slips::notice(&points, &device.wide_registers, report);
    shared(points)
}

/// Gives memory back as it moves the points, where `into` would hold them all twice.
fn shared(mut points: Vec<Point>) -> Arc<[Point]> {
    points.reverse();
    let indices = (0..points.len()).rev();
    let take = |index: usize| {
        if index % 8192 == 8191 {
            points.shrink_to_fit();
        }
        points.swap_remove(index)
    };
    indices.map(take).collect()
}

/// The IOA and direction, which other mistakes leave known, and the whole point.
pub fn point(
    section: &mut Section<'_>,
    default_poll: Duration,
) -> (Option<(Ioa, bool)>, Option<Point>) {
    let ioa = section.required("ioa", "the address that masters see", ioa);
    let point_type = section.required("type", "one such as single or float", point_type);
    let (kind, control) = point_type.map_or((Kind::Single, false), |it| (it.kind, it.control));
    let table = section.optional("table", point_values::table);
    let address = section.optional("address", integer(0..=u16::MAX));
    let reference = section.optional("reference", reference);
    let location = reference.or(table.zip(address));
    let (table, address) = location.unwrap_or((Table::Holding, 0));
    let natural = if kind == Kind::Float { Format::F32 } else { Format::U16 };
    let format = section.or("format", natural, point_values::format);
    let format_known = point_type.is_some() && section.trusts(&["format"]);
    let code = |text: &str| if format_known { point_values::code(text, format) } else { Ok(0) };
    let point = Point {
        ioa: ioa.unwrap_or(Ioa::NONE),
        name: section.or("name", String::new(), label).into(),
        unit: section.or("unit", String::new(), label).into(),
        kind,
        control,
        table,
        address,
        format,
        order: section.or("order", Order::Abcd, point_values::order),
        bit: section.optional("bit", integer(0..=63)),
        invert: section.or("invert", false, boolean),
        scale: section.or("scale", 1.0, scale) / section.or("divisor", 1.0, scale),
        offset: section.or("offset", 0.0, real),
        deadband: section.or("deadband", 0.0, deadband),
        invalid_when: section.list("invalid_when", code).iter().flatten().map(|it| it.1).collect(),
        poll: section.or("poll", default_poll, poll),
        extras: extras::read(section, kind, code),
    };
    section.close();

    check_location(section);
    check_factor(point.scale, section);
    if let Some(point_type) = point_type {
        check_keys_of_type(point_type, section);
        if location.is_some() && section.trusts(&["table", "reference"]) {
            check_table(&point, point_type, section);
        }
        check_format(&point, point_type, section);
        extras::check(&point, &format!("for type {}", point_type.word), section);
    }
    (ioa.zip(point_type.map(|it| it.control)), point_type.and(location).map(|_| point))
}

pub fn check_factor(scale: f64, section: &mut Section<'_>) {
    if section.has("scale") && section.has("divisor") {
        section.reject("divisor", "both `scale` and `divisor` are given; keep one");
    } else if !scale.is_finite() {
        section.reject("divisor", "`divisor` is too close to 0; use a larger one");
    }
}

fn check_location(section: &mut Section<'_>) {
    if section.has("reference") {
        if section.has("table") || section.has("address") {
            let message = "the place is given twice; keep `reference`, or `table` and `address`";
            section.reject("reference", message);
        }
    } else if section.trusts(&["reference", "table", "address"]) {
        let (key, message) = match (section.has("table"), section.has("address")) {
            (true, true) => return,
            (true, false) => ("address", "`address` is missing; add it, counting from 0"),
            (false, true) => ("table", "`table` is missing; add coil, discrete, input or holding"),
            (false, false) => {
                ("table", "the place is missing; add `table` and `address`, or `reference`")
            }
        };
        section.reject(key, message);
    }
}

fn check_keys_of_type(point_type: PointType, section: &mut Section<'_>) {
    let there = format!("for type {}", point_type.word);
    if point_type.control {
        section.forbid(&["deadband", "invalid_when", "poll"], &there);
    }
    match point_type.kind {
        Kind::Single | Kind::Double => {
            section.forbid(&["scale", "divisor", "offset", "deadband"], &there)
        }
        Kind::Bitstring => {
            section.forbid(&["bit", "invert", "scale", "divisor", "offset", "deadband"], &there)
        }
        Kind::Step if point_type.control => {
            section.forbid(&["invert", "scale", "divisor", "offset"], &there)
        }
        _ => section.forbid(&["bit", "invert"], &there),
    }
}

fn check_table(point: &Point, point_type: PointType, section: &mut Section<'_>) {
    let key = if section.has("reference") { "reference" } else { "table" };
    let word = point_type.word;
    let fits_bits = matches!(point.kind, Kind::Single | Kind::Double)
        || (point.kind == Kind::Step && point.control);
    if point.control && matches!(point.table, Table::Discrete | Table::Input) {
        let tables = if fits_bits { "coil or holding" } else { "holding" };
        section.reject(key, format!("a {word} cannot write to a read-only table; use {tables}"));
    } else if point.table.holds_bits() && !fits_bits {
        let tables = if point.control { "holding" } else { "input or holding" };
        section.reject(key, format!("type {word} needs registers; use the table {tables}"));
    } else if point.table.holds_bits() {
        section.forbid(
            &["format", "order", "bit", "invalid_when", "on_value", "off_value"],
            "on coils and discrete inputs",
        );
    }
}

fn check_format(point: &Point, point_type: PointType, section: &mut Section<'_>) {
    let (bits, binary) = (point.format.bits(), point.format.is_binary());
    if point.kind == Kind::Bitstring && (!binary || bits > 32) {
        let message = format!("type {} holds up to 32 plain bits; use u16 or u32", point_type.word);
        section.reject("format", message);
    }
    let Some(bit) = point.bit.filter(|_| section.trusts(&["format"])) else { return };
    let (width, what) = if point.kind != Kind::Single { (2, "two bits") } else { (1, "a bit") };
    if !binary {
        section.reject("bit", "`bit` needs plain bits; use the format u16, u32 or u64");
    } else if u16::from(bit) + width > bits {
        let highest = bits - width;
        let message = format!(
            "there is no room for {what} at `bit` {bit} of {bits}; \
             use 0 to {highest}, or a wider `format`"
        );
        section.reject("bit", message);
    }
}

fn check_span(point: &Point, device: &DeviceSettings, section: &mut Section<'_>) {
    if !section.trusts(&["format", "table", "reference"]) {
        return;
    }
    let key = if section.has("reference") { "reference" } else { "address" };
    let len = point.span().len;
    let (what, limit, longest) = if point.table.holds_bits() {
        ("bits", "max_bits", device.max_bits)
    } else {
        ("registers", "max_registers", device.max_registers)
    };
    let (wide, Span { table, address, .. }) = (&device.wide_registers, point.span());
    let area = wide.area(table, address, len);
    let highest = u16::MAX - (area.len - 1);
    if !wide.is_uniform(area) {
        section.reject(key, "it crosses an edge of `wide_registers`; correct one of them");
    } else if area.is_wide && point.extras().exponent_address.is_some() {
        section.forbid(&["exponent_address"], "among `wide_registers`");
    } else if area.is_wide && !len.is_multiple_of(2) {
        let message = format!(
            "its register is one of `wide_registers`, which `format` {} does not fill; use one of 32 or 64 bits",
            point.format
        );
        section.reject("format", message);
    } else if len > longest && point.extras().exponent_address.is_some() {
        let message = format!(
            "the value and its exponent are read together, and span {len} registers; `max_registers` is {longest}"
        );
        section.reject("exponent_address", message);
    } else if address > highest {
        let message =
            format!("its {len} {what} pass the table's end; start at {highest} or before");
        section.reject(key, message);
    } else if len > longest && !point.control {
        let message = format!("its {len} {what} do not fit one read; raise `{limit}` to {len}");
        section.reject(key, message);
    }
}

fn check_serial_span(point: &Point, device: &DeviceSettings, section: &mut Section<'_>) {
    let Some(span) = point.serial_span() else { return };
    if !device.wide_registers.is_uniform(device.wide_registers.area(
        span.table,
        span.address,
        span.len,
    )) {
        section.reject(
            "serial_address",
            "the serial number crosses an edge of `wide_registers`; correct one of them",
        );
    } else if span.address.checked_add(span.len - 1).is_none() {
        section.reject("serial_address", "the serial number passes the table's end; start earlier");
    } else if span.len > device.max_registers {
        let message = format!(
            "the serial number does not fit one read; raise `max_registers` to {}",
            span.len
        );
        section.reject("serial_address", message);
    }
}
