use super::*;

#[test]
fn a_late_e5_is_not_taken_for_the_answer_of_the_next_station() {
    let mut master = Master::polling_two();
    master.expect("10 7B 01 7C 16");
    master.expect("10 7B 01 7C 16");
    master.expect_silence(ms(1000));
    master.receive("E5");
    while master.next_frame() != "10 5B 02 5D 16" {}
    master.expect("10 5B 02 5D 16");
}

#[test]
fn the_second_answer_to_a_repeated_frame_is_discarded() {
    let mut master = Master::polling_two();
    master.expect("10 7B 01 7C 16");
    master.pass(ms(300));
    master.receive(EVENT);
    master.expect_silence(ms(506));
    master.receive(EVENT);
    assert_eq!(master.events, [Event::Received { link: ONE, asdu: event(7) }]);
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(28));
}

#[test]
fn a_damaged_reply_is_retried_after_a_short_silence_with_no_guard() {
    let mut master = Master::polling_two();
    master.receive("10 09 01 0B 16");
    assert_eq!(master.expect("10 7B 01 7C 16"), ms(28));
    master.receive("E5");
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(0));
    assert_eq!(master.line.link_counters(ONE).damaged_frames, 1);
}

#[test]
fn a_reply_that_stops_halfway_is_dropped_and_asked_for_again() {
    let mut master = Master::polling_one();
    master.receive("68 09 09 68 08 01 01");
    master.answer("10 7B 01 7C 16", EVENT);
    let fault = Event::Fault(Fault::Damaged(Damage::CutShort(Control(8))));
    assert_eq!(master.events, [fault, Event::Received { link: ONE, asdu: event(7) }]);
}

#[test]
fn a_reply_is_still_awaited_after_noise() {
    let mut master = Master::polling_one();
    master.receive("37 A1");
    master.expect_silence(ms(100));
    master.receive("E5");
    master.expect("10 5B 01 5C 16");
}

#[test]
fn endless_noise_does_not_keep_a_link_up() {
    let mut master = Master::polling_one();
    for _ in 0..1000 {
        master.receive("68 FF FF 68");
        master.pass(ms(10));
    }
    assert!(master.events.iter().any(|event| matches!(event, Event::Down(ONE, _))));
    assert_eq!(master.frames.back().unwrap(), "10 49 01 4A 16");
}

#[test]
fn a_reply_from_another_station_is_not_the_answer() {
    let mut master = Master::polling_two();
    master.receive("10 09 02 0B 16");
    master.expect("10 7B 01 7C 16");
    let fault = Fault::Unexpected { link: TWO, control: Control(9) };
    assert_eq!(master.events, [Event::Fault(fault)]);
}

#[test]
fn a_command_cuts_in_between_the_retries_of_another_station_after_the_guard() {
    let mut master = Master::polling_two();
    master.command(TWO, 7);
    assert_eq!(master.expect("68 09 09 68 53 02 2D 01 06 01 07 00 01 92 16"), ms(521 + 646));
    master.receive("E5");
    master.expect("10 7B 01 7C 16");
}

#[test]
fn a_copy_of_a_late_reply_does_not_end_the_wait_for_the_second() {
    let mut master = Master::polling_two();
    master.expect("10 7B 01 7C 16");
    master.receive("E5 E5");
    master.expect_silence(ms(500));
}

#[test]
fn damage_soon_after_a_timeout_may_be_the_late_reply_and_does_not_end_the_wait() {
    let mut master = Master::polling_two();
    master.expect("10 7B 01 7C 16");
    master.receive("10 09 01 0B 16");
    master.expect_silence(ms(400));
}

/// Link 1 has gone down, all has been silent since, and link 2 is being polled.
fn stalled() -> Master {
    let mut master = Master::polling_two();
    while master.next_frame() != "10 5B 02 5D 16" {}
    master.take_events();
    master
}

#[test]
fn an_e5_that_ends_a_stall_confirms_nothing() {
    const EVENT_OF_TWO: &str = "68 09 09 68 08 02 01 01 03 01 07 00 01 18 16";
    let mut master = stalled();
    // The way clears, and each of the five requests gets its reply.
    for reply in ["E5", "E5", "E5", "E5", EVENT_OF_TWO] {
        master.expect_silence(ms(100));
        master.receive(reply);
    }
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(516));
    master.receive(EVENT_OF_TWO);
    assert_eq!(master.events, [Event::Received { link: TWO, asdu: event(7) }]);
}

#[test]
fn a_neighbours_death_costs_one_repeated_poll() {
    let mut master = stalled();
    master.receive("E5");
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(516));
    master.receive("E5");
    assert_eq!(master.expect("10 7B 02 7D 16"), ms(0));
    assert_eq!(master.events, []);
}

#[test]
fn data_whose_poll_a_stray_e5_has_ended_is_taken_once_and_stored_before_the_next_poll() {
    let mut master = Master::polling_two();
    master.confirms = false;
    // This E5 is noise, or a neighbour's late reply.
    master.receive("E5");
    master.expect("10 5B 02 5D 16");
    for reply in [EVENT, EVENT, "68 09 09 68 08 01 01 01 03 01 08 00 01 18 16"] {
        master.receive(reply);
    }
    master.events.retain(|it| !matches!(it, Event::Fault(_)));
    assert_eq!(master.events, [7, 8].map(|ioa| Event::Received { link: ONE, asdu: event(ioa) }));
    master.confirm(ONE);
    master.receive("E5");
    master.expect("10 7B 02 7D 16");
    master.confirm(ONE);
    master.receive("E5");
    master.expect("10 5B 01 5C 16");
}

#[test]
fn a_babbler_holds_up_no_neighbour_and_fills_no_queue() {
    let mut master = Master::polling_two();
    master.confirms = false;
    master.receive("E5");
    master.expect("10 5B 02 5D 16");
    for ioa in 0..200 {
        master
            .receive(&format!("68 09 09 68 08 01 01 01 03 01 {ioa:02X} 00 01 {:02X} 16", ioa + 16));
        master.receive("E5");
        let answered = master.now;
        master.next_frame();
        assert!(master.now - answered <= ms(10));
    }
    assert_eq!(master.events.iter().filter(|it| matches!(it, Event::Received { .. })).count(), 8);
}

#[test]
fn a_stall_during_a_links_reset_does_not_put_off_its_next_try() {
    let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE, TWO]);
    master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
    master.answer("10 40 01 41 16", "E5");
    master.answer("10 49 02 4B 16", "10 0B 02 0D 16");
    (0..3).for_each(|_| _ = master.expect("10 40 02 42 16"));
    master.expect("10 49 02 4B 16");
}

/// Plays `frame` so slowly that it lasts longer than any wait.
fn receive_slowly(master: &mut Master, frame: &str) {
    for octet in frame.split(' ') {
        master.expect_silence(ms(50));
        master.receive(octet);
    }
}

#[test]
fn the_wait_for_late_replies_lasts_through_long_ones() {
    let mut master = Master::polling_one();
    (0..2).for_each(|_| _ = master.expect("10 7B 01 7C 16"));
    (0..3).for_each(|_| receive_slowly(&mut master, EVENT));
    assert_eq!(master.events, [Event::Received { link: ONE, asdu: event(7) }]);

    let mut master = stalled();
    master.receive("E5");
    (0..4).for_each(|_| receive_slowly(&mut master, EVENT));
    assert_eq!(master.expect("10 5B 02 5D 16"), ms(516));
}

#[test]
fn a_stall_from_before_the_port_opened_shows_by_a_surplus_status() {
    let mut only_reset = Master::open(settings(Mode::Unbalanced), false, &[ONE]);
    only_reset.expect("10 49 01 4A 16");
    only_reset.answer("10 40 01 41 16", "E5");
    only_reset.expect("10 7B 01 7C 16");
    [only_reset, Master::polling_one()].into_iter().for_each(waits_out_the_backlog);
}

fn waits_out_the_backlog(mut master: Master) {
    // The link came up on replies to an earlier process. These are for this one's requests.
    for reply in ["10 0B 01 0C 16", "E5", "E5"] {
        master.receive(reply);
        master.expect_silence(ms(100));
    }
    master.answer("10 7B 01 7C 16", "E5");
    master.expect("10 5B 01 5C 16");
    // It counts once, or a station that babbles it would keep the line.
    master.receive("10 0B 01 0C 16 E5");
    assert!(master.expect("10 7B 01 7C 16") <= ms(10));
}

#[test]
fn a_babbled_status_keeps_the_line_for_five_timeouts_at_most() {
    let mut master = Master::polling_two();
    master.receive("10 0B 02 0D 16 E5");
    for _ in 0..5 {
        master.expect_silence(ms(450));
        master.receive("10 0B 02 0D 16");
    }
    assert_eq!(master.expect("10 7B 01 7C 16"), ms(28));
}

#[test]
fn data_is_taken_out_of_turn_though_a_later_poll_is_open() {
    const NEXT_EVENT: &str = "68 09 09 68 08 01 01 01 03 01 08 00 01 18 16";
    let mut master = Master::polling_two();
    // The status begins a wait, so the poll stays open. The first event answers an earlier one.
    for reply in ["10 0B 02 0D 16", "E5", EVENT, NEXT_EVENT] {
        master.receive(reply);
    }
    master.answer("10 7B 01 7C 16", NEXT_EVENT);
    assert_eq!(master.events, [7, 8].map(|ioa| Event::Received { link: ONE, asdu: event(ioa) }));
}

#[test]
fn data_that_is_dropped_for_a_link_that_is_down_is_reported() {
    let mut master = stalled();
    master.receive(EVENT);
    assert_eq!(master.events, [Event::Fault(Fault::Unexpected { link: ONE, control: Control(8) })]);
}

#[test]
fn a_doubted_e5_does_not_end_a_reset() {
    let mut master = Master::polling_one();
    while master.next_frame() != "10 40 01 41 16" {}
    master.take_events();
    master.receive("E5");
    assert_eq!(master.events, []);
    master.answer("10 40 01 41 16", "E5");
    assert_eq!(master.events, [Event::Up(ONE), Event::Quirk(ONE, Quirk::ResetFirst)]);
}

#[test]
fn data_from_before_a_reset_is_taken_once_though_the_reset_brings_it_again() {
    for (idle_polls, times) in [(0, 1), (33, 1), (34, 2)] {
        let mut master = Master::open(settings(Mode::Unbalanced), false, &[ONE]);
        master.answer("10 49 01 4A 16", "10 0B 01 0C 16");
        // The E5 is a neighbour's, and late.
        master.answer("10 40 01 41 16", &format!("E5 {EVENT}"));
        for reply in std::iter::repeat_n("E5", idle_polls).chain([EVENT]) {
            master.next_frame();
            master.receive(reply);
        }
        let taken = master.events.iter().filter(|it| matches!(it, Event::Received { .. }));
        assert_eq!(taken.count(), times, "after {idle_polls} polls");
    }
}
