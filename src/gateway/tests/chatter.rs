//! The chatter filter.

use super::*;

const FILTER: &str = "points: [{ioa: 1, type: single, chatter_limit: 2, chatter_window: 10s}]";

/// The point has changed each second, and is blocked as "on" while it is off.
fn blocked() -> Bench {
    let mut bench = Bench::shaping(FILTER, &["01 01 14 01 01 00 00"]);
    (1..=6).for_each(|second| bench.report(&contact(1, second as u8 % 2, second)));
    let expected = ["on @12:00:01", "off @12:00:02", "on BL @12:00:03"];
    assert_eq!(bench.told(), expected.map(|it| format!("30/3 1={it}.000")));
    bench
}

#[test]
fn a_chattering_point_shows_bl_until_it_has_been_quiet_and_then_its_last_change() {
    let mut bench = blocked();
    bench.pass(seconds(9));
    assert_eq!(bench.asked(INTERROGATE)[1], "1/20 1=on BL");
    bench.ask(A, "66 01 05 00 01 02 01 00 00");
    assert_eq!(bench.relayed("01 01 05 01 01 00 00"), ["1/5 1=on BL"]);
    assert_eq!(bench.concerns(), ["chatter"]);
    bench.pass(seconds(1));
    assert_eq!((bench.told(), bench.concerns()), (vec!["30/3 1=off @12:00:06.000".into()], vec![]));
}

#[test]
fn events_that_only_arrive_together_are_no_chatter() {
    let mut bench = Bench::shaping(FILTER, &[]);
    (1..=20).for_each(|turn| bench.report(&contact(1, turn as u8 % 2, 6 * turn)));
    let told = bench.told();
    assert!(told.len() == 20 && !told.concat().contains("BL"), "{told:?}");
}

#[test]
fn a_later_event_in_the_same_rush_ends_the_block() {
    let told = blocked().relayed(&contact(1, 1, 100));
    assert_eq!(told, ["30/3 1=off @12:00:06.000", "30/3 1=on @12:01:40.000"]);
}

#[test]
fn an_outage_shows_through_a_block_and_outlasts_it() {
    let mut bench = blocked();
    bench.gateway.handle_offline(STATION, "silent");
    bench.pass(seconds(10));
    assert_eq!(bench.told(), ["1/3 1=on IV NT BL", "30/3 1=off @12:00:06.000", "1/3 1=off IV NT"]);
}

#[test]
fn a_reload_that_removes_the_filter_releases_the_point() {
    let mut bench = blocked();
    bench.reload("", &format!("{RTU}, points: [{{ioa: 1, type: single}}]"));
    assert_eq!(bench.told()[1..], ["30/3 1=off @12:00:06.000"]);
}

#[test]
fn a_devices_point_is_filtered_too_and_a_derived_one_has_its_bl() {
    let keys = "modbus: {address: plc}, derived: [{ioa: 2, any_of: [1]}],
        points: [{ioa: 1, type: single, reference: 40001, chatter_limit: 1, hide: true}]";
    let mut bench = Bench::new(keys).started();
    bench.gateway.handle_online(STATION);
    for word in [0, 1, 0, 1, 1] {
        bench.gateway.handle_read(STATION, [(0, &[word][..])].into_iter());
    }
    bench.pass(seconds(60));
    assert_eq!(bench.told(), ["on", "off BL", "on"].map(|it| format!("30/3 2={it} @13:00:01.000")));
}

#[test]
fn a_stop_sends_a_blocked_points_last_change() {
    let mut bench = blocked();
    bench.gateway.handle_shutdown();
    assert_eq!(bench.told(), ["30/3 1=off @12:00:06.000"]);
}

#[test]
fn one_contact_of_a_double_point_that_shows_as_single_is_blocked_too() {
    let keys = FILTER.replace("type:", "source_type: double, type:");
    let mut bench = Bench::shaping(&keys, &[]);
    (1..=9).for_each(|at| bench.report(&contact(1, at as u8 % 2, at).replacen("1E", "1F", 1)));
    let expected = ["off @12:00:01", "off IV @12:00:02", "off BL @12:00:03"];
    assert_eq!(bench.told(), expected.map(|it| format!("30/3 1={it}.000")));
}

#[test]
fn the_end_of_a_block_does_not_date_a_derived_point_back() {
    let keys = format!("{FILTER}, derived: [{{ioa: 9, type: single, any_of: [1, 2]}}]");
    let mut bench = Bench::shaping(&keys, &["01 02 14 01 01 00 00 02 00 01"]);
    (1..=6).for_each(|second| bench.report(&contact(1, second as u8 % 2, second)));
    bench.report(&contact(2, 0, 8));
    bench.told();
    bench.pass(seconds(10));
    assert_eq!(bench.told(), ["30/3 1=off @12:00:06.000", "30/3 9=off @12:00:08.000"]);
}
