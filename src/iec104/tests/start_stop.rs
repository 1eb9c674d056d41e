use super::*;

#[test]
fn a_repeated_start_is_confirmed_with_no_second_event() {
    let mut bench = Bench::started();
    bench.hear(START_ACT);
    assert_eq!(bench.says(), START_CON);
    assert_eq!(bench.events(), []);
}

#[test]
fn either_role_can_start_and_stop() {
    for role in [Role::Controlled, Role::Controlling] {
        let mut bench = Bench::new(role);
        bench.connection.start(bench.now);
        assert_eq!(bench.says(), START_ACT);
        assert!(!bench.connection.can_send());
        bench.hear(START_CON);
        assert!(bench.connection.can_send());
        bench.connection.stop(bench.now);
        assert_eq!(bench.says(), STOP_ACT);
        assert!(!bench.connection.can_send());
        bench.hear(STOP_CON);
        assert_eq!(bench.events(), [Event::Started, Event::Stopped]);
    }
}

#[test]
fn a_master_takes_data_just_ahead_of_the_confirmation() {
    let mut bench = Bench::new(Role::Controlling);
    bench.connection.start(bench.now);
    bench.hear(&data("00 00 00 00"));
    assert_eq!(bench.events(), [Event::Received(point(7))]);
}

#[test]
fn confirmations_that_nothing_asked_for_change_nothing() {
    let mut bench = Bench::new(Role::Controlled);
    bench.hear(&[START_CON, STOP_CON, TEST_CON].join(" "));
    assert_eq!((bench.events(), bench.output()), (vec![], vec![]));
    assert!(!bench.connection.is_started());
}

#[test]
fn a_stop_is_confirmed_only_after_the_acknowledgement() {
    let mut bench = Bench::with_outstanding(2);
    bench.hear(STOP_ACT);
    assert!(!bench.connection.can_send());
    bench.hear("68 04 01 00 02 00");
    assert_eq!(bench.says(), "");
    bench.hear("68 04 01 00 04 00");
    assert_eq!(bench.says(), STOP_CON);
    assert_eq!(bench.events(), [Event::Acknowledged(1), Event::Acknowledged(1), Event::Stopped]);
}

#[test]
fn received_frames_are_acknowledged_before_a_stop_is_confirmed() {
    let mut bench = Bench::started();
    bench.hear(&[&data("00 00 00 00"), STOP_ACT].join(" "));
    assert_eq!(bench.says(), ["68 04 01 00 02 00", STOP_CON].join(" "));
}

#[test]
fn frames_that_cross_our_stop_are_acknowledged_at_once() {
    let mut bench = Bench::started();
    bench.hear(&data("00 00 00 00"));
    bench.connection.stop(bench.now);
    assert_eq!(bench.says(), ["68 04 01 00 02 00", STOP_ACT].join(" "));
    bench.hear(&data("02 00 00 00"));
    assert_eq!(bench.says(), "68 04 01 00 04 00");
}

#[test]
fn numbers_go_on_after_a_stop_and_a_start() {
    let mut bench = Bench::with_outstanding(1);
    bench.hear(&["68 04 01 00 02 00", STOP_ACT, START_ACT].join(" "));
    bench.says();
    bench.send(1);
    assert_eq!(bench.says(), data("02 00 00 00"));
}

#[test]
fn an_i_frame_while_stopped_closes_with_both_numbers() {
    let mut bench = Bench::new(Role::Controlled);
    bench.hear(&data("06 00 0A 00"));
    assert_eq!(bench.failure(), "received an I frame with N(S) 3 and N(R) 5 while stopped");
}

#[test]
fn a_suspended_connection_is_silent_and_its_frames_are_not_timed() {
    let mut bench = Bench::with_outstanding(3);
    bench.connection.suspend(bench.now);
    assert!(!bench.connection.is_started());
    bench.wait(19_000);
    bench.hear("68 04 01 00 06 00");
    assert_eq!((bench.events(), bench.output()), (vec![], vec![]));
}

#[test]
fn a_late_acknowledgement_after_a_new_start_counts_only_new_frames() {
    let mut bench = Bench::with_outstanding(3);
    bench.connection.suspend(bench.now);
    bench.hear(START_ACT);
    bench.send(2);
    bench.hear("68 04 01 00 04 00");
    assert_eq!(bench.events(), [Event::Started]);
    bench.hear("68 04 01 00 08 00");
    assert_eq!(bench.events(), [Event::Acknowledged(1)]);
}

#[test]
fn a_stop_of_a_suspended_connection_is_confirmed_with_no_event() {
    let mut bench = Bench::with_outstanding(3);
    bench.connection.suspend(bench.now);
    bench.hear(STOP_ACT);
    assert_eq!(bench.says(), STOP_CON);
    assert_eq!(bench.events(), []);
}

#[test]
fn a_takeover_confirms_a_pending_stop() {
    let mut bench = Bench::with_outstanding(3);
    bench.hear(STOP_ACT);
    bench.connection.suspend(bench.now);
    assert_eq!(bench.says(), STOP_CON);
    assert_eq!(bench.events(), []);
}

#[test]
fn a_restarted_connection_whose_window_stays_full_is_closed() {
    let mut bench = Bench::with_outstanding(12);
    bench.connection.suspend(bench.now);
    bench.wait(10_000);
    bench.hear(START_ACT);
    bench.wait(14_999);
    assert_eq!(bench.events(), [Event::Started]);
    bench.wait(1);
    assert_eq!(bench.failure(), "the I frame with N(S) 0 was not acknowledged within t1 (15s)");
}
