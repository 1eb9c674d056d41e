//! `config/gas-transmission.yaml` on the real binary, with a controller of two processors.

use crate::support::{Device, Gateway, Master, Table, wait_until};

const EXAMPLE: &str = include_str!("../../config/gas-transmission.yaml");
/// The outlet pressure, to 4096, and its mirror.
const SETPOINT: &str = "32 01 06 00 11 00 01 50 00 00 00 80 45 00";
const MIRROR: &str = "24 01 03 00 11 00 01 2E 00 00 00 80 45 00 ..";

fn processor() -> Device {
    let device = Device::new();
    device.set(1, Table::Input, 0, &[0; 14]);
    device.set(1, Table::Holding, 0, &[4000, 0]);
    device
}

/// Returns once the second processor is ready to take over.
fn start(first: &Device, second: &Device) -> (Gateway, Master) {
    let yaml = EXAMPLE
        .replace("iec104:\n", "state_dir: state\niec104:\n  listen: 127.0.0.1:0\n")
        .replace("192.0.2.10", "127.0.0.1")
        .replace("192.0.2.50", &first.address.to_string())
        .replace("192.0.2.51", &second.address.to_string());
    let gateway = Gateway::start(&yaml);
    let master = gateway.master();
    assert!(master.interrogate(17).iter().any(|point| point.ioa == 0x2E01));
    wait_until("both passive connections read", || second.received("01 04 00 00 00 01").len() >= 2);
    (gateway, master)
}

#[test]
fn every_setpoint_is_confirmed_by_its_mirror() {
    let (first, second) = (processor(), processor());
    let (gateway, master) = start(&first, &second);
    for _ in 0..2 {
        master.send(SETPOINT);
        master.expect(MIRROR);
    }
    first.set(1, Table::Holding, 0, &[2]);
    master.expect("24 01 03 00 11 00 01 2E 00 00 00 00 40 00 ..");
    assert!(gateway.run_beside("check --points").output.contains("mirror of 20481"));
}

#[test]
fn the_second_processor_takes_over_without_the_station_being_flagged() {
    let (first, second) = (processor(), processor());
    let (gateway, master) = start(&first, &second);
    first.set_silent(1, true);
    let successor = second.address.to_string();
    gateway.expect_log(&[&format!("{successor} takes over")]);
    master.send(SETPOINT);
    master.expect(MIRROR);
    assert_eq!((first.received("01 06 ..").len(), second.received("01 06 ..").len()), (0, 1));
    assert!(master.received("1E 01 03 00 11 00 00 01 00 00 ..").is_empty());
    assert!(!gateway.log().iter().any(|line| line.contains("offline")));
    let status = gateway.run_beside("status").output;
    let active: Vec<_> = status.lines().filter(|line| line.contains("open, active")).collect();
    assert!(active.len() == 1 && active[0].contains(&successor), "{status}");
}
