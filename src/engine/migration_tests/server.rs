use super::Site;
use crate::engine::{Channel, ConnectionId, Input};

const SITE: &str = "
stations:
  - name: plc
    common_address: 1
    modbus: {address: 192.0.2.9, unit: 3, poll: 1s}
    points:
      - {ioa: 1, type: single, table: coil, address: 0}
      - {ioa: 2, type: single-command, table: coil, address: 5, pulse: long}
old_masters:
  - {name: hmi, listen: 192.0.2.7, allow: [192.0.2.2], units: {9: plc}, read_only: false}";
const POLL: &str = "01 00 00 00 01";
const READ: &str = "03 00 2A 00 01";
const WRITE: &str = "05 00 05 FF 00";

fn framed(pdu: &str) -> String {
    format!("12 34 00 00 00 {:02X} 09 {pdu}", pdu.len().div_ceil(3) + 1)
}

fn connected(text: &str) -> (Site, Channel) {
    let mut site = Site::new(text);
    let client = site.call(2, 2);
    (site, client)
}

#[track_caller]
fn assert_reply(site: &mut Site, client: Channel, request: &str, reply: &str) {
    assert_eq!(site.exchange(client, &framed(request), 200), framed(reply));
}

fn writes(site: &Site) -> usize {
    site.field_got.iter().filter(|pdu| pdu.starts_with("05")).count()
}

#[test]
fn each_read_is_the_devices_own_reply_under_the_masters_unit_and_transaction() {
    let (mut site, client) = connected(SITE);
    assert_reply(&mut site, client, READ, "03 02 00 2A");
    assert_reply(&mut site, client, READ, "03 02 00 2A");
    assert_eq!(site.field_got, [READ, READ]);
}

#[test]
fn a_dead_device_gives_exception_11_and_a_write_to_it_is_not_kept() {
    let (mut site, client) = connected(SITE);
    site.is_field_dead = true;
    assert_eq!(site.exchange(client, &framed(WRITE), 5000), framed("85 0B"));
    assert_reply(&mut site, client, READ, "83 0B");
    site.is_field_dead = false;
    site.pass(30_000);
    assert_eq!(writes(&site), 0);
}

#[test]
fn what_cannot_be_passed_gets_its_exception() {
    let (mut site, client) = connected(&SITE.replace("false", "true"));
    assert_reply(&mut site, client, WRITE, "85 01");
    assert_reply(&mut site, client, "08 00 04 00 00", "88 01");
    assert_reply(&mut site, client, "03 00 00 00 7E", "83 03");
    assert_reply(&mut site, client, "03 FF FF 00 02", "83 02");
    let unknown = site.exchange(client, "00 01 00 00 00 06 03 03 00 00 00 01", 100);
    assert_eq!(unknown, "00 01 00 00 00 03 03 83 0A");
    assert!(site.field_got.iter().all(|pdu| pdu == POLL));
}

#[test]
fn a_write_gives_way_to_a_select_and_to_a_pulse() {
    let (mut site, client) = connected(SITE);
    site.ask_as_new("2D 01 06 00 01 00 02 00 00 81");
    assert_reply(&mut site, client, WRITE, "85 06");
    assert_reply(&mut site, client, "05 00 06 FF 00", "05 00 06 FF 00");
    site.ask_as_new("2D 01 06 00 01 00 02 00 00 01");
    assert_reply(&mut site, client, WRITE, "85 06");
    site.pass(2000);
    assert_reply(&mut site, client, WRITE, WRITE);
    assert_eq!(writes(&site), 4);
}

#[test]
fn a_write_gives_way_to_local_control() {
    let text = SITE.replace("poll: 1s", "poll: 1s, local_control_ioa: 1");
    let (mut site, client) = connected(&text.replace("address: 0", "address: 0, invert: true"));
    assert_reply(&mut site, client, WRITE, "85 06");
    assert_eq!(writes(&site), 0);
}

#[test]
fn a_write_that_came_while_it_was_read_only_stays_refused() {
    let (mut site, client) = connected(&SITE.replace("false", "true"));
    assert_eq!(
        site.exchange(client, &[framed(WRITE), framed(WRITE)].join(" "), 1),
        framed("85 01")
    );
    site.reload("true", "false");
    assert_eq!(site.exchange(client, "", 200), framed("85 01"));
    assert_reply(&mut site, client, WRITE, WRITE);
}

#[test]
fn garbage_or_a_flood_costs_only_that_connection() {
    let (mut site, client) = connected(SITE);
    let (noisy, hasty) = (site.call(3, 2), site.call(4, 2));
    site.exchange(noisy, "47 45 54 20 2F 20 48 54 54 50", 1);
    site.exchange(hasty, &vec![framed(READ); 17].join(" "), 1);
    assert_eq!(site.closed, [3, 4].map(ConnectionId).into());
    assert_reply(&mut site, client, READ, "03 02 00 2A");
}

#[test]
fn a_ninth_connection_replaces_the_quietest_and_a_reload_closes_what_it_no_longer_allows() {
    let (mut site, client) = connected(SITE);
    (3..10).for_each(|number| _ = site.call(number, 2));
    site.exchange(client, &framed(READ), 10);
    site.call(10, 2);
    assert_eq!(site.closed, [ConnectionId(3)].into());
    site.reload("192.0.2.2", "192.0.2.3");
    assert_eq!(site.closed.len(), 9);
}

#[test]
fn a_write_that_waits_does_not_follow_its_unit_to_another_device() {
    let (mut site, client) = connected(SITE);
    site.is_field_dead = true;
    site.exchange(client, &[framed(READ), framed(WRITE)].join(" "), 1);
    site.is_field_dead = false;
    site.reload("unit: 3", "unit: 4");
    assert!(site.exchange(client, "", 5000).ends_with(&framed("85 06")));
    assert_eq!(writes(&site), 0);
}

#[test]
fn a_read_waits_for_the_end_of_a_pulse() {
    let (mut site, client) = connected(SITE);
    site.ask_as_new("2D 01 06 00 01 00 02 00 00 01");
    assert_eq!(site.exchange(client, &framed(READ), 2500), framed("03 02 00 2A"));
    site.field_got.retain(|pdu| pdu != POLL);
    assert_eq!(site.field_got, [WRITE, "05 00 05 00 00", READ]);
}

#[test]
fn a_write_that_a_stop_leaves_in_doubt_gets_exception_11() {
    let (mut site, client) = connected(&SITE.replace("poll: 1s", "poll: 1s, response_timeout: 3s"));
    site.is_field_dead = true;
    assert_eq!(site.exchange(client, &framed(WRITE), 50), "");
    site.rig.push(Input::Shutdown);
    assert_eq!(site.exchange(client, "", 1100), framed("85 0B"));
}

const BUS: &str = "
lines: {bus: {port: /bus, protocol: modbus-rtu, baud: 9600, response_timeout: 600ms}}
stations:
  - name: meter
    common_address: 1
    modbus: {line: bus, unit: 1}
    points: [{ioa: 1, type: float, table: holding, address: 0, format: u16}]
  - name: slow
    common_address: 2
    modbus: {line: bus, unit: 2, response_timeout: 8s}
    points: [{ioa: 1, type: float, table: holding, address: 0, format: u16}]";
const BUS_POLL: &str = "01 03 00 00 00 01 84 0A";
const BUS_REPLY: &str = "01 03 02 00 64 B9 AF";

/// With its first poll on the wire, after 600 ms and 264 characters.
fn polling_a_bus() -> Site {
    let mut site = Site::new(BUS);
    site.pass(390);
    assert_eq!(site.sent, []);
    assert_eq!(site.exchange(site.port("/bus"), "", 20), BUS_POLL);
    site
}

#[test]
fn after_a_start_each_rtu_unit_is_left_alone_for_its_own_time() {
    let mut site = polling_a_bus();
    assert_eq!(site.exchange(site.port("/bus"), BUS_REPLY, 1100), BUS_POLL);
}

#[test]
fn a_reopened_rtu_port_waits_for_a_reply_that_is_owed_and_for_nothing_else() {
    for is_owed in [true, false] {
        let mut site = polling_a_bus();
        site.exchange(site.port("/bus"), if is_owed { "" } else { BUS_REPLY }, 10);
        site.reload("9600", "19200");
        site.pass(100);
        assert_eq!(site.sent.is_empty(), is_owed);
        if is_owed {
            assert_eq!(site.exchange(site.port("/bus"), BUS_REPLY, 50), BUS_POLL);
            assert!(!site.heard.iter().any(|asdu| asdu.contains("C8 42")), "{:?}", site.heard);
        }
    }
}

#[test]
fn a_reply_that_is_owed_on_one_rtu_bus_holds_up_no_other() {
    let two = "600ms}, other: {port: /other, protocol: modbus-rtu, baud: 9600}}";
    let text = BUS.replace("600ms}}", two).replace("bus, unit: 2", "other, unit: 1");
    let mut site = Site::new(&text.replace("8s", "600ms"));
    site.pass(410);
    assert_eq!(std::mem::take(&mut site.sent).len(), 2);
    site.exchange(site.port("/bus"), BUS_REPLY, 10);
    site.reload("9600", "19200");
    site.pass(100);
    assert_eq!(site.sent, [(site.port("/bus"), BUS_POLL.into())]);
}
