//! What masters hear of a station that stops answering, and of its return.

use std::net::TcpListener;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::{
    Config, Device, Gateway, Line, Master, Octets, Outstation, Point, Profile, Site, Table,
    wait_until,
};

const LINE: Profile = Profile { keys: "retries: 1", ..Profile::UNBALANCED };
const LINK_STATUS: u32 = 900;

/// The source of station 513, with scaled values at IOAs 1 and 2 that are 5 and 6 at first.
enum Field {
    Outstation { rtu: Outstation, _line: Line },
    Modbus(Device),
}

impl Field {
    fn outstation() -> (Self, Config) {
        let line = Line::serial(LINE);
        let rtu = line.outstation(1);
        let config = Config::new().line(&line).outstation(513, &rtu);
        (Self::Outstation { rtu, _line: line }, config)
    }

    fn modbus() -> (Self, Config) {
        let device = Device::new();
        let points = [
            "ioa: 1, type: scaled, table: holding, address: 1, format: u16",
            "ioa: 2, type: scaled, table: holding, address: 2, format: u16",
        ];
        let config = Config::new().modbus(513, &device, 1, &points);
        (Self::Modbus(device), config)
    }

    fn set(&self, ioa: u8, value: u8) {
        match self {
            Self::Outstation { rtu, .. } => {
                rtu.set_point(11, ioa.into(), format!("{value:02X} 00 00"))
            }
            Self::Modbus(device) => device.set(1, Table::Holding, ioa.into(), &[value.into()]),
        }
    }

    fn set_silent(&self, silent: bool) {
        match self {
            Self::Outstation { rtu, .. } => rtu.set_silent(silent),
            Self::Modbus(device) => device.set_silent(1, silent),
        }
    }
}

fn start((field, config): (Field, Config), keys: &str) -> (Master, Gateway, Field) {
    field.set(1, 5);
    field.set(2, 6);
    let gateway = config.with(keys).start();
    let master = gateway.master();
    master.interrogate(513);
    (master, gateway, field)
}

/// Waits until the master has heard exactly these values of a point, in whatever type and with
/// whatever cause. Time tags and repeats are left out.
#[track_caller]
fn expect_story(master: &Master, ioa: u32, expected: &[&str]) {
    let story = || {
        let points = Point::all_in(&master.received("..")).into_iter().filter(|p| p.ioa == ioa);
        let untimed = |point: Point| {
            let tag_len = if point.type_id >= 30 { 7 } else { 0 };
            Octets::from(&point.value[..point.value.len() - tag_len])
        };
        let mut story: Vec<_> = points.map(untimed).collect();
        story.dedup();
        story
    };
    wait_until("the point has changed often enough", || story().len() >= expected.len());
    assert_eq!(story(), expected);
}

/// Runs each test on an outstation and on a Modbus device.
macro_rules! on_each_source {
    ($($test:ident),* $(,)?) => {
        $(mod $test {
            #[test]
            fn outstation() {
                super::$test(super::Field::outstation());
            }

            #[test]
            fn modbus() {
                super::$test(super::Field::modbus());
            }
        })*
    };
}

on_each_source!(
    offline_quality_goes_up_unasked_and_only_fresh_values_clear_it,
    the_link_status_follows_the_station_and_is_itself_never_flagged,
);

fn offline_quality_goes_up_unasked_and_only_fresh_values_clear_it(site: (Field, Config)) {
    let (master, _gateway, field) = start(site, "offline_quality: [not_topical, blocked]");
    field.set_silent(true);
    expect_story(&master, 1, &["05 00 00", "05 00 50"]);
    field.set(1, 9);
    field.set_silent(false);
    expect_story(&master, 1, &["05 00 00", "05 00 50", "09 00 00"]);
    expect_story(&master, 2, &["06 00 00", "06 00 50", "06 00 00"]);
}

fn the_link_status_follows_the_station_and_is_itself_never_flagged(site: (Field, Config)) {
    let (master, _gateway, field) = start(site, "link_status_ioa: 900");
    field.set_silent(true);
    master.expect("1E 01 03 00 01 02 84 03 00 00 ..");
    assert!(master.interrogate(513).contains(&Point::new(1, LINK_STATUS, "00")));
    field.set_silent(false);
    expect_story(&master, LINK_STATUS, &["01", "00", "01"]);
}

#[test]
fn a_point_that_a_returning_outstation_leaves_out_stays_flagged() {
    let (master, _gateway, field) = start(Field::outstation(), "link_status_ioa: 900");
    let Field::Outstation { rtu, .. } = &field else { unreachable!() };
    rtu.set_silent(true);
    expect_story(&master, 2, &["06 00 00", "06 00 C0"]);
    let answer = ["64 01 07 01 00 00 14", "0B 01 14 01 01 00 09 00 00", "64 01 0A 01 00 00 14"];
    rtu.answer("64 ..", &answer);
    rtu.set_silent(false);
    let link_status = Point::new(1, LINK_STATUS, "01");
    let picture = [Point::new(11, 1, "09 00 00"), Point::new(11, 2, "06 00 C0"), link_status];
    master.wait_for_picture(513, &picture);
    expect_story(&master, 2, &["06 00 00", "06 00 C0"]);
}

#[test]
fn a_station_that_is_dead_after_a_restart_shows_its_learned_points_flagged() {
    let mut site = Site::on(Line::serial(LINE));
    site.exchange_event_and_command();
    site.gateway.terminate();
    site.rtu.set_silent(true);
    site.gateway.restart();
    let points = site.gateway.master().interrogate(513);
    let flags = |point: &Point| (point.type_id, point.ioa, point.value[0] & 0xF0);
    assert_eq!(points.iter().map(flags).collect::<Vec<_>>(), [(1, 1, 0xC0), (3, 999, 0xC0)]);
}

#[test]
fn a_vanished_port_is_retried_without_a_busy_loop() {
    let site = Site::on(Line::serial(LINE));
    site.line.unplug();
    site.gateway.expect_log(&[&site.line.port()]);
    let (ticks, lines) = (site.gateway.processor_ticks(), site.gateway.log().len());
    thread::sleep(Duration::from_secs(1));
    assert!(site.gateway.processor_ticks() - ticks < 10, "it used a tenth of a processor");
    assert!(site.gateway.log().len() - lines < 5);
}

#[test]
fn a_device_that_hangs_up_at_once_is_dialled_less_and_less_often() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let source = format!(
        "modbus: {{address: '{}', unit: 1}}, \
         points: [{{ioa: 1, type: single, table: coil, address: 0}}]",
        listener.local_addr().unwrap()
    );
    let began = Instant::now();
    let _gateway = Config::new().station(1, &source).start();
    for _ in 0..4 {
        wait_until("the gateway dials", || listener.accept().is_ok());
    }
    assert!(began.elapsed() >= Duration::from_millis(200 + 400 + 800));
}
