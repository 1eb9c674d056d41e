//! Delay acquisition, stamped events, renumbering and the test mode.

use super::{LEVEL, NOON, Plant, site_with};
use crate::support::{Config, Line, Point, Profile};

#[test]
fn the_delay_is_acquired_and_loaded_before_the_clock_is_set() {
    let site = site_with(|config| config.with_source("delay_acquisition: true"));
    site.master.set_clock(NOON);
    site.rtu.expect("6A 01 06 01 00 00 ?? ??");
    site.rtu.expect("6A 01 03 01 00 00 ?? ??");
    site.rtu.expect("67 01 06 01 00 00 ..");
    site.exchange_event_and_command();
    assert!(site.master.received("6A ..").is_empty());
}

#[test]
fn an_outstation_that_refuses_delay_acquisition_is_still_synchronised() {
    let site = site_with(|config| config.with_source("delay_acquisition: true"));
    site.rtu.answer("6A ..", &["6A 01 6C 01 00 00 00 00"]);
    site.master.set_clock(NOON);
    site.rtu.expect("67 01 06 01 00 00 ..");
    assert_eq!(site.rtu.received("6A .."), ["6A 01 06 .."]);
}

#[test]
fn stamped_changes_all_outlive_a_crash_and_cyclic_data_stays_untimed() {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    let config = Config::new().line(&line).outstation(513, &rtu);
    let mut gateway = config.with_source("stamp_events: true").start();
    for state in ["01", "00", "01"] {
        rtu.send(format!("01 01 03 01 07 00 {state}"));
    }
    rtu.wait_until_all_confirmed();
    gateway.restart();
    let master = gateway.master();
    let events = master.expect_points("1E ?? 03 ..", 3);
    assert_eq!(events.iter().map(|event| event.value[0]).collect::<Vec<_>>(), [1, 0, 1]);
    rtu.send("0B 01 01 01 09 00 2A 00 00");
    master.expect("0B 01 01 00 01 02 09 00 00 2A 00 00");
}

#[test]
fn an_offset_moves_data_and_commands() {
    let site = site_with(|config| config.with_source("ioa_offset: 0x10000"));
    assert_eq!(site.master.interrogate(513), [Point::new(1, 0x10001, "01")]);
    site.master.ask("2D 01 06 00 01 02 07 00 01 01", &["07", "0A"]);
    site.master.ask("2D 01 06 00 01 02 07 00 00 01", &["6F"]);
    assert_eq!(site.rtu.received("2D .."), ["2D 01 06 01 07 00 01"]);
}

#[test]
fn a_renumbered_object_has_only_its_new_address() {
    let site = site_with(|config| config.with("points: [{ioa: 1.2.3, source_ioa: 1, name: X}]"));
    assert_eq!(site.master.interrogate(513), [Point::new(1, 66_051, "01")]);
    site.rtu.send("01 01 03 01 01 00 00");
    site.master.expect("01 01 03 00 01 02 03 02 01 00");
    site.master.ask("2D 01 06 00 01 02 03 02 01 01", &["07", "0A"]);
    site.master.ask("2D 01 06 00 01 02 01 00 00 01", &["6F"]);
    assert_eq!(site.rtu.received("2D .."), ["2D 01 06 01 01 00 01"]);
}

#[test]
fn a_hidden_object_is_neither_seen_nor_operated() {
    let site = site_with(|config| config.with("points: [{source_ioa: 2, hide: true}]"));
    site.rtu.send("01 83 03 01 01 00 00 01 01");
    let seen = site.master.expect_points("01 ?? 03 ..", 2);
    assert_eq!(seen[..2], [Point::new(1, 1, "00"), Point::new(1, 3, "01")]);
    assert!(site.master.interrogate(513).iter().all(|point| point.ioa != 2));
    site.master.ask("2D 01 06 00 01 02 02 00 00 01", &["6F"]);
    site.master.ask("66 01 05 00 01 02 02 00 00", &["6F"]);
    assert!(site.rtu.received("?? 01 ?? 01 02 00 ..").is_empty());
}

#[test]
fn a_modbus_point_may_have_its_ioa_in_three_octets() {
    let plant = Plant::new(&["ioa: 1.2.3, type: single, table: coil, address: 0"]);
    assert_eq!(plant.master.interrogate(10), [Point::new(1, 66_051, "00")]);
}

#[test]
fn the_test_mode_marks_all_that_its_stations_send_and_nothing_else() {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    let Plant { master, device, gateway: _running } = Plant::with(&[LEVEL], |config| {
        config.line(&line).outstation(513, &rtu).with("test_mode: true")
    });
    rtu.send(format!("1E 01 03 01 07 00 01 {NOON}"));
    master.expect_points("1E 01 83 00 01 02 07 00 00 01 ..", 1);
    master.ask("2D 01 06 00 01 02 07 00 00 01", &["87", "8A"]);
    rtu.expect("2D 01 06 01 07 00 01");
    assert!(master.received("?? ?? ?? ?? 01 02 ..").iter().all(|asdu| asdu[2] & 0x80 != 0));

    let config = Config::new().modbus(10, &device, 1, &[LEVEL]).with("test_mode: true");
    let gateway = config.start();
    let master = gateway.master();
    master.ask("64 01 06 00 0A 00 00 00 00 14", &["87", "8A"]);
    assert_eq!(master.received("0B .."), ["0B ?? 94 00 0A 00 01 00 00 00 00 00"]);
}
