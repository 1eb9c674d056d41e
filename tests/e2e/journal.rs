//! The journal on disk: restarts, damage, a failing disk, overflow, and `gw104 journal`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, SystemTime};

use crate::support::{
    Config, Gateway, Line, Octets, Outstation, Point, Profile, Series, wait_until,
};

const EVENTS: Series = Series::STATES;
const ALARM_ON: &str = "1E 01 03 00 01 02 84 03 00 01 ..";
const ALARM_OFF: &str = "1E 01 03 00 01 02 84 03 00 00 ..";

fn line_with_outstation() -> (Line, Outstation) {
    let line = Line::serial(Profile { keys: "baud: 115200", ..Profile::UNBALANCED });
    let rtu = line.outstation(1);
    rtu.set_point(1, 1, "01");
    (line, rtu)
}

/// No master has connected, and the gateway has confirmed events 0 to 19.
fn start_with_backlog(config: Config) -> (Gateway, Outstation, Line) {
    let (line, rtu) = line_with_outstation();
    let gateway = config.line(&line).outstation(513, &rtu).start();
    EVENTS.send(&rtu, 0..20);
    (gateway, rtu, line)
}

/// Every file below a folder, with its content and the time of its last write.
fn snapshot(folder: &Path) -> BTreeMap<PathBuf, (Vec<u8>, SystemTime)> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(snapshot(&path));
        } else if let (Ok(content), Ok(metadata)) = (fs::read(&path), path.metadata()) {
            files.insert(path, (content, metadata.modified().unwrap()));
        }
    }
    files
}

/// The file that holds an event, its content, and where the event's value is.
fn find_on_disk(gateway: &Gateway, number: u8) -> (PathBuf, Vec<u8>, usize) {
    let object = [7, 0, 0, number, 0, 0, 0, 0, 0x39, 0x30];
    let found = snapshot(&gateway.state_dir()).into_iter().find_map(|(path, (content, _))| {
        let at = content.windows(object.len()).position(|octets| octets == object)?;
        Some((path, content, at + 3))
    });
    found.expect("the event is on disk")
}

#[test]
fn a_backlog_survives_sigterm_and_acknowledged_events_are_not_repeated() {
    for sync in ["sync: always", "sync: 1h"] {
        let (mut gateway, rtu, _line) = start_with_backlog(Config::new().journal(sync));
        let master = gateway.master();
        EVENTS.expect(&master, 0..20);
        master.withhold_acknowledgements(true);
        master.round_trip();
        EVENTS.send(&rtu, 20..60);
        gateway.terminate();
        gateway.restart();
        EVENTS.expect(&gateway.master(), 20..60);
        assert_eq!(gateway.complaints(), [""; 0]);
    }
}

#[test]
fn a_changed_configuration_keeps_each_groups_place() {
    let (ahead, behind) = ("name: ahead, allow: [127.0.0.1]", "name: behind, allow: [127.0.0.2]");
    let (mut gateway, rtu, line) = start_with_backlog(Config::new().group(ahead).group(behind));
    let master = gateway.master();
    EVENTS.expect(&master, 0..20);
    master.round_trip();
    gateway.terminate();

    let added = line.outstation(2);
    let config = Config::new().group("name: new, allow: [127.0.0.3]").group(behind).group(ahead);
    let config = config.iec104("k: 20").journal("capacity: 5000, sync: 1s").line(&line);
    gateway.reconfigure(&config.outstation(7, &added).outstation(513, &rtu).yaml());
    gateway.restart();
    EVENTS.send(&rtu, 20..25);
    EVENTS.expect(&gateway.master_at("127.0.0.1"), 20..25);
    EVENTS.expect(&gateway.master_at("127.0.0.2"), 0..25);
}

#[test]
fn a_second_process_on_the_same_state_dir_is_refused() {
    let (gateway, rtu, _line) = start_with_backlog(Config::new());
    let second = gateway.run_beside("run");
    assert!(!second.succeeded && second.errors.contains("another"), "{second:?}");
    EVENTS.send(&rtu, 20..25);
    EVENTS.expect(&gateway.master(), 0..25);
}

#[test]
fn an_unknown_format_version_is_refused_and_left_untouched() {
    let (mut gateway, _rtu, _line) = start_with_backlog(Config::new());
    gateway.terminate();
    let (path, mut content, _) = find_on_disk(&gateway, 0);
    // "GW104J", version 99, and the CRC of both.
    content[..12].copy_from_slice(&Octets::from("47 57 31 30 34 4A 63 00 0C 5D 79 E8"));
    fs::write(path, content).unwrap();
    let before = snapshot(&gateway.state_dir());
    for command in ["run", "journal status", "journal list"] {
        let outcome = gateway.run_beside(command);
        assert!(!outcome.succeeded && outcome.errors.contains("version 99"), "{outcome:?}");
        assert_eq!(snapshot(&gateway.state_dir()), before);
    }
}

#[test]
fn damage_in_the_middle_costs_one_event_and_is_reported() {
    let (mut gateway, _rtu, _line) = start_with_backlog(Config::new());
    gateway.terminate();
    let (path, mut content, at) = find_on_disk(&gateway, 10);
    content[at] ^= 0x40;
    fs::write(path, content).unwrap();
    gateway.restart();
    assert_eq!(EVENTS.received_up_to(&gateway.master(), 19), Vec::from_iter((0..10).chain(11..20)));
    gateway.expect_log(&["damaged"]);
}

#[test]
fn a_disk_that_stops_taking_writes_raises_an_alarm_and_stops_no_event() {
    let (line, rtu) = line_with_outstation();
    let config = Config::new().line(&line).outstation(513, &rtu).with("journal_fault_ioa: 900");
    let mut gateway = config.start();
    EVENTS.send(&rtu, 0..10);
    gateway.set_disk_writable(false);
    EVENTS.send(&rtu, 10..20);
    gateway.expect_log(&["journal", "File too large"]);
    let master = gateway.master();
    master.expect(ALARM_ON);
    EVENTS.expect(&master, 0..20);
    master.round_trip();
    drop(master);

    // What waits in memory reaches the disk once that works again.
    let master = gateway.connect_from("127.0.0.1");
    master.withhold_acknowledgements(true);
    master.start();
    EVENTS.send(&rtu, 20..23);
    gateway.set_disk_writable(true);
    master.expect(ALARM_OFF);
    gateway.restart();
    assert!(EVENTS.received_up_to(&gateway.master(), 22).ends_with(&[20, 21, 22]));
}

#[test]
fn a_gateway_starts_on_a_disk_that_takes_no_writes_and_delivers_its_backlog() {
    let (line, rtu) = line_with_outstation();
    let config = Config::new().line(&line).outstation(513, &rtu).with("journal_fault_ioa: 900");
    let mut gateway = config.start();
    EVENTS.send(&rtu, 0..10);
    gateway.terminate();
    gateway.restart_without_disk();
    EVENTS.send(&rtu, 10..20);
    let master = gateway.master();
    EVENTS.expect(&master, 0..20);
    assert!(master.interrogate(513).contains(&Point::new(1, 900, "01")));
}

#[test]
fn an_overflow_drops_the_oldest_of_its_own_class_and_is_announced() {
    let (line, rtu) = line_with_outstation();
    let config = Config::new().journal("capacity: 50").line(&line).outstation(513, &rtu);
    let gateway = config.with("journal_overflow_ioa: 900").start();
    EVENTS.send(&rtu, 0..20);
    Series::MEASUREMENTS.send(&rtu, 0..300);
    gateway.expect_log(&["journal overflow", "measurements", "centre"]);

    let master = gateway.master();
    EVENTS.expect(&master, 0..20);
    Series::MEASUREMENTS.expect(&master, 250..300);
    master.expect(ALARM_ON);
    master.expect(ALARM_OFF);
}

#[test]
fn an_idle_gateway_writes_nothing() {
    let (gateway, rtu, _line) = start_with_backlog(Config::new());
    let master = gateway.master();
    EVENTS.expect(&master, 0..20);
    // The acknowledgements and the learned points are stored a little later.
    wait_until("two seconds of polls and cyclic data pass without a write", || {
        let before = snapshot(&gateway.state_dir());
        for value in 0..20 {
            rtu.send_class_2(format!("09 01 01 01 28 00 {value:02X} 40 00"));
            master.interrogate(513);
            thread::sleep(Duration::from_millis(100));
        }
        snapshot(&gateway.state_dir()) == before
    });
}

#[test]
fn status_and_list_show_the_backlog_of_a_running_gateway() {
    let (gateway, _rtu, _line) = start_with_backlog(Config::new());
    let status = gateway.run_beside("journal status");
    let shows_group = |line: &str| line.contains("centre") && line.contains("backlog 20 states");
    assert!(status.succeeded && status.output.lines().any(shows_group), "{status:?}");
    assert_eq!(gateway.run_beside("journal").output, status.output);
    let list = gateway.run_beside("journal list");
    assert!(list.succeeded, "{list:?}");
    assert_eq!(list.output.matches("M_BO_TB_1").count(), 20, "{list:?}");
    EVENTS.expect(&gateway.master(), 0..20);
}

#[test]
fn clear_is_refused_while_the_gateway_runs() {
    let (mut gateway, _rtu, _line) = start_with_backlog(Config::new());
    assert!(!gateway.run_beside("journal clear").succeeded);
    gateway.restart();
    EVENTS.expect(&gateway.master(), 0..20);
}

#[test]
fn clear_gives_a_cold_start() {
    let (mut gateway, rtu, _line) = start_with_backlog(Config::new());
    gateway.terminate();
    let clear = gateway.run_beside("journal clear");
    assert!(clear.succeeded, "{clear:?}");
    gateway.restart();
    EVENTS.send(&rtu, 20..25);
    EVENTS.expect(&gateway.master(), 20..25);
}
