//! Polled outstations that depart from the standard.

use super::*;

const NO_DATA: &str = "10 09 01 0A 16";

/// Answers each poll by its class, and returns the classes.
fn polled(master: &mut Master, count: usize, mut reply: impl FnMut(u8) -> &'static str) -> Vec<u8> {
    let poll = |_| {
        let class = (hex(&master.next_frame())[1] & 0x0F) - 9;
        master.receive(reply(class));
        class
    };
    (0..count).map(poll).collect()
}

fn polling() -> Master {
    let mut master = Master::polling_one();
    master.receive(NO_DATA);
    master
}

#[test]
fn class_1_is_asked_now_and_then_though_acd_is_never_set() {
    let classes = polled(&mut polling(), 34, |_| NO_DATA);
    let class_1 = classes.iter().enumerate().filter(|it| *it.1 == 1).map(|it| it.0);
    assert_eq!(Vec::from_iter(class_1), [15, 32]);
}

#[test]
fn a_station_that_hides_class_1_data_is_emptied_and_then_asked_for_both_classes_in_turn() {
    let (mut master, mut left) = (polling(), 4);
    let classes = polled(&mut master, 24, |class| {
        left -= i32::from(class == 1);
        if class == 1 && left >= 0 { EVENT } else { NO_DATA }
    });
    assert_eq!(classes[15..], [1, 1, 1, 1, 1, 2, 1, 2, 1]);
    assert_eq!(
        master.events.iter().filter(|it| matches!(it, Event::Quirk(ONE, Quirk::NoAcd))).count(),
        1
    );
}

#[test]
fn a_station_that_hides_class_1_and_ignores_a_wrong_guess_is_asked_now_and_then() {
    let (mut master, mut left) = (polling(), 4);
    let classes = polled(&mut master, 300, |class| {
        left -= i32::from(class == 1);
        [NO_DATA, if left >= 0 { EVENT } else { "" }][usize::from(class == 1)]
    });
    let guesses = classes[100..].chunk_by(|a, b| a == b).filter(|run| run[0] == 1).count();
    assert!((9..=11).contains(&guesses), "{guesses}");

    master.await_answer(1, Awaited::Confirmation, ms(1000));
    polled(&mut master, 20, |class| if class == 1 { "" } else { NO_DATA });
    assert!(master.events.contains(&Event::Silent { ticket: 1 }));
}

#[test]
fn a_station_that_knows_only_class_2_stays_up_and_is_left_alone() {
    for reply in ["", "10 0F 01 10 16"] {
        let mut master = polling();
        let classes = polled(&mut master, 200, |class| if class == 1 { reply } else { NO_DATA });
        assert_eq!(master.events, [Event::Quirk(ONE, Quirk::NoClass1)]);
        assert!(!classes[50..].contains(&1));
    }
}

#[test]
fn a_missing_answer_earns_a_station_without_acd_another_request_for_class_1() {
    let mut master = polling();
    polled(&mut master, 60, |class| if class == 1 { "" } else { NO_DATA });
    assert_eq!(master.take_events(), [Event::Quirk(ONE, Quirk::NoClass1)]);
    master.await_answer(1, Awaited::Confirmation, ms(10));
    polled(&mut master, 30, |class| if class == 1 { EVENT } else { NO_DATA });
    let found = [Event::Silent { ticket: 1 }, Event::Received { link: ONE, asdu: event(7) }];
    assert_eq!(master.events[..2], found);
}

#[test]
fn a2_is_no_data_once_it_has_been_said_twice() {
    let mut master = Master::polling_one();
    master.receive("A2");
    assert_eq!(master.expect("10 7B 01 7C 16"), ms(28));
    master.receive("A2");
    master.answer("10 5B 01 5C 16", "A2");
    master.expect("10 7B 01 7C 16");
    assert_eq!(master.events, [Event::Quirk(ONE, Quirk::A2)]);
}

#[test]
fn a_stray_a2_confirms_nothing() {
    let mut master = Master::polling_one();
    for poll in ["10 7B 01 7C 16", "10 5B 01 5C 16"] {
        master.receive("A2");
        master.answer(poll, EVENT);
        master.next_frame();
    }
    assert!(master.events.iter().all(|it| matches!(it, Event::Received { .. })));
}

#[test]
fn a2_neither_acknowledges_nor_refuses_a_command() {
    let mut master = Master::polling_one();
    master.command(ONE, 7);
    master.receive(NO_DATA);
    master.answer(COMMAND, "A2");
    master.expect(COMMAND);
    assert_eq!(master.events, [Event::Fault(Fault::UnclearAcknowledgement(ONE))]);
}

#[test]
fn a_station_that_needs_a_reset_first_comes_up_without_having_been_down() {
    for reply in ["", "E5", "10 0E 01 0F 16"] {
        let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
        master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
        master.answer("10 40 01 41 16", "E5");
        master.answer("10 49 02 4B 16", reply);
        while master.next_frame() != "10 40 02 42 16" {
            master.receive("E5");
        }
        master.receive("E5");
        master.events.retain(|event| !matches!(event, Event::Fault(_)));
        assert_eq!(master.events[1..], [Event::Up(TWO), Event::Quirk(TWO, Quirk::ResetFirst)]);
    }
}

#[test]
fn no_data_inside_a_damaged_frame_does_not_confirm_that_frame() {
    let mut master = Master::polling_one();
    master.receive("68 0D 0D 68 08 01 07 01 03 01 07 00 10 09 01 0A 16 00 16");
    master.expect("10 7B 01 7C 16");
}

#[test]
fn a_station_that_takes_class_1_requests_only_when_it_has_set_acd_stays_up() {
    for reply in ["", "10 01 01 02 16", "10 0E 01 0F 16"] {
        let mut master = Master::polling_one();
        master.receive("10 29 01 2A 16");
        assert_eq!(polled(&mut master, 1, |_| EVENT), [1]);
        master.take_events();
        let classes = polled(&mut master, 200, |class| if class == 1 { reply } else { NO_DATA });
        assert_eq!(master.events, [Event::Quirk(ONE, Quirk::NoClass1)]);
        assert!(!classes[50..].contains(&1));
        assert_eq!(polled(&mut master, 2, |_| "10 29 01 2A 16"), [2, 1]);
    }
}

#[test]
fn a_command_does_not_wait_for_a_late_answer_to_the_reset_of_a_dead_station() {
    let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
    master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
    master.answer("10 40 01 41 16", "E5");
    master.expect("10 49 02 4B 16");
    while master.next_frame() != "10 40 02 42 16" {
        master.receive("E5");
    }
    master.command(ONE, 7);
    let asked = master.now;
    assert!(master.next_frame().starts_with("68 09"));
    assert!(master.now - asked < ms(600), "{:?}", master.now - asked);
    // E5 may have been that answer, so the real one is given time to come.
    master.receive("E5");
    master.expect_silence(ms(400));
}
