//! Another master's requests, and streams of writes, beside the polls.

use super::rtu::{LINE, bus};
use super::*;

const READ: &str = "03 00 07 00 01";
const WRITE: &str = "06 00 07 00 01";
/// Of an address that the device ignores.
const IGNORED: &str = "03 03 E7 00 01";

/// Unit 1 with six blocks and unit 2 with one, each polled every second.
fn two_units() -> Bench {
    let mut bench = bus(LINE, holding([0, 2, 4, 6, 8, 10]));
    bench.add_unit(2, holding([12]));
    bench.refusal = None;
    bench.run(500);
    bench.requests.clear();
    bench
}

/// Waits for the outcome, as a master does.
fn relay(bench: &mut Bench, unit: u8, pdu: &str) -> String {
    let request = Request::decode(&hex(pdu)).unwrap();
    let time = if matches!(request, Request::Read(_)) { 3000 } else { 1000 };
    bench.relayed += 1;
    bench.client.relay(DeviceId(unit.into()), bench.relayed, request, bench.now + ms(time));
    loop {
        bench.run(1);
        if let Some(end) = bench.events_with("relay").into_iter().find(|it| !it.ends_with("leaves"))
        {
            return end.splitn(3, ' ').last().unwrap().into();
        }
    }
}

fn count(bench: &Bench, pdu: &str) -> usize {
    bench.requests.iter().filter(|request| request.2 == pdu).count()
}

fn longest_gap(bench: &Bench, unit: u8) -> u128 {
    let times =
        [vec![500], bench.times(unit), vec![(bench.now - bench.start).as_millis()]].concat();
    times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
}

#[test]
fn another_masters_stream_of_writes_leaves_the_polls_their_turns() {
    let mut bench = two_units();
    let write = format!("10 00 00 00 0C 18 {}", ["00"; 24].join(" "));
    while bench.now < bench.start + ms(10_000) {
        assert_eq!(relay(&mut bench, 1, &write), "Written");
    }
    assert!(longest_gap(&bench, 2) < 1300, "{:?}", bench.times(2));
}

#[test]
fn a_stream_of_setpoints_leaves_the_polls_their_turns() {
    for between in [1, 25] {
        let mut bench = two_units();
        for ticket in 0..10_000 / between {
            bench.write(ticket.into(), Write::Registers { address: 0, values: vec![1] });
            bench.run(between);
        }
        assert!(longest_gap(&bench, 2) < 3000, "{:?}", bench.times(2));
    }
}

#[test]
fn no_request_leaves_that_could_keep_a_pulse_on() {
    let mut bench = two_units();
    bench.client.expect_pulse(7, ms(5000));
    bench.write(7, Write::Registers { address: 9, values: vec![1] });
    bench.run(100);
    assert_eq!(relay(&mut bench, 1, READ), "Values([107])");
    bench.run(4000);
    assert_eq!(relay(&mut bench, 2, READ), "Values([107])");
    assert!(bench.now > bench.start + ms(5510));
}

#[test]
fn a_unit_that_does_not_answer_keeps_nobody_from_its_neighbour() {
    let mut bench = two_units();
    for _ in 0..5 {
        assert!(!relay(&mut bench, 1, IGNORED).starts_with("Values"));
        assert_eq!(relay(&mut bench, 2, WRITE), "Written");
        assert_eq!(relay(&mut bench, 2, READ), "Values([1])");
    }
}

#[test]
fn a_read_that_is_never_answered_is_seldom_tried_and_recovers() {
    let mut bench = two_units();
    while bench.now < bench.start + ms(60_000) {
        relay(&mut bench, 1, IGNORED);
        bench.run(100);
    }
    assert_eq!(count(&bench, IGNORED), 7);
    assert!(count(&bench, "03 00 00 00 01") > 45);
    bench.device.set(Table::Holding, 999, &[5]);
    bench.run(10_000);
    assert_eq!(relay(&mut bench, 1, IGNORED), "Values([5])");
}

#[test]
fn a_write_need_not_wait_out_the_rest_after_a_slow_read() {
    let slow = DeviceSettings { response_timeout: ms(1000), ..settings() };
    let mut bench = Bench::open(slow, vec![Span { period: ms(500), ..holding([0])[0] }]);
    bench.latency = ms(800);
    bench.run(1000);
    for _ in 0..3 {
        assert!(relay(&mut bench, 1, READ).starts_with("Values"));
        assert_eq!(relay(&mut bench, 1, WRITE), "Written");
    }
}

#[test]
fn even_writes_get_only_half_of_the_time() {
    let mut bench = Bench::online(holding([0]));
    while bench.now < bench.start + ms(20_000) {
        relay(&mut bench, 1, WRITE);
    }
    assert!((950..1060).contains(&count(&bench, WRITE)), "{}", count(&bench, WRITE));
}

#[test]
fn many_reads_that_are_never_answered_leave_the_polls_most_of_their_turns() {
    let mut bench = two_units();
    for low in (0..6).cycle() {
        relay(&mut bench, 1, &format!("03 03 0{low} 00 01"));
        bench.run(100);
        if bench.now > bench.start + ms(60_000) {
            break;
        }
    }
    assert!(count(&bench, "03 00 00 00 01") > 45, "{}", count(&bench, "03 00 00 00 01"));
}

#[test]
fn a_unit_that_dies_during_a_stream_of_setpoints_goes_offline() {
    let mut bench = two_units();
    bench.silent_units.push(2);
    for ticket in 0..600 {
        bench.write(ticket, Write::Registers { address: 0, values: vec![1] });
        bench.run(25);
    }
    assert_eq!(bench.events_with("2 offline").len(), 1);
}

#[test]
fn one_lost_reply_does_not_bar_another_masters_read_of_the_polled_block_for_ever() {
    let mut bench = bus(LINE, holding([7]));
    assert_ne!(bench.transmit(), "");
    bench.run(10_000);
    assert_eq!(relay(&mut bench, 1, READ), "Values([107])");
}
