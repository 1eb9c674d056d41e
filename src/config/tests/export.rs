//! A point's cells, read back, give the same point.

use std::collections::BTreeSet;

use super::lists::site;
use crate::config::Cells;
use crate::settings::Config;
use crate::util::text::spreadsheet;

fn reloaded(rows: &[Cells], station: &str) -> Config {
    let keys = BTreeSet::from_iter(rows.iter().flat_map(|row| row.0.iter().map(|cell| cell.0)));
    let cell = |row: &Cells, key| {
        row.0.iter().find(|it| it.0 == key).map_or(String::new(), |it| it.1.clone())
    };
    let lines = rows.iter().map(|row| Vec::from_iter(keys.iter().map(|&key| cell(row, key))));
    let list = spreadsheet(
        [Vec::from_iter(keys.iter().map(|it| it.to_string()))].into_iter().chain(lines),
    );
    site(&list, &[&format!("{station}, points: list")]).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn every_key_of_a_modbus_point_comes_back() {
    let device = "modbus: {address: plc}";
    let points = "[
        {ioa: 1, name: '=A1', type: single, reference: 40001, bit: 3, invert: true, chatter_limit: 3, timed: false},
        {ioa: 2, name: '-5', type: double, reference: 40002, on_value: 7, off_value: 9, hide: true, report: check-in},
        {ioa: 3, type: float, table: input, address: 4, format: i32, order: cdab, divisor: 3, offset: -1.125, deadband: 0.5,
         invalid_when: [-1, 5], poll: 250ms, group: 2, cyclic: 5s, background: 1m, smoothing: 0.5, low_limit: -1,
         high_limit: 9, exponent_address: 8},
        {ioa: 4, type: counter, reference: 40010, format: u32, mode: A, freeze_every: 15m, incremental: true, wrap: 1000,
         serial_address: 50, serial_table: input},
        {ioa: 5, type: double-command, table: coil, address: 1, on_address: 5, pulse: long, long_pulse: 3s,
         select_required: true, feedback_ioa: 1},
        {ioa: 6, type: float-setpoint, reference: 40020, min: -2, max: 60.5, mirror_address: 9, mirror_table: input}]";
    let before = site(b"", &[&format!("{device}, points: {points}")]).unwrap();
    let points = |config: &Config| config.stations[0].settings.device().unwrap().points.clone();
    let row = |point: &crate::settings::Point| {
        let mut cells = Cells::default();
        cells.put("ioa", Some(point.ioa));
        cells.put("name", Some(&point.name));
        cells.device_point(point);
        cells
    };
    let rows = Vec::from_iter(points(&before).iter().map(row));
    assert_eq!(points(&reloaded(&rows, device)), points(&before));
}

#[test]
fn every_key_of_a_converted_point_comes_back() {
    let rtu = "iec101: {line: bus}";
    let points = "[{ioa: 1, source_type: scaled, type: float, scale: 0.1, offset: 3, deadband: 1, cyclic: 5s},
        {ioa: 2, source_type: double-command, type: single-command, invert: true, pulse: persistent, source_select: true},
        {ioa: 3, type: counter, wrap: 100}, {ioa: 4, type: scaled-setpoint, min: 1, select_required: true}]";
    let before = site(b"", &[&format!("{rtu}, points: {points}")]).unwrap();
    let numbering =
        |config: &Config| config.stations[0].settings.outstation().unwrap().numbering.clone();
    let mut rows = Vec::new();
    for (ioa, listed) in numbering(&before).entries().filter_map(|it| it.1) {
        let mut cells = Cells::default();
        cells.put("ioa", Some(ioa));
        cells.shape(listed.monitored.as_ref().or(listed.control.as_ref()).unwrap());
        rows.push(cells);
    }
    assert_eq!(numbering(&reloaded(&rows, rtu)), numbering(&before));
}
