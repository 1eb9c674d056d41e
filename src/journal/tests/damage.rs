//! Crashes, and files that are not as they were written.

use proptest::prelude::*;

use super::format::HEADER;
use super::*;
use crate::testing::log;

#[test]
fn a_cut_at_any_octet_keeps_the_whole_records_and_the_journal_goes_on() {
    let mut whole = Rig::new(ALWAYS);
    whole.append(STATE, 5);
    for (len, zeroed) in (0..=HEADER + 5 * RECORD).flat_map(|len| [(len, false), (len, true)]) {
        let mut rig = whole.with_changed(&whole.segments()[0], |file| match zeroed {
            true => file[len..].fill(0),
            false => file.truncate(len),
        });
        let kept = (len.saturating_sub(HEADER) / RECORD) as u64;
        assert_eq!(rig.read(), numbers(1..=kept), "cut at {len}");
        rig.append(STATE, 2);
        assert_eq!(rig.after_crash(0).read(), numbers(1..=kept + 2), "cut at {len}");
    }
}

#[test]
fn a_flipped_octet_costs_only_its_record_and_none_in_the_header() {
    let mut whole = Rig::new(ALWAYS);
    whole.append(STATE, 5);
    for (at, flip) in (0..HEADER + 4 * RECORD).flat_map(|at| [(at, 1), (at, 0xFF)]) {
        let mut rig = whole.with_changed(&whole.segments()[0], |file| file[at] ^= flip);
        let lost = at.checked_sub(HEADER).map(|at| (at / RECORD) as u64 + 1);
        rig.append(STATE, 1);
        let expected = numbers((1..=6).filter(|&seq| Some(seq) != lost));
        assert_eq!(rig.after_crash(0).read(), expected, "octet {at}");
    }
}

#[test]
fn damage_in_an_older_segment_is_passed_over_and_reported() {
    let mut whole = Rig::new(ALWAYS);
    whole.append(STATE, 10_000);
    let name = &whole.segments()[0];
    let mut rig = whole.with_changed(name, |file| file[HEADER + 99 * RECORD..][..4096].fill(0));
    let read = log::capture(false, || rig.read());
    assert_eq!(read, numbers((1..100).chain(242..=10_000)));
    let log = log::take().join("\n");
    assert!(log.contains(&format!("{name} is damaged; group main misses some states")), "{log}");
}

#[test]
fn a_damaged_cursor_file_never_moves_a_group_forward() {
    let mut whole = Rig::new(ALWAYS);
    whole.append(STATE, 9);
    for next in [3, 6] {
        whole.acknowledge(next);
        whole.wait(ms(5000));
    }
    for at in HEADER..whole.disk.files()["cursors-b"].len() {
        let one = whole.with_changed("cursors-b", |file| file[at] ^= 0x10);
        assert_eq!(one.recovered.cursors["main"], 3);
        let both = one.with_changed("cursors-a", |file| file[at] ^= 0x10);
        assert_eq!(both.recovered.cursors, [(String::new(), 1)].into());
    }
}

#[test]
fn a_damaged_saved_file_is_ignored() {
    let mut whole = Rig::new(ALWAYS);
    whole.request(Request::Save { key: "a".into(), content: vec![1, 2, 3] });
    for at in HEADER..whole.disk.files()["a.saved"].len() {
        assert!(whole.with_changed("a.saved", |file| file[at] ^= 1).recovered.saved.is_empty());
    }
}

#[test]
fn crashes_lose_nothing_that_was_synced() {
    for seed in 0..200 {
        let settings = if seed % 2 == 0 { ALWAYS } else { PERIOD };
        let (mut rig, mut safe) = (Rig::new(settings), Vec::new());
        for round in seed..seed + 4 {
            let first = rig.next_seq;
            rig.append(STATE, 1 + round % 5);
            rig.append(MEASUREMENT, round % 3);
            rig.wait(settings.sync_period.unwrap_or_default());
            safe.extend(first..=rig.stored);
            rig.append(STATE, 3);
            rig.append(MEASUREMENT, 2);
            rig = rig.after_crash(seed * 7 + round);
            let read = rig.read();
            assert!(read.is_sorted_by(|a, b| a < b), "seed {seed}");
            assert!(safe.iter().all(|seq| read.contains(seq)), "seed {seed}");
        }
    }
}

#[test]
fn an_unsynced_write_does_not_survive_a_crash() {
    let mut rig = Rig::new(PERIOD);
    rig.append(STATE, 1);
    rig.wait(ms(2000));
    rig.append(STATE, 1);
    assert_eq!(rig.after_crash(1).read(), [1]);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn any_files_open_and_read(parts in prop::collection::vec(prop_oneof![
        Just(b"FILE\x01".to_vec()),
        any::<[u8; 2]>().prop_map(|at| [b"R:", &at[..], &hex("01 01 03 00 01 00 05 00 00 01"), b"R:"].concat()),
        prop::collection::vec(any::<u8>(), 0..20),
    ], 0..30)) {
        fuzz(&parts.concat());
    }
}
