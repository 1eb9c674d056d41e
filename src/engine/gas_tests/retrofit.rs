//! `config/gas-transmission-101.yaml` through each rule of the profile that applies to it.

use super::rtu::{LOCAL_CONTROL, PRESSURE};
use super::*;

const EXAMPLE: &str = include_str!("../../../config/gas-transmission-101.yaml");

/// One of the other example's requests, for this common address.
fn ask(site: &mut Site, request: &str) -> Vec<Heard> {
    let earlier = site.heard.len();
    site.send(&request.replacen("11 00", "01 02", 1));
    site.wait(3000);
    site.heard[earlier..].to_vec()
}

fn set_pressure(site: &mut Site, kilopascals: f32) {
    site.rtu.set(PRESSURE, &((kilopascals * 2.0) as i16).to_le_bytes());
}

#[test]
fn one_of_four_connections_gets_data_and_the_others_only_test_frames() {
    let mut site = Site::with(EXAMPLE);
    (1..4).for_each(|connection| site.connect(connection));
    set_pressure(&mut site, 10.0);
    let heard = site.wait(60_000);
    assert_eq!(events(&heard, 36).len(), 1);
    assert!(heard.iter().all(|it| it.connection == 0));
    assert!(site.tests_heard[1..].iter().all(|&count| count >= 2), "{:?}", site.tests_heard);
}

#[test]
fn only_the_profiles_types_and_addresses_are_used() {
    let mut site = Site::with(EXAMPLE);
    let counters = "65 01 06 00 11 00 00 00 00 05";
    let threshold = "70 01 06 00 11 00 01 08 00 00 00 00 40 01";
    for request in [INTERROGATE, counters, threshold, PREHEATER_ON, VALVE_ON, SETPOINT] {
        ask(&mut site, request);
        site.wait(15_000);
    }
    let types: BTreeSet<_> = site.heard.iter().map(|it| it.asdu[0]).collect();
    assert_eq!(types, [1, 3, 13, 15, 30, 31, 36, 37, 45, 46, 50, 70, 100, 101, 112].into());
    assert!(site.heard.iter().all(|it| it.asdu[2] & 0x40 == 0 && it.asdu[4..6] == [1, 2]));
    assert!(site.rig.overview().attention.is_empty());
}

#[test]
fn a_change_equal_to_the_loaded_threshold_is_reported() {
    let mut site = Site::with(EXAMPLE);
    assert_eq!(ask(&mut site, "70 01 06 00 11 00 01 08 00 00 00 00 40 01")[0].asdu[2], 7);
    set_pressure(&mut site, 1.5);
    assert!(site.wait(2000).is_empty());
    set_pressure(&mut site, 2.0);
    assert_eq!(events(&site.wait(2000), 36), ["24 01 03 00 01 02 01 08 00 00 00 00 40 00"]);
}

#[test]
fn each_command_is_mirrored_once_even_if_nothing_changed() {
    let mut site = Site::with(EXAMPLE);
    for _ in 0..2 {
        assert_eq!(
            events(&ask(&mut site, SETPOINT), 36),
            ["24 01 03 00 01 02 01 2E 00 00 00 80 45 00"]
        );
        assert_eq!(events(&ask(&mut site, PREHEATER_ON), 30), ["1E 01 03 00 01 02 01 1E 00 01"]);
        assert_eq!(events(&ask(&mut site, VALVE_ON), 31), ["1F 01 03 00 01 02 02 1E 00 02"]);
    }
    let valve = site.rtu.received.iter().filter(|it| it[0] == 46 && it[4] == 0x2D);
    assert_eq!(valve.map(|it| it[6]).collect::<Vec<_>>(), [0x8A, 0x0A, 0x8A, 0x0A]);
}

#[test]
fn under_local_control_a_refused_command_brings_the_mirror_with_the_local_value() {
    let mut site = Site::with(EXAMPLE);
    site.rtu.set(LOCAL_CONTROL, &[1]);
    site.rtu.set(102, &[4, 0]);
    site.wait(2000);
    for (command, mirror) in [
        (SETPOINT, "24 01 03 00 01 02 01 2E 00 00 00 00 40 00"),
        (PREHEATER_ON, "1E 01 03 00 01 02 01 1E 00 00"),
    ] {
        let heard = ask(&mut site, command);
        assert_eq!((heard[0].asdu[2], events(&heard, hex(mirror)[0])), (0x47, vec![mirror.into()]));
    }
}

#[test]
fn a_count_comes_by_the_15th_second_of_each_minute_and_has_each_flag_once() {
    let mut site = Site::with(EXAMPLE);
    for (minute, (counter, expected)) in (1..).zip([
        ((999_999_999, 0), "FF C9 9A 3B 00"),
        ((1_000_000_004, 0), "04 00 00 00 20"),
        ((1_000_000_005, 0), "05 00 00 00 00"),
        // The outstation has seen a new meter.
        ((3, 0x40), "03 00 00 00 40"),
        ((4, 0), "04 00 00 00 00"),
    ]) {
        site.rtu.counter = counter;
        let [it] = &site.wait(60_000)[..] else { panic!("minute {minute}") };
        assert_eq!(
            to_hex(&it.asdu[..18]),
            format!("25 01 03 00 01 02 01 0C 00 {expected} 00 00 0{minute} 09")
        );
        assert!((minute * 60_000..minute * 60_000 + 15_000).contains(&it.at));
    }
}

#[test]
fn the_outstation_and_the_time_tags_follow_the_synchronisation_and_know_no_summer_time() {
    let mut site = Site::with(EXAMPLE);
    // 01:59:30 on 29 March 2026, just before central Europe's clocks go forward.
    ask(&mut site, "67 01 06 00 11 00 00 00 00 30 75 3B 01 1D 03 1A");
    assert!(site.rtu.received.iter().any(|it| it[0] == 103 && it[8..10] == [59, 1]));
    let heard = site.wait(31_000);
    assert_eq!(heard.last().unwrap().asdu[14..18], [0, 0, 0, 2]);
}

#[test]
fn an_outage_of_8000_telegrams_is_replayed_whole_and_paced_behind_live_changes() {
    let mut site = Site::with(EXAMPLE);
    site.disconnect();
    let pressures: Vec<_> = (1..=8000u16).map(|step| f32::from(step % 1000) * 10.0).collect();
    pressures.iter().for_each(|&pressure| set_pressure(&mut site, pressure));
    site.wait(600_000);
    site.heard.clear();
    site.connect(1);
    site.start(1);
    site.wait(10_000);
    [(3, 0), (4, 1)].into_iter().for_each(|(contact, state)| site.rtu.set(contact, &[state]));
    assert_eq!(events(&site.wait(1000), 31), ["1F 01 03 00 01 02 01 02 00 02"]);
    site.wait(820_000);

    let history: Vec<_> = site.heard.iter().filter(|it| it.asdu[2] == 53).collect();
    assert!(history.windows(2).all(|pair| pair[1].at - pair[0].at == 100));
    let value = |it: &&Heard| f32::from_le_bytes(it.asdu[9..13].try_into().unwrap());
    assert!(history.iter().filter(|it| it.asdu[0] == 36).map(value).eq(pressures));
}
