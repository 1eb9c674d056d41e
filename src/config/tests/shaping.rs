//! Converted and derived points, and stations that share a common address.

use super::lists::site;
use super::*;
use crate::asdu::{Ioa, TypeId};
use crate::settings::Rule;

const RTU: &str = "iec101: {line: bus}";
const DEVICE: &str = "modbus: {address: plc}, points: [{ioa: 1, type: single, reference: 10001},
    {ioa: 2, type: float, reference: 30001}]";

fn stations(keys: &[&str]) -> String {
    let station = |(n, keys)| format!("- {{name: s{n}, common_address: 1, {keys}}}\n");
    let all: String = (1..).zip(keys).map(station).collect();
    format!("{HEAD}lines: {{bus: {{port: a, protocol: iec101-unbalanced}}}}\nstations:\n{all}")
}

#[test]
fn a_conversion_that_makes_no_sense_is_refused() {
    for (keys, expected) in [
        ("source_type: single, type: float", "a single cannot become a float"),
        ("source_type: scaled, type: scaled-setpoint", "cannot become"),
        ("source_type: counter, type: float", "cannot become"),
        ("source_type: step-command, type: double-command", "cannot become"),
        ("scale: 0.1", "`scale` needs `source_type`"),
        ("source_type: single, scale: 2", "`scale` means nothing for type single"),
        ("source_type: float, invert: true", "`invert` means nothing"),
        ("source_type: float-setpoint, deadband: 1", "`deadband` means nothing"),
        ("source_type: float, source_select: true", "`source_select` means nothing"),
        ("source_type: bitstring-command, source_select: true", "`source_select` means nothing"),
        ("source_type: float-setpoint, pulse: short", "`pulse` means nothing"),
        ("source_type: single, cyclic: 1s", "`cyclic` means nothing"),
        ("source_type: float, chatter_limit: 3", "`chatter_limit` means nothing"),
        ("source_type: single, chatter_window: 3s", "without `chatter_limit`"),
        ("source_type: float, smoothing: 0.5", "unknown key"),
        ("source_type: scaled, scale: 0", "other than 0"),
        ("source_type: normalized, type: scaled", "add `scale`"),
        ("source_type: scaled, type: normalized", "add `divisor`"),
        ("source_type: normalized, offset: 5", "come to 4 to 6"),
        ("source_type: normalized, type: scaled, scale: 0.1", "less than one step"),
        ("source_type: normalized, deadband: 5", "no change would pass"),
        ("source_type: normalized-setpoint, type: float-setpoint, min: 10", "come to -1 to 1"),
        ("source_type: float-setpoint, min: 2, max: 1", "`max` is below `min`"),
    ] {
        assert_refused(&stations(&[&format!("{RTU}, points: [{{ioa: 1, {keys}}}]")]), expected);
    }
}

#[test]
fn a_command_may_share_its_addresses_with_a_point_but_not_with_a_command() {
    let text = |other| {
        stations(&[&format!(
            "{RTU}, points: [{{ioa: 1, type: single-command}}, {{ioa: 1, type: {other}}}]"
        )])
    };
    let config = good(&text("double"));
    let numbering = &config.stations[0].settings.outstation().unwrap().numbering;
    assert!(numbering.shape(Ioa(1)).is_some() && numbering.command(Ioa(1)).is_some());
    assert_refused(&text("double-command"), "is the same as");
}

#[test]
fn a_list_converts_only_if_it_has_a_column_source_type() {
    let shape = |list: &str| {
        let config = site(list.as_bytes(), &[&format!("{RTU}, points: list")]).unwrap();
        let shape = config.stations[0].settings.outstation().unwrap().numbering.shape(Ioa(1));
        (shape.map(|it| (it.source, it.shown, it.scale)), config.notices.concat())
    };
    let (released, notice) = shape("ioa;type;scale;Scaling;name\n1;AI;0,1;x;Pressure\n");
    assert!(
        released.is_none() && notice.contains("only if a column is headed exactly `source_type`"),
        "{notice}"
    );
    let converted =
        shape("ioa;SOURCE_TYPE;type;scale;source_select\n1;M_ME_NB_1;Short float;0,1;0\n2;;;1;\n");
    assert_eq!(converted, (Some((TypeId::SCALED, TypeId::FLOAT, 0.1)), String::new()));
}

#[test]
fn columns_for_people_stay_ignored() {
    let list = b"IOA,Name,Source type,Scale,Chatter limit\n1,Pressure,Transducer,0.1,x\n";
    let config = site(list, &[&format!("{RTU}, points: list")]).unwrap();
    assert!(!config.stations[0].settings.outstation().unwrap().numbering.has_shapes());

    let list = b"IOA,Type,Reference,Timed,Hide,Chatter time\n1,single,10001,no,yes,5\n";
    let config = site(list, &["modbus: {address: plc}, points: list"]).unwrap();
    let station = &config.stations[0].settings;
    assert!(station.monitored().all(|it| it.extras.timed.is_none() && !it.extras.is_hidden));
    assert!(config.notices[0].contains("head it exactly `timed`"), "{:?}", config.notices);
}

#[test]
fn derived_points_can_come_from_a_list() {
    let list = "ioa,any_of,off_ioa,on_ioa,transit\n20,\"1, 2;3\",,,\n21,,4,5,2s\n";
    let config = site(list.as_bytes(), &[&format!("{RTU}, derived: list")]).unwrap();
    let rules: Vec<_> = config.stations[0].settings.derived.values().map(|it| &it.rule).collect();
    let contacts =
        Rule::Contacts { off: Ioa(4), on: Ioa(5), transit: std::time::Duration::from_secs(2) };
    assert_eq!(rules, [&Rule::AnyOf([1, 2, 3].map(Ioa).into()), &contacts]);
    assert!(config.notices[0].contains("cannot be checked: 5"));
    let refused = site(b"ioa;any_of\n20;1,200\n", &[&format!("{RTU}, derived: list")]).unwrap_err();
    assert!(refused.contains("thousands separator"), "{refused}");
}

#[test]
fn a_derived_point_needs_one_rule_and_inputs_that_exist() {
    for (derived, expected) in [
        ("{ioa: 5, any_of: [5]}", "circle: 5 uses 5"),
        (
            "{ioa: 4, any_of: [5]}, {ioa: 5, any_of: [1, 6]}, {ioa: 6, all_of: [5]}",
            "circle: 5 uses 6 uses 5;",
        ),
        ("{ioa: 5, any_of: [1, 9]}", "input 9 of derived point 5 is no point"),
        ("{ioa: 5, any_of: [2]}", "is of type float"),
        ("{ioa: 1, any_of: [7]}, {ioa: 7, any_of: [8]}", "has the IOA of another point"),
        ("{ioa: 5, any_of: [1]}, {ioa: 5, all_of: [1]}", "is the same as"),
        ("{ioa: 5, any_of: [1], all_of: [1]}", "needs one rule"),
        ("{ioa: 5, off_ioa: 1}", "needs one rule"),
        ("{ioa: 5, off_ioa: 1, on_ioa: 1}", "give the other contact"),
        ("{ioa: 5, any_of: [1], type: double}", "use `type: single`"),
        ("{ioa: 5, any_of: [1], transit: 1s}", "`transit` means nothing"),
        ("{ioa: 5, any_of: []}", "an empty list"),
    ] {
        assert_refused(
            &stations(&[&format!("{DEVICE}, link_status_ioa: 8, derived: [{derived}]")]),
            expected,
        );
    }
    let moved =
        format!("{RTU}, points: [{{source_ioa: 1, ioa: 2}}], derived: [{{ioa: 5, any_of: [1]}}]");
    assert_refused(&stations(&[&moved]), "input 1 of derived point 5 is no point");
}

#[test]
fn stations_share_a_common_address_only_with_ranges_that_are_apart() {
    let pair = |rtu: &str, device: &str| {
        stations(&[&format!("{RTU}, {rtu}"), &format!("{DEVICE}, {device}")])
    };
    let apart = pair("ioa_range: 100-199", "ioa_range: 1-99");
    assert_eq!(good(&apart).stations.len(), 2);
    for (text, expected) in [
        (pair("ioa_range: 99-199", "ioa_range: 1-99"), "overlaps 99-199 of station s1"),
        (pair("", "ioa_range: 1-99"), "or each an `ioa_range`"),
        (pair("ioa_range: 100-199", "ioa_range: 2-99"), "IOA 1 lies outside `ioa_range` 2-99"),
        (pair("ioa_range: 100-199, link_status_ioa: 5", "ioa_range: 1-4"), "IOA 5 lies outside"),
        (pair("ioa_range: 100-199, service_objects: {}", "ioa_range: 1-99"), "lacks IOAs 1 to 4"),
        (pair("ioa_range: 199-100", "ioa_range: 1-99"), "use the first and the last IOA"),
        (pair("ioa_range: 100-199, test_mode: true", "ioa_range: 1-99"), "has one mode"),
        (apart.replace("allow:", "stations: [s1], allow:"), "is part of 1; add it"),
    ] {
        assert_refused(&text, expected);
    }
}

#[test]
fn an_outstations_mirrors_and_counter_period_are_checked() {
    let command = "{ioa: 1, type: float-setpoint}";
    for (keys, expected) in [
        (format!("mirror_offset: 5, points: [{command}]"), "give that `ioa` and `type: float`"),
        (
            format!("mirror_offset: 5, points: [{command}, {{ioa: 6, type: single}}]"),
            "`type: float`",
        ),
        (
            format!(
                "mirror_offset: 5, mirror_ranges: 6-9, points: [{command}, {{ioa: 6, type: scaled}}, {{ioa: 7}}]"
            ),
            "IOA 7 (0x7) lies in",
        ),
        ("mirror_offset: 5".into(), "needs commands"),
    ] {
        assert_refused(&stations(&[&format!("{RTU}, {keys}")]), expected);
    }
    assert_refused(
        &stations(&["iec101: {line: bus, counters_every: 7m}"]),
        "does not divide a day",
    );
    assert_refused(
        &stations(&["iec101: {line: bus, freeze_counters: no}"]),
        "without `counters_every`",
    );
}
