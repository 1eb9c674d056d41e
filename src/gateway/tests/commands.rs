use super::*;
use crate::gateway::FromLine;
use crate::testing::log;

const ON: &str = "2D 01 06 05 01 02 07 00 00 01";
const CONFIRMED: &str = "2D 01 07 05 01 02 07 00 00 01";
const REFUSED: &str = "2D 01 47 05 01 02 07 00 00 01";
const SELECT: &str = "2D 01 06 05 01 02 07 00 00 81";

fn selected() -> Bench {
    let mut bench = Bench::outstation();
    bench.ask(A, SELECT);
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 81"]);
    bench.report("2D 01 07 01 07 00 81");
    assert_eq!(bench.up(A), ["2D 01 07 05 01 02 07 00 00 81"]);
    bench
}

#[test]
fn answers_go_to_the_asker_with_its_originator_and_return_information_to_all() {
    let mut bench = Bench::outstation();
    assert_eq!(bench.answers(A, ON), NOTHING);
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 01"]);
    for answer in ["2D 01 07 01 07 00 01", "01 01 0B 01 01 00 00", "2D 01 0A 01 07 00 01"] {
        bench.report(answer);
    }
    let returned = "01 01 0B 00 01 02 01 00 00 00";
    assert_eq!(bench.up(A), [CONFIRMED, returned, "2D 01 0A 05 01 02 07 00 00 01"]);
    assert_eq!(bench.up(B), [returned]);
}

#[test]
fn a_time_tagged_command_goes_down_untimed_and_is_confirmed_as_it_came() {
    let mut bench = Bench::outstation();
    bench.ask(A, "3B 01 06 00 01 02 07 00 00 02 00 00 00 0D 0A 03 1A");
    assert_eq!(bench.down(), ["2E 01 06 01 07 00 02"]);
    bench.report("2E 01 07 01 07 00 02");
    assert_eq!(bench.up(A), ["3B 01 07 00 01 02 07 00 00 02 00 00 00 0D 0A 03 1A"]);
}

#[test]
fn what_is_refused_gets_its_cause_and_never_reaches_the_line() {
    let mut bench = Bench::outstation();
    for (group, request, cause) in [
        (A, "01 01 06 00 01 02 07 00 00 01", "6C"),
        (A, "2D 01 03 00 01 02 07 00 00 01", "6D"),
        (A, "2D 01 06 00 09 00 07 00 00 01", "6E"),
        (A, "2D 01 06 00 FF FF 07 00 00 01", "6E"),
        // IOA 65543, which two octets would turn into 7.
        (A, "2D 01 06 00 01 02 07 00 01 01", "6F"),
        (A, "2D 02 06 00 01 02 07 00 00 01 08 00 00 01", "47"),
        (A, "2E 01 06 00 01 02 07 00 00 03", "47"),
        (A, "32 01 06 00 01 02 07 00 00 00 00 C0 7F 00", "47"),
        // A minute old, a minute early, and marked invalid.
        (A, "3A 01 06 00 01 02 07 00 00 01 00 00 3B 0C 0A 03 1A", "47"),
        (A, "3A 01 06 00 01 02 07 00 00 01 00 00 01 0D 0A 03 1A", "47"),
        (A, "3A 01 06 00 01 02 07 00 00 01 00 00 80 0D 0A 03 1A", "47"),
        (READ_ONLY, ON, "47"),
        (READ_ONLY, "65 01 06 00 01 02 00 00 00 45", "47"),
        (READ_ONLY, "67 01 06 00 01 02 00 00 00 00 00 00 08 01 06 1A", "47"),
        (READ_ONLY, "69 01 06 00 01 02 00 00 00 01", "47"),
        (READ_ONLY, "88 01 06 00 01 02 07 00 00 01", "47"),
    ] {
        assert_eq!(
            bench.answers(group, request),
            [format!("{}{cause}{}", &request[..6], &request[8..])]
        );
        assert_eq!(bench.down(), NOTHING, "{request}");
    }
}

#[test]
fn a_command_is_withdrawn_when_its_station_goes_offline_and_refused_from_then_on() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.up(A), ["01 01 03 00 01 02 01 00 00 C1", REFUSED]);
    assert_eq!(bench.answers(A, ON), [REFUSED]);
    assert_eq!(bench.down(), NOTHING);
}

#[test]
fn silence_is_refused_once_and_a_late_confirmation_changes_nothing() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.down();
    bench.pass(seconds(10));
    assert_eq!(bench.up(A), [REFUSED]);
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!((bench.up(A), bench.down()), (vec![], vec![]));
}

#[test]
fn the_late_confirmation_of_one_setpoint_does_not_confirm_the_next() {
    let mut bench = Bench::outstation();
    bench.ask(A, "31 01 06 00 01 02 07 00 00 05 00 00");
    bench.down();
    bench.pass(seconds(10));
    bench.answers(A, "31 01 06 00 01 02 07 00 00 09 00 00");
    bench.down();
    bench.report("31 01 07 01 07 00 05 00 00");
    assert_eq!(bench.up(A), NOTHING);
    bench.report("31 01 07 01 07 00 09 00 00");
    assert_eq!(bench.up(A), ["31 01 07 00 01 02 07 00 00 09 00 00"]);
}

#[test]
fn only_the_outstations_word_on_a_command_that_has_left_confirms_it() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.report("2D 01 07 01 07 00 01");
    bench.down();
    for other in ["2D 01 07 01 07 00 00", "2D 01 07 01 08 00 01", "2D 01 07 01 07 00 81"] {
        bench.report(other);
    }
    assert_eq!(bench.up(A), NOTHING);
    bench.report("2D 01 6F 01 07 00 01");
    assert_eq!(bench.up(A), ["2D 01 6F 05 01 02 07 00 00 01"]);
}

#[test]
fn a_select_keeps_other_groups_out_until_it_times_out() {
    let mut bench = selected();
    assert_eq!(bench.answers(B, ON), [REFUSED]);
    assert_eq!(
        bench.answers(B, "2D 01 08 05 01 02 07 00 00 81"),
        ["2D 01 49 05 01 02 07 00 00 81"]
    );
    assert_eq!(bench.down(), NOTHING);
    bench.pass(seconds(30));
    bench.ask(B, SELECT);
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 81"]);
}

#[test]
fn an_execute_must_match_its_select() {
    let mut bench = selected();
    assert_eq!(
        bench.answers(A, "2D 01 06 05 01 02 07 00 00 00"),
        ["2D 01 47 05 01 02 07 00 00 00"]
    );
    assert_eq!(bench.down(), NOTHING);
    let mut bench = selected();
    bench.ask(A, ON);
    assert_eq!(bench.answers(B, ON), [REFUSED]);
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 01"]);
}

#[test]
fn a_select_that_the_outstation_refuses_holds_nothing() {
    let mut bench = Bench::outstation();
    bench.ask(A, SELECT);
    bench.down();
    bench.report("2D 01 47 01 07 00 81");
    bench.ask(B, ON);
    assert_eq!(bench.down(), ["2D 01 06 01 07 00 01"]);
}

#[test]
fn a_timed_test_goes_down_as_the_fixed_pattern() {
    let mut bench = Bench::outstation();
    bench.ask(READ_ONLY, "6B 01 06 00 01 02 00 00 00 34 12 00 00 00 0D 0A 03 1A");
    assert_eq!(bench.down(), ["68 01 06 01 00 00 AA 55"]);
    bench.report("68 01 07 01 00 00 AA 55");
    assert_eq!(bench.up(READ_ONLY), ["6B 01 07 00 01 02 00 00 00 34 12 00 00 00 0D 0A 03 1A"]);
}

#[test]
fn a_setpoint_is_confirmed_by_its_rounded_value_but_not_by_another() {
    let mut bench = Bench::outstation();
    bench.ask(A, "31 01 06 00 01 02 07 00 00 E9 03 00");
    bench.down();
    bench.report("31 01 07 01 07 00 04 00 00");
    assert_eq!(bench.up(A), NOTHING);
    bench.report("31 01 07 01 07 00 E8 03 00");
    assert_eq!(bench.up(A), ["31 01 07 00 01 02 07 00 00 E8 03 00"]);
}

#[test]
fn an_answer_that_was_lost_with_the_last_connection_is_sent_again() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.down();
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!(bench.window(A, 1), [CONFIRMED]);
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), [CONFIRMED]);
}

#[test]
fn a_master_that_is_too_late_for_a_confirmation_gets_no_termination_either() {
    const TERMINATION: &str = "2D 01 0A 01 07 00 01";
    for ends_before_its_return in [true, false] {
        let mut bench = Bench::outstation();
        bench.ask(A, ON);
        bench.down();
        bench.gateway.handle_stopped(A);
        bench.gateway.handle_left(A);
        bench.pass(seconds(1));
        bench.report("2D 01 07 01 07 00 01");
        bench.pass(seconds(11));
        if ends_before_its_return {
            bench.report(TERMINATION);
            bench.gateway.handle_started(A);
        } else {
            bench.gateway.handle_started(A);
            bench.report(TERMINATION);
        }
        assert_eq!(bench.up(A), NOTHING);

        bench.ask(A, ON);
        bench.down();
        bench.report("2D 01 07 01 07 00 01");
        bench.report(TERMINATION);
        assert_eq!(bench.up(A), [CONFIRMED, "2D 01 0A 05 01 02 07 00 00 01"]);
    }
}

/// The master goes away for longer than `command_timeout`, and the outstation says this meanwhile.
fn miss(bench: &mut Bench, answers: &[&str]) {
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    answers.iter().for_each(|answer| bench.report(answer));
    bench.pass(seconds(11));
    bench.gateway.handle_started(A);
}

#[test]
fn a_missed_confirmation_is_logged_once() {
    let warnings = |bench: &mut Bench, answers: &[&str]| {
        log::capture(false, || miss(bench, answers));
        Vec::from_iter(log::take().into_iter().filter(|line| line.contains("may have missed")))
    };
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.down();
    assert_eq!(
        warnings(&mut bench, &["2D 01 07 01 07 00 01"]),
        ["WARN group a may have missed the outcome of 1 command; see the audit"]
    );
    assert_eq!(warnings(&mut bench, &[]), NOTHING);
}

#[test]
fn a_missed_negative_termination_and_an_answer_that_a_stop_loses_are_logged_too() {
    for is_stopped in [false, true] {
        let mut bench = Bench::outstation();
        bench.ask(A, ON);
        bench.down();
        bench.report("2D 01 07 01 07 00 01");
        assert_eq!(bench.up(A), [CONFIRMED]);
        log::capture(false, || {
            if !is_stopped {
                return miss(&mut bench, &["2D 01 4A 01 07 00 01"]);
            }
            bench.gateway.handle_stopped(A);
            bench.report("2D 01 4A 01 07 00 01");
            bench.gateway.handle_shutdown();
            while bench.gateway.advance_stop() {}
            assert!(bench.gateway.is_stopped());
        });
        let warning = "WARN group a may have missed the outcome of 1 command; see the audit";
        assert!(log::take().iter().any(|line| line == warning), "{is_stopped}");
    }
}

#[test]
fn a_confirmation_that_a_dying_connection_lost_leaves_no_termination_for_the_repeat() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.down();
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!(bench.window(A, 1), [CONFIRMED]);
    miss(&mut bench, &[]);
    bench.ask(A, ON);
    bench.down();
    for answer in ["2D 01 07 01 07 00 01", "2D 01 0A 01 07 00 01", "2D 01 4A 01 07 00 01"] {
        bench.report(answer);
    }
    assert_eq!(bench.up(A), [CONFIRMED, "2D 01 4A 05 01 02 07 00 00 01"]);
}

#[test]
fn a_missed_confirmation_does_not_cost_an_earlier_command_its_termination() {
    let mut bench = Bench::outstation();
    bench.ask(A, ON);
    bench.down();
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!(bench.up(A), [CONFIRMED]);
    bench.ask(A, "2D 01 06 05 01 02 07 00 00 00");
    bench.down();
    miss(&mut bench, &["2D 01 07 01 07 00 00"]);
    bench.report("2D 01 0A 01 07 00 01");
    bench.report("2D 01 0A 01 07 00 00");
    assert_eq!(bench.up(A), ["2D 01 0A 05 01 02 07 00 00 01"]);
}

#[test]
fn the_refusal_of_an_earlier_select_leaves_a_later_one_standing() {
    let mut bench = Bench::outstation();
    bench.ask(A, "2D 01 06 05 01 02 07 00 00 80");
    bench.ask(A, SELECT);
    bench.down();
    bench.report("2D 01 47 01 07 00 80");
    bench.report("2D 01 07 01 07 00 81");
    assert_eq!(bench.answers(B, ON), [REFUSED]);
}

#[test]
fn a_repeated_confirmation_does_not_confirm_the_next_command() {
    let mut bench = Bench::outstation();
    bench.ask(A, "2E 01 06 00 01 02 07 00 00 81");
    bench.down();
    bench.report("2E 01 07 01 07 00 81");
    bench.up(A);
    bench.gateway.handle_line(STATION, FromLine::Gap);
    bench.ask(A, "2E 01 06 00 01 02 07 00 00 85");
    bench.down();
    bench.report("2E 01 07 01 07 00 81");
    assert_eq!(bench.up(A), NOTHING);
}
