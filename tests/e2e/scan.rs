//! `gw104 scan` and `gw104 simulate`, against each other and against the gateway.

use std::fs;
use std::io::{Read, Write};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serialport::{SerialPort, TTYPort};
use tempfile::NamedTempFile;

use crate::support::wait::Worker;
use crate::support::{BINARY, Gateway, Process, wait_until};

/// Two pseudo-terminals, joined. Octets pass only while both are set to the same speed.
struct Cable {
    _workers: [Worker; 2],
    ends: [TTYPort; 2],
}

impl Cable {
    fn new() -> Self {
        let [(near, near_end), (far, far_end)] = [(); 2].map(|()| TTYPort::pair().unwrap());
        Self { _workers: [carry(&near, &far), carry(&far, &near)], ends: [near_end, far_end] }
    }
}

fn carry(from: &TTYPort, to: &TTYPort) -> Worker {
    let [mut from, mut to] = [from, to].map(|end| end.try_clone_native().unwrap());
    Worker::repeat(move || {
        let mut buffer = [0; 512];
        if let Ok(count) = from.read(&mut buffer)
            && from.baud_rate().unwrap() == to.baud_rate().unwrap()
        {
            _ = to.write_all(&buffer[..count]);
        }
    })
}

struct Tool {
    process: Process,
    output: NamedTempFile,
}

impl Tool {
    fn start(arguments: &str, port: &TTYPort) -> Self {
        let output = NamedTempFile::new().unwrap();
        let mut command = Command::new(BINARY);
        command.args(arguments.split(' ')).args(["--port", &port.name().unwrap()]);
        Self { process: Process::spawn(command.stdout(output.reopen().unwrap())), output }
    }

    #[track_caller]
    fn expect_log(&self, text: &str) {
        wait_until(text, || self.process.log().iter().any(|line| line.contains(text)));
    }

    fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }
}

fn simulate(arguments: &str, cable: &Cable) -> Tool {
    let tool = Tool::start(&format!("simulate {arguments}"), &cable.ends[1]);
    tool.expect_log("Simulating");
    tool
}

fn gateway(yaml: &str) -> Gateway {
    Gateway::start(&yaml.replace("iec104:\n", "state_dir: state\niec104:\n  listen: 127.0.0.1:0\n"))
}

#[test]
fn the_gateway_runs_on_what_scan_prints() {
    for (arguments, stations) in [("2,4", &[2, 4][..]), ("9 --balanced", &[9])] {
        let cable = Cable::new();
        let _field = simulate(&format!("--link-addresses {arguments}"), &cable);
        let mut scan =
            Tool::start("scan --link-addresses 1-5 --response-timeout 300ms", &cable.ends[0]);
        assert!(scan.process.wait_for_exit().success(), "{:#?}", scan.process.log());
        scan.expect_log("M_EI_NA_1");
        assert_eq!(scan.output().matches("# 7 points").count(), stations.len());

        let gateway = gateway(&scan.output());
        let master = gateway.master();
        for &station in stations {
            wait_until("a picture", || {
                master.try_interrogate(station).is_some_and(|it| it.len() == 7)
            });
        }
    }
}

#[test]
fn scan_finds_a_speed_that_is_not_the_first() {
    let cable = Cable::new();
    let _field = simulate("--baud 19200 --link-addresses 1", &cable);
    let mut scan = Tool::start("scan --link-addresses 1 --response-timeout 200ms", &cable.ends[0]);
    assert!(scan.process.wait_for_exit().success());
    assert!(scan.output().contains("baud: 19200\n"), "{}", scan.output());
}

#[test]
fn the_gateway_runs_on_what_simulate_prints() {
    let cable = Cable::new();
    let field = simulate("--link-addresses 300", &cable);
    let gateway = gateway(&field.output().replace("/dev/ttyUSB0", &cable.ends[0].name().unwrap()));
    let master = gateway.master();
    wait_until("a picture", || master.try_interrogate(300).is_some_and(|it| it.len() == 7));
    field.expect_log("C_IC_NA_1");
}

#[test]
fn an_interrupted_scan_prints_what_it_has_and_fails() {
    let cable = Cable::new();
    let _field = simulate("--link-addresses 1", &cable);
    let mut scan = Tool::start("scan --baud 9600 --response-timeout 300ms", &cable.ends[0]);
    scan.expect_log("Looking for more");
    kill(Pid::from_raw(scan.process.id() as i32), Signal::SIGINT).unwrap();
    assert!(!scan.process.wait_for_exit().success());
    scan.expect_log("M_EI_NA_1");
    assert!(scan.output().contains("incomplete") && scan.output().contains("# 7 points"));
}

#[test]
fn scan_fails_with_advice_on_a_silent_line() {
    let cable = Cable::new();
    let mut scan = Tool::start("scan --baud 9600 --link-addresses 1", &cable.ends[0]);
    assert!(!scan.process.wait_for_exit().success());
    scan.expect_log("check TxD and RxD");
    assert_eq!(scan.output(), "");
}
