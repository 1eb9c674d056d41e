//! The refusals in `docs/reference/types-and-causes.md`, and the audit line.

use super::{LEVEL, NOON, Plant, site};
use crate::support::{Gateway, Master};

const SWITCH: &str = "ioa: 7, type: single-command, table: coil, address: 4";

/// A request to the common address `CA`, the cause of its answer, and words of the log.
type Case<'a> = (&'a str, &'a str, &'a str);

const EVERY_STATION: &[Case<'_>] = &[
    ("01 01 03 00 CA 07 00 00 01", "6C", "type is not supported"),
    ("46 01 04 00 CA 00 00 00 00", "6C", "type is not supported"),
    ("6A 01 06 00 CA 00 00 00 00 00", "6C", "type is not supported"),
    ("66 01 06 00 CA 01 00 00", "6D", "cause does not go"),
    ("65 01 08 00 CA 00 00 00 05", "6D", "cause does not go"),
    ("2D 01 46 00 CA 07 00 00 01", "6D", "cause does not go"),
    ("64 01 06 00 63 00 00 00 00 14", "6E", "no such station"),
    ("2D 01 06 00 FF FF 07 00 00 01", "6E", "may not be broadcast"),
    ("64 01 06 00 CA 01 00 00 14", "6F", "no such object"),
    ("2D 02 06 00 CA 07 00 00 01 08 00 00 01", "47", "exactly one object"),
    ("2E 01 06 00 CA 07 00 00 03", "47", "out of range"),
    ("32 01 06 00 CA 07 00 00 00 00 C0 7F 00", "47", "out of range"),
    ("67 01 06 00 CA 00 00 00 39 30 A2 0C 0F 06 18", "47", "time tag is invalid"),
    ("64 01 08 00 CA 00 00 00 14", "49", "could be cancelled"),
];

const MODBUS: &[Case<'_>] = &[
    ("88 01 06 00 CA 07 00 00 01", "6C", "type is not supported"),
    ("7A 01 0D 00 CA 07 00 00 01 00 00 01", "6C", "type is not supported"),
    ("6F 01 08 00 CA 01 00 00 01 00 01", "6D", "cause does not go"),
    ("2E 01 06 00 CA 07 00 00 01", "6F", "no such object"),
    ("66 01 05 00 CA 63 00 00", "6F", "no such object"),
    ("6F 01 06 00 CA 63 00 00 01 00 01", "6F", "no such object"),
    ("64 01 06 00 CA 00 00 00 25", "47", "qualifier"),
    ("65 01 06 00 CA 00 00 00 06", "47", "qualifier"),
    ("69 01 06 00 CA 00 00 00 03", "47", "qualifier"),
    ("6F 01 06 00 CA 01 00 00 01 00 05", "47", "qualifier"),
    ("71 01 06 00 CA 01 00 00 03", "47", "no cyclic period"),
    ("2D 01 08 00 CA 07 00 00 81", "49", "could be cancelled"),
];

#[track_caller]
fn assert_refused(master: &Master, gateway: &Gateway, station: &str, cases: &[Case<'_>]) {
    let logged = || gateway.log().into_iter().filter(|line| line.contains("refused: "));
    for (request, cause, reason) in cases {
        let earlier = logged().count();
        master.ask(&request.replace("CA", station), &[cause]);
        crate::support::wait_until("the refusal is logged", || logged().count() > earlier);
        let line = logged().nth(earlier).unwrap();
        assert!(line.contains(reason) && line.contains("IOA"), "{request}: {line}");
    }
}

#[test]
fn each_faulty_request_to_an_outstation_gets_its_cause_and_a_log_line() {
    let site = site();
    assert_refused(&site.master, &site.gateway, "01 02", EVERY_STATION);
}

#[test]
fn each_faulty_request_to_a_device_gets_its_cause_and_a_log_line() {
    let plant = Plant::new(&[LEVEL, SWITCH]);
    assert_refused(&plant.master, &plant.gateway, "0A 00", &[EVERY_STATION, MODBUS].concat());
}

#[test]
fn a_read_only_group_can_alter_nothing() {
    let plant = Plant::with(&[LEVEL], |config| config.group("allow: 127.0.0.1, read_only: true"));
    let clock = format!("67 01 06 00 CA 00 00 00 {NOON}");
    let requests = [
        "65 01 06 00 CA 00 00 00 45",
        "69 01 06 00 CA 00 00 00 01",
        "6F 01 06 00 CA 01 00 00 01 00 01",
        &clock,
    ];
    let cases = requests.map(|request| (request, "47", "read-only"));
    assert_refused(&plant.master, &plant.gateway, "0A 00", &cases);
}

#[track_caller]
fn assert_audited(master: &Master, gateway: &Gateway, address: &str, station: &str) {
    master.ask(&format!("2D 01 06 00 {address} 07 00 00 01"), &["07", "0A"]);
    master.ask(&format!("2E 01 06 00 {address} 08 00 00 03"), &["47"]);
    gateway.expect_log(&["audit", "IOA 8", "refused: the value is out of range"]);
    let lines: Vec<_> = gateway.log().into_iter().filter(|line| line.contains("audit")).collect();
    assert_eq!(lines.len(), 3, "{lines:#?}");
    assert_eq!(
        lines[0].split_once("audit").unwrap().1.replace("sending", "confirmed"),
        lines[1].split_once("audit").unwrap().1
    );
    for word in ["group centre", "peer 127.0.0.1:", station, "IOA 7", " on", ": confirmed"] {
        assert!(lines[1].contains(word), "{word}: {lines:#?}");
    }
}

#[test]
fn each_command_to_an_outstation_is_audited_as_it_leaves_and_with_its_outcome() {
    let site = site();
    assert_audited(&site.master, &site.gateway, "01 02", "station-513");
}

#[test]
fn each_command_to_a_device_is_audited_as_it_leaves_and_with_its_outcome() {
    let plant = Plant::new(&[LEVEL, SWITCH]);
    assert_audited(&plant.master, &plant.gateway, "0A 00", "station-10");
}

#[test]
fn a_group_that_is_held_to_timed_commands_gets_cause_44_for_others() {
    let plant =
        Plant::with(&[LEVEL, SWITCH], |config| config.group("allow: 127.0.0.1, commands: timed"));
    plant.master.ask("2D 01 06 00 0A 00 07 00 00 01", &["6C"]);
    plant.master.set_clock(super::NOON);
    plant.master.ask(&format!("3A 01 06 00 0A 00 07 00 00 01 {}", super::NOON), &["07", "0A"]);
    assert_eq!(plant.switched(), [(4, true)]);
}

#[test]
fn a_parameter_that_is_out_of_range_comes_back_with_the_value_in_force() {
    let plant = Plant::new(&[&format!("{LEVEL}, deadband: 3")]);
    plant.master.send("6F 01 06 00 0A 00 01 00 00 FF FF 01");
    assert_eq!(plant.master.expect("6F .."), "6F 01 47 00 0A 00 01 00 00 03 00 01");
    plant.gateway.expect_log(&["refused: the value is out of range"]);
}
