use super::*;

#[test]
fn t1_runs_from_the_sending_of_each_frame() {
    let mut bench = Bench::with_outstanding(1);
    bench.wait(5_000);
    bench.send(1);
    bench.wait(9_000);
    bench.hear("68 04 01 00 02 00");
    bench.wait(5_999);
    assert_eq!(bench.events(), [Event::Acknowledged(1)]);
    bench.wait(1);
    assert_eq!(bench.failure(), "the I frame with N(S) 1 was not acknowledged within t1 (15s)");
}

#[test]
fn t1_bounds_a_start() {
    let mut bench = Bench::new(Role::Controlling);
    bench.connection.start(bench.now);
    bench.wait(15_000);
    assert_eq!(bench.failure(), "STARTDT act was not confirmed within t1 (15s)");
}

#[test]
fn t1_bounds_a_stop() {
    let mut bench = Bench::started();
    bench.connection.stop(bench.now);
    bench.wait(15_000);
    assert_eq!(bench.failure(), "STOPDT act was not confirmed within t1 (15s)");
}

#[test]
fn t2_runs_from_the_oldest_unacknowledged_frame() {
    let mut bench = Bench::started();
    bench.hear(&data("00 00 00 00"));
    bench.wait(6_000);
    bench.hear(&data("02 00 00 00"));
    bench.wait(3_999);
    assert_eq!(bench.says(), "");
    bench.wait(1);
    assert_eq!(bench.says(), "68 04 01 00 04 00");
}

#[test]
fn silence_is_tested_every_t3_even_while_stopped() {
    let mut bench = Bench::new(Role::Controlled);
    for _ in 0..3 {
        bench.wait(19_999);
        assert_eq!(bench.says(), "");
        bench.wait(1);
        assert_eq!(bench.says(), TEST_ACT);
        bench.hear(TEST_CON);
    }
    assert_eq!(bench.events(), []);
}

#[test]
fn an_unanswered_test_ends_the_connection() {
    let mut bench = Bench::started();
    bench.wait(34_999);
    assert_eq!((bench.says(), bench.events()), (TEST_ACT.to_owned(), vec![]));
    bench.wait(1);
    assert_eq!(bench.failure(), "TESTFR act was not confirmed within t1 (15s)");
}

#[test]
fn a_whole_frame_restarts_t3_and_a_part_of_one_does_not() {
    let mut bench = Bench::started();
    bench.wait(10_000);
    bench.hear("68 04 01 00 00 00");
    let deadline = bench.now + ms(20_000);
    bench.wait(10_000);
    bench.hear("68 04");
    assert_eq!(bench.connection.next_deadline(), Some(deadline));
}

#[test]
fn a_clock_set_an_hour_ahead_fires_no_timer() {
    let mut bench = Bench::with_outstanding(1);
    let deadline = bench.connection.next_deadline();
    bench.hear("68 14 00 00 00 00 67 01 06 00 01 00 00 00 00 00 00 00 0C 01 01 1A");
    bench.hear("68 14 02 00 00 00 67 01 06 00 01 00 00 00 00 00 00 00 0D 01 01 1A");
    bench.connection.handle_timeout(bench.now);
    assert!(matches!(bench.events()[..], [Event::Received(_), Event::Received(_)]));
    assert_eq!(bench.says(), "");
    bench.send(1);
    assert_eq!(bench.connection.next_deadline(), deadline);
}
