//! The gateway's own counter interrogation of an outstation.

use super::*;
use crate::testing::log;

const FREEZE: &str = "65 01 06 01 00 00 45";
const READ: &str = "65 01 06 01 00 00 05";

fn counting(keys: &str) -> Bench {
    let station = format!("iec101: {{line: bus, common_address: 1, counters_every: 1m, {keys}}}");
    let mut bench =
        Bench::new(&format!("{station}, points: [{{ioa: 5, type: counter, wrap: 1000}}]"))
            .interrogated();
    bench.pass(seconds(58));
    assert_eq!(bench.down(), NOTHING);
    bench.pass(seconds(1));
    bench
}

fn reading(cause: &str, count: u32, flags: u8) -> String {
    format!("0F 01 {cause} 01 05 00 {} {flags:02X}", to_hex(&count.to_le_bytes()))
}

impl Bench {
    fn confirm_freeze(&mut self) {
        assert_eq!(self.down(), [FREEZE]);
        self.report("65 01 07 01 00 00 45");
    }

    /// Answers the read, and moves on by a minute.
    fn give_count(&mut self, count: u32, flags: u8) -> Vec<String> {
        assert_eq!(self.down(), [READ]);
        for asdu in ["65 01 07 01 00 00 05", &reading("25", count, flags), "65 01 0A 01 00 00 05"] {
            self.report(asdu);
        }
        self.pass(seconds(60));
        self.told()
    }
}

#[test]
fn each_full_minute_is_frozen_read_and_sent_to_every_group_as_type_37() {
    let mut bench = counting("");
    bench.confirm_freeze();
    assert_eq!(bench.give_count(7, 3), ["37/3 5=7 sequence=3 @13:01:00.000"]);
    assert_eq!(bench.up(B).len(), 1);
}

#[test]
fn a_timed_reading_that_follows_the_freeze_unasked_is_not_sent_twice() {
    let timed = |cause| format!("25{} 00 00 01 0D 0A 03 1A", &reading(cause, 7, 0)[2..]);
    let mut bench = counting("");
    bench.confirm_freeze();
    bench.down();
    ["03", "25"].into_iter().for_each(|cause| bench.report(&timed(cause)));
    assert_eq!(bench.told(), ["37/3 5=7 sequence=0 @13:01:00.000"]);
}

#[test]
fn an_older_event_during_the_round_neither_takes_its_time_nor_its_place() {
    let mut bench = counting("");
    bench.confirm_freeze();
    bench.report(&reading("03", 990, 0));
    let expected = ["15/3 5=990 sequence=0", "37/3 5=4 sequence=0 CY @13:01:00.000"];
    assert_eq!(bench.give_count(1004, 0), expected);
}

#[test]
fn a_freeze_waits_for_a_masters_long_interrogation_and_outlives_a_reload() {
    let mut bench = counting("");
    bench.confirm_freeze();
    bench.down();
    ["65 01 07 01 00 00 05", "65 01 0A 01 00 00 05"].into_iter().for_each(|it| bench.report(it));
    bench.pass(seconds(59));
    bench.ask(B, "65 01 06 00 01 02 00 00 00 05");
    assert_eq!(bench.down(), [READ]);
    bench.pass(seconds(8));
    for asdu in ["65 01 07 01 00 00 05", &reading("25", 1, 0), "65 01 0A 01 00 00 05"] {
        bench.report(asdu);
    }
    bench.end_waits();
    assert_eq!(bench.down(), [FREEZE]);

    let points = "points: [{ioa: 5, type: counter, wrap: 1000}, {ioa: 9, source_ioa: 1}]";
    bench.reload(
        "",
        &format!("iec101: {{line: bus, common_address: 1, counters_every: 1m}}, {points}"),
    );
    bench.down();
    bench.told();
    bench.report("65 01 07 01 00 00 45");
    assert!(bench.give_count(7, 0).contains(&"37/3 5=7 sequence=0 @13:02:07.000".into()));
}

#[test]
fn each_group_sees_a_carry_once_and_a_new_wrap_is_an_adjustment() {
    let counter = |wrap| format!("points: [{{ioa: 5, type: counter, wrap: {wrap}}}]");
    let mut bench = Bench::shaping(&counter(1000), &[]);
    let read = |bench: &mut Bench, group, count| {
        bench.ask(group, "65 01 06 00 01 02 00 00 00 05");
        bench.down();
        for asdu in ["65 01 07 01 00 00 05", &reading("25", count, 0), "65 01 0A 01 00 00 05"] {
            bench.report(asdu);
        }
        bench.end_waits();
        let answer = bench.up(group).into_iter().find(|it| it.starts_with("0F 01 25")).unwrap();
        hex(&answer)[13]
    };
    assert_eq!([A, B].map(|group| read(&mut bench, group, 990)), [0, 0]);
    // The gateway's own station interrogation sees the carry first.
    bench.pass(seconds(900));
    bench.down();
    bench.answer_interrogation(&[&reading("14", 1004, 0)]);
    assert_eq!([A, B, A].map(|group| read(&mut bench, group, 1004)), [0x20, 0x20, 0]);

    bench.gateway.rename_group("b", "renamed");
    assert_eq!(read(&mut bench, B, 2004), 0x20);

    bench.reload("", &format!("{RTU}, {}", counter(100)));
    assert_eq!(read(&mut bench, A, 1004), 0x40);
}

#[test]
fn a_freeze_that_fails_is_not_followed_by_old_readings() {
    let mut bench = counting("");
    assert_eq!(bench.down(), [FREEZE]);
    bench.report("65 01 47 01 00 00 45");
    assert_eq!((bench.down(), bench.concerns()), (vec![], vec!["unheard", "counters"]));
    bench.pass(seconds(60));
    bench.confirm_freeze();
    assert_eq!(bench.give_count(7, 0), ["37/3 5=7 sequence=0 @13:02:00.000"]);
    assert_eq!(bench.concerns(), NOTHING);
}

#[test]
fn a_read_that_leaves_late_carries_its_real_time() {
    let mut bench = counting("freeze_counters: false");
    bench.pass(seconds(20));
    assert_eq!(bench.give_count(7, 0), ["37/3 5=7 sequence=0 @13:01:20.000"]);
}

#[test]
fn a_wrap_carries_once_and_the_outstations_own_overflow_is_an_adjustment() {
    let mut bench = counting("freeze_counters: false");
    for (count, flags, expected) in [
        (1999, 0, "999 sequence=0"),
        (0, 0x80, "0 sequence=0 IV"),
        (2004, 0, "4 sequence=0 CY"),
        (2005, 0, "5 sequence=0"),
        (3, 0x20, "3 sequence=0 CA"),
        (5000, 0x40, "0 sequence=0 CA"),
    ] {
        assert!(
            bench.give_count(count, flags)[0].starts_with(&format!("37/3 5={expected} @")),
            "{count}"
        );
    }
    bench.restart();
    assert_eq!(bench.relayed(&reading("03", 6001, 0)), ["15/3 5=1 sequence=0 CY"]);
}

#[test]
fn a_masters_own_interrogation_waits_for_the_round_and_gets_its_own_answer() {
    let mut bench = counting("");
    bench.ask(A, "65 01 06 00 01 02 00 00 00 05");
    bench.confirm_freeze();
    assert_eq!(bench.down(), [READ]);
    for _ in 0..2 {
        for asdu in ["65 01 07 01 00 00 05", &reading("25", 7, 0), "65 01 0A 01 00 00 05"] {
            bench.report(asdu);
        }
        bench.end_waits();
        bench.down();
    }
    let causes: Vec<_> =
        bench.told().iter().map(|it| it.split(' ').next().unwrap().to_owned()).collect();
    assert_eq!(causes, ["37/3", "101/7", "15/37", "101/10"]);
}

#[test]
fn a_reload_does_not_make_a_masters_answer_the_periods_reading() {
    let keys = "iec101: {line: bus, common_address: 1, counters_every: 1m}";
    let mut bench = Bench::new(keys).interrogated();
    bench.pass(seconds(58));
    bench.ask(B, "65 01 06 00 01 02 00 00 00 05");
    bench.down();
    bench.pass(seconds(2));
    bench.reload("", &format!("{keys}, points: [{{ioa: 9, source_ioa: 1}}]"));
    assert!(!bench.down().contains(&FREEZE.into()));
}

#[test]
fn readings_under_the_cause_of_their_group_become_type_37_too() {
    let mut bench = counting("");
    bench.confirm_freeze();
    assert_eq!(bench.down(), [READ]);
    assert_eq!(bench.relayed(&reading("26", 7, 3)), ["37/3 5=7 sequence=3 @13:01:00.000"]);
}

#[test]
fn a_stop_gives_a_freeze_its_second_and_warns_if_that_is_not_enough() {
    for is_answered in [true, false] {
        let mut bench = counting("");
        bench.gateway.handle_shutdown();
        assert!(!bench.gateway.advance_stop());
        log::capture(false, || {
            bench.confirm_freeze();
            if is_answered {
                assert_eq!(bench.down(), [READ]);
                for asdu in ["65 01 07 01 00 00 05", &reading("25", 7, 3), "65 01 0A 01 00 00 05"] {
                    bench.report(asdu);
                }
                assert_eq!(bench.told(), ["37/3 5=7 sequence=3 @13:01:00.000"]);
            }
            bench.pass(seconds(1));
            while bench.gateway.advance_stop() {}
        });
        let warns = log::take().iter().any(|line| line.contains("readings may be missing"));
        assert_eq!(warns, !is_answered);
    }
}

#[test]
fn a_reading_ahead_of_the_freezes_confirmation_goes_up_once() {
    let mut bench = counting("");
    assert_eq!(bench.down(), [FREEZE]);
    bench.report(&reading("25", 7, 0));
    bench.report("65 01 07 01 00 00 45");
    assert_eq!(bench.give_count(7, 0), ["37/3 5=7 sequence=0 @13:01:00.000"]);
}

#[test]
fn the_rest_of_a_read_from_before_an_outage_is_not_taken_for_this_periods() {
    let mut bench = Bench::new("iec101: {line: bus, common_address: 1, counters_every: 1m}");
    bench.pass(seconds(58));
    bench.gateway.handle_online(STATION);
    bench.down();
    bench.pass(seconds(1));
    bench.report(&reading("25", 6, 0));
    assert_eq!(bench.down(), NOTHING);
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    bench.confirm_freeze();
    bench.gateway.handle_started(A);
    let mut events = bench.give_count(7, 0);
    events.retain(|it| it.starts_with("37/"));
    assert_eq!(events, ["37/3 5=7 sequence=0 @13:01:00.000"]);
}

#[test]
fn a_second_reading_in_a_round_goes_up_only_with_another_count() {
    for (first, events) in [(7, 1), (6, 2)] {
        let mut bench = counting("");
        bench.confirm_freeze();
        bench.report(&reading("25", first, 0));
        assert_eq!(bench.give_count(7, 0).len(), events);
    }
}

#[test]
fn other_warnings_do_not_crowd_out_that_of_a_period_which_a_stop_cuts_short() {
    let mut bench = counting("");
    (0..20).for_each(|_| bench.report("7D 01 0D 01 F4 01 02 00 01 01 AA"));
    bench.gateway.handle_shutdown();
    log::capture(false, || {
        bench.pass(seconds(1));
        while bench.gateway.advance_stop() {}
    });
    assert!(log::take().iter().any(|line| line.contains("readings may be missing")));
}
