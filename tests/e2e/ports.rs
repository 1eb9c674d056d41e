//! Ports that are missing, or go away and come back.

use crate::support::{Config, Line, Point, Profile, Site};

#[test]
fn a_port_that_is_missing_at_start_is_retried_while_the_rest_runs() {
    let (missing, present) = (Line::serial(Profile::UNBALANCED), Line::serial(Profile::UNBALANCED));
    missing.unplug();
    let (late, early) = (missing.outstation(1), present.outstation(1));
    late.set_point(1, 1, "00");
    early.set_point(1, 1, "01");
    let config = Config::new().line(&missing).line(&present);
    let gateway = config.outstation(1, &late).outstation(2, &early).start();
    let master = gateway.master();
    gateway.expect_log(&[&missing.port()]);
    assert_eq!(master.interrogate(2), [Point::new(1, 1, "01")]);

    missing.plug_in();
    master.wait_for_picture(1, &[Point::new(1, 1, "00")]);
}

fn assert_recovers_from_unplugging(line: Line) {
    let site = Site::on(line);
    site.line.unplug();
    site.master.wait_for_picture(513, &[Point::new(1, 1, "C1")]);

    site.rtu.set_point(1, 1, "00");
    site.rtu.send("1E 01 03 01 01 00 00 39 30 22 0C 0F 06 18");
    site.line.plug_in();
    site.master.expect("1E 01 03 00 01 02 01 00 00 00 39 30 22 0C 0F 06 18");
    site.master.wait_for_picture(513, &[Point::new(1, 1, "00")]);
    site.exchange_event_and_command();
}

#[test]
fn an_unplugged_adapter_is_reopened_by_its_path() {
    assert_recovers_from_unplugging(Line::serial(Profile::UNBALANCED));
}

#[test]
fn a_balanced_link_starts_again_when_its_adapter_is_back() {
    assert_recovers_from_unplugging(Line::serial(Profile::BALANCED));
}

#[test]
fn a_terminal_server_that_hangs_up_is_dialled_again() {
    assert_recovers_from_unplugging(Line::terminal_server(Profile::UNBALANCED));
}
