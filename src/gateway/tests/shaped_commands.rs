//! Commands and setpoints that an outstation gets in other terms, and their mirrors.

use super::*;

const ON: &str = "2D 01 06 00 01 02 07 00 00 01";
const SELECTING: &str = "source_type: double-command, type: single-command, source_select: true";

fn object(keys: &str) -> Bench {
    Bench::shaping(&format!("points: [{{ioa: 7, source_ioa: 9, {keys}}}]"), &[])
}

/// The same with another cause.
fn answer(command: &str, cause: &str) -> String {
    command.replacen(" 06 ", &format!(" {cause} "), 1)
}

#[test]
fn the_outstation_gets_its_own_terms_and_the_master_its_own_back() {
    for (keys, given, sent) in [
        ("double-command, type: single-command", "2D 05", "2E 06"),
        ("double-command, type: single-command, invert: true", "2D 01", "2E 01"),
        ("single-command, type: double-command, pulse: long", "2E 05", "2D 08"),
        ("single-command, invert: true, pulse: unspecified", "2D 0C", "2D 01"),
        ("step-command, pulse: short", "2F 02", "2F 06"),
        ("scaled-setpoint, type: float-setpoint, scale: 0.1", "32 9A 99 C9 41 00", "31 FC 00 00"),
        ("scaled-setpoint, type: float-setpoint, max: 2.6", "32 66 66 26 40 00", "31 02 00 00"),
        (
            "normalized-setpoint, type: scaled-setpoint, scale: 200, offset: 100",
            "31 00 00 01",
            "30 00 C0 01",
        ),
        (
            "float-setpoint, type: normalized-setpoint, divisor: 8",
            "30 00 40 00",
            "32 00 00 80 40 00",
        ),
    ] {
        let mut bench = object(&format!("source_type: {keys}"));
        let given = format!("{} 01 06 00 01 02 07 00 00{}", &given[..2], &given[2..]);
        let sent = format!("{} 01 06 01 09 00{}", &sent[..2], &sent[2..]);
        bench.ask(A, &given);
        assert_eq!(bench.down(), [sent.as_str()], "{keys}");
        ["07", "0A"].iter().for_each(|cause| bench.report(&answer(&sent, cause)));
        assert_eq!(bench.up(A), ["07", "0A"].map(|cause| answer(&given, cause)));
    }
}

#[test]
fn what_does_not_fit_is_refused_and_nothing_is_sent() {
    let float =
        |value: f32| format!("32 01 06 00 01 02 07 00 00 {} 00", to_hex(&value.to_le_bytes()));
    for (keys, given, cause) in [
        ("scaled-setpoint, type: float-setpoint, scale: 0.1", float(3276.8), "47"),
        ("normalized-setpoint, type: float-setpoint, scale: 10", float(10.0), "47"),
        ("float-setpoint, scale: 0.001", float(f32::MAX), "47"),
        ("float-setpoint, min: 0, max: 60", float(60.01), "47"),
        ("single-command, select_required: true", ON.into(), "47"),
        ("single-command, type: double-command", ON.into(), "6F"),
    ] {
        let mut bench = object(&format!("source_type: {keys}"));
        assert_eq!(bench.answers(A, &given), [answer(&given, cause)], "{keys}");
        assert_eq!(bench.down(), NOTHING);
    }
}

/// The gateway's select has left.
fn selecting() -> Bench {
    let mut bench = object(SELECTING);
    bench.ask(A, ON);
    assert_eq!(bench.down(), ["2E 01 06 01 09 00 82"]);
    bench
}

#[test]
fn a_direct_command_becomes_a_select_and_an_execute_and_is_answered_once() {
    let mut bench = selecting();
    assert_eq!(bench.relayed("2E 01 07 01 09 00 82"), NOTHING);
    assert_eq!(bench.down(), ["2E 01 06 01 09 00 02"]);
    for said in ["07 01 09 00 82", "07 01 09 00 02", "0A 01 09 00 02"] {
        bench.report(&format!("2E 01 {said}"));
    }
    assert_eq!((bench.up(A), bench.down()), (vec![answer(ON, "07"), answer(ON, "0A")], vec![]));
}

#[test]
fn a_master_that_selects_by_itself_is_not_selected_for() {
    let mut bench = object(SELECTING);
    bench.ask(A, "2D 01 06 00 01 02 07 00 00 81");
    assert_eq!(bench.down(), ["2E 01 06 01 09 00 82"]);
    bench.report("2E 01 07 01 09 00 82");
    assert_eq!((bench.up(A).len(), bench.down().len()), (1, 0));
    bench.ask(A, ON);
    assert_eq!(bench.down(), ["2E 01 06 01 09 00 02"]);
}

#[test]
fn no_execute_follows_a_select_that_something_has_come_between() {
    let obstacles: [fn(&mut Bench); 6] = [
        |bench| bench.report("2E 01 47 01 09 00 82"),
        |bench| bench.pass(seconds(10)),
        |bench| bench.gateway.handle_offline(STATION, "silent"),
        |bench| bench.gateway.handle_shutdown(),
        |bench| {
            bench.reload(
                "",
                &format!("{RTU}, points: [{{ioa: 7, source_ioa: 9, invert: true, {SELECTING}}}]"),
            )
        },
        |bench| {
            bench.ask(A, &answer(ON, "08"));
            assert_eq!(bench.down(), ["2E 01 08 01 09 00 02"]);
        },
    ];
    for obstacle in obstacles {
        let mut bench = selecting();
        obstacle(&mut bench);
        bench.report("2E 01 07 01 09 00 82");
        assert_eq!(bench.down(), NOTHING);
        assert_eq!(
            Vec::from_iter(bench.up(A).into_iter().filter(|it| it.starts_with("2D"))),
            [answer(ON, "47")]
        );
    }
}

#[test]
fn between_the_select_and_the_execute_the_object_takes_no_other_command() {
    let mut bench = selecting();
    for group in [A, B] {
        assert_eq!(bench.answers(group, ON), [answer(ON, "47")]);
    }
    bench.report("2E 01 07 01 09 00 82");
    assert_eq!(bench.down(), ["2E 01 06 01 09 00 02"]);
}

/// The outstation has answered the command, whose mirror is on.
fn mirrored(cause: &str) -> Bench {
    let keys = "mirror_offset: 10, points: [{ioa: 7, type: single-command}, {ioa: 17, source_ioa: 1, type: single}]";
    let mut bench = Bench::shaping(keys, &["01 01 14 01 01 00 01"]);
    bench.ask(A, ON);
    bench.down();
    bench.report(&format!("2D 01 {cause} 01 07 00 01"));
    assert_eq!(
        (bench.up(A), bench.down()),
        (vec![answer(ON, cause)], vec!["66 01 05 01 01 00".into()])
    );
    bench
}

#[test]
fn a_mirror_is_read_from_the_outstation_after_its_yes_or_no() {
    assert_eq!(mirrored("07").relayed("01 01 05 01 01 00 01"), ["30/3 17=on @13:00:01.000"]);
    assert_eq!(mirrored("47").relayed("01 01 05 01 01 00 00"), ["30/3 17=off @13:00:01.000"]);
}

#[test]
fn the_outstations_own_event_is_the_mirror() {
    let mut bench = mirrored("07");
    bench.report(&contact(1, 0, 0));
    bench.report("01 01 05 01 01 00 00");
    bench.pass(seconds(5));
    assert_eq!(bench.told(), ["30/3 17=off @12:00:00.000"]);
}

#[test]
fn an_interrogation_gives_the_mirror_of_an_outstation_that_cannot_read_but_not_of_a_dead_one() {
    for refuses in [true, false] {
        let mut bench = mirrored("07");
        if refuses {
            bench.report("66 01 6C 01 01 00");
        }
        bench.pass(seconds(5));
        assert_eq!((bench.told(), bench.down()), (vec![], vec!["64 01 06 01 00 00 14".into()]));
        bench.answer_interrogation(&["01 01 14 01 01 00 00"]);
        assert_eq!(bench.told(), ["30/3 17=off @13:00:06.000"]);
    }

    let mut bench = mirrored("07");
    bench.gateway.handle_offline(STATION, "silent");
    bench.pass(seconds(5));
    assert_eq!(bench.told(), ["1/3 17=on IV NT"]);
}

#[test]
fn each_command_has_its_own_read_and_older_data_is_no_mirror() {
    let mut bench = mirrored("07");
    bench.ask(A, "2D 01 06 00 01 02 07 00 00 00");
    bench.down();
    bench.relayed("2D 01 07 01 07 00 00");
    assert_eq!(bench.down(), ["66 01 05 01 01 00"]);
    assert_eq!(bench.relayed("01 01 02 01 01 00 01"), ["1/2 17=on"]);
    assert_eq!(bench.relayed("01 01 05 01 01 00 01"), ["30/3 17=on @13:00:01.000"]);
    assert_eq!(bench.relayed("01 01 05 01 01 00 00"), ["30/3 17=off @13:00:01.000"]);
}

#[test]
fn a_selection_that_has_ended_is_not_revived() {
    let select = "2D 01 06 00 01 02 07 00 00 81";
    for is_cancelled in [true, false] {
        let mut bench = object(SELECTING);
        bench.ask(A, select);
        bench.down();
        bench.report("2E 01 07 01 09 00 82");
        if is_cancelled {
            bench.ask(A, &answer(select, "08"));
            bench.down();
            bench.report("2E 01 09 01 09 00 82");
        } else {
            bench.pass(seconds(120));
        }
        bench.ask(A, ON);
        assert_eq!(bench.down(), ["2E 01 06 01 09 00 02"]);
    }
}

#[test]
fn a_lost_select_does_not_block_the_commands_that_repeat_it() {
    let mut bench = selecting();
    bench.pass(seconds(10));
    assert_eq!(bench.up(A), [answer(ON, "47")]);
    for _ in 0..2 {
        bench.ask(A, ON);
        assert_eq!(bench.down(), ["2E 01 06 01 09 00 82"]);
        bench.report("2E 01 07 01 09 00 82");
        assert_eq!(bench.down(), ["2E 01 06 01 09 00 02"]);
        bench.report("2E 01 07 01 09 00 02");
        assert_eq!(bench.up(A), [answer(ON, "07")]);
    }
}

#[test]
fn an_older_event_does_not_stand_for_a_mirror_that_cannot_be_read() {
    let mut bench = mirrored("07");
    bench.relayed(&contact(1, 0, 0));
    bench.pass(seconds(5));
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    assert_eq!(bench.told(), ["30/3 17=on @13:00:06.000"]);
}

#[test]
fn an_interrogation_from_before_the_command_gives_no_mirror() {
    let mut bench = mirrored("07");
    bench.report("66 01 6C 01 01 00");
    bench.pass(seconds(5));
    assert_eq!(bench.down(), ["64 01 06 01 00 00 14"]);
    bench.ask(A, ON);
    bench.down();
    bench.report("2D 01 07 01 07 00 01");
    bench.down();
    bench.report("66 01 6C 01 01 00");
    bench.up(A);
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    assert_eq!(bench.told(), NOTHING);
    bench.pass(seconds(5));
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 00"]);
    assert_eq!(bench.told(), ["30/3 17=off @13:00:11.000"]);
}

#[test]
fn a_mirror_that_no_interrogation_gives_leaves_its_deadband_in_force() {
    let points = "[{ioa: 7, type: scaled-setpoint}, {ioa: 17, type: scaled, deadband: 5}]";
    let other = ["01 01 14 01 01 00 01"];
    let mut bench = Bench::shaping(&format!("mirror_offset: 10, points: {points}"), &other);
    bench.ask(A, "31 01 06 00 01 02 07 00 00 32 00 00");
    bench.down();
    bench.report("31 01 07 01 07 00 32 00 00");
    bench.down();
    bench.report("66 01 6C 01 11 00");
    bench.pass(seconds(5));
    bench.down();
    bench.answer_interrogation(&other);
    bench.up(A);
    ["32", "33"].into_iter().for_each(|it| bench.report(&format!("0B 01 03 01 11 00 {it} 00 00")));
    assert_eq!(bench.told(), ["11/3 17=50"]);
}
