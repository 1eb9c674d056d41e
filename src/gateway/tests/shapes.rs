//! An outstation's monitored points in the masters' types and units.

use super::*;

const PRESSURE: &str = "{source_ioa: 100, ioa: 2001, source_type: scaled, type: float, scale: 0.1";
/// 12:00:00 on the day of the tests.
const NOON: &str = "00 00 00 0C 0A 03 1A";

fn pressure(more: &str) -> Bench {
    Bench::shaping(&format!("points: [{PRESSURE}, {more}}}]"), &[&scaled("14", 100)])
}

fn scaled(cause: &str, value: i16) -> String {
    format!("0B 01 {cause} 01 64 00 {} 00", to_hex(&value.to_le_bytes()))
}

fn event(value: i16) -> String {
    format!("23{} {NOON}", &scaled("03", value)[2..])
}

#[test]
fn each_conversion_keeps_the_quality_and_flags_what_does_not_fit() {
    for (keys, said, expected) in [
        ("scaled, type: float, scale: 0.1, offset: -5", "0B 64 00 30", "13/3 1=5 SB BL"),
        ("scaled, type: normalized, divisor: 1000", "0B 0C FE 00", "9/3 1=-0.5"),
        ("scaled, type: normalized, divisor: 1000", "0B E8 03 00", "9/3 1=0.9999695 OV"),
        ("scaled, scale: 2", "0B FF 7F 80", "11/3 1=32767 IV OV"),
        ("normalized, type: float, scale: 400", "09 00 40 01", "13/3 1=200 OV"),
        ("normalized, type: scaled, scale: 1000", "15 00 C0", "11/3 1=-500"),
        ("normalized", "15 00 40", "9/3 1=0.5"),
        ("float, type: scaled, scale: 10", "0D 00 00 C0 3F 00", "11/3 1=15"),
        ("float, type: scaled", "0D 00 00 C0 7F 00", "11/3 1=0 IV"),
        ("float, type: normalized", "0D 00 00 80 FF 00", "9/3 1=-1 OV"),
        ("single, invert: true", "01 40", "1/3 1=on NT"),
        ("single, type: double", "01 01", "3/3 1=on"),
        ("single, type: double, invert: true", "01 81", "3/3 1=off IV"),
        ("double, invert: true", "03 01", "3/3 1=on"),
        ("double, invert: true", "03 03", "3/3 1=indeterminate"),
        ("double, type: single", "03 02", "1/3 1=on"),
        ("double, type: single, invert: true", "03 00", "1/3 1=off IV"),
    ] {
        let mut bench = Bench::shaping(&format!("points: [{{ioa: 1, source_type: {keys}}}]"), &[]);
        let said = format!("{} 01 03 01 01 00{}", &said[..2], &said[2..]);
        assert_eq!(bench.relayed(&said), [expected], "{keys}");
    }
}

#[test]
fn events_interrogations_and_reads_convert_alike() {
    let mut bench = pressure("");
    assert_eq!(bench.relayed(&event(25)), ["36/3 2001=2.5 @12:00:00.000"]);
    assert_eq!(bench.asked(INTERROGATE)[1], "13/20 2001=2.5");
    bench.ask(A, "66 01 05 00 01 02 D1 07 00");
    assert_eq!(bench.down(), ["66 01 05 01 64 00"]);
    assert_eq!(bench.relayed(&scaled("05", 25)), ["13/5 2001=2.5"]);
}

#[test]
fn a_frame_of_mixed_points_keeps_their_order() {
    let points = "points: [{ioa: 2, source_type: single, type: double}, {ioa: 3, hide: true}]";
    let mut bench = Bench::shaping(points, &[]);
    assert_eq!(
        bench.relayed("01 85 03 01 01 00 01 01 01 00 01"),
        ["1/3 1=on", "3/3 2=on", "1/3 4=off 5=on"]
    );
}

#[test]
fn a_change_goes_up_when_it_reaches_the_deadband_and_the_image_has_every_one() {
    let mut bench = pressure("deadband: 0.5");
    assert_eq!(bench.relayed(&event(104)), NOTHING);
    assert_eq!(bench.asked(INTERROGATE)[1], "13/20 2001=10.4");
    assert_eq!(bench.relayed(&event(105)), ["36/3 2001=10.5 @12:00:00.000"]);
    assert_eq!(bench.relayed(&scaled("03", 101)), NOTHING);
    assert_eq!(bench.relayed("0B 01 03 01 64 00 65 00 80"), ["13/3 2001=10.1 IV"]);
}

#[test]
fn the_deadband_holds_for_what_an_interrogation_finds_but_not_after_an_outage() {
    let mut bench = pressure("deadband: 0.5");
    for (value, expected) in [(104, vec![]), (106, vec!["13/3 2001=10.6"])] {
        bench.pass(seconds(900));
        bench.down();
        bench.answer_interrogation(&[&scaled("14", value)]);
        assert_eq!(bench.told(), expected);
    }
    bench.gateway.handle_offline(STATION, "silent");
    bench.gateway.handle_online(STATION);
    assert_eq!(bench.relayed(&scaled("01", 107)), ["13/3 2001=10.6 IV NT", "13/3 2001=10.7"]);
}

#[test]
fn the_gateway_keeps_the_cycle_of_a_point_that_has_one() {
    let mut bench = pressure("cyclic: 5s");
    assert_eq!(bench.relayed(&scaled("01", 100)), NOTHING);
    assert_eq!(bench.relayed(&scaled("01", 101)), ["13/3 2001=10.1"]);
    bench.pass(seconds(5));
    assert_eq!(bench.told(), ["13/1 2001=10.1"]);
    assert_eq!(pressure("").relayed(&scaled("01", 100)), ["13/1 2001=10"]);
}

#[test]
fn a_threshold_stays_with_the_gateway_and_outlives_a_restart() {
    let mut bench = pressure("");
    assert_eq!(bench.asked("70 01 06 00 01 02 D1 07 00 00 00 00 40 01"), ["112/7 2001=2 QPM=1"]);
    assert_eq!(bench.asked("70 01 06 00 01 02 D1 07 00 00 00 00 3F 02"), ["112/-7 2001=0.5 QPM=2"]);
    assert_eq!(bench.down(), NOTHING);
    bench.restart();
    assert_eq!(bench.relayed(&scaled("03", 100)), ["13/3 2001=10"]);
    assert_eq!(bench.relayed(&scaled("03", 119)), NOTHING);
    assert_eq!(bench.relayed(&scaled("03", 120)), ["13/3 2001=12"]);
}

#[test]
fn a_narrower_deadband_sends_what_the_wider_one_held_back() {
    let mut bench = pressure("deadband: 5");
    bench.report(&scaled("03", 120));
    assert_eq!(
        bench.asked("70 01 06 00 01 02 D1 07 00 00 00 00 40 01"),
        ["13/3 2001=12", "112/7 2001=2 QPM=1"]
    );
    let mut bench = pressure("deadband: 5");
    bench.report(&scaled("03", 120));
    bench.reload("", &format!("{RTU}, points: [{PRESSURE}}}]"));
    assert_eq!(bench.told()[1..], ["13/3 2001=12"]);
}

#[test]
fn what_a_deadband_held_back_is_not_lost_if_that_narrows_while_the_outstation_restarts() {
    for narrower in ["deadband: 1", "deadband: 0"] {
        let mut bench = pressure("deadband: 5");
        bench.report(&scaled("03", 140));
        bench.report("46 01 04 01 00 00 00");
        bench.reload("", &format!("{RTU}, points: [{PRESSURE}, {narrower}}}]"));
        bench.up(A);
        bench.down();
        bench.answer_interrogation(&[&scaled("14", 140)]);
        assert_eq!(bench.told(), ["13/3 2001=14"], "{narrower}");
    }
}

#[test]
fn a_group_that_the_list_names_is_answered_from_the_image_and_any_other_by_the_outstation() {
    let mut bench = pressure("group: 2");
    let told = bench.asked("64 01 06 00 01 02 00 00 00 16");
    assert_eq!(told, ["100/7 0=QOI=22", "13/22 2001=10", "100/10 0=QOI=22"]);
    bench.ask(A, "64 01 06 00 01 02 00 00 00 15");
    assert_eq!(bench.down(), ["64 01 06 01 00 00 15"]);
}

#[test]
fn another_type_is_not_misread_and_its_events_wait_for_the_right_settings() {
    let mut bench = pressure("");
    let float = format!("24 01 03 01 64 00 00 00 C8 42 00 {NOON}");
    assert_eq!(bench.relayed(&float), ["13/3 2001=10 IV NT"]);
    assert!(bench.concerns().contains(&"misfit"));
    bench.reload("", &format!("{RTU}, points: [{}}}]", PRESSURE.replace("scaled", "float")));
    let sizes = bench.line_sizes();
    bench.gateway.retry_kept(STATION, |octets| Ok((STATION, Asdu::decode(octets, sizes).unwrap())));
    assert!(bench.told().contains(&"36/3 2001=10 @12:00:00.000".into()));
}

#[test]
fn waiting_events_follow_a_reload_into_the_new_types_and_scales() {
    let mut bench = Bench::shaping("points: [{ioa: 1, source_type: single, invert: true}]", &[]);
    bench.gateway.handle_stopped(A);
    bench.report(&format!("1E 02 03 01 01 00 01 {NOON} 02 00 01 {NOON}"));
    bench.report(&event(25));
    let points = format!("points: [{{ioa: 2, source_type: single, type: double}}, {PRESSURE}}}]");
    bench.reload("", &format!("{RTU}, {points}"));
    bench.gateway.handle_started(A);
    let events: Vec<_> = bench.told().into_iter().filter(|it| it.contains('@')).collect();
    assert_eq!(
        events,
        ["30/3 1=on @12:00:00.000", "31/3 2=on @12:00:00.000", "36/3 2001=2.5 @12:00:00.000"]
    );
}

#[test]
fn after_a_reload_of_its_type_the_old_point_is_flagged_and_the_new_one_is_fetched() {
    let mut bench = pressure("");
    bench.reload("", &format!("{RTU}, points: [{}}}]", PRESSURE.replace("float", "scaled")));
    assert_eq!(bench.told()[1..], ["13/3 2001=10 IV NT"]);
    assert_eq!(bench.down(), ["64 01 06 01 00 00 14"]);
    bench.answer_interrogation(&[&scaled("14", 100)]);
    assert_eq!(bench.told(), ["11/3 2001=10"]);
}

#[test]
fn modbus_points_can_go_up_untimed_and_derived_ones_keep_their_own_choice() {
    let mut bench = Bench::new(
        "modbus: {address: plc, timed: false}, derived: [{ioa: 9, any_of: [1], timed: true}],
         points: [{ioa: 1, type: single, reference: 40001}, {ioa: 2, type: scaled, reference: 40002, timed: true},
                  {ioa: 3, type: counter, reference: 40003}]",
    )
    .started();
    bench.gateway.handle_online(STATION);
    for words in [[0], [1]] {
        bench.gateway.handle_read(STATION, (0..3).map(|span| (span, &words[..])));
    }
    let expected =
        ["1/3 1=on", "30/3 9=on @13:00:01.000", "35/3 2=1 @13:00:01.000", "15/3 3=1 sequence=0"];
    assert_eq!(bench.told(), expected);
}

#[test]
fn a_point_that_has_only_come_in_another_type_is_flagged_and_not_missing() {
    let data = ["01 01 14 01 01 00 01", "0D 01 14 01 64 00 00 00 C8 42 00"];
    let mut bench = Bench::new(&format!("{RTU}, points: [{PRESSURE}}}]")).started();
    bench.gateway.handle_online(STATION);
    bench.down();
    bench.answer_interrogation(&data);
    bench.told();
    assert_eq!(bench.asked(INTERROGATE)[1..3], ["1/20 1=on", "13/20 2001=0 IV NT"]);
}

#[test]
fn the_outstations_own_threshold_stays_below_if_the_gateway_keeps_one() {
    let mut bench = pressure("deadband: 0.5");
    assert_eq!(bench.relayed("6F 02 14 01 64 00 32 00 01 65 00 32 00 01"), ["111/3 101=50 QPM=1"]);
}

#[test]
fn a_group_that_was_away_hears_last_of_a_points_new_type() {
    let mut bench = pressure("");
    bench.gateway.handle_stopped(A);
    bench.reload("", &format!("{RTU}, points: [{}}}]", PRESSURE.replace("float", "scaled")));
    bench.down();
    bench.answer_interrogation(&[&scaled("14", 100)]);
    bench.gateway.handle_started(A);
    assert!(bench.told().ends_with(&["13/3 2001=10 IV NT".into(), "11/3 2001=10".into()]));
}

#[test]
fn the_activation_of_all_parameters_includes_the_gateways_unless_the_outstation_refuses_it() {
    for (cause, expected) in [("47", 1), ("07", 0), ("6C", 0)] {
        let mut bench = pressure("");
        // A threshold of 5 that is not in operation.
        bench.asked("70 01 06 00 01 02 D1 07 00 00 00 A0 40 81");
        // Nobody has asked for this one.
        bench.report("71 01 07 01 00 00 01");
        bench.ask(A, "71 01 06 00 01 02 00 00 00 01");
        assert_eq!(bench.down(), ["71 01 06 01 00 00 01"]);
        bench.relayed(&format!("71 01 {cause} 01 00 00 01"));
        assert_eq!(bench.relayed(&event(101)).len(), expected);
    }
}

/// What a master is sent that was away during `absence`, without the ends of initialisation.
fn told_after(bench: &mut Bench, absence: impl FnOnce(&mut Bench)) -> Vec<String> {
    bench.gateway.handle_stopped(A);
    absence(bench);
    bench.gateway.handle_started(A);
    bench.told().into_iter().filter(|it| !it.starts_with("70/")).collect()
}

#[test]
fn a_value_from_a_missed_cycle_goes_up_once_when_a_deadband_ends_the_cycle() {
    let by_reload = |bench: &mut Bench| {
        bench.reload("", &format!("{RTU}, points: [{PRESSURE}, deadband: 0.5}}]"));
    };
    let by_threshold =
        |bench: &mut Bench| bench.ask(B, "70 01 06 00 01 02 D1 07 00 00 00 00 40 01");
    for set_deadband in [by_reload, by_threshold] {
        let mut bench = pressure("");
        let told = told_after(&mut bench, |bench| {
            bench.report(&scaled("01", 200));
            set_deadband(bench);
        });
        assert_eq!(told, NOTHING);
        assert_eq!(bench.relayed(&scaled("01", 200)), ["13/3 2001=20"]);
        assert_eq!(bench.relayed(&scaled("01", 200)), NOTHING);
    }
}

#[test]
fn a_waiting_event_is_not_the_last_word_on_a_value_that_left_its_deadband_in_a_cycle() {
    let told = told_after(&mut pressure("deadband: 0.5"), |bench| {
        bench.report(&event(150));
        bench.report(&scaled("01", 200));
    });
    assert_eq!(told, ["36/3 2001=15 @12:00:00.000", "13/3 2001=20"]);
}

#[test]
fn a_waiting_event_is_not_the_last_word_on_a_point_that_changed_while_it_was_hidden() {
    let keys = |is_hidden| {
        format!("points: [{{ioa: 1, hide: {is_hidden}}}], derived: [{{ioa: 9, any_of: [1, 2]}}]")
    };
    let mut bench = Bench::shaping(&keys(false), &["01 82 14 01 01 00 00 01"]);
    let told = told_after(&mut bench, |bench| {
        bench.report(&contact(1, 1, 0));
        bench.reload("", &format!("{RTU}, {}", keys(true)));
        bench.report(&contact(1, 0, 1));
        bench.reload("", &format!("{RTU}, {}", keys(false)));
    });
    assert_eq!(told, ["30/3 1=on @12:00:00.000", "1/3 1=off"]);
}

#[test]
fn a_point_of_another_type_is_not_said_to_be_missing_from_the_interrogation() {
    let point = "points: [{ioa: 100, source_type: scaled, type: float}]";
    let mut bench = Bench::shaping(point, &["0B 01 14 01 64 00 01 00 00"]);
    bench.report("09 01 03 01 64 00 01 00 00");
    let stale = bench.gateway.station_concerns(STATION).find(|it| it.code == "stale").unwrap();
    assert!(stale.cause.contains("frames that do not fit"), "{}", stale.cause);
}
