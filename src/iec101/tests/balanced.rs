use super::*;

const ACK: &str = "10 80 01 81 16";
const STATUS: &str = "10 8B 01 8C 16";
const EVENT_FCB_1: &str = "68 09 09 68 73 01 01 01 03 01 07 00 01 82 16";
const EVENT_FCB_0: &str = "68 09 09 68 53 01 01 01 03 01 07 00 01 62 16";
const COMMAND_FCB_1: &str = "68 09 09 68 F3 01 2D 01 06 01 07 00 01 31 16";

fn received() -> Event {
    Event::Received { link: ONE, asdu: event(7) }
}

/// Both directions are started.
fn up() -> Master {
    let mut master = Master::open(settings(Mode::Balanced), false, &[ONE]);
    master.answer("10 C9 01 CA 16", "10 49 01 4A 16");
    master.answer(STATUS, "10 0B 01 0C 16");
    master.answer("10 C0 01 C1 16", "10 40 01 41 16");
    master.answer(ACK, "10 00 01 01 16");
    assert_eq!(master.take_events(), [Event::Gap(ONE), Event::Up(ONE)]);
    master
}

#[test]
fn a_link_without_an_address_starts_with_either_dir() {
    let bare = Settings { link_address_size: 0, dir: false, ..settings(Mode::Balanced) };
    let mut master = Master::open(bare, false, &[LinkAddress(0)]);
    master.answer("10 49 49 16", "10 8B 8B 16");
    master.answer("10 40 40 16", "10 00 00 16");
    assert_eq!(master.events, [Event::Up(LinkAddress(0))]);
}

#[test]
fn a_repeated_frame_is_acknowledged_and_not_delivered() {
    let mut master = up();
    for frame in [EVENT_FCB_1, EVENT_FCB_1, EVENT_FCB_0] {
        master.receive(frame);
        master.expect(ACK);
    }
    assert_eq!(master.events, [received(), received()]);
}

#[test]
fn data_after_a_status_request_with_fcv_is_no_repeat() {
    for status in ["10 59 01 5A 16", "10 79 01 7A 16"] {
        let mut master = up();
        master.receive(EVENT_FCB_1);
        master.answer(ACK, status);
        master.answer(STATUS, EVENT_FCB_1);
        master.expect(ACK);
        assert_eq!(master.events, [received(), received()]);
    }
}

#[test]
fn the_link_comes_up_after_a_burst_of_stale_status_requests() {
    let mut master = Master::open(settings(Mode::Balanced), false, &[ONE]);
    master.answer("10 C9 01 CA 16", &"10 79 01 7A 16 ".repeat(20));
    master.answer(STATUS, "10 0B 01 0C 16");
    master.answer("10 C0 01 C1 16", "E5 10 40 01 41 16");
    master.answer(ACK, EVENT_FCB_1);
    master.expect(ACK);
    assert_eq!(master.events, [Event::Up(ONE), Event::Gap(ONE), received()]);
}

#[test]
fn the_ack_waits_for_the_confirmation_while_our_direction_goes_on() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.receive(EVENT_FCB_1);
    master.command(ONE, 7);
    master.answer(COMMAND_FCB_1, "E5");
    master.expect_silence(ms(100));
    master.confirm(ONE);
    master.expect(ACK);
    assert_eq!(master.events, [received(), sent(7, Ok(Delivery { repeated: false }))]);
}

#[test]
fn a_frame_that_is_sent_again_after_a_slow_store_is_acknowledged_and_not_stored_again() {
    let timed = "68 0C 0C 68 73 01 02 01 03 01 07 00 01 00 00 00 83 16";
    for (frame, stored_before_the_reset) in [(EVENT_FCB_1, false), (timed, false), (timed, true)] {
        let mut master = up();
        master.confirms = false;
        master.receive(frame);
        master.expect_silence(ms(900));
        if stored_before_the_reset {
            master.confirm(ONE);
            master.expect(ACK);
        }
        master.receive("10 40 01 41 16");
        master.expect(ACK);
        master.answer("10 F2 01 F3 16", "E5");
        master.receive(frame);
        if !stored_before_the_reset {
            master.expect_silence(ms(300));
            master.confirm(ONE);
        }
        assert_eq!(master.expect(ACK), ms(0));
        let stored = master.events.iter().filter(|it| matches!(it, Event::Received { .. }));
        assert_eq!(stored.count(), 1);
        assert!(master.events.contains(&Event::Fault(Fault::SlowStore(ONE))));
    }
}

#[test]
fn untimed_data_that_comes_again_after_its_ack_and_a_reset_is_a_new_event() {
    let mut master = up();
    master.confirms = false;
    // The peer may have missed the ACK after all, so the third time is a repeat.
    for stored in [1, 2, 2] {
        master.receive(EVENT_FCB_1);
        assert_eq!(master.events.iter().filter(|it| **it == received()).count(), stored);
        master.pass(ms(150));
        master.confirm(ONE);
        master.receive("10 40 01 41 16");
        master.receive("E5");
    }
}

#[test]
fn the_pauses_of_a_peer_that_is_never_quiet_for_long_add_up_to_end_a_wait() {
    for (awaited, expected) in [(Awaited::Unlikely, 2), (Awaited::Confirmation, 5)] {
        let mut master = up();
        master.await_answer(7, awaited, ms(0));
        master.receive("E5");
        master.receive(EVENT_FCB_1);
        let is_over = |frame| {
            master.pass(ms(2000));
            master.receive(frame);
            master.events.contains(&Event::Silent { ticket: 7 })
        };
        let pauses = [EVENT_FCB_0, EVENT_FCB_1].into_iter().cycle().position(is_over);
        assert_eq!(pauses.map(|index| index + 1), Some(expected));
    }
}

#[test]
fn the_pauses_within_an_interrogation_do_not_end_the_wait_for_a_confirmation_behind_it() {
    let mut master = up();
    master.await_answer(7, Awaited::Confirmation, ms(0));
    master.receive("E5");
    let frames = [
        "68 09 09 68 73 01 01 01 14 01 07 00 01 93 16",
        "68 09 09 68 53 01 01 01 14 01 07 00 01 73 16",
    ];
    for frame in frames.into_iter().cycle().take(60) {
        master.receive(frame);
        master.pass(ms(400));
    }
    assert_eq!(master.events.iter().filter(|it| matches!(it, Event::Received { .. })).count(), 60);
    assert!(!master.events.contains(&Event::Silent { ticket: 7 }));
}

#[test]
fn an_end_of_initialisation_after_each_reset_does_not_stop_that_progress() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.pass(ms(1200));
    master.receive("10 40 01 41 16");
    master.confirm(ONE);
    master.receive("68 09 09 68 73 01 46 01 04 01 00 00 00 C0 16");
    master.confirm(ONE);
    master.frames.clear();
    master.receive(EVENT_FCB_0);
    assert_eq!(master.expect(ACK), ms(0));
    assert_eq!(master.events.iter().filter(|it| **it == received()).count(), 1);
}

#[test]
fn the_same_asdu_after_a_prompt_store_and_a_reset_is_new() {
    let mut master = up();
    master.receive(EVENT_FCB_1);
    master.receive("10 40 01 41 16");
    master.receive(EVENT_FCB_1);
    assert_eq!(master.events, [received(), Event::Gap(ONE), received()]);
}

#[test]
fn two_frames_back_to_back_are_both_taken_and_acknowledged_when_both_are_stored() {
    let mut master = up();
    master.confirms = false;
    master.receive(&format!("{EVENT_FCB_1} {EVENT_FCB_0}"));
    assert_eq!(master.events, [received(), received()]);
    master.confirm(ONE);
    master.expect_silence(ms(100));
    master.confirm(ONE);
    master.expect(ACK);
    master.expect_silence(ms(100));
}

#[test]
fn no_ack_leaves_while_the_next_frame_is_arriving_or_after_it_came_damaged() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.receive("68 09 09 68 53 01 01");
    master.confirm(ONE);
    master.expect_silence(ms(10));
    master.receive("01 03 01 07 00 00 62 16");
    master.expect_silence(ms(500));
    master.receive(EVENT_FCB_0);
    master.confirm(ONE);
    master.expect(ACK);
}

#[test]
fn noise_behind_each_frame_does_not_cost_its_ack() {
    let mut master = up();
    master.receive(&format!("{EVENT_FCB_1} 37 A1 55 19 C3"));
    assert_eq!(master.expect(ACK), ms(0));
}

#[test]
fn a_frame_for_which_there_is_no_room_is_not_acknowledged() {
    let mut master = up();
    master.confirms = false;
    [EVENT_FCB_1, EVENT_FCB_0].iter().cycle().take(9).for_each(|frame| master.receive(frame));
    assert_eq!(master.take_events().len(), 8);
    (0..8).for_each(|_| master.confirm(ONE));
    master.expect_silence(ms(500));
    master.receive(EVENT_FCB_1);
    assert_eq!(master.events, [received()]);
}

#[test]
fn a_frame_that_a_second_ack_made_the_peer_skip_is_announced() {
    let mut master = up();
    master.receive(EVENT_FCB_1);
    master.receive(EVENT_FCB_1);
    master.receive("68 09 09 68 73 01 01 01 03 01 08 00 01 83 16");
    assert_eq!(master.events[1..3], [Event::Fault(Fault::MissedFrame(ONE)), Event::Gap(ONE)]);
}

#[test]
fn any_reply_to_the_link_test_keeps_the_link_up_and_the_fcb_right() {
    let replies = ["10 0B 01 0C 16", "10 0E 01 0F 16", "10 0F 01 10 16", "10 09 01 0A 16", "A2"];
    for reply in replies {
        let mut master = up();
        master.answer("10 F2 01 F3 16", reply);
        master.command(ONE, 7);
        // Whether or not the peer counted these two, it now expects FCB 1.
        master.answer("10 D2 01 D3 16", reply);
        master.expect(COMMAND_FCB_1);
        assert_eq!(master.events, [Event::Quirk(ONE, Quirk::TestNotAcknowledged)], "{reply}");
    }
}

fn loop_back(master: &mut Master, time: Duration) {
    let end = master.now + time;
    while master.now < end {
        let frame = master.next_frame();
        master.receive(&frame);
    }
}

#[test]
fn a_looped_line_never_comes_up_and_is_named() {
    for first_lost in 0..2 {
        let mut master = Master::open(settings(Mode::Balanced), false, &[ONE]);
        (0..first_lost).for_each(|_| _ = master.next_frame());
        loop_back(&mut master, ms(20_000));
        assert_eq!(
            master.events,
            [Event::Down(ONE, DownReason::Looped), Event::Fault(Fault::Looped)]
        );
    }
}

#[test]
fn a_command_that_comes_back_is_not_delivered_and_takes_the_link_down() {
    let mut master = up();
    master.command(ONE, 7);
    loop_back(&mut master, ms(2000));
    let failed = sent(7, Err(SendError::Unacknowledged));
    assert_eq!(master.events[..2], [failed, Event::Down(ONE, DownReason::Looped)]);
    assert_eq!(master.events.len(), 3);
}

#[test]
fn a_peer_that_sends_our_dir_bit_is_no_loop() {
    let mut master = Master::open(settings(Mode::Balanced), false, &[ONE]);
    master.answer("10 C9 01 CA 16", "10 C9 01 CA 16");
    master.answer(STATUS, STATUS);
    master.answer("10 E9 01 EA 16", STATUS);
    master.answer("10 C0 01 C1 16", ACK);
    assert_eq!(master.events, [Event::Up(ONE)]);
}

#[test]
fn silence_ends_a_wait_only_once_the_peer_has_shown_that_it_lives() {
    let mut master = up();
    master.await_answer(7, Awaited::Confirmation, ms(4000));
    assert_eq!(master.expect("10 F2 01 F3 16"), ms(4000));
    assert_eq!(master.events, []);
    master.receive("E5");
    assert_eq!(master.events, [Event::Silent { ticket: 7 }]);
}

#[test]
fn a_wait_goes_on_while_the_peer_is_sending_other_data_but_not_for_ever() {
    let mut master = up();
    master.await_answer(7, Awaited::Confirmation, ms(1000));
    let mut frames = [EVENT_FCB_1, EVENT_FCB_0].into_iter().cycle();
    let start = master.now;
    while !master.events.contains(&Event::Silent { ticket: 7 }) {
        master.receive(frames.next().unwrap());
        master.receive("E5");
        master.pass(ms(100));
    }
    // The wire time of 128 longest frames, after it was due.
    assert_eq!((master.now - start).as_secs(), 34);
}

#[test]
fn a_command_is_not_repeated_to_a_peer_that_has_restarted() {
    let mut master = up();
    master.command(ONE, 7);
    master.answer(COMMAND_FCB_1, "10 40 01 41 16");
    master.expect(ACK);
    master.expect("10 C9 01 CA 16");
    assert_eq!(master.events[1], sent(7, Err(SendError::Unacknowledged)));
}

#[test]
fn an_idle_link_sleeps_until_its_test() {
    let mut master = up();
    assert_eq!(master.line.next_deadline(), Some(master.now + ms(10_000)));
    master.answer("10 F2 01 F3 16", "E5");
    assert_eq!(master.expect("10 D2 01 D3 16"), ms(10_000));
}

#[test]
fn a_link_whose_test_fails_goes_down() {
    let mut master = up();
    master.pass(ms(12_000));
    assert_eq!(master.events, [Event::Down(ONE, DownReason::NoAnswer(Control(0x72)))]);
}

#[test]
fn after_dfc_the_status_is_polled_until_the_peer_has_room() {
    let mut master = up();
    master.answer("10 F2 01 F3 16", "10 10 01 11 16");
    master.command(ONE, 7);
    assert_eq!(master.expect("10 C9 01 CA 16"), ms(100));
    master.receive("10 1B 01 1C 16");
    master.answer("10 C9 01 CA 16", "10 0B 01 0C 16");
    master.expect("68 09 09 68 D3 01 2D 01 06 01 07 00 01 11 16");
}

#[test]
fn a_request_s_time_runs_from_when_our_reply_before_it_has_left() {
    let until_repeat = |is_asked_for_status| {
        let mut master = up();
        master.command(ONE, 8);
        master.command(ONE, 9);
        master.next_frame();
        master.pass(ms(100));
        if is_asked_for_status {
            master.receive("10 49 01 4A 16");
            master.expect(STATUS);
        }
        master.receive("E5");
        let second = master.next_frame();
        master.expect(&second)
    };
    assert_eq!(until_repeat(true), until_repeat(false) + ms(5));
}

#[test]
fn a_late_ack_does_not_acknowledge_the_next_command() {
    let mut master = up();
    master.command(ONE, 7);
    master.command(ONE, 8);
    master.expect(COMMAND_FCB_1);
    master.answer(COMMAND_FCB_1, "E5");
    master.expect_silence(ms(500));
    master.receive("E5");
    master.expect("68 09 09 68 D3 01 2D 01 06 01 08 00 01 12 16");
    assert_eq!(master.events, [sent(7, Ok(Delivery { repeated: true }))]);
}

#[test]
fn a_poll_is_answered_as_not_implemented() {
    let mut master = up();
    master.receive("10 7B 01 7C 16");
    master.expect("10 8F 01 90 16");
}

#[test]
fn a_peer_that_has_given_up_on_its_frame_gets_no_late_ack() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.receive("10 49 01 4A 16");
    master.expect(STATUS);
    master.confirm(ONE);
    master.expect_silence(ms(100));
    master.receive(EVENT_FCB_1);
    master.expect(ACK);
    assert_eq!(master.events, [received()]);
}

#[test]
fn with_the_option_an_ack_is_e5_and_a_status_is_still_a_frame() {
    let short = Settings { acknowledges_with_e5: true, ..settings(Mode::Balanced) };
    let mut master = Master::open(short, false, &[ONE]);
    master.answer("10 C9 01 CA 16", "10 49 01 4A 16");
    master.answer(STATUS, "10 0B 01 0C 16");
    master.answer("10 C0 01 C1 16", "10 40 01 41 16");
    master.answer("E5", "10 00 01 01 16");
    master.receive(EVENT_FCB_1);
    master.expect("E5");
}

#[test]
fn a_frame_that_is_repeated_after_the_port_was_reopened_is_not_delivered_again() {
    let mut master = up();
    master.receive(EVENT_FCB_1);
    master.expect(ACK);
    master.line.handle_open(master.now);
    master.drain();
    master.answer("10 C9 01 CA 16", EVENT_FCB_1);
    master.expect(ACK);
    assert_eq!(master.events, [received(), Event::Down(ONE, DownReason::Closed)]);
}

#[test]
fn an_equal_frame_after_such_a_repeat_is_new_though_the_first_was_slow_to_store() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.pass(ms(300));
    master.line.handle_open(master.now);
    master.confirm(ONE);
    master.answer("10 C9 01 CA 16", EVENT_FCB_1);
    master.answer(ACK, EVENT_FCB_0);
    assert_eq!(master.events, [received(), Event::Down(ONE, DownReason::Closed), received()]);
}
