use super::*;

/// Single point 1, with `number` as the milliseconds of its tag. Odd numbers are "on".
pub fn event(bench: &mut Bench, number: u16) -> String {
    let [low, high] = number.to_le_bytes();
    let object = format!("{:02X} {low:02X} {high:02X} 00 0D 0A 03 1A", number % 2);
    bench.report(&format!("1E 01 03 01 01 00 {object}"));
    format!("1E 01 03 00 01 02 01 00 00 {object}")
}

pub fn change(bench: &mut Bench, value: u16) -> String {
    let value = to_hex(&value.to_le_bytes());
    bench.report(&format!("0B 01 03 01 02 00 {value} 00"));
    format!("0B 01 03 00 01 02 02 00 00 {value} 00")
}

#[test]
fn events_and_untimed_changes_keep_their_order() {
    let mut bench = Bench::outstation();
    let expected =
        [change(&mut bench, 1), event(&mut bench, 1), change(&mut bench, 2), event(&mut bench, 2)];
    assert_eq!(bench.up(A), expected);
}

#[test]
fn a_stopped_group_gets_every_event_the_newest_change_and_no_cyclic_data() {
    let mut bench = Bench::outstation();
    bench.gateway.handle_stopped(A);
    change(&mut bench, 1);
    let mut expected: Vec<_> = (0..3000).map(|number| event(&mut bench, number)).collect();
    expected.push(change(&mut bench, 2));
    bench.report("09 01 01 01 03 00 00 40 00");
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), expected);
}

#[test]
fn a_stalled_group_loses_no_event_and_ends_with_the_present_value() {
    let mut bench = Bench::outstation();
    let (events, changes): (Vec<_>, Vec<_>) =
        (0..3000).map(|n| (event(&mut bench, n), change(&mut bench, n))).unzip();
    let (got_events, got_changes): (Vec<_>, Vec<_>) =
        bench.up(A).into_iter().partition(|asdu| asdu.starts_with("1E"));
    assert_eq!(got_events, events);
    assert!(got_changes.len() < 1100);
    assert_eq!(got_changes.last(), changes.last());
}

#[test]
fn a_takeover_repeats_what_was_unacknowledged_first() {
    let mut bench = Bench::outstation();
    let sent =
        [event(&mut bench, 1), event(&mut bench, 2), change(&mut bench, 3), event(&mut bench, 4)];
    assert_eq!(bench.window(A, 3), sent[..3]);
    bench.gateway.handle_acknowledged(A, 1);
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), sent[1..]);
}

#[test]
fn an_old_event_is_not_the_last_word_on_a_point_that_has_changed_since() {
    let mut bench = Bench::outstation();
    bench.gateway.handle_stopped(A);
    let old = event(&mut bench, 1);
    bench.report("01 01 01 01 01 00 00");
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), [&old, "01 01 03 00 01 02 01 00 00 00"]);
}

#[test]
fn an_interrogation_is_confirmed_ahead_of_a_backlog_and_answered_behind_it() {
    let mut bench = Bench::outstation();
    let events: Vec<_> = (0..=100).map(|number| event(&mut bench, number)).collect();
    let up = bench.answers(A, "64 01 06 00 01 02 00 00 00 14");
    assert_eq!(up[0], "64 01 07 00 01 02 00 00 00 14");
    assert_eq!(up[1..102], events);
    assert_eq!(up[102..], ["01 01 14 00 01 02 01 00 00 00", "64 01 0A 00 01 02 00 00 00 14"]);
}

#[test]
fn a_master_that_comes_back_gets_no_answers_to_its_old_interrogation() {
    let mut bench = Bench::outstation();
    bench.ask(A, "64 01 06 00 01 02 00 00 00 14");
    bench.window(A, 2);
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), NOTHING);
}

#[test]
fn the_link_status_point_follows_the_station_and_is_never_flagged() {
    let mut bench =
        Bench::new(&format!("link_status_ioa: 9, offline_quality: [not_topical], {RTU}"))
            .interrogated();
    bench.gateway.handle_offline(STATION, "silent");
    let status = |state| format!("1E 01 03 00 01 02 09 00 00 {state} E8 03 00 0D 4A 03 1A");
    assert_eq!(bench.up(A), [&status("00"), "01 01 03 00 01 02 01 00 00 41"]);
    bench.gateway.handle_online(STATION);
    assert_eq!(bench.up(A), [status("01")]);
}
