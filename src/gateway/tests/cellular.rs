//! The application side of `config/cellular.yaml`.

use super::*;
use crate::gateway::{BearerEvent, FromLine};

const OUTPOST: CommonAddress = CommonAddress(0xBCAD);
const INTERROGATE: &str = "64 01 06 00 AD BC 00 00 00 14";
const START: &str = "E8 03 00 0D 4A 03 1A";

/// The device holds these three registers.
fn read(bench: &mut Bench, [bits, pressure, battery]: [u16; 3]) {
    let words = [bits, bits, bits, pressure, battery];
    bench.gateway.handle_read(StationId::alone(OUTPOST), words.chunks(1).enumerate());
}

/// A connection with these requests. Returns all that the master gets.
fn exchange(bench: &mut Bench, reason: u8, requests: &[&str]) -> Vec<String> {
    bench.gateway.handle_bearer(OUTPOST, BearerEvent::Up);
    bench.gateway.handle_bearer(OUTPOST, BearerEvent::Connecting);
    bench.gateway.begin_exchange(A, reason);
    bench.gateway.handle_started(A);
    let mut received = bench.up(A);
    for request in requests {
        received.extend(bench.answers(A, request));
    }
    bench.gateway.handle_stopped(A);
    bench.gateway.handle_left(A);
    bench.gateway.handle_bearer(OUTPOST, BearerEvent::Bytes { sent: 1500, received: 300 });
    bench.gateway.handle_bearer(OUTPOST, BearerEvent::Down);
    assert!(!bench.gateway.wants_call(A));
    received
}

/// After the first exchange, in which the master has set the clock and interrogated.
fn outpost() -> Bench {
    let text = include_str!("../../../config/cellular.yaml");
    let config = config::parse(text, Path::new("config/cellular.yaml")).unwrap();
    let mut bench = Bench::on(MemoryDisk::default(), config);
    bench.pass(seconds(0));
    bench.gateway.handle_online(StationId::alone(OUTPOST));
    read(&mut bench, [0, 1, 2]);
    bench.gateway.handle_line(StationId::alone(OUTPOST), FromLine::AllRead);
    let set_clock = format!("67 01 06 00 AD BC 00 00 00 {START}");
    assert_eq!(
        exchange(&mut bench, 34, &[&set_clock, INTERROGATE])[..2],
        [
            "46 01 04 00 AD BC 00 00 00 00",
            &format!("21 01 03 00 AD BC 01 00 00 00 00 00 0C 00 {START}"),
        ]
    );
    bench
}

#[test]
fn a_check_in_brings_the_pressure_and_its_interrogation_the_rest() {
    let mut bench = outpost();
    read(&mut bench, [0, 5, 6]);
    assert!(!bench.gateway.wants_call(A));
    assert_eq!(
        exchange(&mut bench, 32, &[INTERROGATE]),
        [
            "46 01 04 00 AD BC 00 00 00 20",
            &format!("23 01 03 00 AD BC 64 00 00 05 00 00 {START}"),
            "64 01 07 00 AD BC 00 00 00 14",
            &format!(
                "21 04 14 00 AD BC 01 00 00 00 00 00 00 00 {START} 02 00 00 00 08 00 00 00 {START} \
                 03 00 00 00 04 00 00 00 {START} 04 00 00 00 00 00 00 00 {START}"
            ),
            "01 83 14 00 AD BC 0A 00 00 00 00 00",
            "0B 82 14 00 AD BC 64 00 00 05 00 00 06 00 00",
            "64 01 0A 00 AD BC 00 00 00 14",
        ]
    );
}

#[test]
fn an_open_door_calls_for_its_status_bit_even_when_its_point_is_silenced() {
    let mut bench = outpost();
    exchange(&mut bench, 33, &["71 01 06 00 AD BC 0B 00 00 82"]);
    read(&mut bench, [2, 1, 2]);
    assert!(bench.gateway.wants_call(A));
    assert_eq!(
        exchange(&mut bench, 34, &[]),
        [
            "46 01 04 00 AD BC 00 00 00 22",
            &format!("21 01 03 00 AD BC 01 00 00 00 00 00 10 00 {START}"),
        ]
    );
}
