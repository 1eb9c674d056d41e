use super::{HEAD, assert_refused, good};
use crate::iec101::LinkAddress;
use crate::settings::{Access, Endpoint, Served};

const SITE: &str = "
lines:
  bus: {port: /dev/a, protocol: iec101-unbalanced, baud: 1200, ioa_size: 3, rs485: {}}
  tap: {port: /dev/b, protocol: iec101-unbalanced, listen_only: true}
  rtu: {port: /dev/c, protocol: modbus-rtu}
stations:
  - {name: one, common_address: 1, iec101: {line: bus, link_address: 1}}
  - {name: two, common_address: 2, iec101: {line: bus, link_address: 2}}
  - {name: heard, common_address: 3, iec101: {line: tap}}
  - name: meter
    common_address: 4
    modbus: {line: rtu}
    points: [{ioa: 1, type: scaled, table: holding, address: 0}]
";

fn with(old_master: &str) -> String {
    format!("{HEAD}{SITE}old_masters: [{{{old_master}}}]")
}

#[test]
fn an_old_master_is_read_only_and_has_its_lines_settings_but_not_its_wiring() {
    let config = good(&with("name: old, line: bus, port: /dev/d, cot_size: 2"));
    let master = &config.old_masters[0];
    let (Access::Port { port, .. }, Served::Outstations { settings, links }) =
        (&master.access, &master.served)
    else {
        panic!("{master:?}")
    };
    assert!(master.read_only);
    assert!(matches!(&port.first, Endpoint::Serial(it) if it.baud == 1200 && it.rts.is_none()));
    assert_eq!((settings.sizes.ioa, settings.sizes.cause), (3, 2));
    assert!(links.keys().eq(&[LinkAddress(1), LinkAddress(2)]));
}

#[test]
fn a_modbus_server_has_port_502_unless_another_is_given() {
    let config = good(&with("name: old, listen: 192.0.2.7, allow: 192.0.2.2, units: {7: meter}"));
    assert_eq!(config.old_masters[0].access.name(), "192.0.2.7:502");
}

#[test]
fn each_mistake_in_an_old_master_is_named() {
    let server = "name: old, listen: 192.0.2.7:502, allow: 192.0.2.2";
    for (keys, expected) in [
        ("name: old, line: bus".into(), "`port`"),
        ("name: old, line: bus, port: /dev/a".into(), "same as that of line bus"),
        ("name: scada, line: bus, port: /dev/d".into(), "that of a group"),
        ("name: old, line: buss, port: /dev/d".into(), "did you mean `bus`"),
        ("name: old, line: tap, port: /dev/d".into(), "only listens"),
        ("name: old, line: rtu, port: /dev/d".into(), "is a Modbus line"),
        ("name: old, line: bus, port: /dev/d, stations: [one, heard]".into(), "not on that `line`"),
        (
            "name: old, line: bus, port: /dev/d, protocol: iec101-balanced".into(),
            "one link address",
        ),
        ("name: old, line: bus, port: /dev/d, allow: 192.0.2.2".into(), "without `listen`"),
        ("name: old, line: bus, listen: 192.0.2.7, allow: 192.0.2.2".into(), "and a port"),
        ("name: old, listen: 192.0.2.7:502, units: {1: meter}".into(), "`allow`"),
        (
            "name: old, listen: 192.0.2.7:2404, allow: 192.0.2.2, units: {1: meter}".into(),
            "overlaps",
        ),
        (format!("{server}, units: {{}}"), "is empty"),
        (format!("{server}, units: {{256: meter}}"), "from 0 to 255"),
        (format!("{server}, units: {{1: metre}}"), "did you mean `meter`"),
        (format!("{server}, units: {{1: one}}"), "is a 101 station"),
    ] {
        assert_refused(&with(&keys), expected);
    }
}

#[test]
fn a_listening_line_refuses_what_would_make_it_send() {
    let site = |old: &str, new: &str| format!("{HEAD}{}", SITE.replace(old, new));
    assert_refused(&site("listen_only: true", "listen_only: true, rs485: {}"), "only listens");
    assert_refused(&site("listen_only: true", "reply_port: /dev/e"), "without `listen_only: true`");
    assert_refused(
        &site("listen_only: true", "listen_only: true, reply_port: /dev/b"),
        "is the same as",
    );
    assert_refused(&site("modbus-rtu", "modbus-rtu, listen_only: true"), "only a 101 line");
}
