//! Old masters on the gateway's listeners, through kills and reloads.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::{Config, Device, Gateway, Line, Octets, Profile, Site, Table, wait_until};

const EVENT: &str = "1E 01 03 01 05 00 01 E8 03 00 08 02 03 1A";

fn with_old_master(config: &Config, keys: &str) -> String {
    format!(
        "{}\nold_masters: [{{name: old, listen: 127.0.0.1:0, allow: 127.0.0.1, {keys}}}]",
        config.yaml()
    )
}

fn connect(gateway: &Gateway) -> TcpStream {
    let line = gateway.expect_log(&["old master old: it may connect to"]);
    let stream = TcpStream::connect(line.rsplit(' ').next().unwrap()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream
}

#[track_caller]
fn assert_reply(stream: &mut TcpStream, request: &str, reply: &str) {
    let (request, reply) = (Octets::from(request), Octets::from(reply));
    stream.write_all(&request).unwrap();
    let mut got = vec![0; reply.len()];
    stream.read_exact(&mut got).unwrap();
    assert_eq!(got, *reply);
}

#[test]
fn an_event_waits_for_the_old_master_through_a_kill_and_shows_in_the_tools() {
    let mut site = Site::on(Line::serial(Profile::UNBALANCED));
    let config = Config::new().line(&site.line).outstation(513, &site.rtu);
    site.gateway.reload(&with_old_master(&config, &format!("line: {}", site.line.name())));
    site.rtu.send(EVENT);
    let waiting = || site.gateway.run_beside("journal list").output;
    wait_until("it is stored", || waiting().contains(", for old masters"));
    site.gateway.kill();
    site.gateway.restart();
    site.gateway.expect_log(&["online"]);

    let mut old = connect(&site.gateway);
    assert_reply(&mut old, "10 40 01 41 16", "10 20 01 21 16");
    assert_reply(&mut old, "10 7A 01 7B 16", &format!("68 10 10 68 08 01 {EVENT} 44 16"));
    assert_reply(&mut old, "10 5A 01 5B 16", "10 09 01 0A 16");
    let status = site.gateway.run_beside("journal status").output;
    assert!(
        status.contains("group old, link 1: cursor") && !status.contains("not in the"),
        "{status}"
    );
    let list = site.gateway.run_beside("interop").output;
    for line in
        ["## IEC 60870-5-101 towards old", "| 102 | C_RD_NA_1 |", "process reset | refused |"]
    {
        assert!(list.contains(line), "{list}");
    }
}

#[test]
fn a_reload_lets_the_old_modbus_master_write_on_the_same_connection() {
    let device = Device::new();
    device.set(1, Table::Holding, 0, &[10, 11]);
    let config =
        Config::new().modbus(10, &device, 1, &["ioa: 1, type: scaled, table: holding, address: 0"]);
    let units = "units: {7: station-10}";
    let gateway = Gateway::start(&with_old_master(&config, units));
    gateway.expect_log(&["online"]);
    let (mut old, write) = (connect(&gateway), "00 02 00 00 00 06 07 06 00 01 00 63");
    let read = "00 01 00 00 00 06 07 03 00 01 00 01";
    assert_reply(&mut old, write, "00 02 00 00 00 03 07 86 01");
    assert_reply(&mut old, read, "00 01 00 00 00 05 07 03 02 00 0B");
    gateway.reload(&with_old_master(&config, &format!("{units}, read_only: false")));
    assert_reply(&mut old, write, write);
    assert_reply(&mut old, read, "00 01 00 00 00 05 07 03 02 00 63");
    gateway.expect_log(&["audit: group old", "write holding 1 = [99]: confirmed"]);
}

#[test]
fn the_guides_whole_files_are_valid() {
    let blocks = include_str!("../../docs/guides/migration.md").split("```yaml\n");
    let files = Vec::from_iter(blocks.filter(|it| it.starts_with("version")));
    assert_eq!(files.len(), 2);
    for file in files {
        let outcome =
            Gateway::spawn("check", file.split("```").next().unwrap()).run_beside("check");
        assert!(outcome.succeeded, "{}", outcome.errors);
    }
}
