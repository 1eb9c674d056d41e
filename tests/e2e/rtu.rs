//! Modbus RTU units as 104 stations.

use crate::support::{Bus, Config, Gateway, Master, Point, wait_until};

const READ: (&str, &str) = ("01 03 00 00 00 01 84 0A", "01 03 02 00 64 B9 AF");
const COIL_ON: &str = "01 05 00 04 FF 00 CD FB";
const POINTS: &str = "points: [{ioa: 1, type: scaled, table: holding, address: 0, format: u16}, \
                      {ioa: 7, type: single-command, table: coil, address: 4}]";
const COMMAND: &str = "2D 01 06 00 0A 00 07 00 00 01";
const CONFIRMED: &str = "2D 01 07 00 0A 00 07 00 00 01";
const REFUSED: &str = "2D 01 47 00 0A 00 07 00 00 01";

/// Units 1 and so on as stations 10 and so on, once unit 1 has been read.
fn start(bus: &Bus, keys: &str, units: u16) -> (Master, Gateway) {
    let config = (1..=units).fold(Config::new().bus(bus, keys), |config, unit| {
        let source = format!("modbus: {{line: bus, unit: {unit}, poll: 50ms}}, {POINTS}");
        config.station(9 + unit, &source)
    });
    let gateway = config.start();
    let master = gateway.master();
    master.wait_for_picture(10, &[Point::new(11, 1, "64 00 00")]);
    (master, gateway)
}

#[test]
fn a_unit_is_read_and_commanded_on_each_kind_of_line() {
    let script = [READ, (COIL_ON, COIL_ON)];
    for (bus, keys) in [
        (Bus::serial(false, &script), "response_timeout: 5s"),
        (Bus::serial(true, &script), "response_timeout: 5s, echo: true"),
        (Bus::behind_terminal_server(&script), "response_timeout: 5s"),
    ] {
        let (master, _gateway) = start(&bus, keys, 1);
        master.send(COMMAND);
        assert_eq!(master.expect("2D .."), CONFIRMED);
        assert_eq!(bus.received("01 05 .."), [COIL_ON]);
    }
}

#[test]
fn an_echo_confirms_no_command_and_the_write_is_not_repeated() {
    for echo in [true, false] {
        let bus = Bus::serial(true, &[READ]);
        let (master, gateway) = start(&bus, &format!("echo: {echo}"), 1);
        if !echo {
            gateway.expect_log(&["line bus", "set `echo: true`"]);
        }
        master.send(COMMAND);
        assert_eq!(master.expect("2D .."), REFUSED);
        let polls = bus.received(READ.0).len();
        wait_until("polling goes on", || bus.received(READ.0).len() > polls + 2);
        assert_eq!(bus.received("01 05 .."), [COIL_ON]);
    }
}

#[test]
fn a_stop_takes_the_standby_port_in_time_to_end_a_pulse() {
    const COIL_OFF: &str = "01 05 00 04 00 00 8C 0B";
    let first = Bus::serial(false, &[READ, (COIL_ON, COIL_ON)]);
    let standby = Bus::serial(false, &[READ, (COIL_OFF, COIL_OFF)]);
    let points = POINTS.replace("address: 4", "address: 4, pulse: long, long_pulse: 1h");
    let mut gateway = Config::new()
        .bus(&first, &format!("standby_port: '{}', standby_after: 1h", standby.port))
        .station(10, &format!("modbus: {{line: bus, unit: 1, poll: 1h}}, {points}"))
        .start();
    let master = gateway.master();
    master.wait_for_picture(10, &[Point::new(11, 1, "64 00 00")]);
    master.send(COMMAND);
    master.expect(CONFIRMED);
    gateway.terminate();
    assert_eq!(standby.received("01 05 .."), [COIL_OFF]);
}

#[test]
fn a_unit_is_read_through_noise_and_beside_a_dead_one() {
    let bus = Bus::serial(false, &[(READ.0, "00 FF 03 01"), READ]);
    let (master, gateway) = start(&bus, "retries: 0", 2);
    gateway.expect_log(&["station-11", "no answer in time"]);
    master.wait_for_picture(10, &[Point::new(11, 1, "64 00 00")]);
}
