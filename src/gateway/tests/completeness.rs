//! An interrogation is whole, or says that it is not.

use super::*;
use crate::gateway::FromLine;

const ASK: &str = "64 01 06 00 01 02 00 00 00 14";
const CONFIRMED: &str = "64 01 07 00 01 02 00 00 00 14";
const TERMINATED: &str = "64 01 0A 00 01 02 00 00 00 14";
const BROKEN_OFF: &str = "64 01 4A 00 01 02 00 00 00 14";

const REQUEST: &str = "64 01 06 01 00 00 14";
const BEGIN: &str = "64 01 07 01 00 00 14";
const END: &str = "64 01 0A 01 00 00 14";
const FIRST: &str = "01 01 14 01 01 00 01";
const SECOND: &str = "03 01 14 01 02 00 02";

const CYCLIC: &str = "03 01 01 01 02 00 02";

const FIRST_UP: &str = "01 01 14 00 01 02 01 00 00 01";
const SECOND_UP: &str = "03 01 14 00 01 02 02 00 00 02";

impl Bench {
    fn report_all(&mut self, asdus: &[&str]) {
        asdus.iter().for_each(|asdu| self.report(asdu));
    }
}

/// The gateway has asked for its first picture, and so has a master.
fn starting() -> Bench {
    let mut bench = Bench::new(RTU).started();
    bench.gateway.handle_online(STATION);
    assert_eq!(bench.answers(A, ASK), [CONFIRMED]);
    assert_eq!(bench.down(), [REQUEST]);
    bench
}

/// The same after a restart, with both points known from before.
fn restarting() -> Bench {
    let mut bench = starting();
    bench.answer_interrogation(&[FIRST, SECOND]);
    bench.restart();
    assert_eq!(bench.answers(A, ASK), [CONFIRMED]);
    assert_eq!(bench.down(), [REQUEST]);
    bench
}

fn flagged(asdus: &[String]) -> usize {
    asdus.iter().filter(|asdu| asdu.ends_with("C0")).count()
}

#[test]
fn the_answer_waits_for_as_long_as_new_points_come() {
    let mut bench = starting();
    bench.report(BEGIN);
    for ioa in 1..=100 {
        bench.pass(seconds(9));
        bench.report(&format!("01 01 14 01 {ioa:02X} 00 01"));
    }
    assert_eq!(bench.up(A), NOTHING);
    bench.report(END);
    bench.end_waits();
    let answer = bench.up(A);
    assert_eq!((decoded(&answer)[0].count(), answer[1].as_str()), (100, TERMINATED));
}

#[test]
fn the_answer_waits_for_as_long_as_the_request_waits_for_its_turn() {
    let mut bench = Bench::new(RTU).started();
    bench.ask(A, ASK);
    bench.pass(seconds(100));
    bench.gateway.handle_online(STATION);
    bench.pass(seconds(1000));
    assert_eq!((bench.up(A), bench.down()), (vec![CONFIRMED.into()], vec![REQUEST.into()]));
    bench.answer_interrogation(&[FIRST]);
    assert_eq!(bench.up(A), [FIRST_UP, TERMINATED]);
}

#[test]
fn a_station_that_dies_halfway_ends_it_negatively_and_goes_on_doing_so() {
    let mut bench = starting();
    bench.report_all(&[BEGIN, FIRST]);
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.up(A).last().unwrap(), BROKEN_OFF);
    assert_eq!(bench.answers(A, ASK), [CONFIRMED, "01 01 14 00 01 02 01 00 00 C1", BROKEN_OFF]);
}

#[test]
fn an_outstation_that_ignores_or_refuses_it_ends_it_negatively() {
    for (answer, tries) in
        [(None, 1), (Some("64 01 6C 01 00 00 14"), 1), (Some("64 01 47 01 00 00 14"), 3)]
    {
        let mut bench = starting();
        for left in (0..tries).rev() {
            assert_eq!(bench.up(A), NOTHING);
            bench.report_all(answer.as_slice());
            bench.pass(seconds(if answer.is_some() { 2 } else { 10 }));
            assert_eq!(bench.down().len(), usize::from(left > 0));
        }
        assert_eq!(bench.up(A), [BROKEN_OFF]);
    }
}

#[test]
fn an_outstation_that_never_terminates_is_believed_when_it_has_ended_alike_twice() {
    let mut bench = starting();
    bench.report_all(&[BEGIN, FIRST]);
    bench.pass(seconds(10));
    assert_eq!((bench.up(A), bench.down()), (vec![], vec![REQUEST.into()]));
    bench.report_all(&[BEGIN, FIRST]);
    bench.pass(seconds(2));
    assert_eq!(bench.up(A), [FIRST_UP, TERMINATED]);
}

#[test]
fn two_pieces_of_one_length_are_not_taken_for_its_habit() {
    let mut bench = starting();
    for piece in [FIRST, SECOND] {
        bench.report(piece);
        bench.pass(seconds(10));
    }
    assert!(!bench.up(A).contains(&TERMINATED.into()));
}

#[test]
fn an_answer_that_a_link_reset_has_cut_off_shows_no_habit() {
    for (disturbed, last) in [
        (&[true, false][..], None),
        (&[false, true], None),
        (&[false, true, true, false], Some(TERMINATED)),
        (&[true; 5], Some(BROKEN_OFF)),
    ] {
        let mut bench = starting();
        for &is_disturbed in disturbed {
            bench.report_all(&[BEGIN, FIRST]);
            if is_disturbed {
                bench.gateway.handle_line(STATION, FromLine::Gap);
            }
            bench.pass(seconds(10));
            bench.down();
        }
        assert_eq!(bench.up(A).last().map(String::as_str), last, "{disturbed:?}");
    }
}

#[test]
fn an_answer_that_stalls_short_of_the_known_points_ends_negatively() {
    let mut bench = restarting();
    for _ in 0..2 {
        bench.report_all(&[BEGIN, FIRST]);
        bench.pass(seconds(10));
        bench.down();
    }
    let answer = bench.up(A);
    assert_eq!((answer.last().unwrap().as_str(), flagged(&answer)), (BROKEN_OFF, 2));
}

#[test]
fn the_tail_of_an_answer_from_before_the_restart_flags_nothing() {
    for refuses_the_new_one in [false, true] {
        let mut bench = restarting();
        if refuses_the_new_one {
            bench.report("64 01 47 01 00 00 14");
        }
        bench.report_all(&[SECOND, END]);
        bench.end_waits();
        if refuses_the_new_one {
            bench.pass(seconds(2));
            assert_eq!(bench.down(), [REQUEST]);
        }
        bench.answer_interrogation(&[FIRST, SECOND]);
        let answer = bench.up(A);
        assert_eq!(answer[answer.len() - 3..], [FIRST_UP, SECOND_UP, TERMINATED]);
        assert_eq!(flagged(&answer), 0);
    }
}

#[test]
fn a_point_that_comes_only_in_the_cycle_is_not_flagged_after_a_restart() {
    let mut bench = restarting();
    bench.answer_interrogation(&[FIRST]);
    bench.pass(seconds(1));
    bench.report("03 01 01 01 02 00 02");
    bench.end_waits();
    let answer = bench.up(A);
    assert_eq!((answer.last().unwrap().as_str(), flagged(&answer)), (TERMINATED, 0));
}

/// Point 2 comes only in a cycle. Then the gateway restarts, and is interrogated.
fn awaiting_the_cycle(restart: fn(&mut Bench)) -> Bench {
    let mut bench = Bench::outstation();
    bench.report("03 01 03 01 02 00 02");
    bench.report(CYCLIC);
    restart(&mut bench);
    bench.up(A);
    assert_eq!(bench.answers(A, ASK), [CONFIRMED]);
    bench.down();
    bench.answer_interrogation(&[FIRST]);
    bench.pass(seconds(60));
    let mut answer = bench.up(A);
    answer.retain(|asdu| !asdu.starts_with("01 01 03"));
    assert_eq!(answer, [FIRST_UP, TERMINATED]);
    bench
}

const RESTARTS: [fn(&mut Bench); 2] = [Bench::restart, |bench| {
    bench.restart();
    bench.down();
    bench.answer_interrogation(&[FIRST]);
    bench.restart();
}];

#[test]
fn a_point_with_a_long_cycle_is_left_out_after_a_restart_until_it_comes() {
    for restart in RESTARTS {
        let mut bench = awaiting_the_cycle(restart);
        bench.report(CYCLIC);
        bench.pass(seconds(3600));
        assert_eq!(bench.up(A), ["03 01 01 00 01 02 02 00 00 02"]);
        assert_eq!(bench.answers(A, ASK), [CONFIRMED, FIRST_UP, SECOND_UP, TERMINATED]);
    }
}

#[test]
fn a_point_whose_cycle_does_not_come_back_is_flagged() {
    for restart in RESTARTS {
        let mut bench = awaiting_the_cycle(restart);
        bench.pass(seconds(8 * 60));
        bench.report("46 01 04 01 00 00 00");
        bench.down();
        bench.answer_interrogation(&[FIRST]);
        bench.up(A);
        bench.pass(seconds(8 * 60));
        let up = decoded(&bench.up(A));
        let flags = |asdu: &Asdu| (asdu.first().ioa.0, asdu.first().data[0] & 0xC0);
        assert_eq!(Vec::from_iter(up.iter().map(flags)), [(2, 0xC0)]);
    }
}

#[test]
fn a_cyclic_value_from_before_the_outstations_restart_is_flagged() {
    let mut bench = Bench::outstation();
    bench.report_all(&[CYCLIC, "46 01 04 01 00 00 00"]);
    bench.down();
    bench.answer_interrogation(&[FIRST]);
    bench.pass(seconds(2));
    assert_eq!(bench.up(A).last().unwrap(), "03 01 03 00 01 02 02 00 00 C2");
}

#[test]
fn an_answer_from_the_image_does_not_cut_into_one_that_is_still_forwarded() {
    let mut bench = Bench::new(&RTU.replace("}", ", interrogation: forward}")).interrogated();
    bench.ask(A, ASK);
    bench.down();
    bench.report_all(&[BEGIN, FIRST]);
    bench.reload("", RTU);
    bench.up(A);
    assert_eq!(bench.answers(A, ASK), NOTHING);
}

#[test]
fn a_counter_reading_without_a_termination_is_repeated_and_then_believed() {
    let mut bench = Bench::outstation();
    bench.ask(A, "65 01 06 00 01 02 00 00 00 05");
    for count in [7, 8] {
        assert_eq!(bench.down(), ["65 01 06 01 00 00 05"]);
        bench.report_all(&[
            "65 01 07 01 00 00 05",
            &format!("0F 01 25 01 09 00 0{count} 00 00 00 01"),
        ]);
        bench.pass(seconds(10));
    }
    assert_eq!(
        bench.up(A),
        [
            "65 01 07 00 01 02 00 00 00 05",
            "0F 01 25 00 01 02 09 00 00 07 00 00 00 01",
            "65 01 0A 00 01 02 00 00 00 05"
        ]
    );
}

#[test]
fn a_forwarded_answer_gets_the_data_that_its_termination_overtook() {
    let mut bench =
        Bench::new("iec101: {line: bus, common_address: 1, interrogation: forward}").interrogated();
    bench.ask(A, ASK);
    bench.down();
    bench.report_all(&[BEGIN, END, FIRST, SECOND]);
    bench.end_waits();
    let mut answer = bench.up(A);
    answer.retain(|asdu| asdu[6..8] != *"03");
    assert_eq!(answer, [CONFIRMED, FIRST_UP, SECOND_UP, TERMINATED]);
}

#[test]
fn a_forwarded_answer_that_stalls_ends_negatively() {
    let mut bench = Bench::outstation();
    bench.ask(A, "64 01 06 00 01 02 00 00 00 15");
    bench.down();
    bench.report_all(&["64 01 07 01 00 00 15", "01 01 15 01 01 00 01"]);
    bench.pass(seconds(10));
    assert_eq!(bench.up(A).last().unwrap(), "64 01 4A 00 01 02 00 00 00 15");
}

#[test]
fn a_gap_in_the_midst_of_an_answer_has_it_repeated() {
    let mut bench = starting();
    bench.report(BEGIN);
    bench.gateway.handle_line(STATION, FromLine::Gap);
    bench.report_all(&[SECOND, END]);
    bench.end_waits();
    assert_eq!((bench.up(A), bench.down()), (vec![], vec![REQUEST.into()]));
    bench.answer_interrogation(&[FIRST, SECOND]);
    assert_eq!(bench.up(A), [FIRST_UP, SECOND_UP, TERMINATED]);
}

#[test]
fn a_gap_at_another_time_is_followed_by_an_interrogation() {
    let mut bench = Bench::outstation();
    bench.pass(seconds(60));
    bench.gateway.handle_line(STATION, FromLine::Gap);
    assert_eq!(bench.down(), [REQUEST]);
}

#[test]
fn a_reload_of_the_station_lets_the_answer_wait_for_the_new_picture() {
    let mut bench = starting();
    bench.report_all(&[BEGIN, FIRST]);
    bench.replace_station();
    bench.gateway.handle_online(STATION);
    assert_eq!((bench.up(A), bench.down()), (vec![], vec![REQUEST.into()]));
    bench.answer_interrogation(&[FIRST, SECOND]);
    assert_eq!(bench.up(A), [FIRST_UP, SECOND_UP, TERMINATED]);
}

#[test]
fn an_answer_whose_station_is_replaced_before_the_master_takes_it_ends_negatively() {
    let mut bench = Bench::outstation();
    bench.ask(A, ASK);
    bench.replace_station();
    assert_eq!(bench.up(A), [CONFIRMED, BROKEN_OFF]);
}

#[test]
fn a_known_length_ends_it_at_once_only_until_there_is_a_sign_of_more_points() {
    for sign in [None, Some(SECOND), Some("46 01 04 01 00 00 00")] {
        let mut bench = Bench::new(&RTU.replace("}", ", interrogation: forward}")).started();
        bench.gateway.handle_online(STATION);
        bench.down();
        bench.answer_interrogation(&[FIRST]);
        bench.report_all(sign.as_slice());
        bench.ask(A, ASK);
        bench.down();
        bench.report_all(&[BEGIN, FIRST, END]);
        let has_gone_on = !bench.down().is_empty() || bench.up(A).contains(&TERMINATED.into());
        assert_eq!(has_gone_on, sign.is_none(), "after {sign:?}");
    }
}

#[test]
fn a_point_that_goes_up_before_the_first_interrogation_has_ended_is_stored_at_once() {
    let mut bench = starting();
    bench.report_all(&[BEGIN, FIRST, "01 01 14 01 01 00 00"]);
    assert_eq!(bench.up(A), ["01 01 03 00 01 02 01 00 00 00"]);
    assert_eq!(bench.saves, 2, "the register of stations, and the points");
}
