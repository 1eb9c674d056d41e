use super::*;

#[test]
fn exactly_the_newest_events_are_kept_at_any_capacity() {
    for capacity in [1, 10, 100, 9_500] {
        let mut rig = Rig::new(Settings { capacity, ..ALWAYS });
        rig.append(STATE, capacity);
        assert!(!rig.status.overflowing);
        (0..4).for_each(|_| rig.append(STATE, 5000));
        assert_eq!((rig.status.states, rig.status.dropped), (capacity, 20_000));
        assert!(rig.segments().len() <= 2);
        let newest = numbers(20_001..=20_000 + capacity);
        assert_eq!(rig.read(), newest);
        assert_eq!(rig.after_crash(0).read(), newest);
    }
}

#[test]
fn a_flood_of_one_class_spares_the_other() {
    for (rare, flood) in [(STATE, MEASUREMENT), (STATE, COUNTER), (MEASUREMENT, STATE)] {
        let mut rig = Rig::new(Settings { capacity: 3, ..ALWAYS });
        rig.append(rare, 2);
        rig.append(flood, 98);
        assert_eq!(rig.read(), [1, 2, 98, 99, 100]);
    }
}

#[test]
fn capacity_counts_objects_and_keeps_a_record_whole() {
    let mut rig = Rig::new(Settings { capacity: 10, ..ALWAYS });
    rig.append_objects(STATE, 5, 4);
    assert_eq!((rig.read(), rig.status.dropped), (vec![3, 4, 5], 8));
}

#[test]
fn acknowledged_events_do_not_overflow() {
    let mut rig = Rig::new(Settings { capacity: 10, ..ALWAYS });
    for _ in 0..5 {
        rig.append(STATE, 10);
        rig.acknowledge(rig.next_seq);
    }
    rig.journal.close();
    assert_eq!(rig.status, Status::default());
    assert_eq!(rig.after_crash(0).status, Status::default());
}

#[test]
fn an_overflow_lasts_until_the_reader_has_caught_up() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 20);
    rig.request(Request::Configure(Settings { capacity: 10, ..ALWAYS }));
    rig.acknowledge(20);
    assert!(rig.status.overflowing);
    rig.acknowledge(21);
    assert_eq!(rig.status, Status { dropped: 10, ..Status::default() });
}
