//! `config/cellular.yaml` through the rules of dialling.

mod modem;
mod site;

use self::site::Site;
use super::{Counts, Report};
use crate::asdu::CommonAddress;
use crate::engine::Input;
use crate::modbus::Table;
use crate::testing::hex;

const TEN_MINUTES: (&str, &str) = ("check_in: 6h", "check_in: 10m");
const ALWAYS_ON: (&str, &str) = ("mode: on-demand", "mode: always-on");
const PERMANENT: &[(&str, &str)] = &[
    ("mode: on-demand", ""),
    ("check_in: 6h", ""),
    ("idle: 20s", ""),
    ("wake_up:\n          port: /dev/ttyUSB3\n          baud: 115200", ""),
];
const INTERROGATE: &str = "64 01 06 00 AD BC 00 00 00 14";
const UP: &str = "up, firewall 0.0.0.0";

fn call(reason: u8) -> String {
    format!("primary, STARTDT, reason {reason}")
}

/// Type 64, tagged with about the present time.
fn write(site: &mut Site, ioa: u8, value: &str) -> String {
    site.send(&format!("40 01 06 00 AD BC {ioa:02X} 00 00 {value} 88 13 00 08 02 03 1A"))
}

fn wake(site: &mut Site, address: u16) -> String {
    site.tell(Input::Dial(Report::WakeUp("control-centre".into(), CommonAddress(address))))
}

fn values(site: &Site, type_id: u8) -> Vec<u8> {
    let asdus = site.asdus.iter().filter(|asdu| asdu[0] == type_id);
    let objects = asdus.flat_map(|it| it[6..].chunks((it.len() - 6) / usize::from(it[1] & 0x7F)));
    objects.map(|object| object[3]).collect()
}

#[test]
fn a_start_dials_and_the_interval_runs_from_the_end_of_the_exchange() {
    let mut site = Site::new(&[]);
    assert_eq!(site.wait(10), format!("firewall 0.0.0.0, {UP}, {}", call(0)));
    assert_eq!(site.hang_up(), "close, down");
    assert_eq!(site.wait(6 * 3600 - 1), "");
    assert_eq!(site.wait(1), format!("{UP}, {}", call(32)));
}

#[test]
fn an_idle_exchange_ends_with_stopdt_and_no_test_frame() {
    let mut site = Site::new(&[("idle: 20s", "idle: 5m")]);
    site.wait(5);
    assert_eq!(site.wait(290), "");
    site.send(INTERROGATE);
    assert_eq!(site.wait(299), "");
    assert_eq!(site.wait(1), "STOPDT, close, down");
}

#[test]
fn only_a_change_of_the_first_class_dials_and_the_waiting_ones_come_along() {
    let mut site = Site::at_rest(&[]);
    site.device.set(Table::Holding, 1, &[7, 9]);
    assert_eq!(site.wait(60), "");
    site.device.set(Table::Holding, 0, &[4]);
    assert_eq!(site.wait(2), format!("{UP}, {}", call(34)));
    assert_eq!(site.asdus[0], hex("46 01 04 00 AD BC 00 00 00 22"));
    assert_eq!((values(&site, 35), values(&site, 30)), (vec![7], vec![1]));
}

#[test]
fn when_both_addresses_fail_the_modem_restarts_and_no_event_is_lost() {
    let mut site = Site::at_rest(&[]);
    site.broken = vec!["primary", "alternative"];
    let round = format!("{UP}, primary, alternative, down, restart");
    assert_eq!(wake(&mut site, 0xBCAD), round);
    for step in 1..=59 {
        site.device.set(Table::Holding, 0, &[step % 2 * 4]);
        assert_eq!(site.wait(1), "");
    }
    assert_eq!(site.wait(1), round);
    site.broken = vec!["primary"];
    assert_eq!(site.wait(60), format!("{UP}, primary, alternative, STARTDT, reason 33"));
    assert_eq!(values(&site, 30), Vec::from_iter((1..=59).map(|step| step % 2)));
}

#[test]
fn an_address_that_never_confirms_the_start_counts_as_failed() {
    let mut site = Site::at_rest(&[]);
    site.is_mute = true;
    wake(&mut site, 0xBCAD);
    assert_eq!(site.wait(30), "close, alternative, STARTDT, close, down, restart");
}

#[test]
fn a_peer_that_stops_answering_restarts_the_bearer_and_gets_the_event_again() {
    let mut site = Site::new(&[]);
    site.wait(5);
    site.asdus.clear();
    site.is_mute = true;
    site.device.set(Table::Holding, 0, &[4]);
    assert_eq!(site.wait(14), "");
    site.is_mute = false;
    assert_eq!(site.wait(5), format!("close, down, {UP}, {}", call(32)));
    assert_eq!(values(&site, 30), [1, 1]);
}

#[test]
fn a_call_for_another_address_is_ignored() {
    let mut site = Site::at_rest(&[]);
    assert_eq!(wake(&mut site, 0xBCAE) + &site.wait(60), "");
}

#[test]
fn always_on_keeps_the_bearer_until_interrogations_stay_away() {
    let mut site = Site::at_rest(&[TEN_MINUTES, ALWAYS_ON]);
    for _ in 0..3 {
        assert_eq!(site.wait(590), "");
        assert_eq!(site.connect_in() + &site.send(INTERROGATE) + &site.hang_up(), "close");
    }
    assert_eq!(site.wait(599), "");
    assert_eq!(site.wait(1), call(32));
    assert_eq!(site.send(INTERROGATE) + &site.hang_up(), "close");
    assert_eq!(site.wait(600), call(32));
    assert_eq!(site.wait(25), format!("STOPDT, close, down, {UP}"));
}

#[test]
fn a_master_that_connects_in_gets_no_test_frame_either() {
    let mut site = Site::at_rest(&[ALWAYS_ON, ("idle: 20s", "idle: 5m")]);
    site.connect_in();
    assert_eq!(site.wait(300), "STOPDT, close");
}

#[test]
fn the_master_sets_the_interval_and_the_mode() {
    let mut site = Site::new(&[]);
    site.wait(5);
    write(&mut site, 1, "02 00 00 00");
    assert_eq!(site.hang_up() + &site.wait(119), "close, down");
    assert_eq!(site.wait(1), format!("{UP}, {}", call(32)));

    let mut site = Site::new(&[]);
    site.wait(5);
    write(&mut site, 1, "00 00 00 00");
    assert_eq!(site.wait(600), "");
    assert_eq!(site.hang_up() + ", " + &site.wait(1), format!("close, {}", call(32)));
}

#[test]
fn failed_commands_are_retried() {
    let mut site = Site::new(&[]);
    site.wait(5);
    site.broken = vec!["firewall 138.2.255.255", "down", "up"];
    assert_eq!(write(&mut site, 4, "8A 02 FF FF"), "firewall 138.2.255.255");
    assert_eq!(site.hang_up() + &site.wait(59), "close, down");
    site.broken = vec!["up"];
    assert_eq!(site.wait(600), "firewall 138.2.255.255, down");
    assert_eq!(wake(&mut site, 0xBCAD) + &site.wait(59), "up, down, restart");
    site.broken.clear();
    assert_eq!(site.wait(1), format!("up, firewall 138.2.255.255, {}", call(33)));
}

#[test]
fn bytes_are_counted_across_an_interface_that_starts_again_from_zero() {
    let mut site = Site::new(&[]);
    site.counts = Counts { sent: 50_000, received: 50_000 };
    site.wait(5);
    site.counts = Counts { sent: 51_500, received: 50_100 };
    site.hang_up();
    site.wait(5);
    site.counts = Counts { sent: 5, received: 7 };
    wake(&mut site, 0xBCAD);
    site.asdus.clear();
    site.send(INTERROGATE);
    let all = site.asdus.concat();
    for object in ["02 00 00 05 08 00 00", "03 00 00 07 04 00 00"] {
        assert!(all.windows(7).any(|octets| octets == hex(object)), "{object}: {all:02X?}");
    }
}

#[test]
fn a_permanent_connection_is_tested_and_redialled() {
    let mut site = Site::new(PERMANENT);
    site.wait(5);
    assert_eq!(site.wait(45), "TESTFR, TESTFR");
    assert_eq!(site.hang_up(), "close");
    assert_eq!(site.wait(1), "primary, STARTDT");
}

#[test]
fn a_reload_hangs_up_only_if_the_route_has_changed() {
    let mut site = Site::new(&[]);
    site.wait(5);
    site.reload(&[TEN_MINUTES]);
    assert_eq!(site.wait(1), "");
    site.reload(&[("[192.0.2.10:2404, ", "[")]);
    assert_eq!(site.wait(1), "close, alternative, STARTDT, reason 32");
}
