//! An old master fetches file 2 at IOA 500.

use super::stand_in::{Old, SITE};

const SELECT: &str = "7A 01 0D 01 F4 01 02 00 00 01";
const READY: &str = "78 01 0D 01 F4 01 02 00 03 00 00 00";
const SEGMENT: &str = "7D 01 0D 01 F4 01 02 00 01 01 AA";
const DIRECTORY_CALL: &str = "7A 01 05 01 F4 01 00 00 00 00";
const DIRECTORY: &str = "7E 01 05 01 F4 01 02 00 03 00 00 20 00 00 00 00 00 00 00";

fn fetching() -> Old {
    let mut old = Old::new(SITE);
    old.ask(SELECT);
    old.field_says(&[READY]);
    assert_eq!(old.drain(), [READY]);
    old
}

#[test]
fn files_keep_their_addresses_and_times_whatever_the_104_side_makes_of_them() {
    let query = "7F 01 0D 01 F4 01 02 00 00 00 00 0A 02 01 1B 00 00 00 0B 02 01 1B";
    for keys in [
        "time_zone: Europe/Berlin",
        "ioa_range: 1-400",
        "points: [{source_ioa: 500, hide: true}]",
        "points: [{source_ioa: 7, ioa: 516}]",
    ] {
        let mut old = Old::new(&SITE.replace("name: a,", &format!("name: a, {keys},")));
        for (request, answer) in [(DIRECTORY_CALL, DIRECTORY), (query, READY), (SELECT, READY)] {
            old.ask(request);
            assert_eq!(old.site.field_got.last().map(String::as_str), Some(request), "{keys}");
            old.field_says(&[answer]);
            assert_eq!(old.drain(), [answer], "{keys}");
        }
        assert_eq!(old.site.heard, [""; 0]);
    }
}

#[test]
fn a_transfer_goes_on_while_a_slow_master_fetches_between_changes() {
    let mut old = fetching();
    old.field_says(&[SEGMENT; 20]);
    let mut segments = 0;
    for value in 0..80 {
        old.field_says(&[&format!("0B 01 03 01 07 00 {value:02X} 00 00")]);
        old.site.pass(1000);
        segments += usize::from(old.next(10, "").contains(SEGMENT));
    }
    assert_eq!(segments, 20);
}

#[test]
fn the_rest_of_an_aborted_section_does_not_answer_the_next_select() {
    let mut old = fetching();
    old.reset();
    old.ask(SELECT);
    old.field_says(&[SEGMENT, "7B 01 0D 01 F4 01 02 00 01 03 AA", READY]);
    assert_eq!(old.drain(), [READY]);
    assert_eq!(old.site.heard, [""; 0]);
}

#[test]
fn a_cut_over_frees_the_files_of_an_upload_that_cannot_go_on() {
    let mut old = Old::new(&SITE.replace("read_only: true", "read_only: false"));
    old.ask(READY);
    old.site.reload("read_only: false", "read_only: true");
    old.site.ask_as_new("7A 01 0D 00 F4 01 04 02 00 02 00 00 01");
    old.site.pass(1000);
    assert_eq!(old.site.field_got.last().map(String::as_str), Some(SELECT));
}

#[test]
fn a_download_goes_on_through_a_cut_over() {
    let mut old = Old::new(&SITE.replace("read_only: true", "read_only: false"));
    old.ask(SELECT);
    old.site.reload("read_only: false", "read_only: true");
    old.field_says(&[READY]);
    assert_eq!(old.drain(), [READY]);
}

#[test]
fn calls_for_the_directory_do_not_keep_an_abandoned_transfer_alive() {
    let mut old = fetching();
    for _ in 0..4 {
        old.ask(DIRECTORY_CALL);
        old.field_says(&[DIRECTORY]);
        old.drain();
        old.site.pass(20_000);
    }
    assert!(old.site.field_got.contains(&"7A 01 0D 01 F4 01 02 00 00 03".into()));
}
