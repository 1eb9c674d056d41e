use super::*;
use crate::testing::ms;

fn outstation(own: &str, station: &str) -> Bench {
    let keys = format!("{station} iec101: {{line: bus, common_address: 1, {own}}}");
    Bench::new(&keys).interrogated()
}

fn renumbered() -> Bench {
    let points = "points: [{ioa: 0.1.3, source_ioa: 7}, {source_ioa: 2, hide: true}],";
    outstation("ioa_offset: 0x100", points)
}

#[test]
fn objects_go_up_shifted_renumbered_or_not_at_all() {
    let mut bench = renumbered();
    bench.report("01 87 03 01 01 00 00 01 01 01 00 01 00");
    let objects = "01 01 00 00 04 01 00 01 05 01 00 00 06 01 00 01 03 01 00 00";
    assert_eq!(bench.up(A), [format!("01 05 03 00 01 02 {objects}")]);
}

#[test]
fn a_command_reaches_only_the_object_that_shows_under_its_address() {
    let mut bench = renumbered();
    bench.ask(A, "2D 01 06 00 01 02 03 01 00 01");
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 01"]);
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!(bench.up(A), ["2D 01 07 00 01 02 03 01 00 01"]);
    for ioa in ["02 01", "07 01", "07 00", "00 01"] {
        let answers = bench.answers(A, &format!("2D 01 06 00 01 02 {ioa} 00 01"));
        assert_eq!(answers, [format!("2D 01 6F 00 01 02 {ioa} 00 01")]);
    }
    assert_eq!(bench.down(), NOTHING);
}

#[test]
fn stamped_changes_are_kept_for_a_stopped_group() {
    let mut bench = outstation("stamp_events: true", "");
    bench.gateway.handle_stopped(A);
    bench.report("01 01 03 01 01 00 00");
    bench.report("01 01 0B 01 01 00 01");
    bench.gateway.handle_started(A);
    let event =
        |cause, state| format!("1E 01 {cause} 00 01 02 01 00 00 {state} E8 03 00 0D 4A 03 1A");
    assert_eq!(bench.up(A), [event("03", "00"), event("0B", "01")]);
}

#[test]
fn a_station_in_test_mode_sets_the_test_bit_on_all_that_it_sends() {
    let mut bench = Bench::new(&format!("test_mode: true, {RTU}"));
    bench.gateway.handle_online(STATION);
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    bench.gateway.handle_started(A);
    bench.report("1E 01 03 01 01 00 00 E8 03 00 0D 4A 03 1A");
    let up = bench.answers(A, "64 01 06 00 01 02 00 00 00 14");
    let causes: Vec<_> = up.iter().map(|asdu| &asdu[6..8]).collect();
    assert_eq!(causes, ["84", "83", "87", "94", "8A"]);
}

#[test]
fn the_delay_is_measured_and_loaded_before_the_clock_is_set() {
    let mut bench = outstation("delay_acquisition: true", "");
    bench.ask(A, "67 01 06 00 01 02 00 00 00 D8 E9 00 0D 4A 03 1A");
    assert_eq!(bench.down(), ["6A 01 06 01 00 00 D8 E9"]);
    bench.pass(ms(300));
    // It took 100 ms of the 300 itself.
    bench.report("6A 01 07 01 00 00 3C EA");
    assert_eq!(bench.down(), ["6A 01 03 01 00 00 64 00", "67 01 06 01 00 00 A4 00 01 0D 4A 03 1A"]);
}

#[test]
fn an_outstation_that_ignores_the_delay_acquisition_is_still_set() {
    let mut bench = outstation("delay_acquisition: true", "");
    bench.ask(A, "67 01 06 00 01 02 00 00 00 00 00 00 0D 4A 03 1A");
    bench.down();
    bench.pass(seconds(10));
    assert_eq!(bench.down(), ["67 01 06 01 00 00 10 27 00 0D 4A 03 1A"]);
    bench.pass(seconds(60));
    assert_eq!(bench.down(), NOTHING);
}
