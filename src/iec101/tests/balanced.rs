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
    assert_eq!(master.take_events(), [Event::Up(ONE)]);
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
    assert_eq!(master.events, [Event::Up(ONE), received()]);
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
fn a_confirmation_from_before_a_reset_acknowledges_nothing() {
    let mut master = up();
    master.confirms = false;
    master.receive(EVENT_FCB_1);
    master.receive("10 40 01 41 16");
    master.expect(ACK);
    master.answer("10 F2 01 F3 16", "E5");
    master.receive(EVENT_FCB_1);
    master.confirm(ONE);
    master.expect_silence(ms(500));
    master.receive(EVENT_FCB_1);
    assert_eq!(master.events, [received(), received()]);
}

#[test]
fn a_command_is_not_repeated_to_a_peer_that_has_restarted() {
    let mut master = up();
    master.command(ONE, 7);
    master.answer(COMMAND_FCB_1, "10 40 01 41 16");
    master.expect(ACK);
    master.expect("10 C9 01 CA 16");
    assert_eq!(master.events[0], sent(7, Err(SendError::Unacknowledged)));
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
