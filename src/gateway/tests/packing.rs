//! Events that wait share ASDUs.

use super::groups::{change, event};
use super::*;
use crate::asdu::Cause;
use crate::settings::Pacing;

fn packing(backlog: Option<Pacing>) -> Bench {
    let mut config = Bench::new(RTU).config;
    config.masters[0].group.packs_events = true;
    config.masters[0].group.backlog = backlog;
    Bench::on(MemoryDisk::default(), config).interrogated()
}

/// The ASDU with the objects of these single ones.
fn joined(singles: &[String]) -> String {
    let objects: Vec<_> = singles.iter().map(|it| &it[18..]).collect();
    format!("1E {:02X} 03 00 01 02 {}", singles.len(), objects.join(" "))
}

/// All that has come meanwhile has had to wait.
fn open_window(bench: &mut Bench) {
    bench.gateway.handle_acknowledged(A, 0);
}

fn counts(asdus: &[String]) -> Vec<usize> {
    decoded(asdus).iter().map(Asdu::count).collect()
}

#[test]
fn the_events_of_an_outage_fill_their_asdus_in_order() {
    let mut bench = packing(None);
    bench.gateway.handle_stopped(A);
    let events: Vec<_> = (0..100).map(|number| event(&mut bench, number)).collect();
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), Vec::from_iter(events.chunks(22).map(joined)));
    assert_eq!(bench.gateway.backlog(A), 0);
}

#[test]
fn events_that_find_room_in_the_window_go_as_they_are() {
    let mut bench = packing(None);
    let sent = [1, 2, 3].map(|number| event(&mut bench, number));
    assert_eq!(bench.window(A, 12), sent);
}

#[test]
fn an_event_overtakes_neither_a_change_nor_a_reply() {
    let mut bench = packing(None);
    let before = [event(&mut bench, 1), event(&mut bench, 2)];
    let (change, between) = (change(&mut bench, 3), event(&mut bench, 4));
    bench.ask(A, "66 01 05 00 09 09 02 00 00");
    let last = event(&mut bench, 5);
    open_window(&mut bench);
    let answer = "66 01 6E 00 09 09 02 00 00".into();
    assert_eq!(bench.up(A), [joined(&before), change, between, answer, last]);
}

#[test]
fn another_type_cause_or_test_bit_begins_another_asdu_and_so_does_each_protection_start() {
    let mut bench = packing(None);
    let start = "27 01 03 01 09 00 01 00 00 00";
    for head in [
        "1E 01 03 01 01 00 01",
        "1E 01 83 01 01 00 01",
        "1E 01 0B 01 01 00 01",
        "1F 01 0B 01 05 00 01",
        start,
        start,
    ] {
        bench.report(&format!("{head} 00 00 00 0D 0A 03 1A"));
    }
    open_window(&mut bench);
    assert_eq!(counts(&bench.up(A)), [1; 6]);
}

#[test]
fn a_takeover_repeats_the_events_of_the_unacknowledged_asdus_and_no_others() {
    let mut bench = packing(None);
    let events: Vec<_> = (0..50).map(|number| event(&mut bench, number)).collect();
    open_window(&mut bench);
    assert_eq!(counts(&bench.window(A, 2)), [22, 22]);
    bench.gateway.handle_acknowledged(A, 1);
    assert_eq!(bench.gateway.backlog(A), 28);
    bench.gateway.handle_started(A);
    assert_eq!(bench.up(A), [joined(&events[22..44]), joined(&events[44..])]);
}

#[test]
fn a_paced_backlog_keeps_its_telegrams() {
    let mut bench = packing(Some(Pacing { cause: Cause(53), interval: Duration::ZERO }));
    bench.gateway.handle_stopped(A);
    (0..5).for_each(|number| _ = event(&mut bench, number));
    bench.gateway.handle_started(A);
    let history = decoded(&bench.up(A)).into_iter().filter(|it| it.cause == Cause(53));
    assert_eq!(Vec::from_iter(history.map(|it| it.count())), [1; 5]);
}
