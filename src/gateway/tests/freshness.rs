//! A value is good only while its source vouches for it.

use super::*;
use crate::asdu::{Cause, Ioa, TypeId};
use crate::gateway::FromLine;
use crate::gateway::image::MAX_LEARNED_POINTS;

const ASK: &str = "64 01 06 00 01 02 00 00 00 14";
const REQUEST: &str = "64 01 06 01 00 00 14";
const FIRST: &str = "01 01 14 01 01 00 01";
const SECOND: &str = "01 01 14 01 02 00 01";
const RESTART: &str = "46 01 04 01 00 00 00";

fn with_link_status(source: &str) -> Bench {
    let keys = format!("link_status_ioa: 9, iec101: {{line: bus, common_address: 1, {source}}}");
    Bench::new(&keys).interrogated()
}

impl Bench {
    /// The outstation gives `answers` to each interrogation of the next half hour.
    fn answer_for_long(&mut self, answers: &[&str]) {
        for _ in 0..1800 {
            self.pass(seconds(1));
            if self.down().iter().any(|asdu| asdu == REQUEST) {
                answers.iter().for_each(|asdu| self.report(asdu));
            }
        }
    }
}

#[test]
fn a_dead_application_behind_a_live_link_is_flagged_until_it_gives_data() {
    let ways: [&[&str]; 4] =
        [&[], &["64 01 47 01 00 00 14"], &["64 01 07 01 00 00 14"], &["64 01 6E 01 00 00 14"]];
    for answers in ways {
        let mut bench = with_link_status("");
        bench.answer_for_long(answers);
        let up = bench.up(A);
        assert!(up[0].starts_with("1E 01 03 00 01 02 09 00 00 00"), "{answers:?}: {up:?}");
        assert_eq!(up[1..], ["01 01 03 00 01 02 01 00 00 C1"]);
        assert_eq!(bench.concerns(), ["mute"]);
        bench.answer_for_long(&["64 01 07 01 00 00 14", FIRST, "64 01 0A 01 00 00 14"]);
        let up = bench.up(A);
        assert!(up[0].starts_with("1E 01 03 00 01 02 09 00 00 01"), "{up:?}");
        assert_eq!(up[1..], ["01 01 03 00 01 02 01 00 00 01"]);
        assert_eq!(bench.concerns(), NOTHING);
    }
}

#[test]
fn interrogations_that_keep_failing_need_attention_though_data_comes() {
    let mut bench = Bench::outstation();
    for _ in 0..1800 {
        bench.pass(seconds(1));
        bench.down();
        bench.report("01 01 01 01 01 00 01");
    }
    assert_eq!(bench.concerns(), ["interrogation"]);
    bench.answer_for_long(&["64 01 07 01 00 00 14", FIRST, "64 01 0A 01 00 00 14"]);
    assert_eq!(bench.concerns(), NOTHING);
}

#[test]
fn a_quiet_outstation_that_has_no_interrogation_is_left_alone() {
    let mut bench = Bench::new(RTU).started();
    bench.gateway.handle_online(STATION);
    bench.report("01 01 03 01 01 00 01");
    bench.up(A);
    bench.answer_for_long(&[]);
    assert_eq!((bench.up(A), bench.concerns()), (vec![], vec![]));
    bench.restart();
    bench.answer_for_long(&[]);
    assert!(!bench.concerns().contains(&"mute"));
}

#[test]
fn a_point_that_has_left_the_interrogation_is_flagged_and_one_that_never_was_in_it_is_not() {
    let mut bench = Bench::outstation();
    bench.report("01 01 03 01 03 00 01");
    let (begin, end) = ("64 01 07 01 00 00 14", "64 01 0A 01 00 00 14");
    bench.answer_for_long(&[begin, FIRST, SECOND, end]);
    bench.up(A);
    bench.answer_for_long(&[begin, FIRST, end]);
    assert_eq!(bench.up(A), ["01 01 03 00 01 02 02 00 00 C1"]);
    assert_eq!(bench.concerns(), ["stale"]);
}

#[test]
fn after_a_restart_an_interrogation_waits_for_the_new_picture_with_its_new_types() {
    let mut bench = Bench::outstation();
    bench.report("0D 01 03 01 64 00 00 00 80 3F 00");
    bench.report(RESTART);
    bench.up(A);
    assert_eq!(bench.answers(A, ASK), ["64 01 07 00 01 02 00 00 00 14"]);
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 00", "0B 01 14 01 64 00 05 00 00"]);
    bench.pass(seconds(2));
    let up = bench.up(A);
    let expected = [
        "0D 01 03 00 01 02 64 00 00 00 00 80 3F C0",
        "0B 01 03 00 01 02 64 00 00 05 00 00",
        "01 01 14 00 01 02 01 00 00 00",
        "0B 01 14 00 01 02 64 00 00 05 00 00",
        "64 01 0A 00 01 02 00 00 00 14",
    ];
    assert_eq!(up[up.len() - 5..], expected);
}

#[test]
fn a_station_that_leaves_a_group_is_flagged_there_however_many_points_it_has() {
    let mut bench = Bench::outstation();
    for ioa in 2..3000_u16 {
        bench.report(&format!("01 01 03 01 {} 01", to_hex(&ioa.to_le_bytes())));
    }
    bench.gateway.handle_stopped(A);
    let mut narrowed = bench.config.masters[0].group.clone();
    narrowed.stations = Some([CommonAddress(7)].into());
    bench.gateway.add_group(A, narrowed, 1);
    bench.gateway.handle_started(A);
    let up = decoded(&bench.up(A));
    let values: Vec<_> = up.iter().flat_map(Asdu::objects).map(|it| it.data[0]).collect();
    assert_eq!(values, [0xC1; 2999]);
}

#[test]
fn a_forwarded_interrogation_has_the_gateways_own_points() {
    let mut bench = with_link_status("interrogation: forward");
    bench.ask(A, ASK);
    bench.down();
    bench.answer_interrogation(&[FIRST]);
    assert_eq!(
        bench.up(A)[1..3],
        ["01 01 14 00 01 02 01 00 00 01", "01 01 14 00 01 02 09 00 00 01"]
    );
}

#[test]
fn a_garbled_end_of_initialisation_costs_only_itself() {
    let mut bench = Bench::outstation();
    bench.report(&format!("46 46 04 01 {}", "00 00 00 ".repeat(70)));
    bench.report("01 01 03 01 01 00 00");
    assert_eq!(bench.up(A), ["01 01 03 00 01 02 01 00 00 00"]);
}

#[test]
fn counter_readings_whose_master_leaves_are_journalled() {
    let mut bench = Bench::outstation();
    bench.ask(A, "65 01 06 00 01 02 00 00 00 05");
    bench.down();
    let reading = |ioa| format!("0F 01 25 01 {ioa} 00 07 00 00 00 01");
    bench.report("65 01 07 01 00 00 05");
    bench.report(&reading("0A"));
    assert_eq!(bench.window(A, 2).len(), 2);
    bench.report(&reading("0B"));
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    bench.report(&reading("0C"));
    bench.gateway.handle_started(A);
    assert_eq!(
        bench.up(A),
        ["0A", "0B", "0C"].map(|ioa| format!("0F 01 25 00 01 02 {ioa} 00 00 07 00 00 00 01"))
    );
}

#[test]
fn counter_readings_under_way_follow_their_points_through_a_reload() {
    let mut bench = Bench::outstation();
    bench.ask(A, "65 01 06 00 01 02 00 00 00 05");
    bench.down();
    bench.report("0F 01 25 01 09 00 07 00 00 00 01");
    bench.window(A, 2);
    bench.gateway.handle_stopped(B);
    bench.reload("", &format!("{RTU}, points: [{{ioa: 16, source_ioa: 9}}]"));
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    bench.gateway.handle_started(B);
    let readings: Vec<_> =
        bench.up(B).into_iter().filter(|it| it.starts_with("0F 01 25")).collect();
    assert_eq!(readings, ["0F 01 25 00 01 02 10 00 00 07 00 00 00 01"]);
}

#[test]
fn a_kept_event_is_delivered_but_does_not_vouch_for_its_point() {
    let mut bench = Bench::outstation();
    let kept = Asdu::decode(&hex("1E 01 03 01 05 00 01 39 30 22 0C 0F 06 18"), bench.line_sizes());
    bench.gateway.handle_line(STATION, FromLine::Kept(kept.unwrap(), bench.now.wall));
    bench.answer_for_long(&["64 01 07 01 00 00 14", FIRST, "64 01 0A 01 00 00 14"]);
    assert_eq!(
        bench.up(A),
        ["1E 01 03 00 01 02 05 00 00 01 39 30 22 0C 0F 06 18", "01 01 03 00 01 02 05 00 00 C1"]
    );
}

#[test]
fn invented_points_do_not_pile_up_for_an_absent_group() {
    let mut bench = Bench::outstation();
    [A, B, READ_ONLY].into_iter().for_each(|group| bench.gateway.handle_stopped(group));
    bench.gateway.retain_groups(&[A]);
    for first in (0..300_000).step_by(100) {
        let header = Asdu::new(TypeId::SINGLE, Cause::SPONTANEOUS, CommonAddress(1));
        let asdu = (first..first + 100).fold(header, |asdu, ioa| asdu.with(Ioa(ioa + 1), &[1]));
        bench.gateway.handle_asdu(STATION, asdu);
    }
    assert!(bench.gateway.router.groups[&A].outdated_points() < MAX_LEARNED_POINTS + 60_000);
}

#[test]
fn a_listed_point_needs_attention_until_it_is_heard_or_commanded() {
    let points = "points: [{ioa: 1, name: a}, {ioa: 2, name: b}, {ioa: 7, name: c}]";
    let mut bench = Bench::new(&format!("{RTU}, {points}")).interrogated();
    bench.report("01 01 03 01 02 00 01");
    assert_eq!(bench.concerns(), ["unheard"]);
    bench.ask(A, "2D 01 06 00 01 02 07 00 00 01");
    bench.down();
    bench.report("2D 01 07 01 07 00 01");
    assert_eq!(bench.concerns(), NOTHING);
    bench.restart();
    bench.down();
    bench.answer_interrogation(&[FIRST, SECOND]);
    assert_eq!(bench.concerns(), NOTHING);
}

#[test]
fn present_values_overtake_events_that_a_hung_disk_does_not_give() {
    let mut bench = Bench::outstation();
    bench.gateway.handle_stopped(A);
    let event = "1E 01 03 01 01 00 00 39 30 22 0C 0F 06 18";
    bench.report(event);
    bench.take_actions();
    bench.gateway.handle_started(A);
    let Some(Action::Journal(read)) = bench.gateway.poll_action() else { panic!("no read") };
    bench.report("01 01 03 01 01 00 01");
    assert_eq!(bench.answers(A, ASK), ["64 01 07 00 01 02 00 00 00 14"]);
    bench.pass(seconds(2));
    let up = bench.up(A);
    assert!(up.contains(&"64 01 0A 00 01 02 00 00 00 14".into()), "{up:?}");
    assert!(up.contains(&"01 01 03 00 01 02 01 00 00 01".into()), "{up:?}");
    bench.gateway.router.actions.push_back(Action::Journal(read));
    assert_eq!(
        bench.up(A),
        ["1E 01 03 00 01 02 01 00 00 00 39 30 22 0C 0F 06 18", "01 01 03 00 01 02 01 00 00 01"]
    );
}

#[test]
fn an_interrogated_value_that_an_event_has_overtaken_is_asked_for_once_more() {
    let mut bench = Bench::shaping("points: []", &["01 01 14 01 01 00 00"]);
    bench.asked(INTERROGATE);
    for is_asked_again in [true, true, false] {
        bench.pass(seconds(5));
        assert_eq!(bench.down().len(), usize::from(is_asked_again));
        bench.answer_interrogation(&[&contact(1, 1, 0), "01 01 14 01 01 00 00"]);
    }
}
