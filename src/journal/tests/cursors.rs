//! A cursor costs a sync of its own only when things fall quiet.

use super::*;

/// One event, which is acknowledged.
fn deliver(rig: &mut Rig) {
    rig.request(Request::Append(described(rig.next_seq)));
    rig.next_seq += 1;
    rig.acknowledge(rig.next_seq);
}

fn cursor_after_a_crash(rig: &Rig) -> u64 {
    let copy = Rig::on(MemoryDisk::holding(rig.disk.files()), ALWAYS);
    copy.recovered.cursors["main"]
}

#[test]
fn an_event_a_second_costs_one_sync_which_stores_the_last_acknowledgement_too() {
    let mut rig = Rig::new(ALWAYS);
    deliver(&mut rig);
    let syncs = rig.disk.syncs();
    for _ in 0..100 {
        rig.wait(ms(1000));
        deliver(&mut rig);
    }
    assert_eq!(rig.disk.syncs(), syncs + 100);
    assert_eq!(rig.after_crash(0).recovered.cursors["main"], 101);
}

#[test]
fn the_last_acknowledgement_is_stored_after_five_quiet_seconds() {
    let mut rig = Rig::new(ALWAYS);
    deliver(&mut rig);
    deliver(&mut rig);
    rig.wait(ms(4999));
    assert_eq!(cursor_after_a_crash(&rig), 2);
    rig.wait(ms(1));
    assert_eq!((cursor_after_a_crash(&rig), rig.journal.next_deadline()), (3, None));
}

#[test]
fn a_record_carries_them_as_the_manual_says() {
    let mut rig = Rig::new(ALWAYS);
    deliver(&mut rig);
    deliver(&mut rig);
    let field =
        hex("04 18 00  01 00 00 00 00 00 00 00  02 00 00 00 00 00 00 00  04 00 00 00 6D 61 69 6E");
    let segment = &rig.disk.files()[&rig.segments()[0]];
    assert_eq!(segment.windows(field.len()).filter(|it| *it == field).count(), 1);
    rig.journal.handle(Request::Read { reader: MAIN, from: 2, until: 3 }, rig.now);
    assert_eq!(rig.journal.poll_reply(), Some(whole_batch(vec![described(2)], 3)));
}

#[test]
fn they_are_not_left_behind_in_a_segment_that_is_no_longer_the_newest() {
    let mut rig = Rig::new(ALWAYS);
    rig.request(Request::Readers(vec![(MAIN, "main".into(), 1), (Reader(1), "slow".into(), 1)]));
    deliver(&mut rig);
    rig.request(Request::Append(described(2)));
    rig.next_seq = 3;
    rig.append_objects(STATE, 2000, 20);
    assert_eq!((rig.segments().len(), cursor_after_a_crash(&rig)), (2, 2));
}

#[test]
fn a_group_that_comes_back_further_behind_is_not_moved_on_by_an_old_record() {
    let mut rig = Rig::new(ALWAYS);
    rig.request(Request::Readers(vec![(MAIN, "main".into(), 1), (Reader(1), "slow".into(), 1)]));
    deliver(&mut rig);
    deliver(&mut rig);
    rig.request(Request::Readers(vec![(MAIN, "main".into(), 1), (Reader(1), "slow".into(), 1)]));
    assert_eq!(cursor_after_a_crash(&rig), 1);
}

#[test]
fn passing_numbers_that_were_never_stored_costs_no_write() {
    let mut rig = Rig::new(ALWAYS);
    deliver(&mut rig);
    rig.wait(ms(5000));
    let written = rig.disk.written();
    rig.acknowledge(2000);
    rig.wait(ms(60_000));
    rig.journal.close();
    assert_eq!(rig.disk.written(), written);
}

#[test]
fn a_measurement_may_be_stored_after_a_later_state_and_a_missing_number_is_no_loss() {
    let mut rig = Rig::new(ALWAYS);
    let records = vec![record(2, MEASUREMENT, 1), record(4, STATE, 1)];
    records.iter().rev().for_each(|it| rig.request(Request::Append(it.clone())));
    assert_eq!(rig.stored, 4);
    let mut rig = rig.after_crash(0);
    rig.journal.handle(Request::Read { reader: MAIN, from: 1, until: 5 }, rig.now);
    assert_eq!(rig.journal.poll_reply(), Some(whole_batch(records, 5)));
}
