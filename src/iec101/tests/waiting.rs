//! When the wait for an answer is over, on an unbalanced line.

use super::*;

const SILENT: Event = Event::Silent { ticket: 7 };
const NO_DATA: &str = "10 09 01 0A 16";
const CYCLIC: &str = "68 09 09 68 08 01 01 01 01 01 07 00 01 15 16";

/// How many polls it takes until the wait is over, if these are the replies for classes 1 and 2.
fn polls_until_silent(awaited: Awaited, replies: [&str; 2]) -> usize {
    let mut master = Master::polling_one();
    master.pass(ms(1));
    master.await_answer(7, awaited, ms(0));
    master.receive(NO_DATA);
    let is_over = |_: &usize| {
        let function = hex(&master.next_frame())[1] & 0x0F;
        master.receive(replies[usize::from(function - 10)]);
        master.take_events().contains(&SILENT)
    };
    (1..10_000).find(is_over).expect("the wait never ends")
}

#[test]
fn it_is_over_when_both_classes_are_empty_and_a_poll_from_before_does_not_count() {
    assert_eq!(polls_until_silent(Awaited::Answer, [NO_DATA; 2]), 2);
}

#[test]
fn endless_data_of_either_class_ends_it_too() {
    assert_eq!(polls_until_silent(Awaited::Answer, [NO_DATA, CYCLIC]), 32);
    // 128 longest frames are 2,228 of these.
    assert_eq!(polls_until_silent(Awaited::Answer, [EVENT, EVENT]), 2228);
}

#[test]
fn the_rest_of_an_answer_is_looked_for_in_class_2_alone() {
    assert_eq!(polls_until_silent(Awaited::Rest, [EVENT, NO_DATA]), 2);
    assert_eq!(polls_until_silent(Awaited::Rest, [NO_DATA, CYCLIC]), 32);
}

#[test]
fn what_may_never_come_is_looked_for_behind_128_frames_of_class_2_however_short() {
    // Class 1 is asked once in between for every 16.
    assert_eq!(polls_until_silent(Awaited::Rest, [NO_DATA, EVENT]), 136);
    assert_eq!(polls_until_silent(Awaited::Unlikely, [NO_DATA, EVENT]), 136);
}

#[test]
fn time_in_which_the_station_is_not_asked_does_not_end_it() {
    let mut master = Master::polling_one();
    master.confirms = false;
    master.await_answer(7, Awaited::Confirmation, ms(100));
    master.receive(EVENT);
    master.expect_silence(ms(60_000));
    assert!(!master.events.contains(&SILENT));
}

#[test]
fn it_is_not_over_before_it_is_due_nor_after_it_is_withdrawn() {
    let mut master = Master::polling_one();
    let start = master.now;
    master.await_answer(7, Awaited::Answer, ms(1000));
    master.await_answer(8, Awaited::Answer, ms(500));
    master.line.withdraw(ONE, 8);
    while master.events.is_empty() {
        master.receive(NO_DATA);
        master.next_frame();
    }
    assert_eq!((master.events, (master.now - start).as_secs()), (vec![SILENT], 1));
}

#[test]
fn no_data_in_answer_to_a_stand_in_for_class_1_does_not_show_that_class_2_is_empty() {
    let mut master = Master::polling_one();
    master.pass(ms(1));
    master.await_answer(7, Awaited::Rest, ms(0));
    master.receive(NO_DATA);
    (0..3).for_each(|_| _ = master.expect("10 5A 01 5B 16"));
    master.answer("10 5B 01 5C 16", NO_DATA);
    assert_eq!(master.events, []);
}

#[test]
fn it_is_not_over_while_an_acd_has_not_been_followed_up() {
    let mut master = Master::polling_one();
    master.await_answer(7, Awaited::Answer, ms(20_000));
    let start = master.now;
    master.receive(NO_DATA);
    // Noise takes each request for class 1, so the station seems to ignore them.
    while master.now < start + ms(20_000) || master.frames.is_empty() {
        if master.frames.is_empty() {
            master.jump();
        } else if hex(&master.next_frame())[1] & 0x0F == 11 {
            master.receive(NO_DATA);
        }
    }
    master.next_frame();
    master.receive("10 29 01 2A 16");
    assert_eq!(master.events, [Event::Quirk(ONE, Quirk::NoClass1)]);
    // If it ignores the request that it has called for too, it has no more to say.
    while hex(&master.next_frame())[1] & 0x0F == 10 {}
    master.receive("10 29 01 2A 16");
    assert!(master.events.contains(&SILENT));
}
