//! Modbus TCP devices as 104 stations.

use crate::support::{Config, Device, Gateway, Master, Point, Table, wait_until};

const LEVEL: &str = "ioa: 1, type: scaled, table: holding, address: 0, format: u16";
const BREAKER: &str = "ioa: 7, type: single-command, table: coil, address: 4";

/// Unit 1 as station 10 (`0A 00`), once it has been read.
fn start(device: &Device, points: &[&str]) -> (Master, Gateway) {
    let gateway = Config::new().modbus(10, device, 1, points).start();
    let master = gateway.master();
    master.interrogate(10);
    (master, gateway)
}

fn device_with_level(level: u16) -> Device {
    let device = Device::new();
    device.set(1, Table::Holding, 0, &[level]);
    device
}

#[test]
fn an_interrogation_returns_points_from_all_four_tables() {
    let device = Device::new();
    device.set(1, Table::Coil, 3, &[1]);
    device.set(1, Table::Discrete, 8, &[0, 1]);
    device.set(1, Table::Holding, 32260, &[0x077A, 0x429B]);
    device.set(1, Table::Input, 10, &[0xFC18]);
    let points = [
        "ioa: 1, type: single, table: coil, address: 3",
        "ioa: 2, type: double, table: discrete, address: 8",
        "ioa: 3, type: float, table: holding, address: 32260, format: f32, order: cdab",
        "ioa: 4, type: scaled, reference: 30011, format: i16",
    ];
    let (master, _gateway) = start(&device, &points);
    let expected = [
        Point::new(1, 1, "01"),
        Point::new(3, 2, "02"),
        Point::new(13, 3, "7A 07 9B 42 00"),
        Point::new(11, 4, "18 FC 00"),
    ];
    assert_eq!(master.interrogate(10), expected);
}

#[test]
fn a_change_goes_up_with_a_time_tag_but_the_first_reading_does_not() {
    let device = device_with_level(5);
    let (master, _gateway) = start(&device, &[LEVEL]);
    device.set(1, Table::Holding, 0, &[6]);
    assert_eq!(master.expect("23 .."), "23 01 03 00 0A 00 01 00 00 06 00 00 ?? ?? ?? ?? ?? ?? ??");
    assert_eq!(master.received("23 ..").len(), 1);
}

#[test]
fn neighbours_are_read_together_and_gaps_are_not_read() {
    let device = Device::new();
    device.set(1, Table::Holding, 11174, &[1, 2, 3, 4]);
    let points = [11174, 11176, 11177]
        .map(|at| format!("ioa: {at}, type: scaled, table: holding, address: {at}, format: u16"));
    let _running = start(&device, &points.each_ref().map(String::as_str));
    let mut requests = device.received("..");
    requests.sort();
    requests.dedup();
    assert_eq!(requests, ["01 03 2B A6 00 01", "01 03 2B A8 00 02"]);
}

#[test]
fn a_register_that_does_not_exist_spoils_only_its_own_point() {
    let device = device_with_level(5);
    let absent = "ioa: 2, type: scaled, table: holding, address: 1, format: u16";
    let (master, _gateway) = start(&device, &[LEVEL, absent]);
    let points = master.interrogate(10);
    assert_eq!(points[0], Point::new(11, 1, "05 00 00"));
    assert_eq!(points[1].value[2] & 0x80, 0x80);
}

#[test]
fn a_command_becomes_one_write() {
    let device = device_with_level(5);
    device.set(1, Table::Coil, 4, &[0]);
    let (master, _gateway) = start(&device, &[LEVEL, BREAKER]);
    master.send("2D 01 06 00 0A 00 07 00 00 01");
    master.expect("2D 01 07 00 0A 00 07 00 00 01");
    assert_eq!(device.get(1, Table::Coil, 4), 1);
    master.expect("2D 01 0A 00 0A 00 07 00 00 01");
    assert_eq!(device.received("01 05 .."), ["01 05 00 04 FF 00"]);
}

#[test]
fn a_write_that_gets_an_exception_is_confirmed_negatively() {
    let device = device_with_level(5);
    let (master, _gateway) = start(&device, &[LEVEL, BREAKER]);
    master.send("2D 01 06 00 0A 00 07 00 00 01");
    assert_eq!(master.expect("2D .."), "2D 01 47 00 0A 00 07 00 00 01");
}

#[test]
fn an_unanswered_write_is_confirmed_negatively_and_never_repeated() {
    let device = device_with_level(5);
    device.set(1, Table::Coil, 4, &[0]);
    let (master, _gateway) = start(&device, &[LEVEL, BREAKER]);
    device.set_silent(1, true);
    master.send("2D 01 06 00 0A 00 07 00 00 01");
    assert_eq!(master.expect("2D .."), "2D 01 47 00 0A 00 07 00 00 01");

    device.set(1, Table::Holding, 0, &[6]);
    device.set_silent(1, false);
    master.wait_for_picture(10, &[Point::new(11, 1, "06 00 00")]);
    assert!(device.received("01 05 ..").len() <= 1);
    assert_eq!(device.get(1, Table::Coil, 4), 0);
}

#[test]
fn a_command_to_an_unknown_ioa_is_refused_with_cause_47() {
    let device = device_with_level(5);
    let (master, gateway) = start(&device, &[LEVEL, BREAKER]);
    master.send("2D 01 06 00 0A 00 39 30 00 01");
    assert_eq!(master.expect("2D .."), "2D 01 6F 00 0A 00 39 30 00 01");
    gateway.expect_log(&["station-10", "12345"]);
}

#[test]
fn units_share_one_connection() {
    let device = device_with_level(5);
    device.set(2, Table::Holding, 0, &[6]);
    let gateway =
        Config::new().modbus(10, &device, 1, &[LEVEL]).modbus(11, &device, 2, &[LEVEL]).start();
    let master = gateway.master();
    assert_eq!(master.interrogate(10), [Point::new(11, 1, "05 00 00")]);
    assert_eq!(master.interrogate(11), [Point::new(11, 1, "06 00 00")]);
    assert_eq!(device.connections(), 1);
}

#[test]
fn a_unit_that_falls_silent_is_flagged_while_its_neighbour_reports() {
    let device = device_with_level(5);
    device.set(2, Table::Holding, 0, &[6]);
    let gateway =
        Config::new().modbus(10, &device, 1, &[LEVEL]).modbus(11, &device, 2, &[LEVEL]).start();
    let master = gateway.master();
    master.interrogate(10);
    device.set_silent(1, true);
    master.wait_for_picture(10, &[Point::new(11, 1, "05 00 C0")]);
    device.set(2, Table::Holding, 0, &[7]);
    master.expect("23 01 03 00 0B 00 01 00 00 07 00 00 ..");
}

#[test]
fn only_a_change_that_a_master_leaves_unacknowledged_is_written_and_outlives_a_kill() {
    let device = device_with_level(5);
    let (master, mut gateway) = start(&device, &[LEVEL]);
    let listed = |gateway: &Gateway| gateway.run_beside("journal list").output;
    device.set(1, Table::Holding, 0, &[6]);
    master.expect("23 01 03 00 0A 00 01 00 00 06 ..");
    master.round_trip();
    master.withhold_acknowledgements(true);
    device.set(1, Table::Holding, 0, &[7]);
    let sent = master.expect("23 01 03 00 0A 00 01 00 00 07 ..");
    drop(master);
    wait_until("the change is written", || listed(&gateway).contains("[IOA 1 7 "));
    assert!(!listed(&gateway).contains("[IOA 1 6 "));
    gateway.kill();
    gateway.restart();
    assert_eq!(gateway.master().expect("23 .."), sent);
}
