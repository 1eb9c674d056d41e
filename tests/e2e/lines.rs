//! The main job, through each kind of line.

use crate::support::{Config, Line, Point, Profile, Site};

/// Runs each of the shared tests on each kind of line.
macro_rules! on_each_line {
    ($($test:ident),* $(,)?) => {
        on_each_line!(unbalanced, serial, Profile::UNBALANCED; $($test),*);
        on_each_line!(unbalanced_with_e5, serial, UNBALANCED_WITH_E5; $($test),*);
        on_each_line!(unbalanced_tcp, terminal_server, Profile::UNBALANCED; $($test),*);
        on_each_line!(balanced, serial, Profile::BALANCED; $($test),*);
        on_each_line!(balanced_tcp, terminal_server, Profile::BALANCED; $($test),*);
    };
    ($kind:ident, $port:ident, $profile:expr; $($test:ident),*) => {
        mod $kind {
            use super::*;
            $(#[test]
            fn $test() {
                super::$test(Line::$port($profile));
            })*
        }
    };
}

const UNBALANCED_WITH_E5: Profile = Profile { single_character: true, ..Profile::UNBALANCED };

on_each_line!(
    an_interrogation_returns_the_learned_points,
    events_arrive_once_and_in_order,
    cyclic_data_is_passed_on_even_when_unchanged,
    a_command_is_executed_once_confirmed_and_terminated,
    a_lost_frame_is_repeated_and_its_event_arrives_once,
);

fn an_interrogation_returns_the_learned_points(line: Line) {
    let points = [
        Point::new(1, 1, "01"),
        Point::new(1, 2, "80"),
        Point::new(3, 10, "02"),
        Point::new(5, 20, "7B 00"),
        Point::new(7, 30, "EF BE AD DE 00"),
        Point::new(9, 40, "00 40 00"),
        Point::new(11, 50, "18 FC 01"),
        Point::new(13, 0xFFFF, "00 00 48 42 10"),
    ];
    let rtu = line.outstation(1);
    for point in &points {
        rtu.set_point(point.type_id, point.ioa, point.value.clone());
    }
    let gateway = Config::new().line(&line).outstation(513, &rtu).start();
    assert_eq!(gateway.master().interrogate(513), points);
}

fn events_arrive_once_and_in_order(line: Line) {
    let site = Site::on(line);
    let values = (0..50).map(|ms| format!("{:02X} {ms:02X} 00 22 0C 0F 06 18", ms % 2));
    for value in values.clone() {
        site.rtu.send(format!("1E 01 03 01 07 00 {value}"));
    }
    site.exchange_event_and_command();
    let expected: Vec<_> = values.map(|value| Point::new(30, 7, value)).collect();
    assert_eq!(site.master.expect_points("1E ?? 03 00 01 02 ..", 50), expected);
    assert_eq!(site.rtu.confirmed("1E ..").len(), 50);
}

fn cyclic_data_is_passed_on_even_when_unchanged(line: Line) {
    let site = Site::on(line);
    for _ in 0..3 {
        site.rtu.send_class_2("09 01 01 01 28 00 00 40 00");
        site.master.expect("09 01 01 00 01 02 28 00 00 00 40 00");
    }
}

fn a_command_is_executed_once_confirmed_and_terminated(line: Line) {
    let site = Site::on(line);
    site.master.send("2E 01 06 00 01 02 88 13 00 02");
    site.master.expect("2E 01 07 00 01 02 88 13 00 02");
    site.master.expect("2E 01 0A 00 01 02 88 13 00 02");
    assert_eq!(site.rtu.received("2E .."), ["2E 01 06 01 88 13 02"]);
}

fn a_lost_frame_is_repeated_and_its_event_arrives_once(line: Line) {
    let site = Site::on(line);
    site.exchange_event_and_command();
    site.line.lose_next_data_frame();
    site.rtu.send("1E 01 03 01 07 00 01 39 30 22 0C 0F 06 18");
    site.master.expect("1E ..");
    site.exchange_event_and_command();
    assert_eq!(
        site.master.received("1E .."),
        ["1E 01 03 00 01 02 07 00 00 01 39 30 22 0C 0F 06 18"]
    );
}

#[test]
fn an_unbalanced_link_starts_with_status_reset_and_fcb_1() {
    let site = Site::on(Line::serial(UNBALANCED_WITH_E5));
    let mut frames = site.line.frames("..");
    frames.dedup();
    assert_eq!(frames[..2], ["10 49 01 4A 16", "10 40 01 41 16"]);
    let control = if frames[2][0] == 0x10 { frames[2][1] } else { frames[2][4] };
    assert_eq!(control & 0xF0, 0x70, "{}", frames[2]);
}

#[test]
fn a_balanced_link_works_without_a_link_address() {
    let line = Line::serial(Profile { link_address_size: 0, ..Profile::BALANCED });
    let rtu = line.outstation(0);
    rtu.set_point(1, 1, "01");
    let gateway = Config::new().line(&line).outstation(513, &rtu).start();
    assert_eq!(gateway.master().interrogate(513), [Point::new(1, 1, "01")]);
    assert_eq!(line.frames("..")[0], "10 C9 C9 16");
}

#[test]
fn a_dead_outstation_does_not_stop_its_neighbour() {
    let line = Line::serial(Profile::UNBALANCED);
    let (dead, live) = (line.outstation(1), line.outstation(2));
    dead.set_silent(true);
    live.set_point(1, 1, "01");
    let gateway = Config::new().line(&line).outstation(1, &dead).outstation(2, &live).start();
    let master = gateway.master();
    master.wait_for_picture(2, &[Point::new(1, 1, "01")]);
    assert_eq!(master.try_interrogate(1), None);
}

#[test]
fn a_silent_outstation_is_flagged_until_it_gives_fresh_values() {
    let site = Site::on(Line::serial(Profile { keys: "retries: 1", ..Profile::UNBALANCED }));
    site.rtu.set_silent(true);
    site.master.wait_for_picture(513, &[Point::new(1, 1, "C1")]);
    site.rtu.set_point(1, 1, "00");
    site.rtu.set_silent(false);
    site.master.wait_for_picture(513, &[Point::new(1, 1, "00")]);
}

#[test]
fn an_end_of_initialisation_makes_the_gateway_interrogate_again() {
    let site = Site::on(Line::serial(Profile::UNBALANCED));
    site.rtu.wait_until_all_confirmed();
    site.rtu.set_point(1, 1, "00");
    site.rtu.send("46 01 04 01 00 00 00");
    site.master.expect("01 ?? 03 00 01 02 01 00 00 00");
}
