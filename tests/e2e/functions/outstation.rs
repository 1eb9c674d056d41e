//! Functions that are converted for a 101 outstation, or passed through.

use super::{NOON, site, site_with};
use crate::support::Point;

#[test]
fn every_command_type_goes_down_untimed_and_is_answered_as_it_was_sent() {
    let site = site_with(|config| config.iec104("max_command_age: 10m"));
    site.master.set_clock(NOON);
    let values = ["05", "0A", "01", "00 40 00", "18 FC 00", "00 00 48 42 00", "01 02 03 04"];
    for (type_id, value) in (45..).zip(values) {
        let untimed = format!("{type_id:02X} 01 06 00 01 02 07 00 00 {value}");
        let timed = format!("{:02X} 01 06 00 01 02 07 00 00 {value} {NOON}", type_id + 13);
        site.master.ask(&untimed, &["07", "0A"]);
        site.master.ask(&timed, &["07", "0A"]);
        let down = format!("{type_id:02X} 01 06 01 07 00 {value}");
        assert_eq!(site.rtu.received(&format!("{type_id:02X} ..")), [&*down, &*down]);
    }
}

#[test]
fn a_command_from_the_past_or_the_future_never_goes_down() {
    let site = site();
    site.master.set_clock(NOON);
    site.master.ask("3A 01 06 00 01 02 07 00 00 01 39 30 21 0C 0F 06 18", &["47"]);
    site.master.ask("3A 01 06 00 01 02 07 00 00 01 39 30 22 0D 0F 06 18", &["47"]);
    site.gateway.expect_log(&["audit", "IOA 7", "max_command_age"]);
    site.exchange_event_and_command();
    assert!(site.rtu.received("2D 01 06 01 07 00 ..").is_empty());
}

#[test]
fn a_select_belongs_to_its_group_until_it_is_cancelled() {
    let site = site_with(|config| {
        config.group("name: a, allow: 127.0.0.1").group("name: b, allow: 127.0.0.2")
    });
    let rival = site.gateway.master_at("127.0.0.2");
    site.master.ask("2E 01 06 00 01 02 07 00 00 82", &["07"]);
    rival.ask("2E 01 06 00 01 02 07 00 00 02", &["47"]);
    rival.ask("2E 01 08 00 01 02 07 00 00 82", &["49"]);
    site.gateway.expect_log(&["audit", "group b", "another group"]);
    site.master.ask("2E 01 08 00 01 02 07 00 00 82", &["09"]);
    rival.ask("2E 01 06 00 01 02 07 00 00 01", &["07", "0A"]);
    let down = ["2E 01 06 01 07 00 82", "2E 01 08 01 07 00 82", "2E 01 06 01 07 00 01"];
    assert_eq!(site.rtu.received("2E .."), down);
}

#[test]
fn return_information_keeps_its_cause_and_comes_before_the_termination() {
    let site = site();
    let moved = format!("1F 01 0B 01 09 00 02 {NOON}");
    site.rtu.answer("2E ..", &["2E 01 07 01 07 00 02", &moved, "2E 01 0A 01 07 00 02"]);
    site.master.ask("2E 01 06 00 01 02 07 00 00 02", &["07"]);
    site.master.expect(&format!("1F 01 0B 00 01 02 09 00 00 02 {NOON}"));
    site.master.expect("2E 01 0A 00 01 02 07 00 00 02");
    site.rtu.send("03 01 0C 01 09 00 01");
    site.master.expect("03 01 0C 00 01 02 09 00 00 01");
}

#[test]
fn a_group_interrogation_is_forwarded() {
    let site = site();
    for qualifier in ["15", "24"] {
        site.master.ask(&format!("64 01 06 00 01 02 00 00 00 {qualifier}"), &["07"]);
        site.rtu.expect(&format!("64 01 06 01 00 00 {qualifier}"));
        site.master.expect(&format!("01 01 {qualifier} 00 01 02 01 00 00 01"));
        site.master.expect(&format!("64 01 0A 00 01 02 00 00 00 {qualifier}"));
    }
}

#[test]
fn a_forwarded_station_interrogation_shows_what_the_image_does_not_know() {
    let site = site_with(|config| config.with_source("interrogation: forward"));
    site.rtu.set_point(1, 1, "00");
    assert_eq!(site.master.interrogate(513), [Point::new(1, 1, "00")]);
}

#[test]
fn counters_are_frozen_and_read_in_the_outstation() {
    let site = site();
    site.rtu.answer("65 01 06 01 00 00 42", &["65 01 07 01 00 00 42", "65 01 0A 01 00 00 42"]);
    let reading = "0F 01 27 01 09 00 E8 03 00 00 65";
    site.rtu
        .answer("65 01 06 01 00 00 02", &["65 01 07 01 00 00 02", reading, "65 01 0A 01 00 00 02"]);
    site.master.ask("65 01 06 00 01 02 00 00 00 42", &["07", "0A"]);
    site.master.ask("65 01 06 00 01 02 00 00 00 02", &["07"]);
    site.master.expect("0F 01 27 00 01 02 09 00 00 E8 03 00 00 65");
    site.master.expect("65 01 0A 00 01 02 00 00 00 02");
}

#[test]
fn spontaneous_counters_of_each_type_go_up() {
    let site = site();
    site.rtu.send("0F 01 03 01 09 00 01 00 00 00 01");
    site.master.expect("0F 01 03 00 01 02 09 00 00 01 00 00 00 01");
    site.rtu.send("10 01 03 01 09 00 02 00 00 00 22 39 30 22");
    site.master.expect("25 01 03 00 01 02 09 00 00 02 00 00 00 22 39 30 22 ?? ?? ?? ??");
    site.rtu.send(format!("25 01 03 01 09 00 03 00 00 00 C3 {NOON}"));
    site.master.expect("25 01 03 00 01 02 09 00 00 03 00 00 00 C3 39 30 22 0C ?? 06 18");
}

#[test]
fn a_read_is_answered_by_the_outstation() {
    let site = site();
    site.rtu.answer("66 01 05 01 09 00", &["0B 01 05 01 09 00 2A 00 00"]);
    site.master.send("66 01 05 00 01 02 09 00 00");
    site.master.expect("0B 01 05 00 01 02 09 00 00 2A 00 00");
}

#[test]
fn a_read_that_the_outstation_refuses_is_answered_from_the_image_or_refused() {
    let site = site();
    site.rtu.answer("66 01 05 01 09 00", &["66 01 6F 01 09 00"]);
    site.master.send("66 01 05 00 01 02 01 00 00");
    site.master.expect("01 01 05 00 01 02 01 00 00 01");
    site.master.ask("66 01 05 00 01 02 09 00 00", &["6F"]);
}

#[test]
fn cyclic_data_and_the_background_scan_keep_their_causes() {
    let site = site();
    site.rtu.send_class_2("0B 01 01 01 09 00 2A 00 00");
    site.master.expect("0B 01 01 00 01 02 09 00 00 2A 00 00");
    site.rtu.send_class_2("01 01 02 01 01 00 01");
    site.master.expect("01 01 02 00 01 02 01 00 00 01");
}

#[test]
fn both_test_commands_go_down_as_type_104() {
    let site = site();
    site.master.ask(&format!("6B 01 06 00 01 02 00 00 00 34 12 {NOON}"), &["07"]);
    site.master.ask("68 01 06 00 01 02 00 00 00 AA 55", &["07"]);
    assert_eq!(site.rtu.received("68 .."), ["68 01 06 01 00 00 AA 55"; 2]);
}

#[test]
fn a_process_reset_goes_down_and_the_end_of_initialisation_comes_up() {
    let site = site();
    site.rtu.answer("69 01 06 01 00 00 01", &["69 01 07 01 00 00 01", "46 01 04 01 00 00 02"]);
    site.master.ask("69 01 06 00 01 02 00 00 00 01", &["07"]);
    site.master.expect("46 01 04 00 01 02 00 00 00 02");
}

#[test]
fn parameters_are_forwarded() {
    let site = site();
    for (type_id, value) in (110..).zip(["00 10 01", "05 00 03", "00 00 48 42 04", "03"]) {
        site.master.ask(&format!("{type_id:02X} 01 06 00 01 02 09 00 00 {value}"), &["07"]);
        site.rtu.expect(&format!("{type_id:02X} 01 06 01 09 00 {value}"));
    }
    site.master.ask("71 01 08 00 01 02 09 00 00 03", &["09"]);
    site.rtu.expect("71 01 08 01 09 00 03");
}

#[test]
fn a_private_request_goes_down_and_its_answer_comes_back() {
    let site = site();
    site.master.ask("88 01 06 00 01 02 09 00 00 DE AD", &["07"]);
    site.rtu.expect("88 01 06 01 09 00 DE AD");
}
