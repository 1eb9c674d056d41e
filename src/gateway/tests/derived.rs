//! Points that are made from others.

use super::*;

const BREAKER: &str = "points: [{ioa: 11, hide: true}, {ioa: 12, hide: true}],
    derived: [{ioa: 10, off_ioa: 11, on_ioa: 12, transit: 10s}]";
/// Its off contact is closed.
const OPEN: &str = "01 82 14 01 0B 00 01 00";

fn breaker() -> Bench {
    Bench::shaping(BREAKER, &[OPEN])
}

fn alarms() -> Bench {
    let keys =
        "derived: [{ioa: 22, any_of: [21]}, {ioa: 20, any_of: [1, 2]}, {ioa: 21, all_of: [1, 2]}]";
    Bench::shaping(keys, &["01 82 14 01 01 00 00 00"])
}

#[test]
fn a_short_transit_is_hidden_and_the_result_has_the_time_of_its_cause() {
    let mut bench = breaker();
    assert_eq!(bench.relayed(&contact(11, 0, 0)), NOTHING);
    bench.pass(seconds(9));
    assert_eq!(bench.relayed(&contact(12, 1, 9)), ["31/3 10=on @12:00:09.000"]);
    bench.pass(seconds(20));
    assert_eq!(bench.told(), NOTHING);
}

#[test]
fn a_long_transit_shows_with_the_time_at_which_it_began() {
    let mut bench = breaker();
    bench.report(&contact(12, 1, 0));
    bench.pass(seconds(10));
    assert_eq!(bench.told(), ["31/3 10=indeterminate @12:00:00.000"]);
}

#[test]
fn events_that_come_in_a_rush_are_judged_by_their_tags() {
    let mut bench = breaker();
    for (ioa, state, second) in [(11, 0, 0), (12, 1, 30), (12, 0, 40), (11, 1, 41)] {
        bench.report(&contact(ioa, state, second));
    }
    let expected = ["intermediate @12:00:00", "on @12:00:30", "off @12:00:41"];
    assert_eq!(bench.told(), expected.map(|it| format!("31/3 10={it}.000")));
}

#[test]
fn hidden_inputs_show_nowhere() {
    let mut bench = breaker();
    assert_eq!(bench.asked(INTERROGATE)[1..], ["3/20 10=off", "100/10 0=QOI=20"]);
    assert_eq!(bench.asked("66 01 05 00 01 02 0A 00 00"), ["3/5 10=off"]);
    assert_eq!(bench.asked("66 01 05 00 01 02 0B 00 00"), ["102/-47 11:"]);
    for ioa in ["0A", "0B"] {
        assert!(bench.asked(&format!("2D 01 06 00 01 02 {ioa} 00 00 01"))[0].starts_with("45/-47"));
    }
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.told(), ["3/3 10=off IV NT"]);
}

#[test]
fn a_forwarded_interrogation_has_the_result_and_not_its_inputs() {
    let mut bench = breaker();
    bench.reload(
        "",
        &format!("iec101: {{line: bus, common_address: 1, interrogation: forward}}, {BREAKER}"),
    );
    bench.told();
    bench.ask(A, INTERROGATE);
    bench.down();
    bench.answer_interrogation(&[OPEN]);
    assert_eq!(bench.told(), ["100/7 0=QOI=20", "3/20 10=off", "100/10 0=QOI=20"]);
}

#[test]
fn a_result_is_good_only_if_its_good_inputs_settle_it() {
    let mut bench = alarms();
    for (ioa, state, expected) in [
        (1, 0x80, vec!["20=off IV"]),
        (2, 0x01, vec!["21=off IV", "22=off IV", "20=on"]),
        (1, 0x01, vec!["21=on", "22=on"]),
        (2, 0x21, vec!["21=on SB", "22=on SB"]),
        (1, 0x00, vec!["21=off", "22=off", "20=on SB"]),
    ] {
        let told = bench.relayed(&contact(ioa, state, 5));
        assert_eq!(
            told[1..],
            Vec::from_iter(expected.iter().map(|it| format!("30/3 {it} @12:00:05.000")))
        );
    }
}

#[test]
fn inputs_that_change_together_show_no_state_between() {
    let mut bench = alarms();
    assert_eq!(bench.relayed("01 01 03 01 01 00 01"), ["1/3 1=on", "1/3 20=on"]);
    assert_eq!(bench.relayed("01 82 03 01 01 00 00 01"), ["1/3 1=off 2=on"]);
    assert_eq!(bench.relayed("01 02 03 01 02 00 00 02 00 01")[1..], ["1/3 20=off", "1/3 20=on"]);
}

#[test]
fn an_input_that_never_comes_flags_the_result_and_needs_attention() {
    let mut bench = Bench::shaping("", &["01 01 14 01 01 00 00"]);
    bench.reload("", &format!("{RTU}, derived: [{{ioa: 20, any_of: [1, 2]}}]"));
    assert_eq!(bench.told()[1..], ["1/3 20=off IV"]);
    bench.down();
    assert_eq!(bench.asked(INTERROGATE)[1], "1/20 1=off 20=off IV");
    assert_eq!(bench.concerns(), ["derived"]);
    assert_eq!(bench.relayed("01 01 03 01 02 00 00"), ["1/3 2=off", "1/3 20=off"]);
    assert_eq!(bench.concerns(), NOTHING);
}

#[test]
fn the_outstation_cannot_speak_for_a_derived_point() {
    let mut bench = alarms();
    assert_eq!(bench.relayed(&contact(20, 1, 0)), NOTHING);
    assert_eq!(bench.concerns(), ["misfit"]);
}

#[test]
fn a_reload_flags_what_masters_lose_and_sends_what_they_gain() {
    let mut bench = Bench::shaping("", &[OPEN]);
    bench.reload("", &format!("{RTU}, {BREAKER}"));
    assert_eq!(bench.told()[1..], ["3/3 10=off", "1/3 11=on IV NT 12=off IV NT"]);
    bench.reload("", RTU);
    assert_eq!(bench.told()[1..], ["1/3 11=on 12=off", "3/3 10=off IV NT"]);
}

#[test]
fn two_bits_of_a_device_make_a_double_point_in_one_step() {
    let bit = |ioa| {
        format!("{{ioa: {ioa}, type: single, reference: 40001, bit: {}, hide: true}}", ioa - 1)
    };
    let keys = format!(
        "modbus: {{address: plc}}, points: [{}, {}], derived: [{{ioa: 3, off_ioa: 1, on_ioa: 2}}]",
        bit(1),
        bit(2)
    );
    let mut bench = Bench::new(&keys).started();
    bench.gateway.handle_online(STATION);
    for word in [1, 2] {
        bench.gateway.handle_read(STATION, [(0, &[word][..]), (1, &[word])].into_iter());
    }
    assert_eq!(bench.told(), ["31/3 3=on @13:00:01.000"]);
}

#[test]
fn a_transit_outlasts_its_time_while_the_outstation_still_has_data() {
    let mut bench = breaker();
    bench.report(&contact(11, 0, 0));
    // No wait ends, as on a line that is busy with other frames.
    bench.now =
        Now { instant: bench.now.instant + seconds(11), wall: bench.now.wall + seconds(11) };
    bench.gateway.advance(bench.now);
    bench.gateway.handle_timeout();
    assert_eq!(bench.relayed(&contact(12, 1, 1)), ["31/3 10=on @12:00:01.000"]);
}

#[test]
fn a_derived_input_can_be_hidden_and_a_hidden_point_yields_its_address() {
    let keys = "points: [{source_ioa: 1, hide: true}, {source_ioa: 2, ioa: 1}],
        derived: [{ioa: 20, any_of: [1], hide: true}, {ioa: 21, all_of: [20]}]";
    let mut bench = Bench::shaping(keys, &["01 82 14 01 01 00 00 00"]);
    assert_eq!(bench.relayed("01 82 03 01 01 00 00 01"), ["1/3 1=on", "1/3 21=on"]);
}
