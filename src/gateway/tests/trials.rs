//! Test values, dry runs, and the receipts of a point test.

use super::*;
use crate::gateway::{Evidence, Sign, Subject, Trial};
use crate::testing::log;

const ON: &str = "2D 01 06 00 01 02 07 00 00 01";

fn subject(ioa: u32) -> Subject {
    Subject { station: "s".into(), group: "a".into(), ioa }
}

impl Bench {
    fn force(&mut self, ioa: u32, value: &str) -> Result<Evidence, String> {
        self.gateway.handle_trial(
            Trial::Force { subject: subject(ioa), value: value.into(), lasts: seconds(60) },
            0,
        )
    }

    fn dry_run(&mut self, lasts: Option<Duration>) {
        self.gateway.handle_trial(Trial::DryRun { station: "s".into(), lasts }, 0).unwrap();
    }

    fn receipt(&mut self, number: u64) -> [String; 3] {
        let it =
            self.gateway.handle_trial(Trial::Receipt { group: "a".into(), number }, 0).unwrap();
        [it.sent, it.sent_at, it.acknowledged_at]
    }
}

/// Point 1 is on, and the first group is shown "off".
fn forced() -> Bench {
    let mut bench = Bench::outstation();
    bench.force(1, "off").unwrap();
    assert_eq!(bench.told(), ["30/3 1=off SB @13:00:01.000"]);
    bench
}

#[test]
fn only_its_group_sees_a_test_value_and_the_field_hears_nothing() {
    let mut bench = forced();
    assert_eq!((bench.up(B), bench.down()), (vec![], vec![]));
    assert_eq!(bench.asked(INTERROGATE)[1], "1/20 1=off SB");
    assert_eq!(bench.answers(B, INTERROGATE)[1], "01 01 14 00 01 02 01 00 00 01");
    assert_eq!(bench.relayed("01 01 03 01 01 00 01"), ["1/3 1=on", "30/3 1=off SB @13:00:01.000"]);
    assert_eq!(Vec::from_iter(bench.gateway.group_concerns(A).map(|it| it.code)), ["forced"]);
}

#[test]
fn a_real_event_goes_up_and_the_test_value_follows_it() {
    let told = forced().relayed(&contact(1, 1, 5));
    assert_eq!(told, ["30/3 1=on @12:00:05.000", "30/3 1=off SB @13:00:01.000"]);
}

#[test]
fn the_real_value_follows_however_a_test_value_ends() {
    let ends: [fn(&mut Bench); 4] = [
        |bench| bench.pass(seconds(60)),
        |bench| bench.gateway.handle_shutdown(),
        |bench| {
            _ = bench
                .gateway
                .handle_trial(Trial::Release { station: "s".into(), group: None, ioa: Some(1) }, 0)
        },
        |bench| {
            bench.gateway.handle_stopped(A);
            bench.pass(seconds(60));
            bench.gateway.handle_started(A);
        },
    ];
    for end in ends {
        let mut bench = forced();
        end(&mut bench);
        assert_eq!(bench.told(), ["1/3 1=on"]);
        assert_eq!(bench.gateway.group_concerns(A).count(), 0);
    }
}

#[test]
fn a_test_value_does_not_outlive_its_point() {
    let mut bench = forced();
    bench.reload("", &format!("{RTU}, points: [{{ioa: 1, name: Door}}]"));
    bench.gateway.review_forces();
    assert_eq!(bench.gateway.group_concerns(A).count(), 1);

    bench.reload("", &format!("{RTU}, points: [{{ioa: 9, source_ioa: 1}}]"));
    bench.gateway.review_forces();
    assert_eq!(bench.told()[1..], ["1/3 1=on IV NT"]);
    assert_eq!(bench.gateway.group_concerns(A).count(), 0);
}

#[test]
fn what_a_point_cannot_hold_is_refused() {
    let data = ["0B 01 14 01 02 00 00 00 00", "0F 01 14 01 03 00 00 00 00 00 00"];
    let mut bench = Bench::shaping("", &data);
    for (ioa, value, words) in [
        (2, "40000", "-32768 to 32767"),
        (2, "1.5", "whole"),
        (2, "nan", "whole"),
        (3, "1", "cannot be forced"),
        (4, "1", "no monitored point"),
    ] {
        assert!(bench.force(ioa, value).unwrap_err().contains(words), "{ioa} {value}");
    }
    assert_eq!(bench.told(), NOTHING);
}

#[test]
fn a_receipt_has_only_the_acknowledgement_of_its_own_frame() {
    let mut bench = Bench::outstation();
    bench.report(&contact(2, 1, 0));
    bench.window(A, 1);
    let number = bench.force(1, "off").unwrap().number;
    assert_eq!(bench.receipt(number), ["", "", ""]);

    bench.window(A, 1);
    bench.gateway.handle_acknowledged(A, 1);
    assert_eq!(bench.receipt(number)[1..], ["2026-03-10T13:00:01.000Z", ""]);

    // Another connection takes over, so it is sent again.
    bench.pass(seconds(1));
    bench.gateway.handle_started(A);
    bench.window(A, 1);
    bench.pass(seconds(1));
    bench.gateway.handle_acknowledged(A, 1);
    let [sent, times @ ..] = bench.receipt(number);
    assert!(sent.contains("off SB"), "{sent}");
    assert_eq!(times, ["2026-03-10T13:00:02.000Z", "2026-03-10T13:00:03.000Z"]);
}

#[test]
fn a_dry_run_checks_and_answers_a_command_and_sends_nothing() {
    let device =
        "modbus: {address: plc}, points: [{ioa: 7, type: single-command, reference: '00001'}]";
    for mut bench in [Bench::outstation(), Bench::new(device).started()] {
        bench.gateway.handle_online(STATION);
        bench.down();
        bench.dry_run(Some(seconds(60)));
        let watch = Trial::Watch { subject: subject(7), sign: Sign::Command, value: None };
        let number = bench.gateway.handle_trial(watch, 0).unwrap().number;

        assert_eq!(bench.answers(A, ON), ["87", "8A"].map(|cause| ON.replacen("06", cause, 1)));
        assert!(bench.receipt(number)[0].ends_with(" test"));
        assert_eq!(bench.answers(READ_ONLY, ON), [ON.replacen("06", "C7", 1)]);
        assert_eq!(
            bench.answers(A, "69 01 06 00 01 02 00 00 00 01"),
            ["69 01 C7 00 01 02 00 00 00 01"]
        );
        assert!(bench.orders.is_empty() && bench.concerns().contains(&"dry_run"));

        bench.pass(seconds(60));
        bench.orders.clear();
        bench.ask(A, ON);
        bench.take_actions();
        assert_eq!(bench.orders.len(), 1);
    }
}

#[test]
fn a_rehearsed_select_is_not_followed_by_a_real_execute() {
    let mut bench = Bench::outstation();
    bench.dry_run(Some(seconds(60)));
    assert_eq!(
        bench.answers(A, "2D 01 06 00 01 02 07 00 00 81"),
        ["2D 01 87 00 01 02 07 00 00 81"]
    );
    bench.dry_run(None);
    assert_eq!((bench.answers(A, ON), bench.down()), (vec![ON.replacen("06", "47", 1)], vec![]));
}

#[test]
fn a_dry_run_outlives_a_reload_and_a_crash() {
    let mut bench = Bench::outstation();
    bench.dry_run(Some(seconds(60)));
    bench.replace_station();
    bench.restart();
    bench.down();
    assert_eq!(bench.answers(A, ON)[0], ON.replacen("06", "87", 1));
    bench.pass(seconds(60));
    assert!(!bench.concerns().contains(&"dry_run"));
}

#[test]
fn a_receipt_is_not_given_the_next_steps_frame() {
    let mut bench = Bench::outstation();
    let number = bench.force(1, "on").unwrap().number;
    bench.window(A, 1);
    bench.gateway.handle_stopped(A);
    bench.force(1, "off").unwrap();
    bench.gateway.handle_started(A);
    bench.told();
    assert_eq!(bench.receipt(number), ["", "", ""]);
}

#[test]
fn a_receipt_takes_no_outage_for_a_change_and_shows_a_failed_command() {
    let mut bench = Bench::outstation();
    let [change, command] = [(1, Sign::Change), (7, Sign::Command)].map(|(ioa, sign)| {
        bench
            .gateway
            .handle_trial(Trial::Watch { subject: subject(ioa), sign, value: None }, 0)
            .unwrap()
            .number
    });
    bench.ask(A, ON);
    bench.down();
    ["07", "4A"].iter().for_each(|cause| bench.report(&format!("2D 01 {cause} 01 07 00 01")));
    bench.gateway.handle_offline(STATION, "silent");
    bench.told();
    assert_eq!(bench.receipt(change), ["", "", ""]);
    assert!(bench.receipt(command)[0].ends_with(" refused"));
}

#[test]
fn a_point_test_does_not_shorten_a_dry_run() {
    let mut bench = Bench::outstation();
    bench.dry_run(Some(seconds(60)));
    let trial = Trial::DryRunAtLeast { station: "s".into(), lasts: seconds(5) };
    bench.gateway.handle_trial(trial, 0).unwrap();
    bench.pass(seconds(59));
    assert!(bench.concerns().contains(&"dry_run"));
}

#[test]
fn only_a_change_to_the_wanted_state_is_a_real_change() {
    let mut bench = Bench::shaping("points: []", &["01 01 14 01 01 00 01"]);
    let watch = Trial::Watch { subject: subject(1), sign: Sign::Change, value: Some("on".into()) };
    let number = bench.gateway.handle_trial(watch, 0).unwrap().number;
    for state in [1, 0] {
        bench.relayed(&format!("01 01 03 01 01 00 0{state}"));
        assert_eq!(bench.receipt(number)[0], "");
    }
    bench.relayed("01 01 03 01 01 00 01");
    assert_eq!(bench.receipt(number)[0], "M_SP_NA_1(1) on");
}

#[test]
fn an_untimed_change_of_state_gets_past_a_test_value() {
    let mut bench = Bench::shaping("points: []", &["01 01 14 01 01 00 01"]);
    let force = Trial::Force { subject: subject(1), value: "on".into(), lasts: seconds(60) };
    bench.gateway.handle_trial(force, 0).unwrap();
    bench.told();
    assert_eq!(bench.relayed("01 01 03 01 01 00 00"), ["1/3 1=off", "30/3 1=on SB @13:00:01.000"]);
}

#[test]
fn a_flagged_change_of_state_gets_past_a_test_value_too() {
    let told = forced().relayed("01 01 03 01 01 00 11");
    assert_eq!(told, ["1/3 1=on BL", "30/3 1=off SB @13:00:01.000"]);
}

#[test]
fn in_test_mode_a_receipt_says_test_only_of_a_command_that_did_not_operate() {
    for is_dry in [false, true] {
        let mut bench = Bench::outstation();
        bench.reload("", &format!("{RTU}, test_mode: true"));
        bench.dry_run(is_dry.then_some(seconds(60)));
        let watch = Trial::Watch { subject: subject(7), sign: Sign::Command, value: None };
        let number = bench.gateway.handle_trial(watch, 0).unwrap().number;
        bench.ask(A, ON);
        bench.down();
        bench.report("2D 01 07 01 07 00 01");
        assert!(bench.up(A).contains(&ON.replacen("06", "87", 1)));
        assert_eq!(bench.receipt(number)[0].ends_with(" test"), is_dry);
    }
}

#[test]
fn the_real_value_follows_to_a_renamed_group() {
    let mut bench = forced();
    bench.gateway.handle_stopped(A);
    bench.gateway.retain_groups(&[B, READ_ONLY]);
    let mut renamed = bench.config.masters[0].group.clone();
    renamed.name = "renamed".into();
    bench.gateway.add_group(A, renamed, 1);
    bench.gateway.review_forces();
    bench.gateway.handle_started(A);
    assert_eq!(bench.told()[1..], ["1/3 1=on"]);
    assert_eq!(bench.up(B), NOTHING);
}

#[test]
fn a_new_station_at_the_same_addresses_takes_over_a_dry_run_and_the_audit_says_so() {
    let mut bench = Bench::outstation();
    bench.dry_run(Some(seconds(60)));
    let old = (*bench.config.stations[0].settings).clone();
    let ioas = crate::asdu::Ioa(5)..=*old.ioas.end();
    let new = Arc::new(StationSettings { name: "other".into(), ioas, ..old });
    bench.gateway.configure(bench.config.gateway.clone());
    bench.gateway.retire_station(STATION);
    bench.gateway.enrol(vec![Enrolment { place: "elsewhere".into(), ..enrolment(&new) }]);
    bench.gateway.add_station(Arc::clone(&new), None, Origin::New);
    log::capture(false, || bench.gateway.finish_stations());
    assert!(bench.gateway.station_concerns(new.id()).any(|it| it.code == "dry_run"));
    assert!(
        log::take().iter().any(|line| line.contains("station other: it takes over the dry run"))
    );
}

#[test]
fn another_value_is_a_real_change_though_it_comes_cyclically() {
    let mut bench = Bench::outstation();
    bench.relayed("0B 01 01 01 05 00 07 00 00");
    let watch = Trial::Watch { subject: subject(5), sign: Sign::Change, value: None };
    let number = bench.gateway.handle_trial(watch, 0).unwrap().number;
    for (value, is_a_change) in [(7, false), (8, true)] {
        bench.relayed(&format!("0B 01 01 01 05 00 0{value} 00 00"));
        assert_eq!(bench.receipt(number)[0].is_empty(), !is_a_change);
    }
}

#[test]
fn a_receipt_shows_a_command_that_fails_while_its_master_is_away() {
    let mut bench = Bench::outstation();
    let watch = Trial::Watch { subject: subject(7), sign: Sign::Command, value: None };
    let number = bench.gateway.handle_trial(watch, 0).unwrap().number;
    bench.ask(A, ON);
    bench.down();
    bench.relayed("2D 01 07 01 07 00 01");
    bench.gateway.handle_stopped(A);
    bench.report("2D 01 4A 01 07 00 01");
    assert!(bench.receipt(number)[0].ends_with(" refused"));
}
