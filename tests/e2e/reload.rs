//! SIGHUP while traffic flows.

use crate::support::{Config, Device, Line, Point, Profile, Series, Site, Table, wait_until};

const EVENTS: Series = Series::STATES;
const RESET: &str = "10 40 ..";

fn scaled(ioa: u32, address: u16) -> String {
    format!("ioa: {ioa}, type: scaled, table: holding, address: {address}")
}

#[test]
fn an_untouched_line_and_its_master_carry_on_while_others_change() {
    let (site, device) = (Site::on(Line::serial(Profile::UNBALANCED)), Device::new());
    device.set(1, Table::Holding, 0, &[10, 11, 12, 13, 14]);
    for round in 0..5_u16 {
        EVENTS.queue(&site.rtu, u32::from(round) * 100..u32::from(round + 1) * 100);
        let config = Config::new().line(&site.line).outstation(513, &site.rtu);
        site.gateway.reload(&config.modbus(10, &device, 1, &[&scaled(1, round)]).yaml());
        site.master.wait_for_picture(10, &[Point::new(11, 1, format!("{:02X} 00 00", 10 + round))]);
    }
    wait_until("all events come", || EVENTS.received(&site.master).len() >= 500);
    assert_eq!(EVENTS.received(&site.master), Vec::from_iter(0..500));
    assert_eq!(site.line.frames(RESET).len(), 1);
    assert_eq!(site.gateway.complaints(), [""; 0]);
}

#[test]
fn a_line_that_starts_anew_under_load_loses_no_event() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    for round in 0..5 {
        EVENTS.queue(&site.rtu, round * 100..(round + 1) * 100);
        let config = Config::new().line(&site.line).outstation(513, &site.rtu);
        let yaml = config.with(&format!("link_status_ioa: {}", 900 + round)).yaml();
        site.gateway.reload(&yaml.replace("echo:", &format!("retries: {}, echo:", 4 + round)));
    }
    wait_until("all events come", || EVENTS.received(&site.master).last() == Some(&499));
    let mut received = EVENTS.received(&site.master);
    received.dedup();
    assert_eq!(received, Vec::from_iter(0..500));
    site.master.expect("46 01 04 00 01 02 00 00 00 80");
    site.exchange_event_and_command();
}

#[test]
fn what_is_removed_goes_up_flagged() {
    let device = Device::new();
    device.set(1, Table::Holding, 0, &[10, 11]);
    let gateway = Config::new().modbus(10, &device, 1, &[&scaled(1, 0), &scaled(2, 1)]).start();
    let master = gateway.master();
    master.interrogate(10);
    gateway.reload(&Config::new().modbus(10, &device, 1, &[&scaled(1, 0)]).yaml());
    master.expect("0B 01 03 00 0A 00 02 00 00 0B 00 C0");
    master.wait_for_picture(10, &[Point::new(11, 1, "0A 00 00")]);
    gateway.reload(&Config::new().modbus(11, &device, 1, &[&scaled(1, 0)]).yaml());
    master.expect("0B 01 03 00 0A 00 01 00 00 0A 00 C0");
    assert_eq!(master.try_interrogate(10), None);
}

#[test]
fn a_renamed_group_keeps_its_backlog_and_a_master_no_longer_allowed_is_closed() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.master.withhold_acknowledgements(true);
    EVENTS.queue(&site.rtu, 0..50);
    site.rtu.wait_until_all_confirmed();
    let config = Config::new().group("name: new, allow: [127.0.0.2]").line(&site.line);
    site.gateway.reload(&config.outstation(513, &site.rtu).yaml());
    site.master.wait_until_closed();
    let master = site.gateway.master_at("127.0.0.2");
    wait_until("the backlog comes", || EVENTS.received(&master).len() >= 50);
    assert_eq!(EVENTS.received(&master), Vec::from_iter(0..50));
}

#[test]
fn a_group_that_becomes_read_only_keeps_its_connection_and_loses_its_commands() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let config = Config::new().group("name: centre, allow: [127.0.0.1], read_only: true");
    site.gateway.reload(&config.line(&site.line).outstation(513, &site.rtu).yaml());
    site.master.send("2D 01 06 00 01 02 07 00 00 01");
    assert_eq!(site.master.expect("2D .."), "2D 01 47 00 01 02 07 00 00 01");
}

#[test]
fn a_bad_file_is_reported_and_a_setting_that_needs_a_restart_is_named() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let yaml = Config::new().line(&site.line).outstation(513, &site.rtu).yaml();
    site.gateway.reload(&yaml.replace("link_address:", "link_adress:"));
    site.gateway.expect_log(&["gateway.yaml:7", "link_adress"]);
    site.gateway.expect_log(&["the old settings stay"]);
    site.gateway.reload(&yaml.replace("state_dir: state", "state_dir: other"));
    site.gateway.expect_log(&["`state_dir`", "restart"]);
    site.exchange_event_and_command();
    assert_eq!(site.line.frames(RESET).len(), 1);
}

#[test]
fn a_link_and_its_command_carry_on_while_points_and_neighbours_come_and_go() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let neighbour = site.line.outstation(2);
    neighbour.set_point(1, 5, "01");
    site.rtu.answer("2D ..", &[]);
    site.master.send("2D 01 06 00 01 02 07 00 00 01");
    site.rtu.expect("2D ..");
    let alone = || {
        Config::new()
            .line(&site.line)
            .outstation(513, &site.rtu)
            .with("points: [{ioa: 1, name: door}]")
    };
    for _ in 0..2 {
        site.gateway.reload(&alone().outstation(514, &neighbour).yaml());
        site.master.wait_for_picture(514, &[Point::new(1, 5, "01")]);
        site.gateway.reload(&alone().yaml());
    }
    site.rtu.send("2D 01 07 01 07 00 01");
    assert_eq!(site.master.expect("2D .."), "2D 01 07 00 01 02 07 00 00 01");
    assert_eq!(site.line.frames("10 40 01 ..").len(), 1);
}

#[test]
fn a_change_in_a_device_during_a_reload_of_its_other_points_is_an_event() {
    let device = Device::new();
    device.set(1, Table::Holding, 0, &[10, 11]);
    let config =
        |points: &[&str]| Config::new().modbus(10, &device, 1, points).yaml().replace("20ms", "1h");
    let gateway = crate::support::Gateway::start(&config(&[&scaled(1, 0)]));
    let master = gateway.master();
    master.interrogate(10);
    device.set(1, Table::Holding, 0, &[12]);
    gateway.reload(&config(&[&scaled(1, 0), &scaled(2, 1)]));
    master.expect("23 01 03 00 0A 00 01 00 00 0C 00 00 ..");
    assert_eq!((master.interrogate(10).len(), device.connections()), (2, 1));
}

#[test]
fn a_group_that_is_only_renamed_keeps_its_connection_and_what_a_removed_station_has_left_it() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let other = site.line.outstation(2);
    let config = |name: &str, stations: &str| {
        let group = format!("name: {name}, allow: [127.0.0.1], stations: [{stations}]");
        Config::new().group(&group).line(&site.line).outstation(514, &other)
    };
    let both = |name| config(name, "station-513, station-514").outstation(513, &site.rtu).yaml();
    site.gateway.reload(&both("first"));
    assert_eq!(site.master.interrogate(513).len(), 1);

    site.master.send_raw("68 04 13 00 00 00");
    site.master.expect_u_frame("68 04 23 ..");
    EVENTS.queue(&site.rtu, 0..1);
    site.rtu.wait_until_all_confirmed();
    site.gateway.reload(&config("first", "station-514").yaml());
    site.gateway.reload(&config("second", "station-514").yaml());
    site.master.start();
    wait_until("the event comes", || EVENTS.received(&site.master) == [0]);
    wait_until("its point is flagged", || {
        let last_words = Point::all_in(&site.master.received(".. .. 03 00 01 02 .."));
        last_words.contains(&Point::new(1, 1, "C1"))
    });
}

#[test]
fn a_group_that_takes_anothers_name_keeps_its_own_backlog() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    let yaml = |groups: &[&str]| {
        let config = groups.iter().fold(Config::new(), |config, group| config.group(group));
        config.line(&site.line).outstation(513, &site.rtu).yaml()
    };
    let centre = "name: centre, allow: [127.0.0.1]";
    site.gateway.reload(&yaml(&[centre, "name: next, allow: [127.0.0.2]"]));
    EVENTS.queue(&site.rtu, 0..2);
    wait_until("the first group has them", || EVENTS.received(&site.master).len() == 2);
    site.master.round_trip();
    site.gateway.reload(&yaml(&["name: centre, allow: [127.0.0.2]"]));
    site.master.wait_until_closed();
    let master = site.gateway.master_at("127.0.0.2");
    wait_until("the backlog comes", || EVENTS.received(&master) == [0, 1]);
}

#[test]
fn a_group_that_gets_its_earlier_name_back_by_a_restart_hears_of_a_removed_station() {
    let mut site = Site::on(Line::serial(Profile::UNBALANCED));
    let other = site.line.outstation(2);
    let without_the_first = |name: &str| {
        let group = format!("name: {name}, allow: [127.0.0.1]");
        Config::new().group(&group).line(&site.line).outstation(514, &other).yaml()
    };
    site.master.send_raw("68 04 13 00 00 00");
    site.master.expect_u_frame("68 04 23 ..");
    site.gateway.reload(&without_the_first("centre"));
    site.gateway.reload(&without_the_first("renamed"));
    site.gateway.terminate();
    site.gateway.reconfigure(&without_the_first("centre"));
    site.gateway.restart();
    let master = site.gateway.master();
    wait_until("its point is flagged", || {
        Point::all_in(&master.received("01 .. 03 00 01 02 ..")).len() == 1
    });
}
