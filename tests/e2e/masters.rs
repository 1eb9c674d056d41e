//! The 104 side: who gets in, and how connections behave.

use std::thread;
use std::time::Duration;

use crate::support::{Config, Gateway, Line, Octets, Outstation, Point, Profile, Site, wait_until};

const EVENT: &str = "1E 01 03 01 07 00 01 39 30 22 0C 0F 06 18";
const EVENT_UPSTREAM: &str = "1E 01 03 00 01 02 07 00 00 01 39 30 22 0C 0F 06 18";

/// Starts the file with one outstation added, as station 513.
fn start(config: Config) -> (Gateway, Outstation, Line) {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    rtu.set_point(1, 1, "01");
    (config.line(&line).outstation(513, &rtu).start(), rtu, line)
}

#[test]
fn only_allowed_addresses_get_in() {
    let (gateway, _rtu, _line) = start(Config::new().group("name: centre, allow: [127.0.0.4/31]"));
    for source in ["127.0.0.3", "127.0.0.6"] {
        let stranger = gateway.connect_from(source);
        stranger.send_raw("68 04 07 00 00 00");
        stranger.wait_until_closed();
        assert!(stranger.u_frames().is_empty());
    }
    gateway.expect_log(&["127.0.0.3"]);

    let master = gateway.connect_from("127.0.0.5");
    master.start();
    assert_eq!(master.interrogate(513), [Point::new(1, 1, "01")]);
}

#[test]
fn every_group_gets_an_event_but_only_the_asker_gets_an_answer() {
    let groups =
        Config::new().group("name: a, allow: [127.0.0.1]").group("name: b, allow: [127.0.0.2]");
    let (gateway, rtu, _line) = start(groups);
    let (asker, other) = (gateway.master(), gateway.connect_from("127.0.0.2"));
    other.start();
    asker.interrogate(513);
    rtu.send(EVENT);
    asker.expect(EVENT_UPSTREAM);
    other.expect(EVENT_UPSTREAM);
    assert!(other.received("64 ..").is_empty() && other.received("?? ?? 14 ..").is_empty());
}

#[test]
fn a_read_only_group_cannot_operate() {
    let (gateway, rtu, _line) =
        start(Config::new().group("name: historian, allow: [127.0.0.1], read_only: true"));
    let master = gateway.master();
    master.interrogate(513);
    master.send("2D 01 06 00 01 02 07 00 00 01");
    assert_eq!(master.expect("2D ..")[2] & 0x40, 0x40);
    assert!(rtu.received("2D ..").is_empty());
}

#[test]
fn a_group_first_hears_that_each_station_has_initialised() {
    let (gateway, _rtu, _line) = start(Config::new());
    assert_eq!(gateway.master().expect(".."), "46 01 04 00 01 02 00 00 00 ??");
}

#[test]
fn an_idle_connection_is_tested_after_t3() {
    let (gateway, _rtu, _line) = start(Config::new().iec104("t3: 1s"));
    gateway.master().expect_u_frame("68 04 43 00 00 00");
}

#[test]
fn apdus_are_decoded_however_tcp_cuts_them() {
    let (gateway, _rtu, _line) = start(Config::new());
    let master = gateway.connect_from("127.0.0.1");
    master.send_raw("68 04 43 00 00 00 ".repeat(4));
    for piece in ["68", "04 43 00", "00 00"] {
        master.send_raw(piece);
        thread::sleep(Duration::from_millis(20));
    }
    for _ in 0..5 {
        master.expect_u_frame("68 04 83 00 00 00");
    }
}

#[test]
fn an_i_frame_on_a_stopped_connection_closes_it() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let stopped = site.gateway.connect_from("127.0.0.1");
    stopped.send("2E 01 06 00 01 02 07 00 00 02");
    stopped.wait_until_closed();
    site.exchange_event_and_command();
    assert!(site.rtu.received("2E ..").is_empty());
}

#[test]
fn an_interrogation_far_larger_than_k_waits_for_acknowledgements_and_is_complete() {
    let (line, value) = (Line::serial(Profile::UNBALANCED), |ioa| Octets::little_endian(ioa, 3));
    let rtu = line.outstation(1);
    let points: Vec<_> = (1..=2000).map(|n| Point::new(11, 2 * n, value(n))).collect();
    for point in &points {
        rtu.set_point(11, point.ioa, point.value.clone());
    }
    let gateway = Config::new().line(&line).outstation(513, &rtu).start();
    let master = gateway.master();
    assert_eq!(master.interrogate(513), points);

    let master = gateway.connect_from("127.0.0.1");
    master.withhold_acknowledgements(true);
    master.start();
    master.send("64 01 06 00 01 02 00 00 00 14");
    wait_until("the window is full", || master.received("..").len() >= 12);
    master.send_raw("68 04 43 00 00 00");
    master.expect_u_frame("68 04 83 00 00 00");
    assert_eq!(master.received("..").len(), 12);
}

#[test]
fn a_second_connection_takes_over_with_the_unacknowledged_events() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.master.withhold_acknowledgements(true);
    site.rtu.send(EVENT);
    site.master.expect(EVENT_UPSTREAM);
    site.gateway.master().expect(EVENT_UPSTREAM);
}

#[test]
fn an_event_waits_for_a_master_to_connect() {
    let (gateway, rtu, _line) = start(Config::new());
    rtu.send(EVENT);
    rtu.wait_until_all_confirmed();
    gateway.master().expect(EVENT_UPSTREAM);
}
