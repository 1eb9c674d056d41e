//! The stored format, and real folders.

use super::*;

/// Never change this: journals in the field look like it.
const FORMAT_1: [(&str, &str); 4] = [
    (
        "states-0000000000000010-0000000000000007.seg",
        "47 57 31 30 34 4A 01 00 E4 48 A0 4F
         11 00 00 00 00 00 00 00 1E 01 03 00 01 00 10 00 00 01 01 01 01 01 01 01 01 66 FE 67 69
         11 00 02 00 00 00 01 00 1E 01 03 00 01 00 12 00 00 01 01 01 01 01 01 01 01 82 CB F4 10
         00 00 00 00",
    ),
    (
        "measurements-0000000000000011-0000000000000000.seg",
        "47 57 31 30 34 4A 01 00 E4 48 A0 4F
         15 00 00 00 00 00 00 00 24 01 03 00 01 00 11 00 00 01 01 01 01 01 01 01 01 01 01 01 01 47 16 5E F1",
    ),
    (
        "cursors-b",
        "47 57 31 30 34 4A 01 00 E4 48 A0 4F
         18 00 00 00 01 00 00 00 00 00 00 00 11 00 00 00 00 00 00 00 04 00 00 00 6D 61 69 6E 8A B7 F7 E3",
    ),
    (
        "inventory-1.saved",
        "47 57 31 30 34 4A 01 00 E4 48 A0 4F
         02 00 00 00 AB CD 84 C4 B8 DD",
    ),
];

fn format_1() -> BTreeMap<String, Vec<u8>> {
    FORMAT_1.iter().map(|&(name, octets)| (name.to_owned(), hex(octets))).collect()
}

#[test]
fn format_1_opens() {
    let mut rig = Rig::on(MemoryDisk::holding(format_1()), ALWAYS);
    let cursors = [("main".into(), 17)].into();
    let saved = [("inventory-1".into(), vec![0xAB, 0xCD])].into();
    assert_eq!(rig.recovered, Recovered { next_seq: 19, cursors, saved, used_before: true });
    assert_eq!((rig.status.states, rig.status.measurements), (1, 1));
    assert_eq!(rig.read(), [16, 17, 18]);
}

#[test]
fn format_2_is_as_the_manual_says() {
    let mut rig = Rig::new(ALWAYS);
    rig.request(Request::Append(described(1)));
    let segment = &rig.disk.files()["states-0000000000000001-0000000000000000.seg"];
    let expected = hex("47 57 31 30 34 4A 02 00 7D E0 47 7B
         11 80 00 00 00 00 00 00 1E 01 03 00 01 00 01 00 00 01 01 01 01 01 01 01 01
         1D 00  01 03 00 62 61 79  02 04 00 10 0E 00 00
         03 0D 00 02 01 03 00 09 00 07 00 00 01 02 03 04");
    assert_eq!(segment[..expected.len()], expected);
    let (mut journal, _) = Journal::open(rig.disk, ALWAYS).unwrap();
    journal.handle(Request::Read { reader: MAIN, from: 1, until: 2 }, rig.now);
    assert_eq!(journal.poll_reply(), Some(whole_batch(vec![described(1)], 2)));
}

#[test]
fn a_folder_of_format_1_keeps_its_files_whenever_the_power_fails() {
    for seed in 0..200 {
        let mut rig = Rig::on(MemoryDisk::holding(format_1()), PERIOD);
        for seq in 19..19 + seed % 4 {
            rig.request(Request::Append(described(seq)));
        }
        let mut rig = rig.after_crash(seed);
        assert_eq!(rig.read()[..3], [16, 17, 18]);
        for (name, octets) in format_1() {
            assert_eq!(rig.disk.files()[&name], octets, "{name}");
        }
    }
}

#[test]
fn events_that_never_reached_the_journal_count_as_dropped() {
    let mut rig = Rig::new(ALWAYS);
    rig.request(Request::Lost { seq: 5, events: 8 });
    assert_eq!((rig.stored, rig.status.dropped, rig.status.overflowing), (5, 8, true));
}

#[test]
fn an_unknown_version_in_any_file_is_refused_and_nothing_is_touched() {
    for (name, _) in FORMAT_1 {
        let mut files = format_1();
        files.get_mut(name).unwrap()[..12].copy_from_slice(&format::header(3));
        let disk = MemoryDisk::holding(files.clone());
        let error = Journal::open(disk.clone(), ALWAYS).err().unwrap().to_string();
        assert!(error.contains(name) && error.contains("version 3"), "{error}");
        assert_eq!(disk.files(), files);
    }
}

#[test]
fn a_folder_is_created_and_has_one_user_at_a_time() {
    let parent = tempfile::tempdir().unwrap();
    let path = parent.path().join("a/b");
    let _first = FileDisk::open(&path).unwrap();
    assert!(matches!(FileDisk::open(&path), Err(OpenError::InUse(_))));
}

#[test]
fn a_file_in_place_of_the_folder_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(matches!(FileDisk::open(file.path()), Err(OpenError::Folder { .. })));
}

#[test]
fn a_folder_deleted_under_the_journal_is_noticed_and_made_again() {
    let parent = tempfile::tempdir().unwrap();
    let (path, now) = (parent.path().join("state"), Instant::now());
    let mut journal = Journal::open(FileDisk::open(&path).unwrap(), ALWAYS).unwrap().0;
    journal.handle(Request::Append(record(1, STATE, 1)), now);
    journal.commit(now);
    std::fs::remove_dir_all(&path).unwrap();
    journal.handle(Request::Append(record(2, STATE, 1)), now);
    journal.commit(now);
    assert!(journal.status.fault.is_some());
    journal.commit(now + RETRY);
    assert_eq!(journal.status.fault, None);
    assert_eq!(Journal::open(FileDisk::unlocked(&path), ALWAYS).unwrap().1.next_seq, 3);
}
