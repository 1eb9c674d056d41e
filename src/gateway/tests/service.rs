//! The four service objects.

use super::*;
use crate::gateway::{BearerEvent, DialPolicy, FromLine};

/// The bench's start, 13:00:01 on 10 March 2026.
const START: &str = "E8 03 00 0D 4A 03 1A";
const INTERROGATE: &str = "64 01 06 00 01 02 00 00 00 14";
const SYSTEM_CLOCK: &str = "clock: {source: system},";
const METER: &str = "modbus: {address: 127.0.0.1}, service_objects: {supply_failed_ioa: 11,
    firmware_fault_ioa: 12, intrusion_ioa: 13, temperature_ioa: 14, authorised_entry_ioa: 15},
    points: [{ioa: 11, type: single, reference: 00001}, {ioa: 12, type: single, reference: 00002},
    {ioa: 13, type: single, reference: 00003}, {ioa: 14, type: single, reference: 00004},
    {ioa: 15, type: single, reference: 00005}, {ioa: 20, type: scaled, reference: 40001},
    {ioa: 21, type: scaled, reference: 40002}, {ioa: 30, type: scaled, reference: 40003}]";

/// A device that reads all zeros. Its restart has been reported, and cleared.
fn meter() -> Bench {
    let mut bench = Bench::with(SYSTEM_CLOCK, "", METER).started();
    bench.gateway.handle_online(STATION);
    bench.gateway.handle_read(STATION, (0..8).map(|index| (index, &[0][..])));
    bench.gateway.handle_line(STATION, FromLine::AllRead);
    bench.answers(A, INTERROGATE);
    bench
}

fn value_in(asdu: &Asdu) -> u32 {
    u32::from_le_bytes(*asdu.first().data.first_chunk().unwrap())
}

fn object(bench: &mut Bench, ioa: u8) -> u32 {
    let answers = decoded(&bench.answers(A, &format!("66 01 05 00 01 02 {ioa:02X} 00 00")));
    value_in(answers.iter().find(|asdu| (asdu.type_id.0, asdu.cause.0) == (33, 5)).unwrap())
}

/// What a master that connects now finds in objects 2 and 3.
fn counts(bench: &mut Bench) -> [u32; 2] {
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Connecting);
    [2, 3].map(|ioa| object(bench, ioa))
}

fn transfer(bench: &mut Bench, sent: u64, received: u64) {
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Bytes { sent, received });
}

/// The values of object 1 that go up unasked.
fn reported_status(bench: &mut Bench) -> Vec<u32> {
    let is_status = |asdu: &&Asdu| (asdu.type_id.0, asdu.cause.0, asdu.first().ioa.0) == (33, 3, 1);
    decoded(&bench.up(A)).iter().filter(is_status).map(value_in).collect()
}

#[test]
fn an_interrogation_gives_the_service_objects_and_then_every_run_as_a_sequence() {
    let zero = format!("00 00 00 00 00 {START}");
    assert_eq!(
        meter().answers(A, INTERROGATE),
        [
            "64 01 07 00 01 02 00 00 00 14",
            &format!(
                "21 04 14 00 01 02 01 00 00 {zero} 02 00 00 {zero} 03 00 00 {zero} 04 00 00 {zero}"
            ),
            "01 85 14 00 01 02 0B 00 00 00 00 00 00 00",
            "0B 82 14 00 01 02 14 00 00 00 00 00 00 00 00",
            "0B 01 14 00 01 02 1E 00 00 00 00 00",
            "64 01 0A 00 01 02 00 00 00 14",
        ]
    );
}

#[test]
fn a_group_interrogation_has_no_service_objects() {
    assert_eq!(meter().answers(A, "64 01 06 00 01 02 00 00 00 15").len(), 2);
}

#[test]
fn a_restart_is_reported_and_shows_until_the_first_interrogation() {
    let mut bench = Bench::with(SYSTEM_CLOCK, "", METER).started();
    bench.pass(seconds(0));
    assert!(bench.gateway.wants_call(A));
    assert_eq!(bench.up(A), [format!("21 01 03 00 01 02 01 00 00 00 00 00 04 00 {START}")]);
    bench.ask(A, INTERROGATE);
    assert_eq!(reported_status(&mut bench), [0]);
}

#[test]
fn a_reload_is_no_restart_and_loses_no_count() {
    let mut bench = meter();
    transfer(&mut bench, 5, 7);
    bench.replace_station();
    bench.pass(seconds(1));
    assert_eq!(reported_status(&mut bench), [0; 0]);
    assert_eq!(counts(&mut bench), [5, 7]);
}

#[test]
fn the_clock_bit_is_set_before_a_synchronisation_and_once_it_is_too_old() {
    let mut bench = Bench::with("clock: {valid_for: 1h},", "", METER).started();
    bench.pass(seconds(0));
    bench.ask(A, &format!("67 01 06 00 01 02 00 00 00 {START}"));
    bench.pass(seconds(3600));
    assert_eq!(reported_status(&mut bench), [0x0C00_0000, 0x0400_0000]);
    bench.pass(seconds(1));
    assert_eq!(reported_status(&mut bench), [0x0C00_0000]);
}

#[test]
fn each_alarm_bit_follows_its_point_and_stands_while_the_device_is_offline() {
    for (index, bit) in [25, 26, 29, 30, 31].into_iter().enumerate() {
        let mut bench = meter();
        bench.gateway.handle_read(STATION, [(index, &[1][..])].into_iter());
        bench.gateway.handle_offline(STATION, "test");
        assert_eq!(reported_status(&mut bench), [1 << (bit - 1)]);
        bench.gateway.handle_online(STATION);
        bench.gateway.handle_read(STATION, [(index, &[0][..])].into_iter());
        assert_eq!(reported_status(&mut bench), [0]);
    }
}

#[test]
fn the_test_mode_sets_bit_32() {
    let mut bench = Bench::with(SYSTEM_CLOCK, "", &format!("test_mode: true, {METER}"));
    bench.gateway.handle_started(A);
    assert_eq!(object(&mut bench, 1), 0x8400_0000);
}

#[test]
fn a_master_sets_only_the_interval_and_the_mode_and_they_outlive_a_crash() {
    let mut bench = meter();
    let default = DialPolicy { check_in: Some(seconds(900)), always_on: false };
    bench.gateway.set_default_policy(STATION.address, default);
    assert_eq!((object(&mut bench, 1), bench.gateway.dial_policy(STATION.address)), (15, None));
    bench.ask(A, &format!("40 01 06 00 01 02 01 00 00 3C 00 FF FF {START}"));
    assert!(!bench.gateway.wants_call(A));
    assert_eq!(
        bench.up(A),
        [
            format!("40 01 07 00 01 02 01 00 00 3C 00 FF FF {START}"),
            format!("21 01 03 00 01 02 01 00 00 3C 00 01 00 00 {START}"),
            format!("40 01 0A 00 01 02 01 00 00 3C 00 FF FF {START}"),
        ]
    );
    bench.restart();
    let written = DialPolicy { check_in: Some(seconds(3600)), always_on: true };
    assert_eq!(bench.gateway.dial_policy(STATION.address), Some(written));
    bench.ask(A, "33 01 06 00 01 02 01 00 00 00 00 00 00");
    bench.restart();
    let continuous = DialPolicy { check_in: None, always_on: false };
    assert_eq!(bench.gateway.dial_policy(STATION.address), Some(continuous));
}

#[test]
fn a_change_of_access_is_reported_with_its_time_and_sets_bit_32() {
    let mut bench = meter();
    bench.pass(seconds(1));
    let open = "33 01 06 00 01 02 04 00 00 8A 02 FF FF";
    assert_eq!(
        bench.answers(A, open)[1..3],
        [
            "21 01 03 00 01 02 04 00 00 8A 02 FF FF 00 D0 07 00 0D 4A 03 1A",
            "21 01 03 00 01 02 01 00 00 00 00 00 80 00 D0 07 00 0D 4A 03 1A",
        ]
    );
    assert_eq!(bench.answers(A, open).len(), 2, "the same value is no change");
    bench.restart();
    assert_eq!(bench.gateway.firewall(STATION.address), Some(0xFFFF_028A));
    assert_eq!(Bench::outstation().gateway.firewall(STATION.address), None);
}

#[test]
fn a_write_is_checked_like_any_command() {
    let mut bench = meter();
    for (group, request, cause) in [
        (READ_ONLY, "33 01 06 00 01 02 04 00 00 01 00 00 00", "47"),
        (A, "33 01 86 00 01 02 04 00 00 01 00 00 00", "C7"),
        (A, "33 01 08 00 01 02 04 00 00 01 00 00 00", "49"),
        (A, "40 01 06 00 01 02 04 00 00 01 00 00 00 E8 03 00 0C 4A 03 1A", "47"),
        (A, "40 01 06 00 01 02 04 00 00 01 00 00 00 E8 03 00 0E 4A 03 1A", "47"),
        (A, "40 01 06 00 01 02 02 00 00 00 00 00 00 E8 03 00 0C 4A 03 1A", "47"),
        (A, "40 01 06 00 01 02 02 00 00 00 00 00 00 E8 03 80 0E 4A 03 1A", "47"),
        (A, "2D 01 06 00 01 02 04 00 00 01", "6F"),
    ] {
        bench.up(group);
        let refusal = format!("{}{cause}{}", &request[..6], &request[8..]);
        assert_eq!(bench.answers(group, request), [refusal]);
    }
    assert_eq!(bench.gateway.firewall(STATION.address), Some(0));
}

#[test]
fn bytes_show_as_at_the_connection_and_are_rounded_when_the_bearer_goes_down() {
    let mut bench = meter();
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Up);
    transfer(&mut bench, 100, 2000);
    assert_eq!(counts(&mut bench), [100, 2000]);
    transfer(&mut bench, 1000, 48);
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Down);
    assert_eq!(bench.up(A), NOTHING);
    assert_eq!(object(&mut bench, 2), 100);
    assert_eq!(counts(&mut bench), [2048, 2048]);
    transfer(&mut bench, u64::MAX, 0);
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Down);
    assert_eq!(counts(&mut bench), [u32::MAX, 2048]);
}

#[test]
fn bytes_are_rounded_every_six_hours_of_local_time_while_the_bearer_is_up() {
    let mut bench = Bench::with(SYSTEM_CLOCK, "time_zone: '+01:00',", METER).started();
    bench.gateway.handle_bearer(STATION.address, BearerEvent::Up);
    // To a second before 18:00.
    bench.pass(seconds(4 * 3600 - 2));
    for round in 0..5 {
        transfer(&mut bench, 1, 0);
        assert_eq!(counts(&mut bench), [round * 1024 + 1, 0]);
        bench.pass(seconds(1));
        assert_eq!(counts(&mut bench), [round * 1024 + 1024, 0]);
        bench.pass(seconds(6 * 3600 - 1));
    }
}

const ZERO_IN_APRIL: &str = "40 01 06 00 01 02 02 00 00 00 00 00 00 00 00 00 00 01 04 1A";
const UNTIL_APRIL: u64 = (21 * 24 + 11) * 3600 - 1;

#[test]
fn one_count_is_zeroed_at_the_moment_in_the_tag_even_after_a_crash() {
    let mut bench = meter();
    transfer(&mut bench, 5, 7);
    assert!(bench.answers(A, ZERO_IN_APRIL)[0].starts_with("40 01 07"));
    bench.restart();
    bench.pass(seconds(UNTIL_APRIL - 1));
    assert_eq!(counts(&mut bench), [5, 7]);
    bench.pass(seconds(1));
    assert_eq!(counts(&mut bench), [0, 7]);
    bench.restart();
    assert_eq!(counts(&mut bench), [0, 7]);
    bench.answers(A, "33 01 06 00 01 02 03 00 00 00 00 00 00");
    assert_eq!(object(&mut bench, 3), 0);
}

#[test]
fn a_deactivation_cancels_a_zeroing() {
    let mut bench = meter();
    transfer(&mut bench, 5, 7);
    bench.answers(A, ZERO_IN_APRIL);
    assert!(bench.answers(A, &ZERO_IN_APRIL.replacen("06", "08", 1))[0].starts_with("40 01 09"));
    bench.pass(seconds(UNTIL_APRIL));
    assert_eq!(counts(&mut bench), [5, 7]);
}

#[test]
fn counts_are_written_every_ten_minutes_at_most_and_at_a_stop() {
    let mut bench = meter();
    bench.take_actions();
    let saves_before = bench.saves;
    for _ in 0..3600 {
        transfer(&mut bench, 1, 2);
        bench.pass(seconds(1));
    }
    assert_eq!(bench.saves - saves_before, 6);
    transfer(&mut bench, 1, 2);
    bench.gateway.handle_shutdown();
    bench.restart();
    assert_eq!(counts(&mut bench), [3601, 7202]);
}

#[test]
fn an_outstation_has_them_too_and_its_own_objects_at_their_addresses_are_dropped() {
    let keys = format!("{RTU}, service_objects: {{intrusion_ioa: 9}}");
    let mut bench = Bench::with(SYSTEM_CLOCK, "", &keys).started();
    assert_eq!(bench.answers(A, "33 01 06 00 01 02 04 00 00 01 00 00 00")[0][..8], *"33 01 07");
    bench.gateway.handle_online(STATION);
    assert!(bench.down().iter().all(|asdu| !asdu.starts_with("33")));
    bench.answer_interrogation(&["01 02 14 01 04 00 01 09 00 01"]);
    let answers = bench.answers(A, INTERROGATE);
    let data: Vec<_> = answers.iter().filter(|asdu| asdu[6..8] == *"14").collect();
    assert!(data[0].starts_with("21 04 14 00 01 02 01 00 00 00 00 00 90"), "{data:?}");
    assert_eq!(data[1..], ["01 01 14 00 01 02 09 00 00 01"]);
}

#[test]
fn a_class_chosen_for_an_earlier_point_at_its_address_does_not_silence_the_status() {
    let mut old = super::device::device("{ioa: 1, type: single, reference: 00001}");
    assert_eq!(old.answers(A, "71 01 06 00 01 02 01 00 00 82"), ["71 01 07 00 01 02 01 00 00 82"]);
    old.config = meter().config;
    old.restart();
    old.pass(seconds(1));
    old.up(A);
    old.gateway.handle_read(STATION, [(2, &[1][..])].into_iter());
    assert_eq!(reported_status(&mut old).len(), 1);
}
