//! An outstation and a Modbus device under one common address.

use super::*;
use crate::asdu::Ioa;
use crate::gateway::FromLine;

const DEVICE: StationId = StationId { first_ioa: Ioa(100), ..STATION };
const KEYS: &str = "ioa_range: 1-99}, {name: t, common_address: 513, ioa_range: 100-199,
    modbus: {address: plc}, points: [{ioa: 100, type: scaled, reference: 40001},
    {ioa: 101, type: counter, reference: 40002, mode: C}, {ioa: 102, type: single-command, reference: 00001}]";

impl Bench {
    fn read_device(&mut self) {
        self.gateway.handle_online(DEVICE);
        self.gateway.handle_read(DEVICE, [(0, &[5][..]), (1, &[6])].into_iter());
        self.gateway.handle_line(DEVICE, FromLine::AllRead);
    }
}

fn site() -> Bench {
    let mut bench = Bench::shaping(KEYS, &["01 01 14 01 01 00 01"]);
    bench.read_device();
    bench
}

#[test]
fn an_interrogation_has_one_confirmation_and_one_termination_after_the_slowest_source() {
    let mut bench = Bench::new(&format!("{RTU}, {KEYS}")).started();
    bench.read_device();
    for _ in 0..2 {
        assert_eq!(bench.asked(INTERROGATE), ["100/7 0=QOI=20", "11/20 100=5"]);
    }
    bench.gateway.handle_online(STATION);
    bench.down();
    bench.answer_interrogation(&["01 01 14 01 01 00 01"]);
    assert_eq!(bench.told(), ["1/20 1=on", "100/10 0=QOI=20"].repeat(2));
}

#[test]
fn a_dead_source_gives_its_points_flagged() {
    let mut bench = site();
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.told(), ["1/3 1=on IV NT"]);
    let told = bench.asked("64 01 06 00 FF FF 00 00 00 14");
    assert_eq!(told, ["100/7 0=QOI=20", "1/20 1=on IV NT", "11/20 100=5", "100/10 0=QOI=20"]);
}

#[test]
fn a_source_that_has_never_been_heard_makes_the_termination_negative() {
    let mut bench = Bench::new(&format!("{RTU}, {KEYS}")).started();
    bench.read_device();
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.asked(INTERROGATE), ["100/7 0=QOI=20", "11/20 100=5", "100/-10 0=QOI=20"]);
}

#[test]
fn a_cancelled_interrogation_is_cancelled_for_all_and_confirmed_once() {
    let mut bench = Bench::new(&format!("{RTU}, {KEYS}")).started();
    bench.read_device();
    bench.asked(INTERROGATE);
    let cancel = INTERROGATE.replacen("06", "08", 1);
    assert_eq!(bench.asked(&cancel), ["100/9 0=QOI=20"]);
    assert_eq!(bench.asked(&cancel), ["100/-9 0=QOI=20"]);
    bench.gateway.handle_offline(STATION, "silent");
    assert_eq!(bench.told(), NOTHING);
}

#[test]
fn an_outstation_without_counters_does_not_spoil_their_interrogation() {
    for (refusal, end) in [("6C", "101/10"), ("47", "101/-10")] {
        let mut bench = site();
        assert_eq!(bench.asked("65 01 06 00 01 02 00 00 00 05")[1..], ["15/37 101=6 sequence=0"]);
        assert_eq!(bench.down(), ["65 01 06 01 00 00 05"]);
        assert_eq!(
            bench.relayed(&format!("65 01 {refusal} 01 00 00 05")),
            [format!("{end} 0=RQT=5 FRZ=0")]
        );
    }
}

#[test]
fn a_freeze_is_confirmed_only_when_every_source_has() {
    for (said, expected) in [("07", "101/7"), ("47", "101/-7")] {
        let mut bench = site();
        assert_eq!(bench.asked("65 01 06 00 01 02 00 00 00 45"), NOTHING);
        bench.down();
        assert_eq!(
            bench.relayed(&format!("65 01 {said} 01 00 00 45")),
            [format!("{expected} 0=RQT=5 FRZ=1")]
        );
    }
}

#[test]
fn the_clock_is_confirmed_once_and_reaches_the_outstation() {
    let mut bench = site();
    assert_eq!(bench.asked("67 01 06 00 01 02 00 00 00 00 00 00 08 01 06 1A").len(), 1);
    assert!(bench.down()[0].starts_with("67 01 06"));
}

#[test]
fn a_request_goes_to_the_source_that_owns_its_ioa_and_to_no_other() {
    let (mut bench, command) = (site(), |ioa: u8| format!("2D 01 06 00 01 02 {ioa:02X} 00 00 01"));
    bench.ask(A, &command(102));
    assert_eq!(bench.writes(Ok(())).len(), 1);
    bench.ask(A, &command(99));
    assert_eq!(bench.down(), ["2D 01 06 01 63 00 01"]);
    bench.told();
    assert!(bench.asked(&command(200))[0].starts_with("45/-47"));
    assert_eq!(bench.down(), NOTHING);
}

#[test]
fn an_outstation_cannot_speak_for_its_neighbour() {
    let mut bench = site();
    assert_eq!(bench.relayed("0B 82 03 01 63 00 01 00 00 02 00 00"), ["11/3 99=1"]);
    assert_eq!(bench.concerns(), ["misfit"]);
}

#[test]
fn the_restart_of_one_source_is_announced_and_leaves_the_other_alone() {
    let mut bench = site();
    assert_eq!(bench.relayed("46 01 04 01 00 00 00"), ["70/4 0=COI=0"]);
    assert_eq!(bench.asked(INTERROGATE), ["100/7 0=QOI=20", "11/20 100=5"]);
}

#[test]
fn a_stopped_group_gets_the_present_values_of_both() {
    let mut bench = site();
    bench.gateway.handle_stopped(A);
    [STATION, DEVICE].into_iter().for_each(|it| bench.gateway.handle_offline(it, "silent"));
    bench.gateway.handle_started(A);
    assert_eq!(bench.told(), ["1/3 1=on IV NT", "11/3 100=5 IV NT"]);
}

#[test]
fn a_deactivation_of_parameters_that_one_source_refuses_is_refused() {
    let mut bench = site();
    bench.ask(A, "71 01 08 00 01 02 00 00 00 01");
    bench.down();
    bench.report("71 01 49 01 00 00 01");
    assert_eq!(bench.up(A), ["71 01 49 00 01 02 00 00 00 01"]);
}
