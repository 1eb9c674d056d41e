//! A disk that refuses.

use super::*;

#[test]
fn on_a_full_disk_events_are_served_from_memory_and_stored_later() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 2);
    rig.disk.set_full(true);
    rig.append(STATE, 10_000);
    rig.append(MEASUREMENT, 1);
    rig.acknowledge(2);
    rig.request(Request::Save { key: "a".into(), content: vec![1] });
    rig.wait(ms(60_000));
    assert!(rig.status.fault.is_some());
    assert_eq!((rig.stored, rig.read()), (10_003, numbers(1..=10_003)));
    rig.disk.set_full(false);
    rig.wait(RETRY);
    assert_eq!((&rig.status.fault, rig.journal.next_deadline()), (&None, None));
    let mut rig = rig.after_crash(0);
    assert_eq!(rig.read(), numbers(1..=10_003));
    assert_eq!((rig.recovered.cursors["main"], rig.recovered.saved.len()), (2, 1));
}

#[test]
fn memory_for_a_full_disk_is_bounded_and_drops_the_oldest_of_the_class() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(MEASUREMENT, 1);
    rig.disk.set_full(true);
    rig.append(STATE, 1);
    (0..25).for_each(|_| rig.append_objects(MEASUREMENT, 1000, 16));
    let lost = rig.status.dropped / 16;
    assert!(rig.status.overflowing && (25_000 - lost) * 258 <= 4 << 20 && lost < 10_000);
    let expected = numbers([1, 2].into_iter().chain(3 + lost..=25_002));
    assert_eq!(rig.read(), expected);
    rig.disk.set_full(false);
    rig.wait(RETRY);
    assert_eq!(rig.after_crash(0).read(), expected);
}

#[test]
fn a_disk_that_takes_no_writes_is_reported_before_the_first_event() {
    let disk = Rig::new(ALWAYS).disk;
    disk.set_full(true);
    assert!(Rig::on(disk, ALWAYS).status.fault.is_some());
}

#[test]
fn a_read_that_fails_is_answered_when_the_disk_is_back() {
    let mut rig = Rig::new(ALWAYS);
    rig.append(STATE, 10_000);
    rig.disk.set_unreadable(true);
    rig.request(Request::Read { reader: MAIN, from: 1, until: 2 });
    rig.disk.set_unreadable(false);
    rig.journal.commit(rig.journal.next_deadline().unwrap());
    let batch = whole_batch(vec![record(1, STATE, 1)], 2);
    assert_eq!(rig.journal.poll_reply(), Some(batch));
}
