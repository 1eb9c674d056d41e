//! A rounded confirmation waits until a later answer shows whose it is.

use super::histories::{said_setpoint, setpoint};
use super::*;

/// These setpoints are all on their way, and the outstation has said 501 with this cause.
fn overlapping(values: &[f32], cause: &str) -> Bench {
    let mut bench = Bench::outstation();
    values.iter().for_each(|&value| bench.give(A, &setpoint("06", value)));
    bench.report(&said_setpoint(cause, 501.0));
    assert_eq!(bench.up(A), NOTHING);
    bench
}

#[test]
fn an_ignored_setpoint_is_not_confirmed_by_the_rounded_answer_to_the_next() {
    let mut bench = overlapping(&[500.9, 501.8], "07");
    bench.report(&said_setpoint("0A", 501.0));
    bench.pass(seconds(10));
    assert_eq!(bench.up(A), [setpoint("47", 500.9), setpoint("47", 501.8)]);
}

#[test]
fn a_held_confirmation_and_its_termination_go_up_once_the_next_setpoint_is_answered() {
    for (cause, second) in [("07", setpoint("07", 502.0)), ("47", setpoint("47", 501.8))] {
        let mut bench = overlapping(&[500.9, 501.8], "07");
        bench.report(&said_setpoint("0A", 501.0));
        bench.report(&said_setpoint(cause, 502.0));
        assert_eq!(bench.up(A), [setpoint("07", 501.0), setpoint("0A", 501.0), second]);
    }
}

#[test]
fn one_missing_answer_leaves_every_setpoint_in_doubt_that_it_may_have_shifted() {
    let mut bench = overlapping(&[500.9, 501.2, 501.2], "07");
    bench.report(&said_setpoint("07", 501.0));
    bench.pass(seconds(10));
    bench.report(&said_setpoint("0A", 501.0));
    assert_eq!(bench.up(A), [500.9, 501.2, 501.2].map(|value| setpoint("47", value)));
}

#[test]
fn a_held_confirmation_goes_up_before_that_of_a_command_in_between() {
    let mut bench = overlapping(&[500.9, 100.0, 501.8], "07");
    bench.report(&said_setpoint("07", 100.0));
    assert_eq!(bench.up(A), [setpoint("07", 501.0), setpoint("07", 100.0)]);
}

#[test]
fn any_refusal_but_a_termination_is_the_later_commands_own_answer() {
    for (cause, refusal) in [("07", "6F"), ("0A", "47")] {
        let mut bench = overlapping(&[500.9, 501.8], cause);
        bench.report(&said_setpoint(refusal, 501.8));
        let told = bench.up(A);
        assert_eq!(told[0], setpoint("07", if cause == "07" { 501.0 } else { 500.9 }));
        assert_eq!(told.last(), Some(&setpoint(refusal, 501.8)));
    }
}

#[test]
fn a_refusal_that_may_be_a_selects_releases_no_held_confirmation() {
    let mut bench = overlapping(&[500.9, 501.8], "07");
    let select = |cause| setpoint(cause, 501.8)[..39].to_owned() + "80";
    bench.give(A, &select("06"));
    bench.report(&said_setpoint("47", 501.8));
    assert_eq!(bench.up(A), [select("47"), setpoint("47", 500.9), setpoint("47", 501.8)]);
}

#[test]
fn a_hold_lasts_as_long_as_the_line_takes_for_the_commands_that_were_given() {
    let mut bench = overlapping(&[500.9, 501.8], "07");
    // The line is slow, and has yet to ask the outstation again.
    bench.waits.clear();
    bench.pass(seconds(13));
    bench.report(&said_setpoint("07", 502.0));
    assert_eq!(bench.up(A), [setpoint("07", 501.0), setpoint("07", 502.0)]);
}

#[test]
fn an_exact_answer_ends_a_hold_though_the_stream_goes_on() {
    let mut bench = overlapping(&[500.9, 502.0], "07");
    bench.give(A, &setpoint("06", 503.0));
    bench.report(&said_setpoint("07", 502.0));
    assert_eq!(bench.up(A), [setpoint("07", 501.0), setpoint("07", 502.0)]);
}

#[test]
fn a_refusal_with_the_held_commands_own_value_leaves_both_in_doubt() {
    for (cause, refusal) in [("07", "47"), ("07", "6F"), ("0A", "4A")] {
        let mut bench = overlapping(&[500.9, 501.8], cause);
        bench.report(&said_setpoint(refusal, 500.9));
        assert_eq!(bench.up(A), [setpoint("47", 500.9), setpoint("47", 501.8)]);
    }
}

#[test]
fn a_refusal_with_the_held_commands_value_leaves_no_equal_one_to_be_confirmed() {
    let mut bench = overlapping(&[500.9, 501.8, 500.9], "07");
    bench.report(&said_setpoint("47", 500.9));
    assert_eq!(bench.up(A), [500.9, 501.8, 500.9].map(|value| setpoint("47", value)));
}

#[test]
fn an_exact_answer_releases_nothing_that_a_third_command_may_own() {
    for (values, cause) in [([500.9, 502.0, 500.8], "07"), ([500.9, 501.8, 501.8], "6F")] {
        let mut bench = overlapping(&values, "07");
        bench.report(&said_setpoint(cause, values[1]));
        bench.pass(seconds(10));
        assert!(bench.up(A).contains(&setpoint("47", 500.9)));
    }
}

#[test]
fn a_termination_that_stands_for_a_confirmation_is_held_too() {
    let mut bench = overlapping(&[500.9, 501.2], "0A");
    bench.report(&said_setpoint("0A", 501.0));
    let both = |value| [setpoint("07", value), setpoint("0A", 501.0)];
    assert_eq!(bench.up(A), [both(500.9), both(501.2)].concat());
}

#[test]
fn a_held_confirmation_is_in_doubt_when_its_station_goes() {
    let mut bench = overlapping(&[500.9, 501.8], "07");
    bench.gateway.retire_station(STATION);
    bench.gateway.finish_stations();
    let told = bench.up(A);
    assert_eq!(told[..2], [setpoint("47", 500.9), setpoint("47", 501.8)]);
}

#[test]
fn a_ramp_that_never_pauses_holds_no_confirmation_past_command_timeout() {
    let mut bench = overlapping(&[500.9, 501.2], "07");
    for value in [501.1, 501.3] {
        bench.pass(seconds(4));
        bench.give(A, &setpoint("06", value));
        bench.report(&said_setpoint("07", 501.0));
    }
    assert_eq!(bench.up(A), NOTHING);
    bench.pass(seconds(2));
    assert_eq!(bench.up(A), [setpoint("47", 500.9)]);
}

#[test]
fn a_setpoint_that_may_have_had_its_confirmation_does_not_take_a_selects_refusal() {
    let mut bench = Bench::outstation();
    [501.0, 501.8].into_iter().for_each(|value| bench.give(A, &setpoint("06", value)));
    bench.report(&said_setpoint("07", 501.0));
    bench.up(A);
    let select = |cause| setpoint(cause, 501.8)[..39].to_owned() + "80";
    bench.give(A, &select("06"));
    bench.report(&said_setpoint("47", 501.8));
    assert_eq!(bench.up(A), [select("47"), setpoint("47", 501.8)]);
}
