//! A healthy disk.

use super::*;

#[test]
fn both_classes_are_read_in_one_order_across_segments_and_restarts() {
    let mut rig = Rig::new(ALWAYS);
    assert_eq!(rig.recovered, Recovered::default());
    for _ in 0..30 {
        rig.append(STATE, 401);
        rig.append(MEASUREMENT, 299);
    }
    assert_eq!((rig.stored, rig.segments().len()), (21_000, 4));
    assert_eq!(rig.read(), numbers(1..=21_000));
    let mut rig = rig.after_crash(0);
    assert!(rig.recovered.used_before);
    assert_eq!((rig.status.states, rig.status.measurements), (12_030, 8_970));
    assert_eq!(rig.read(), numbers(1..=21_000));
}

#[test]
fn a_read_keeps_to_its_range_and_may_go_back() {
    let mut rig = Rig::new(PERIOD);
    rig.append(STATE, 9);
    for from in [7, 3] {
        rig.journal.handle(Request::Read { reader: MAIN, from, until: from + 1 }, rig.now);
        let batch = whole_batch(vec![record(from, STATE, 1)], from + 1);
        assert_eq!(rig.journal.poll_reply(), Some(batch));
    }
}

#[test]
fn opening_reads_only_the_newest_segment_and_reading_each_once() {
    let mut rig = Rig::new(ALWAYS);
    rig.append_objects(STATE, 10_000, 20);
    // Finding the oldest needed record reads its segment, once.
    rig.commit();
    let size: usize = rig.disk.files().values().map(Vec::len).sum();
    let before = rig.disk.octets_read();
    Journal::open(rig.disk.clone(), ALWAYS).unwrap();
    assert!(rig.disk.octets_read() - before < segment::MAX_LEN as u64 + 1000);
    let before = rig.disk.octets_read();
    assert_eq!(rig.read().len(), 10_000);
    assert!(rig.disk.octets_read() - before <= size as u64);
}

#[test]
fn a_commit_costs_one_sync_and_only_the_records_octets() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 1);
    rig.append(MEASUREMENT, 1);
    let before = (rig.disk.syncs(), rig.disk.written());
    rig.append(STATE, 10);
    assert_eq!((rig.disk.syncs(), rig.disk.written()), (before.0 + 1, before.1 + 290));
}

#[test]
fn with_a_period_events_are_confirmed_at_once_and_synced_when_it_ends() {
    let mut rig = Rig::new(PERIOD);
    let syncs = rig.disk.syncs();
    rig.append(STATE, 1);
    rig.wait(ms(1999));
    rig.append(STATE, 1);
    assert_eq!((rig.stored, rig.disk.syncs()), (2, syncs));
    rig.wait(ms(1));
    assert_eq!(rig.after_crash(0).read(), [1, 2]);
}

#[test]
fn closing_syncs_events_and_cursors() {
    let mut rig = Rig::new(PERIOD);
    rig.append(STATE, 3);
    rig.acknowledge(2);
    rig.journal.close();
    let recovered = rig.after_crash(0).recovered;
    assert_eq!((recovered.next_seq, recovered.cursors["main"]), (4, 2));
}

#[test]
fn an_idle_journal_writes_nothing_even_over_a_restart() {
    let save = || Request::Save { key: "points".into(), content: vec![7] };
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 3);
    rig.acknowledge(4);
    rig.request(save());
    rig.wait(ms(5000));
    let written = rig.disk.written();
    rig.acknowledge(4);
    assert_eq!(rig.journal.next_deadline(), None);
    rig.journal.close();
    let mut rig = rig.after_crash(0);
    rig.request(save());
    rig.journal.close();
    assert_eq!(rig.disk.written(), written);
}

#[test]
fn segments_go_when_the_slowest_reader_has_them() {
    let mut rig = Rig::new(ALWAYS);
    rig.request(Request::Readers(vec![(MAIN, "main".into(), 1), (Reader(1), "slow".into(), 1)]));
    rig.append_objects(STATE, 3000, 20);
    rig.acknowledge(3001);
    assert_eq!((rig.segments().len(), rig.status.states), (3, 60_000));
    rig.request(Request::Acknowledge { reader: Reader(1), next: 3001 });
    assert_eq!((rig.segments().len(), rig.status.states), (1, 0));
    assert_eq!(rig.after_crash(0).recovered.cursors["slow"], 3001);
}

#[test]
fn an_absent_groups_cursor_stays_until_the_others_have_passed_it() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 9);
    rig.request(Request::Readers(vec![(MAIN, "main".into(), 1), (Reader(1), "old".into(), 5)]));
    let mut rig = rig.after_crash(0);
    rig.acknowledge(5);
    rig.wait(ms(5000));
    let mut rig = rig.after_crash(0);
    assert_eq!(rig.recovered.cursors["old"], 5);
    rig.acknowledge(6);
    rig.wait(ms(5000));
    assert_eq!(rig.after_crash(0).recovered.cursors, [("main".into(), 6)].into());
}

#[test]
fn saved_content_is_replaced_and_removed() {
    let mut rig = Rig::new(ALWAYS);
    for (key, content) in [("a", "01 02 03"), ("b", "04"), ("a", "05"), ("b", ""), ("../c", "06")] {
        rig.request(Request::Save { key: key.into(), content: hex(content) });
    }
    assert_eq!(rig.after_crash(0).recovered.saved, [("a".into(), vec![5])].into());
}
