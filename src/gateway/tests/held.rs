//! Changes of Modbus measurements spare the disk while the groups keep up.

use super::*;
use crate::gateway::FromLine;
use crate::testing::ms;

const METER: &str =
    "modbus: {address: 127.0.0.1}, points: [{ioa: 1, type: scaled, reference: 40001},
    {ioa: 2, type: single, reference: 40002}, {ioa: 3, type: counter, reference: 40003}]";
const LEVEL: usize = 0;
const STATE: usize = 1;
const COUNTER: usize = 2;

fn meter(top: &str) -> Bench {
    ready(Bench::with(top, "", METER).started())
}

fn ready(mut bench: Bench) -> Bench {
    bench.gateway.handle_online(STATION);
    [LEVEL, STATE, COUNTER].into_iter().for_each(|span| read(&mut bench, span, 0));
    bench.gateway.handle_line(STATION, FromLine::AllRead);
    bench
}

fn read(bench: &mut Bench, span: usize, word: u16) {
    bench.gateway.handle_read(STATION, [(span, &[word][..])].into_iter());
}

fn deliver(bench: &mut Bench) {
    [A, B, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
}

/// The numbers of the records that the journal has.
fn stored(bench: &mut Bench) -> Vec<u64> {
    bench.take_actions();
    let read = journal::Request::Read { reader: Reader(9), from: 1, until: u64::MAX };
    bench.journal.handle(read, bench.now.instant);
    let Some(journal::Reply::Batch(_, batch)) = bench.journal.poll_reply() else { panic!() };
    batch.records.iter().map(|record| record.seq).collect()
}

/// Change 1 is acknowledged by all, and change 2 by all but group B.
fn with_one_under_way() -> Bench {
    let mut bench = meter("");
    read(&mut bench, LEVEL, 1);
    deliver(&mut bench);
    read(&mut bench, LEVEL, 2);
    [A, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
    assert_eq!(bench.window(B, 12).len(), 1);
    assert_eq!(stored(&mut bench), [0; 0]);
    bench
}

#[test]
fn changes_that_every_group_acknowledges_are_never_written() {
    let mut bench = meter("");
    for word in 1..2000 {
        read(&mut bench, LEVEL, word);
        deliver(&mut bench);
        bench.pass(seconds(1));
    }
    assert_eq!(stored(&mut bench), [0; 0]);
}

#[test]
fn one_that_is_left_unacknowledged_is_written_after_15_s() {
    let mut bench = with_one_under_way();
    bench.pass(ms(14_999));
    assert_eq!(stored(&mut bench), [0; 0]);
    bench.pass(ms(1));
    assert_eq!(stored(&mut bench), [2]);
}

#[test]
fn it_is_written_when_its_group_stops_and_at_a_reload_and_a_stop() {
    let happenings: [fn(&mut Bench); 3] = [
        |bench| bench.gateway.handle_stopped(B),
        |bench| bench.reload("", METER),
        |bench| bench.gateway.handle_shutdown(),
    ];
    for happening in happenings {
        let mut bench = with_one_under_way();
        happening(&mut bench);
        assert_eq!(stored(&mut bench), [2]);
    }
}

#[test]
fn a_state_and_a_counter_are_written_at_once_and_a_class_stays_in_order() {
    let mut bench = with_one_under_way();
    read(&mut bench, STATE, 1);
    assert_eq!(stored(&mut bench), [3]);
    read(&mut bench, COUNTER, 1);
    assert_eq!(stored(&mut bench), [2, 3, 4]);
}

#[test]
fn a_group_that_falls_behind_gets_every_change() {
    let mut bench = meter("");
    (1..=128).for_each(|word| read(&mut bench, LEVEL, word));
    assert_eq!(stored(&mut bench), Vec::from_iter(1..=128));
    (129..=3000).for_each(|word| read(&mut bench, LEVEL, word));
    let values = decoded(&bench.up(A)).into_iter().map(|it| it.first().number(it.type_id));
    assert!(values.eq((1..=3000).map(|word| Some(f64::from(word)))));
}

#[test]
fn an_absent_group_that_does_not_see_the_station_costs_no_write_and_misses_nothing() {
    let mut config = Bench::new(METER).config;
    config.masters[1].group.stations = Some([CommonAddress(7)].into());
    let mut bench = Bench::on(MemoryDisk::default(), config);
    [A, READ_ONLY].into_iter().for_each(|group| bench.gateway.handle_started(group));
    let mut bench = ready(bench);
    read(&mut bench, LEVEL, 1);
    [A, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
    bench.pass(seconds(60));
    bench.gateway.handle_started(B);
    assert_eq!((bench.up(B).len(), bench.gateway.backlog(B), stored(&mut bench).len()), (0, 0, 0));
}

#[test]
fn with_never_each_change_is_written_at_once() {
    let mut bench = meter("journal: {hold_measurements: never},");
    read(&mut bench, LEVEL, 1);
    assert_eq!(stored(&mut bench), [1]);
}

#[test]
fn they_are_written_when_their_group_falls_behind_with_other_events() {
    let mut bench = with_one_under_way();
    (1..=128).for_each(|word| read(&mut bench, STATE, word % 2));
    assert_eq!(stored(&mut bench)[0], 2);
}

#[test]
fn a_group_that_comes_to_see_the_station_is_not_left_with_the_last_change_that_was_written() {
    for id in [B, Reader(3)] {
        let mut config = Bench::new(METER).config;
        let all_seeing = config.masters[1].group.clone();
        config.masters[1].group.stations = Some([CommonAddress(7)].into());
        let mut bench = ready(Bench::on(MemoryDisk::default(), config));
        read(&mut bench, LEVEL, 1);
        [A, READ_ONLY].into_iter().for_each(|group| bench.gateway.handle_started(group));
        for word in [1, 2] {
            read(&mut bench, LEVEL, word);
            [A, READ_ONLY].into_iter().for_each(|group| _ = bench.up(group));
        }
        assert_eq!(stored(&mut bench), [1]);
        bench.gateway.add_group(id, all_seeing, 1);
        bench.gateway.handle_started(id);
        let last = decoded(&bench.up(id)).into_iter().rfind(|it| it.first().ioa.0 == 1).unwrap();
        assert_eq!(last.first().number(last.type_id), Some(2.0), "{id:?}");
    }
}

#[test]
fn a_number_that_a_paced_group_has_saved_is_not_used_again_after_a_crash() {
    let mut bench = meter("");
    let saved = [163_u64, 1, 6].into_iter().flat_map(u64::to_le_bytes).collect();
    let save = journal::Request::Save { key: "backlog-0123456789abcdef".into(), content: saved };
    bench.journal.handle(save, bench.now.instant);
    bench.restart();
    [0, 1].into_iter().for_each(|word| read(&mut bench, STATE, word));
    assert_eq!(stored(&mut bench), [163]);
}

#[test]
fn after_a_restart_the_present_value_does_not_overtake_newer_events() {
    let mut bench = ready(Bench::new(METER));
    read(&mut bench, LEVEL, 1);
    bench.take_actions();
    bench.journal.close();
    let mut bench = Bench::on(bench.disk.clone(), bench.config.clone());
    bench.gateway.handle_online(STATION);
    [(LEVEL, 1), (STATE, 0)].into_iter().for_each(|(span, word)| read(&mut bench, span, word));
    (1..=24).for_each(|word| read(&mut bench, STATE, word % 2));
    [2, 3].into_iter().for_each(|word| read(&mut bench, LEVEL, word));
    bench.gateway.handle_started(A);
    let levels = decoded(&bench.up(A)).into_iter().filter(|it| it.first().ioa.0 == 1);
    assert_eq!(
        Vec::from_iter(levels.filter_map(|it| it.first().number(it.type_id))),
        [1.0, 2.0, 3.0]
    );
}
