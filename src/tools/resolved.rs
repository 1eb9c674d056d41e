//! What a configuration comes to: each station's points, and the reads that fetch them.

use std::io::{self, Write};

use super::shaping::{self, Entry};
use super::table;
use crate::modbus::{self, Table};
use crate::settings::{Attachment, Kind, Listed, Point, SourceSettings, Station};
use crate::util::text::show_duration;

/// Such as `f32 cdab` or `u16 bit 3`; empty on coils and discrete inputs.
pub fn layout(point: &Point) -> String {
    if point.table.holds_bits() {
        return point.extras().output.on_address.map_or(String::new(), |on| format!("on at {on}"));
    }
    let bit = point.bit.map_or(String::new(), |bit| format!(" bit {bit}"));
    format!("{:?} {:?}{bit}", point.format, point.order).to_lowercase()
}

fn conversion(point: &Point) -> String {
    let codes: Vec<_> = point.invalid_when.iter().map(|code| format!("{code:#X}")).collect();
    let output = &point.extras().output;
    let parts = [
        (point.scale != 1.0).then(|| format!("scale {}", point.scale)),
        point.extras().exponent_address.map(|address| format!("exponent at {address}")),
        point.extras().codes.map(|it| format!("on {:#X}, off {:#X}", it.on, it.off)),
        (point.offset != 0.0).then(|| format!("offset {}", point.offset)),
        (point.deadband != 0.0).then(|| format!("deadband {}", point.deadband)),
        point.invert.then(|| "inverted".into()),
        (!codes.is_empty()).then(|| format!("invalid when {}", codes.join(" "))),
        point.extras().mirror_of.map(|command| format!("mirror of {command}")),
        point.serial_span().map(|it| format!("serial number at {} {}", it.table, it.address)),
        output.pulse.map(|_| "pulsed".into()),
        output.select_required.then(|| "select required".into()),
        Some(shaping::filters(point.extras())),
    ];
    shaping::joined(parts)
}

pub fn type_word(point: &Point) -> String {
    let suffix = match point.kind {
        _ if !point.control => "",
        Kind::Normalized | Kind::Scaled | Kind::Float => "-setpoint",
        _ => "-command",
    };
    format!("{:?}{suffix} ({})", point.kind, point.type_id().0).to_lowercase()
}

fn heading(out: &mut impl Write, station: &Station, what: &str) -> io::Result<()> {
    let settings = &station.settings;
    writeln!(
        out,
        "station {}, common address {}: {what}",
        settings.name,
        shaping::addresses(settings)
    )
}

fn write_entries<'a>(
    out: &mut impl Write,
    entries: impl Iterator<Item = Entry<'a>>,
) -> io::Result<()> {
    let row = |Entry { ioa, type_id, source, options, unit, name }| {
        [ioa.to_string(), shaping::type_name(type_id), source, options, unit.into(), name.into()]
    };
    let rows: Vec<_> = entries.map(row).collect();
    table::write(out, ["IOA", "Type", "From", "Options", "Unit", "Name"], rows.into_iter())
}

pub fn write_points(out: &mut impl Write, station: &Station) -> io::Result<()> {
    write_source_points(out, station)?;
    if let Some(own) = station.settings.outstation().filter(|it| it.numbering.has_shapes()) {
        heading(out, station, "points with a type")?;
        let listed = own.numbering.entries().filter_map(|(_, shown)| shown);
        write_entries(out, listed.flat_map(|(ioa, it)| shaping::shaped(ioa, it, own)))?;
    }
    if !station.settings.derived.is_empty() {
        heading(out, station, "derived points")?;
        write_entries(out, shaping::derived(&station.settings))?;
    }
    Ok(())
}

fn write_source_points(out: &mut impl Write, station: &Station) -> io::Result<()> {
    match &station.settings.source {
        SourceSettings::Modbus(device) => {
            let untimed = if device.timed { "" } else { "untimed " };
            heading(out, station, &format!("{untimed}points, with addresses as on the wire"))?;
            let rows = device.points.iter().map(|point| {
                [
                    point.ioa.to_string(),
                    type_word(point),
                    point.table.to_string(),
                    point.address.to_string(),
                    layout(point),
                    conversion(point),
                    point.unit.to_string(),
                    point.name.to_string(),
                ]
            });
            let headings = ["IOA", "Type", "Table", "Address", "Format", "Options", "Unit", "Name"];
            table::write(out, headings, rows)
        }
        SourceSettings::Outstation(outstation) => {
            let numbering = &outstation.numbering;
            heading(
                out,
                station,
                &format!("points are learned, at offset {}", numbering.offset()),
            )?;
            let has_no_type = |it: &Listed| it.monitored.is_none() && it.control.is_none();
            let mut rows = numbering
                .entries()
                .filter(|(_, shown)| shown.is_none_or(|it| has_no_type(it.1)))
                .peekable();
            if rows.peek().is_none() {
                return Ok(());
            }
            let rows = rows.map(|(source, shown)| match shown {
                Some((ioa, listed)) => [
                    if listed.is_hidden { format!("{ioa} hidden") } else { ioa.to_string() },
                    source.to_string(),
                    listed.unit.to_string(),
                    listed.name.to_string(),
                ],
                None => ["hidden".into(), source.to_string(), String::new(), String::new()],
            });
            table::write(out, ["IOA", "Source IOA", "Unit", "Name"], rows)
        }
    }
}

pub fn write_plan(out: &mut impl Write, station: &Station) -> io::Result<()> {
    let (SourceSettings::Modbus(device), Attachment::Unit(unit)) =
        (&station.settings.source, &station.attachment)
    else {
        return Ok(());
    };
    let blocks = modbus::plan(&device.spans(), unit);
    heading(out, station, &format!("reads from unit {}", unit.unit))?;
    let rows = blocks.iter().map(|block| {
        let function = match block.area.table {
            Table::Coil => 1,
            Table::Discrete => 2,
            Table::Holding => 3,
            Table::Input => 4,
        };
        [
            function.to_string(),
            block.area.table.to_string(),
            block.area.address.to_string(),
            block.area.len.to_string(),
            show_duration(block.period),
            block.spans().count().to_string(),
        ]
    });
    table::write(out, ["Function", "Table", "Address", "Count", "Every", "Points"], rows)
}
