//! The last word on a point that a reload takes away.

use super::*;
use crate::testing::log;

const EVENT: &str = "02 01 03 01 01 00 01 E8 03 00";

/// Point 1 has had an event, and has then moved to IOA 70 while the first group was away.
fn renumbered() -> Bench {
    let mut bench = Bench::outstation();
    bench.gateway.handle_stopped(A);
    bench.report(EVENT);
    bench.reload("", &format!("{RTU}, points: [{{source_ioa: 1, ioa: 70}}]"));
    bench.gateway.settle_farewells(&[], &[]);
    bench
}

impl Bench {
    /// What the journal has put off is lost.
    fn crash(&mut self) {
        self.take_actions();
        self.journal.commit(self.now.instant);
        *self = Self::on(self.disk.clone(), self.config.clone());
    }

    /// Starts the first group, which acknowledges everything.
    fn told_of(&mut self, ioa: u32) -> Vec<String> {
        self.gateway.handle_started(A);
        self.told().into_iter().filter(|it| it.contains(&format!(" {ioa}="))).collect()
    }
}

#[test]
fn it_outlives_restarts_until_it_is_acknowledged() {
    let mut bench = renumbered();
    bench.crash();
    bench.gateway.handle_started(A);
    while bench.gateway.poll_upstream(A).is_some() || bench.take_actions() {}
    bench.gateway.settle_farewells(&[], &[]);
    bench.crash();
    assert_eq!(bench.told_of(1), ["1/3 1=on IV NT"]);
    bench.crash();
    assert_eq!(bench.told_of(1), NOTHING);
}

#[test]
fn a_crash_does_not_bring_back_the_event_before_it() {
    let mut bench = renumbered();
    bench.crash();
    assert_eq!(bench.told_of(70).len(), 1);
    bench.crash();
    assert_eq!(bench.told_of(70), NOTHING);
}

#[test]
fn a_new_group_that_may_be_an_old_one_gets_it() {
    let mut bench = renumbered();
    [B, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
    bench.gateway.retain_groups(&[B, READ_ONLY]);
    let mut renamed = bench.config.masters[0].group.clone();
    renamed.name = "renamed".into();
    bench.gateway.add_group(A, renamed, 1);
    bench.gateway.settle_farewells(&[A], &["a"]);
    assert_eq!(bench.told_of(1), ["1/3 1=on IV NT"]);
    // The group that is left out may yet return.
    bench.crash();
    assert_eq!(bench.told_of(1), ["1/3 1=on IV NT"]);
}

#[test]
fn a_new_group_gets_none_of_a_station_that_it_does_not_see() {
    let mut bench = renumbered();
    let mut other = bench.config.masters[0].group.clone();
    (other.name, other.stations) = ("other".into(), Some([CommonAddress(7)].into()));
    bench.gateway.retain_groups(&[B, READ_ONLY]);
    bench.gateway.add_group(A, other, 1);
    bench.gateway.settle_farewells(&[A], &["a"]);
    assert_eq!(bench.told_of(1), NOTHING);
}

#[test]
fn a_warning_tells_that_no_new_group_gets_those_of_a_removed_station() {
    let mut bench = Bench::outstation();
    bench.gateway.handle_stopped(A);
    bench.gateway.retire_station(STATION);
    bench.gateway.enrol(Vec::new());
    bench.gateway.finish_stations();
    let mut other = bench.config.masters[0].group.clone();
    (other.name, other.stations) = ("other".into(), Some([CommonAddress(7)].into()));
    bench.gateway.retain_groups(&[B, READ_ONLY]);
    bench.gateway.add_group(A, other, 1);
    log::capture(false, || bench.gateway.settle_farewells(&[A], &["a", "b"]));
    let warnings = log::take();
    assert!(
        matches!(&warnings[..], [one] if one.contains("group a is gone") && one.contains("513")),
        "{warnings:?}"
    );
}

#[test]
fn a_derived_point_gets_it_though_its_inputs_have_not_come_since_a_restart() {
    let keys = "offline_quality: [not_topical], derived: [{ioa: 50, any_of: [1, 2]}]";
    for edit in ["", ", derived: [{ioa: 50, any_of: [1, 2], hide: true}]"] {
        let mut bench = Bench::shaping(keys, &["01 82 14 01 01 00 00 00"]);
        bench.crash();
        bench.reload("", &format!("{RTU}, offline_quality: [not_topical]{edit}"));
        assert_eq!(bench.told_of(50), ["1/3 50=off IV NT"]);
    }
}

#[test]
fn a_station_with_a_new_address_and_new_ioas_has_only_the_new_ones() {
    let mut bench = Bench::outstation();
    let renumbered = Bench::new(&format!("{RTU}, points: [{{source_ioa: 1, ioa: 70}}]"));
    let settings = (*renumbered.config.stations[0].settings).clone();
    let moved = Arc::new(StationSettings { common_address: CommonAddress(7), ..settings });
    bench.gateway.retire_station(STATION);
    bench.gateway.enrol(vec![enrolment(&moved)]);
    bench.gateway.add_station(Arc::clone(&moved), None, Origin::Successor(STATION));
    let keys = bench.gateway.stations[&moved.id()].image.points.keys(false);
    assert_eq!(Vec::from_iter(keys.map(|key| key.ioa().0)), [70]);
}

#[test]
fn those_of_a_group_that_has_long_been_gone_go_to_nobody() {
    let mut bench = renumbered();
    [B, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
    bench.gateway.retain_groups(&[B, READ_ONLY]);
    let mut later = bench.config.masters[0].group.clone();
    later.name = "later".into();
    bench.gateway.add_group(A, later, 1);
    bench.gateway.settle_farewells(&[A], &["c"]);
    assert_eq!(bench.told_of(1), NOTHING);
    for (names, is_kept) in [(["a"], true), (["c"], false)] {
        bench.gateway.retain_farewells(&names);
        let mut keys = bench.gateway.context.saved.keys();
        assert_eq!(keys.any(|key| key.starts_with("farewells")), is_kept);
    }
}
