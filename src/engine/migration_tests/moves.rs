//! An old master's events and answers, when an edit moves stations or renames it.

use super::stand_in::{EVENT, LATER_EVENT, NO_DATA, Old, SELECT, SITE, commanding};
use super::{NEW_MASTER, Site};
use crate::engine::{Channel, Input};
use crate::testing::log;

#[test]
fn waiting_events_follow_their_station_to_another_link() {
    for restarts in [false, true] {
        let mut old = Old::new(&SITE.replace("ioa_offset", "link_address: 1, ioa_offset"));
        old.field_says(&[EVENT]);
        for (from, to) in
            [("link_address: 1", "link_address: 2"), ("link_address: 2", "link_address: 1")]
        {
            old.site.is_field_dead = to.ends_with('2');
            if restarts {
                old.site.restart_with(from, to)
            } else {
                old.site.reload(from, to)
            }
            old.site.pass(6000);
        }
        old.reset();
        assert_eq!(old.drain(), [EVENT]);
    }
}

#[test]
fn a_former_names_place_brings_back_nothing_that_was_confirmed_since() {
    let mut old = Old::new(SITE);
    old.site.is_new_master_stalled = true;
    old.field_says(&[EVENT]);
    old.site.reload("name: old", "name: second");
    old.reset();
    assert_eq!(old.drain(), [EVENT]);
    old.site.pass(10_000);
    old.site.restart_with("name: second", "name: third");
    old.reset();
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_place_is_kept_while_its_master_is_left_out() {
    let entry = "{name: old, line: bus, port: /old, read_only: true}]";
    for change in [Site::reload, Site::restart_with] {
        let mut old = Old::new(SITE);
        old.site.is_new_master_stalled = true;
        old.field_says(&[EVENT]);
        change(&mut old.site, entry, " ]");
        old.site.pass(6000);
        change(&mut old.site, " ]", entry);
        old.reset();
        assert_eq!(old.drain(), [EVENT]);
    }
}

/// The end of station a, and a station b.
fn links(a: u8, b: u8) -> String {
    let second = format!("name: b, common_address: 2, iec101: {{line: bus, link_address: {b}}}");
    format!("link_address: {a}}}}}, {{{second}}}")
}

#[test]
fn stations_that_swap_their_links_take_their_events_along() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 2)));
    old.field_says(&[EVENT]);
    old.site.pass(10_000);
    old.site.reload(&links(1, 2), &links(2, 1));
    old.site.pass(10_000);
    old.site.reload(&links(2, 1), &links(1, 2));
    old.site.pass(10_000);
    assert_eq!(old.next(10, ""), "");
    old.reset();
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn a_station_that_takes_anothers_link_repeats_nothing_for_that_ones_backlog() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 2)));
    old.field_says(&[EVENT]);
    old.site.reload(&links(1, 2), &links(2, 1));
    old.site.pass(10_000);
    old.reset();
    old.field_says(&[&LATER_EVENT.replacen("03 01", "03 02", 1)]);
    assert_eq!(old.drain().len(), 1);
    old.site.pass(2000);
    old.site.reload(&links(2, 1), &links(1, 2));
    old.site.pass(10_000);
    // Link 2 is dead, and would answer only if an event waited.
    assert_eq!(old.site.exchange(old.site.port("/old"), "10 49 02 4B 16", 5), "");
}

#[test]
fn a_station_that_joins_anothers_link_brings_back_none_of_that_ones_events() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 2)));
    let of_b = LATER_EVENT.replacen("03 01", "03 02", 1);
    old.field_says(&[EVENT]);
    old.site.reload(&links(1, 2), &links(2, 1));
    old.site.pass(10_000);
    old.reset();
    old.field_says(&[&of_b]);
    assert_eq!(old.drain(), [of_b]);
    old.site.pass(2000);
    old.site.reload(&links(2, 1), &links(1, 1));
    old.site.pass(10_000);
    old.reset();
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn an_unconfirmed_event_does_not_come_again_on_the_link_that_its_station_has_left() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 1)));
    old.field_says(&[EVENT]);
    assert_ne!(old.next(10, ""), NO_DATA);
    old.site.reload(&links(1, 1), &links(2, 1));
    old.site.pass(10_000);
    old.reset();
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_station_that_takes_the_link_of_one_removed_earlier_repeats_nothing() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 2)));
    let alone = |link| format!("link_address: {link}}}}}");
    // The 104 group is away, so the journal keeps everything.
    old.site.rig.push(Input::Closed(Channel::Connection(NEW_MASTER), String::new()));
    old.site.reload(&links(1, 2), &alone(1));
    old.site.pass(1000);
    old.reset();
    old.field_says(&[EVENT]);
    assert_eq!(old.drain(), [EVENT]);
    old.site.pass(2000);
    old.site.reload(&alone(1), &alone(2));
    old.site.pass(1000);
    old.site.reload(&alone(2), &alone(1));
    old.site.pass(10_000);
    old.reset();
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_reload_that_drops_an_answer_warns_of_it() {
    let mut old = commanding(0);
    let entry = "{name: old, line: bus, port: /old, read_only: false}";
    log::capture(false, || old.site.reload(entry, " "));
    assert!(log::take().iter().any(|line| line.contains("old may have missed the outcome of 1 ")));
}

#[test]
fn a_reload_warns_of_waiting_events_that_no_link_takes_over() {
    let site = SITE.replace("ioa_offset: 16}}", &links(1, 2));
    let without_a = ("read_only: true", "read_only: true, stations: [b]");
    let renamed = ("name: old", "name: older");
    for (is_fetched, (from, to), warnings) in
        [(false, without_a, 1), (true, without_a, 0), (false, renamed, 0)]
    {
        let mut old = Old::new(&site);
        old.field_says(&[EVENT]);
        is_fetched.then(|| old.drain());
        log::capture(false, || old.site.reload(from, to));
        let warning = "old master old: link 1 loses common address 1 while events wait";
        assert_eq!(log::take().iter().filter(|line| line.contains(warning)).count(), warnings);
    }
}

#[test]
fn a_link_that_loses_a_station_carries_on_with_the_others_answers() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 1)));
    old.next(3, SELECT);
    old.site.reload(&links(1, 1), "link_address: 1}}");
    old.site.pass(100);
    assert_eq!(old.drain(), ["2D 01 47 01 09 00 81"]);
}

#[test]
fn a_link_gives_no_interrogated_value_of_a_station_that_has_left_it() {
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 1)));
    old.next(3, "64 01 06 01 00 00 14");
    old.site.pass(1000);
    assert_eq!(old.send("49"), "10 2B 01 2C 16");
    old.site.reload(&links(1, 1), &links(2, 1));
    old.site.pass(10_000);
    assert_eq!(old.next(10, ""), NO_DATA);
}

#[test]
fn answers_that_are_owed_follow_a_new_name() {
    for is_fetched in [false, true] {
        let mut old = commanding(0);
        is_fetched.then(|| old.next(10, ""));
        old.site.reload("name: old", "name: older");
        old.site.reload("name: older", "name: oldest");
        old.field_says(&["2D 01 0A 01 09 00 01"]);
        old.reset();
        assert_eq!(old.drain(), ["2D 01 07 01 09 00 01", "2D 01 0A 01 09 00 01"]);
    }
}

#[test]
fn counter_readings_outlast_the_arrival_of_a_station_on_their_link() {
    const READING: &str = "0F 01 25 01 07 00 2A 00 00 00 01";
    let mut old = Old::new(&SITE.replace("ioa_offset: 16}}", &links(1, 2)));
    old.next(3, "65 01 06 01 00 00 05");
    old.site.pass(100);
    old.field_says(&[READING]);
    old.site.reload(&links(1, 2), &links(1, 1));
    old.site.pass(20_000);
    old.reset();
    assert_eq!(old.drain(), [READING]);
}

#[test]
fn of_two_old_masters_each_keeps_its_own_events_and_answers() {
    let other = "old_masters: [{name: main, line: bus, port: /main}, ";
    let site = SITE.replace("old_masters: [", other).replace("read_only: true", "read_only: false");
    let there_and_back = [("ioa_offset", "link_address: 2, ioa_offset"), ("link_address: 2, ", "")];
    let both_names = [(
        "name: main, line: bus, port: /main}, {name: old",
        "name: b, line: bus, port: /main}, {name: c",
    )];
    for edits in [&there_and_back[..], &both_names] {
        let mut old = Old::new(&site);
        old.field_says(&[EVENT]);
        old.turn_to("/main");
        assert_eq!(old.drain(), [EVENT]);
        old.turn_to("/old");
        old.next(3, "2D 01 06 01 09 00 01");
        old.site.pass(100);
        edits.iter().for_each(|(from, to)| old.site.reload(from, to));
        old.site.pass(3000);
        old.turn_to("/main");
        assert_eq!(old.drain(), [""; 0]);
        old.turn_to("/old");
        assert_eq!(old.drain(), [EVENT, "2D 01 07 01 09 00 01"]);
    }
}

#[test]
fn a_renamed_master_is_known_by_its_port_at_another_speed_too() {
    let mut old = commanding(0);
    old.site.reload("name: old", "baud: 19200, name: older");
    old.reset();
    assert_eq!(old.drain(), ["2D 01 07 01 09 00 01"]);
}

#[test]
fn a_station_takes_its_events_to_another_master_unless_that_has_had_them() {
    let site = SITE.replace("ioa_offset: 16}}", &links(1, 2));
    let both = "{name: old, line: bus, port: /old, read_only: true}";
    let main = "{name: main, line: bus, port: /main";
    let mut old = Old::new(&site);
    old.field_says(&[EVENT]);
    let parted = format!("{main}, stations: [a]}}, {}", both.replace('}', ", stations: [b]}"));
    old.site.reload(both, &parted);
    old.site.pass(100);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);

    let mut old = Old::new(&site.replace(both, &format!("{main}}}, {both}")));
    old.field_says(&[EVENT]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
    old.site.text = old.site.text.replace(&format!(", {both}"), "");
    old.site.reload(&links(1, 2), &links(3, 2));
    old.site.reload(&links(3, 2), &links(1, 2));
    old.site.pass(10_000);
    old.reset();
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_place_that_one_master_has_left_is_not_taken_by_another() {
    let old_master = "{name: old, line: bus, port: /old, read_only: true";
    let site = SITE.replace("ioa_offset: 16}}", &links(1, 2));
    let mut old = Old::new(
        &site.replace(old_master, &format!("{{name: main, line: bus, port: /main}}, {old_master}")),
    );
    old.site.is_new_master_stalled = true;
    old.field_says(&[EVENT]);
    old.site.reload("read_only: true", "read_only: true, stations: [b]");
    old.site.reload("name: main", "name: renamed");
    old.site.reload(", stations: [b]", "");
    old.site.pass(100);
    old.reset();
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn an_unconfirmed_answer_comes_again_as_the_first_frame_under_a_new_name() {
    let mut old = commanding(0);
    old.next(10, "");
    old.field_says(&[EVENT]);
    old.site.reload("name: old", "name: older");
    old.site.pass(100);
    old.reset();
    assert_eq!(old.drain(), ["2D 01 07 01 09 00 01", EVENT]);
}

#[test]
fn an_inherited_reading_stays_ahead_of_a_newer_one() {
    let readings = ["0F 01 25 01 07 00 2A 00 00 00 01", "0F 01 03 01 07 00 32 00 00 00 02"];
    let mut old = Old::new(SITE);
    old.next(3, "65 01 06 01 00 00 05");
    old.site.pass(100);
    old.field_says(&readings);
    old.site.reload("name: old", "name: older");
    old.site.pass(100);
    old.reset();
    assert_eq!(old.drain(), readings);
}

#[test]
fn a_master_that_moves_to_a_removed_ones_port_gets_nothing_of_that_one() {
    let main = "{name: main, line: bus, port: /main}, ";
    let mut old = Old::new(&SITE.replace("old_masters: [", &format!("old_masters: [{main}")));
    old.field_says(&[EVENT]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
    old.site.pass(2000);
    old.site.reload(&format!("{main}{{name: old"), "{name: main");
    old.site.pass(100);
    old.turn_to("/old");
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_select_follows_a_new_name() {
    let mut old = Old::new(&SITE.replace("read_only: true", "read_only: false"));
    assert_eq!(old.ask(SELECT), ["2D 01 07 01 09 00 81"]);
    old.site.reload("name: old", "name: older");
    old.reset();
    assert_eq!(old.ask("2D 01 06 01 09 00 01")[0], "2D 01 07 01 09 00 01");
}

#[test]
fn an_answer_does_not_pass_to_another_station_with_the_same_own_address() {
    let stations = |a, b| {
        let third =
            "{name: c, common_address: 3, iec101: {line: bus, common_address: 1, link_address: 2}}";
        format!("{}, {third}", links(a, b))
    };
    let site = SITE.replace("ioa_offset: 16}}", &stations(1, 1));
    let mut old = Old::new(&site);
    old.site.pass(10_000);
    old.reset();
    old.next(3, "65 01 06 01 00 00 05");
    old.site.pass(2000);
    old.field_says(&["0F 01 25 01 07 00 2A 00 00 00 01"]);
    old.site.pass(2000);
    // Station c takes link 1, with b. Station a goes to link 3.
    let moved = stations(3, 1).replace("link_address: 2", "link_address: 1");
    old.site.reload(&stations(1, 1), &moved);
    old.site.pass(20_000);
    old.reset();
    assert_eq!(old.drain(), [""; 0]);
}

#[test]
fn a_master_that_gets_the_name_of_a_renamed_one_keeps_its_own_events() {
    let names = |a, b| format!("{{name: {a}, line: bus, port: /main}}, {{name: {b}");
    let mut old = Old::new(&SITE.replace("{name: old", &names("main", "old")));
    old.field_says(&[EVENT]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
    old.site.pass(2000);
    old.site.reload(&names("main", "old"), &names("older", "main"));
    old.site.pass(100);
    old.turn_to("/main");
    assert_eq!(old.drain(), [""; 0]);
    old.turn_to("/old");
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn a_third_masters_new_name_does_not_mix_up_two_that_exchange_their_ports() {
    let third = "{name: third, line: bus, port: /third}";
    let others = |port| format!("{third}, {{name: main, line: bus, port: {port}}}, {{name: old");
    let mut old = Old::new(&SITE.replace("{name: old", &others("/main")));
    old.field_says(&[EVENT]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
    old.site.pass(2000);
    old.site.text = old.site.text.replace("port: /old", "port: /main");
    old.site.reload(&others("/main"), &others("/old").replace("name: third", "name: lab"));
    old.site.pass(100);
    old.turn_to("/old");
    assert_eq!(old.drain(), [""; 0]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn masters_that_each_move_up_a_port_for_a_new_one_keep_their_events() {
    let before = "port: /old, read_only: true}, {name: main, line: bus, port: /main}";
    let mut old = Old::new(&SITE.replace("port: /old, read_only: true}", before));
    old.field_says(&[EVENT]);
    let after =
        "port: /main}, {name: main, line: bus, port: /far}, {name: lab, line: bus, port: /old}";
    old.site.reload(before, after);
    old.site.pass(100);
    old.turn_to("/old");
    assert_eq!(old.drain(), [""; 0]);
    old.turn_to("/main");
    assert_eq!(old.drain(), [EVENT]);
}

#[test]
fn a_select_does_not_pass_to_the_master_that_gets_its_owners_name() {
    let site = SITE.replace(
        "read_only: true}",
        "read_only: false}, {name: aid, line: bus, port: /aid, stations: c}",
    );
    let other =
        "ioa_offset: 16}}, {name: c, common_address: 3, iec101: {line: bus, link_address: 2}}";
    let mut old = Old::new(&site.replace("ioa_offset: 16}}", other));
    old.site.pass(10_000);
    old.reset();
    assert_eq!(old.ask(SELECT), ["2D 01 07 01 09 00 81"]);
    old.site.text = old.site.text.replace("name: old", "name: older");
    old.site.reload(
        "name: aid, line: bus, port: /aid, stations: c",
        "name: old, line: bus, port: /aid, read_only: false",
    );
    old.site.pass(100);
    old.turn_to("/aid");
    assert_eq!(old.ask("2D 01 06 01 09 00 01"), ["2D 01 47 01 09 00 01"]);
    old.turn_to("/old");
    assert_eq!(old.ask("2D 01 06 01 09 00 01")[0], "2D 01 07 01 09 00 01");
}
