//! `config/gas-transmission.yaml` through each rule of its profile, and in `retrofit.rs` its twin
//! for a 101 station.

mod counters;
mod mirrors;
mod retrofit;
mod rtu;
mod site;
mod takeover;

use std::collections::BTreeSet;

use self::site::{EXAMPLE, Heard, Site};
use crate::modbus::Table;
use crate::testing::{hex, to_hex};

const INTERROGATE: &str = "64 01 06 00 11 00 00 00 00 14";
const PREHEATER_ON: &str = "2D 01 06 00 11 00 01 40 00 01";
const VALVE_ON: &str = "2E 01 06 00 11 00 02 40 00 02";
/// The outlet pressure, to 4096.
const SETPOINT: &str = "32 01 06 00 11 00 01 50 00 00 00 80 45 00";

/// Those of a type with a time tag, without the tag.
fn events(heard: &[Heard], type_id: u8) -> Vec<String> {
    let own = heard.iter().filter(|it| it.asdu[0] == type_id);
    own.map(|it| to_hex(&it.asdu[..it.asdu.len() - 7])).collect()
}

#[track_caller]
fn assert_refused(from: &str, to: &str, expected: &str) {
    assert!(EXAMPLE.contains(from), "{from}");
    let problems = site::parse(&EXAMPLE.replacen(from, to, 1)).unwrap_err();
    assert!(problems.contains(expected) && problems.lines().count() == 1, "{problems}");
}

#[test]
fn one_of_four_connections_gets_data_and_the_others_only_test_frames() {
    let mut site = Site::new();
    (1..4).for_each(|connection| site.connect(connection));
    for (started, pressure) in [(0, 10.0), (3, 20.0)] {
        site.start(started);
        site.set_pressure(pressure);
        let heard = site.wait(60_000);
        assert_eq!(events(&heard, 36).len(), 1);
        assert!(heard.iter().all(|it| it.connection == started));
    }
    assert!(site.tests_heard.iter().all(|&count| count >= 2), "{:?}", site.tests_heard);
}

#[test]
fn only_the_profiles_types_and_functions_are_used() {
    let mut site = Site::new();
    let counters = "65 01 06 00 11 00 00 00 00 05";
    let threshold = "70 01 06 00 11 00 01 08 00 00 00 00 40 01";
    for request in [INTERROGATE, counters, threshold, PREHEATER_ON, VALVE_ON, SETPOINT] {
        site.send(request);
        site.wait(15_000);
    }
    let types: BTreeSet<_> = site.heard.iter().map(|it| it.asdu[0]).collect();
    assert_eq!(types, [1, 3, 13, 15, 30, 31, 36, 37, 45, 46, 50, 70, 100, 101, 112].into());
    assert!(site.heard.iter().all(|it| it.asdu[2] & 0x40 == 0 && it.asdu[4..6] == [17, 0]));
    let functions: BTreeSet<_> = site.requests.iter().map(|it| it.2[0]).collect();
    assert_eq!(functions, [3, 4, 5, 6].into());
}

#[test]
fn a_change_equal_to_the_loaded_threshold_is_reported() {
    let mut site = Site::new();
    let answers = site.send("70 01 06 00 11 00 01 08 00 00 00 00 40 01");
    assert_eq!(answers, [hex("70 01 07 00 11 00 01 08 00 00 00 00 40 01")]);
    site.set_pressure(1.99);
    assert!(site.wait(2000).is_empty());
    site.set_pressure(2.0);
    assert_eq!(events(&site.wait(2000), 36), ["24 01 03 00 11 00 01 08 00 00 00 00 40 00"]);
}

#[test]
fn time_tags_follow_the_synchronisation_and_know_no_summer_time() {
    let mut site = Site::new();
    // 01:59:30 on 29 March 2026, just before central Europe's clocks go forward.
    site.send("67 01 06 00 11 00 00 00 00 30 75 3B 01 1D 03 1A");
    let heard = site.wait(31_000);
    let tag = &heard.last().unwrap().asdu[14..];
    assert_eq!((&tag[..4], tag[4] & 0x1F, &tag[5..]), (&[0, 0, 0, 2][..], 29, &[3, 26][..]));
    assert_eq!(site.gateway_time(), "2026-03-29T01:00:01.000Z");
}

#[test]
fn an_outage_of_8000_telegrams_is_replayed_whole_and_paced_behind_live_changes() {
    let mut site = Site::new();
    site.disconnect();
    let pressures: Vec<_> = (1..=8000u16).map(|step| f32::from(step) * 10.0).collect();
    for &pressure in &pressures {
        site.set_pressure(pressure);
        site.wait(1000);
    }
    site.heard.clear();
    site.connect(1);
    site.start(1);
    site.wait(10_000);
    site.device.set(Table::Input, 0, &[0b1010]);
    assert_eq!(events(&site.wait(1000), 30), ["1E 01 03 00 11 00 02 01 00 01"]);
    site.wait(820_000);

    let history: Vec<_> = site.heard.iter().filter(|it| it.asdu[2] == 53).collect();
    assert!(history.windows(2).all(|pair| pair[1].at - pair[0].at == 100));
    let of_type = |type_id| history.iter().filter(move |it| it.asdu[0] == type_id);
    let value = |it: &&Heard| f32::from_le_bytes(it.asdu[9..13].try_into().unwrap());
    assert!(of_type(36).map(value).eq(pressures));
    assert_eq!((of_type(37).count(), history.len()), (133, 8133));
    let live_counts = site.heard.iter().filter(|it| it.asdu[..3] == [37, 1, 3]);
    assert_eq!(live_counts.map(|it| it.at % 60_000).collect::<Vec<_>>(), [0; 14]);
}
