//! File 2 at IOA 9.

use super::*;

const SELECT: &str = "7A 01 0D 2A 01 02 09 00 00 02 00 00 01";
const SELECT_REFUSED: &str = "7A 01 4D 2A 01 02 09 00 00 02 00 00 01";
const SELECT_BELOW: &str = "7A 01 0D 01 09 00 02 00 00 01";
const DEACTIVATE_BELOW: &str = "7A 01 0D 01 09 00 02 00 00 03";
const GIVEN_UP: &str = "7B 01 0D 2A 01 02 09 00 00 02 00 00 02 00";
const OFFER: &str = "78 01 0D 00 01 02 09 00 00 02 00 03 00 00 00";

fn fetching(group: GroupId) -> Bench {
    let mut bench = Bench::outstation();
    bench.ask(group, SELECT);
    assert_eq!(bench.down(), [SELECT_BELOW]);
    bench
}

fn assert_free(bench: &mut Bench) {
    assert_eq!(bench.answers(B, SELECT), NOTHING);
    assert_eq!(bench.down(), [SELECT_BELOW]);
}

#[test]
fn a_transfer_belongs_to_one_group_until_the_file_is_acknowledged() {
    let mut bench = fetching(READ_ONLY);
    bench.report("78 01 0D 01 09 00 02 00 03 00 00 00");
    assert_eq!(bench.up(READ_ONLY), ["78 01 0D 2A 01 02 09 00 00 02 00 03 00 00 00"]);
    assert_eq!(bench.answers(B, SELECT), [SELECT_REFUSED]);
    bench.ask(READ_ONLY, "7C 01 0D 2A 01 02 09 00 00 02 00 00 01");
    assert_eq!(bench.down(), ["7C 01 0D 01 09 00 02 00 00 01"]);
    assert_free(&mut bench);
}

#[test]
fn a_silent_transfer_is_aborted_on_both_sides() {
    let mut bench = fetching(A);
    bench.pass(seconds(60));
    assert_eq!(bench.up(A), [GIVEN_UP]);
    assert!(bench.down().contains(&DEACTIVATE_BELOW.into()));
    assert_free(&mut bench);
}

#[test]
fn a_transfer_ends_when_its_group_leaves() {
    let mut bench = fetching(A);
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    assert_eq!(bench.down(), [DEACTIVATE_BELOW]);
    assert_free(&mut bench);
}

#[test]
fn a_transfer_ends_when_the_station_goes_offline() {
    let mut bench = fetching(A);
    bench.gateway.handle_offline(STATION, "no answer");
    assert!(bench.up(A).contains(&GIVEN_UP.into()));
}

#[test]
fn a_read_only_group_may_neither_send_nor_delete() {
    let mut bench = Bench::outstation();
    for asdu in [OFFER, "7A 01 0D 00 01 02 09 00 00 02 00 00 04"] {
        assert_eq!(bench.answers(READ_ONLY, asdu), [asdu.replacen("0D", "4D", 1)]);
    }
    assert_eq!(bench.down(), NOTHING);
}

#[test]
fn a_directory_goes_to_its_caller_and_an_offer_to_all() {
    let mut bench = Bench::outstation();
    bench.ask(A, "7A 01 05 2A 01 02 00 00 00 00 00 00 00");
    assert_eq!(bench.down(), ["7A 01 05 01 00 00 00 00 00 00"]);
    bench.report("7E 01 05 01 09 00 02 00 03 00 00 20 00 00 00 0C 0A 03 1A");
    assert_eq!(bench.up(A), ["7E 01 05 2A 01 02 09 00 00 02 00 03 00 00 20 00 00 00 0C 0A 03 1A"]);
    bench.report("78 01 0D 01 09 00 02 00 03 00 00 00");
    assert_eq!([bench.up(A), bench.up(B)], [[OFFER], [OFFER]]);
}

#[test]
fn the_link_gets_one_message_at_a_time() {
    let mut bench = Bench::outstation();
    bench.ask(A, OFFER);
    (0..300).for_each(|_| bench.ask(A, "7D 01 0D 00 01 02 09 00 00 02 00 01 01 55"));
    assert_eq!(bench.down().len(), 1);
    for _ in 0..300 {
        bench.pass(seconds(1));
        let segments = bench.down().into_iter().filter(|asdu| asdu.starts_with("7D"));
        assert_eq!(segments.collect::<Vec<_>>(), ["7D 01 0D 01 09 00 02 00 01 01 55"]);
    }
}

#[test]
fn an_event_overtakes_a_file_and_a_stalled_master_has_its_transfer_aborted() {
    let mut bench = fetching(A);
    let segment = format!("7D 01 0D 01 09 00 02 00 01 EC{}", " 55".repeat(236));
    (0..100).for_each(|_| bench.report(&segment));
    bench.report("1E 01 03 01 01 00 00 00 00 00 0C 0A 03 1A");
    assert!(bench.window(A, 2).iter().any(|asdu| asdu.starts_with("1E")));
    (0..8500).for_each(|_| bench.report(&segment));
    assert_eq!(bench.up(A), [GIVEN_UP]);
    assert_eq!(bench.down(), [DEACTIVATE_BELOW]);
}

#[test]
fn a_query_goes_down_with_the_outstations_ioa_and_local_time() {
    let station = "time_zone: Europe/Berlin, iec101: {line: bus, common_address: 1, ioa_offset: 5}";
    let mut bench = Bench::new(station).interrogated();
    bench.ask(A, "7F 01 0D 00 01 02 09 00 00 02 00 00 00 00 0C 4A 03 1A 00 00 00 00 00 00 00");
    let query = "7F 01 0D 01 04 00 02 00 00 00 00 0D 4A 03 1A 00 00 00 00 00 00 00";
    assert_eq!(bench.down(), [query]);
}

#[test]
fn a_transfer_goes_on_while_a_slow_group_takes_its_segments() {
    let mut bench = fetching(A);
    bench.report("78 01 0D 01 09 00 02 00 03 00 00 00");
    (0..4).for_each(|_| bench.report("7D 01 0D 01 09 00 02 00 01 01 AA"));
    for type_id in [120, 125, 125, 125, 125] {
        bench.pass(seconds(40));
        assert_eq!(bench.gateway.poll_upstream(A).map(|it| it.type_id.0), Some(type_id));
    }
}
