//! Service objects and reporting classes.

use crate::support::{Config, Device, Gateway, Point, Table};

fn start(device: &Device) -> Gateway {
    device.set(1, Table::Holding, 0, &[0, 0]);
    let points = [
        "ioa: 10, type: scaled, table: holding, address: 0",
        "ioa: 11, type: single, table: holding, address: 1",
    ];
    let config = Config::new().modbus(10, device, 1, &points);
    config.with("service_objects: {intrusion_ioa: 11}").start()
}

#[test]
fn what_a_master_writes_is_audited_and_outlives_a_restart() {
    let device = Device::new();
    let mut gateway = start(&device);
    let master = gateway.master();
    // Just restarted, and not synchronised.
    master.expect("21 01 03 00 0A 00 01 00 00 00 00 00 0C 00 ..");
    master.send("33 01 06 00 0A 00 01 00 00 3C 00 01 00");
    master.send("33 01 06 00 0A 00 04 00 00 8A 02 FF FF");
    master.expect("21 01 03 00 0A 00 04 00 00 8A 02 FF FF 00 ..");
    gateway.expect_log(&["audit", "IOA 4", "confirmed"]);
    gateway.terminate();
    gateway.restart();
    let master = gateway.master();
    master.send("66 01 05 00 0A 00 01 00 00");
    master.expect("21 01 05 00 0A 00 01 00 00 3C 00 01 8C 00 ..");
    master.send("66 01 05 00 0A 00 04 00 00");
    master.expect("21 01 05 00 0A 00 04 00 00 8A 02 FF FF 00 ..");
}

#[test]
fn an_alarm_sets_its_bit_while_a_silenced_point_waits_for_an_interrogation() {
    let device = Device::new();
    let gateway = start(&device);
    let master = gateway.master();
    master.interrogate(10);
    master.send("71 01 06 00 0A 00 0A 00 00 82");
    master.expect("71 01 07 00 0A 00 0A 00 00 82");
    device.set(1, Table::Holding, 0, &[42, 1]);
    master.expect("21 01 03 00 0A 00 01 00 00 00 00 00 18 00 ..");
    assert!(master.interrogate(10).contains(&Point::new(11, 10, "2A 00 00")));
    assert!(master.received("23 ..").is_empty());
}
