//! Commands to an outstation, and their answers.

use crate::support::{Config, Line, Point, Profile, Site};

fn site() -> Site {
    Site::on(Line::serial(Profile::UNBALANCED))
}

#[test]
fn select_and_execute_both_reach_the_outstation() {
    let site = site();
    site.master.send("2E 01 06 00 01 02 07 00 00 82");
    site.master.expect("2E 01 07 00 01 02 07 00 00 82");
    site.master.send("2E 01 06 00 01 02 07 00 00 02");
    site.master.expect("2E 01 07 00 01 02 07 00 00 02");
    site.master.expect("2E 01 0A 00 01 02 07 00 00 02");
    assert_eq!(site.rtu.received("2E .."), ["2E 01 06 01 07 00 82", "2E 01 06 01 07 00 02"]);
}

#[test]
fn the_originator_comes_back_though_the_line_has_no_room_for_it() {
    let site = site();
    site.master.send("32 01 06 2A 01 02 07 00 00 00 00 48 42 00");
    site.rtu.expect("32 01 06 01 07 00 00 00 48 42 00");
    site.master.expect("32 01 07 2A 01 02 07 00 00 00 00 48 42 00");
    site.master.expect("32 01 0A 2A 01 02 07 00 00 00 00 48 42 00");
}

#[test]
fn a_refusal_by_the_outstation_reaches_the_master() {
    let site = site();
    site.rtu.answer("2D ..", &["2D 01 47 01 07 00 01"]);
    site.master.send("2D 01 06 00 01 02 07 00 00 01");
    assert_eq!(site.master.expect("2D .."), "2D 01 47 00 01 02 07 00 00 01");
}

#[test]
fn a_command_that_the_outstation_ignores_is_refused_and_not_repeated() {
    let line = Line::serial(Profile::UNBALANCED);
    let rtu = line.outstation(1);
    rtu.answer("2D ..", &[]);
    let gateway =
        Config::new().iec104("command_timeout: 2s").line(&line).outstation(513, &rtu).start();
    let master = gateway.master();
    master.interrogate(513);
    master.send("2D 01 06 00 01 02 07 00 00 01");
    assert_eq!(master.expect("2D .."), "2D 01 47 00 01 02 07 00 00 01");
    assert_eq!(rtu.received("2D ..").len(), 1);
}

#[test]
fn an_ioa_too_wide_for_the_line_is_refused_and_not_cut_short() {
    let site = site();
    site.master.send("2E 01 06 00 01 02 07 00 01 02");
    assert_eq!(site.master.expect("2E .."), "2E 01 6F 00 01 02 07 00 01 02");
    site.gateway.expect_log(&["station-513", "65543"]);
    site.exchange_event_and_command();
    assert!(site.rtu.received("2E ..").is_empty());
}

#[test]
fn an_unknown_station_is_refused_with_cause_46() {
    let site = site();
    site.master.send("2D 01 06 00 01 00 07 00 00 01");
    assert_eq!(site.master.expect("2D .."), "2D 01 6E 00 01 00 07 00 00 01");
}

#[test]
fn a_wrong_cause_is_refused_with_cause_45() {
    let site = site();
    site.master.send("2D 01 03 00 01 02 07 00 00 01");
    assert_eq!(site.master.expect("2D .."), "2D 01 6D 00 01 02 07 00 00 01");
}

#[test]
fn a_command_to_an_offline_station_is_refused_and_not_stored() {
    let site = Site::on(Line::serial(Profile { keys: "retries: 1", ..Profile::UNBALANCED }));
    site.rtu.set_silent(true);
    site.master.wait_for_picture(513, &[Point::new(1, 1, "C1")]);
    site.master.send("2E 01 06 00 01 02 07 00 00 02");
    assert_eq!(site.master.expect("2E .."), "2E 01 47 00 01 02 07 00 00 02");

    site.rtu.set_silent(false);
    site.master.wait_for_picture(513, &[Point::new(1, 1, "01")]);
    site.exchange_event_and_command();
    assert!(site.rtu.received("2E ..").is_empty());
}
