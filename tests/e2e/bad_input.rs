//! Bad input costs one frame or one connection, and cannot flood the log.

use crate::support::{Config, Device, Line, Point, Profile, Site, Table, wait_until};

/// Far fewer lines than the faults that each flood makes.
const LOG_BOUND: usize = 40;

const MALFORMED_APDUS: [&str; 7] = [
    "69 04 07 00 00 00",
    "68 00",
    "68 03 07 00 00",
    "68 FE 00 00 00 00",
    "68 04 FF 00 00 00",
    "68 05 01 00 00 00 00",
    "47 45 54 20 2F 20 48 54 54 50 2F 31 2E 31 0D 0A",
];

#[test]
fn noise_on_a_line_loses_no_event() {
    let bursts = ["00 FF 55", "10 09 01", "68 20 20 68 08 01", "10 09 01 0B 16", "68 05 06 68"];
    for profile in [Profile::UNBALANCED, Profile::BALANCED] {
        let site = Site::on(Line::serial(profile));
        for (ms, burst) in bursts.into_iter().enumerate() {
            site.line.make_noise([burst]);
            site.rtu.send(format!("1E 01 03 01 07 00 01 {ms:02X} 00 22 0C 0F 06 18"));
            site.master
                .expect(&format!("1E 01 03 00 01 02 07 00 00 01 {ms:02X} 00 22 0C 0F 06 18"));
        }
        site.exchange_event_and_command();
        assert_eq!(site.master.received("1E ?? 03 00 01 02 07 ..").len(), bursts.len());
    }
}

#[test]
fn constant_noise_is_logged_at_a_bounded_rate() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.line.make_noise(["00 FF 55"; 200]);
    site.exchange_event_and_command();
    assert!(!site.gateway.complaints().is_empty());
    assert!(site.gateway.log().len() < LOG_BOUND);
}

#[test]
fn malformed_asdus_from_an_outstation_cost_only_themselves() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let malformed =
        ["0D", "0D 00 03 01", "0D 02 03 01 07 00 00", "0D 01 03 63 07 00 00 00 00 00 00"];
    for asdu in malformed.repeat(50) {
        site.rtu.send(asdu);
    }
    site.exchange_event_and_command();
    assert!(site.master.received("0D ..").is_empty());
    assert!(!site.gateway.complaints().is_empty());
    assert!(site.gateway.log().len() < LOG_BOUND);
}

#[test]
fn a_malformed_apdu_closes_only_its_own_connection() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    for apdu in MALFORMED_APDUS {
        let other = site.gateway.connect_from("127.0.0.1");
        other.send_raw(apdu);
        other.wait_until_closed();
    }
    site.exchange_event_and_command();
    assert!(!site.gateway.complaints().is_empty());
}

#[test]
fn a_flood_of_broken_connections_is_logged_at_a_bounded_rate() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    for apdu in MALFORMED_APDUS.repeat(20) {
        let other = site.gateway.connect_from("127.0.0.1");
        other.send_raw(apdu);
        other.wait_until_closed();
    }
    site.exchange_event_and_command();
    assert!(site.gateway.log().len() < LOG_BOUND);
}

#[test]
fn a_truncated_command_operates_nothing() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.master.send("2E 02 06 00 01 02 07 00 00 02 08");
    wait_until("the gateway complains", || !site.gateway.complaints().is_empty());
    let site = Site { master: site.gateway.master(), ..site };
    site.exchange_event_and_command();
    assert!(site.rtu.received("2E ..").is_empty());
}

#[test]
fn a_nonsense_modbus_reply_never_becomes_a_value() {
    let nonsense = [
        "00 00 00 05 01 04 02 00 63",
        "00 00 00 07 01 03 04 00 63 00 63",
        "00 00 00 04 01 03 02 63",
        "00 07 00 05 01 03 02 00 63",
        "00 00 FF FF 01 03 02 00 63",
    ];
    let device = Device::new();
    device.set(1, Table::Holding, 0, &[0]);
    let point = "ioa: 1, type: scaled, table: holding, address: 0, format: u16";
    let gateway = Config::new().modbus(10, &device, 1, &[point]).start();
    let master = gateway.master();
    master.interrogate(10);
    for (value, reply) in (1..).zip(nonsense) {
        device.reply_with([reply]);
        device.set(1, Table::Holding, 0, &[value]);
        master.wait_for_picture(10, &[Point::new(11, 1, format!("{value:02X} 00 00"))]);
    }
    assert!(master.received("?? ?? ?? 00 0A 00 01 00 00 63 ..").is_empty());
    assert!(!gateway.complaints().is_empty());
}
