//! The gateway dials: plainly, and as `config/cellular.yaml` with stand-ins for bearer and modem.

use std::fs;
use std::io::Write;
use std::net::TcpListener;

use nix::sys::signal::Signal;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use crate::support::port::{Port, listen, read_step};
use crate::support::{Device, Gateway, Master, Point, Table, wait_until};

const STARTDT_ACT: &str = "68 04 07 00 00 00";
const STARTDT_CON: &str = "68 04 0B 00 00 00";

/// A port that refuses connections for as long as the socket is kept, and its address.
fn dead_port() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

fn plain(keys: &str, device: &str) -> String {
    format!(
        "version: 1\nstate_dir: state\niec104: {{listen: none, masters: [{{dial: {{{keys}}}}}]}}\n\
         stations: [{{name: a, common_address: 1, modbus: {{address: '{device}'}},\n  \
         points: [{{ioa: 1, type: single, table: coil, address: 0}}]}}]"
    )
}

#[test]
fn the_gateway_dials_the_alternative_survives_a_reload_and_redials() {
    let (server, (_kept, dead)) = (listen(), dead_port());
    let addresses = format!("addresses: ['{dead}', '{}']", server.local_addr().unwrap());
    let gateway = Gateway::spawn("run", &plain(&addresses, &dead));
    let master = Master::accept(&server);
    master.start();
    master.expect("46 01 04 00 01 00 00 00 00 ??");
    gateway.expect_log(&["cannot connect to", &dead, "group"]);
    gateway.reconfigure(&plain(&format!("{addresses}, retry: 50ms"), &dead));
    gateway.signal(Signal::SIGHUP);
    gateway.expect_log(&["reloaded"]);
    assert_eq!(master.interrogate(1).len(), 1);
    assert!(master.u_frames().iter().all(|frame| !frame.matches(STARTDT_ACT)));
    drop(master);
    Master::accept(&server).start();
}

struct Site {
    gateway: Gateway,
    server: TcpListener,
    modem: Port,
    device: Device,
    folder: TempDir,
    _primary: TcpSocket,
}

impl Site {
    /// Each command notes its arguments, and then runs `script`.
    fn new(script: &str, timeout: &str) -> Self {
        let (server, modem, device) = (listen(), Port::pseudo_terminal(), Device::new());
        device.set(1, Table::Holding, 0, &[0; 3]);
        let (folder, (_primary, dead)) = (TempDir::new().unwrap(), dead_port());
        let path = folder.path().display();
        let script = format!("cd {path}\necho \"$@\" >> log\n{script}");
        fs::write(folder.path().join("bearer"), script).unwrap();
        let mut yaml = include_str!("../../config/cellular.yaml").to_owned();
        for (from, to) in [
            ("iec104:", "state_dir: state\niec104:\n  listen: 127.0.0.1:0".into()),
            ("192.0.2.10:2404", dead),
            ("192.0.2.11:2404", server.local_addr().unwrap().to_string()),
            ("192.0.2.50", device.address.to_string()),
            ("/etc/gw104/cellular-bearer.sh", format!("sh, {path}/bearer")),
            ("interface: wwan0", format!("statistics: {path}")),
            ("/dev/ttyUSB3", format!("{}\n          guard_time: 20ms", modem.name())),
            ("timeout: 90s", format!("timeout: {timeout}")),
            ("retry: 1m", "retry: 50ms".into()),
            ("poll: 1s", "poll: 50ms".into()),
        ] {
            assert!(yaml.contains(from), "{from}");
            yaml = yaml.replace(from, &to);
        }
        Self { gateway: Gateway::start(&yaml), server, modem, device, folder, _primary }
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.folder.path().join(file)).unwrap_or_default()
    }

    #[track_caller]
    fn answer(&self, reason: &str) -> Master {
        let master = Master::accept(&self.server);
        master.expect_u_frame(STARTDT_ACT);
        master.send_raw(STARTDT_CON);
        assert!(master.expect("..").matches(&format!("46 01 04 00 AD BC 00 00 00 {reason}")));
        master
    }

    #[track_caller]
    fn end(&self, master: Master) {
        let is_read = |point: &Point| point.type_id != 1 || point.value.matches("00");
        wait_until("the device is read", || master.interrogate(0xBCAD).iter().all(is_read));
        master.round_trip();
        drop(master);
        wait_until("the bearer is down", || self.read("log").ends_with("down\n"));
    }

    #[track_caller]
    fn ring(&mut self, address: &str) {
        let wire = self.modem.wire().unwrap();
        let connect = format!("\r\nCONNECT 9600\r\n{address}");
        let script = [("\r\nRING\r\n", "ATA\r"), (&connect, &format!("{address}+++ATH\r"))];
        for (said, expected) in script {
            (&*wire).write_all(said.as_bytes()).unwrap();
            let mut heard = Vec::new();
            wait_until(expected, || {
                heard.extend(read_step(&*wire).unwrap());
                heard.len() >= expected.len()
            });
            assert_eq!(String::from_utf8_lossy(&heard), expected);
        }
        (&*wire).write_all(b"\r\nOK\r\n").unwrap();
    }
}

#[test]
fn a_wake_up_call_and_a_change_each_raise_the_bearer_and_dial() {
    let mut site = Site::new("", "20s");
    site.end(site.answer("00"));
    site.gateway.expect_log(&["waiting for wake-up calls"]);
    let before = site.read("log");
    site.ring("0x0001");
    site.gateway.expect_log(&["ignored a wake-up call for common address 1"]);
    assert_eq!(site.read("log"), before);
    site.ring("0xBCAD");
    site.end(site.answer("21"));
    assert_eq!(site.read("log"), before + "up\nfirewall 0.0.0.0\ndown\n");
    site.device.set(1, Table::Holding, 0, &[4]);
    site.answer("22").expect("1E 01 03 00 AD BC 0C 00 00 01 ..");
}

#[test]
fn the_bytes_of_the_interface_reach_the_service_objects() {
    let site = Site::new("[ $1 != up ] || { echo 300 > tx_bytes; echo 5 > rx_bytes; }", "20s");
    let points = site.answer("00").interrogate(0xBCAD);
    assert_eq!([&points[1], &points[2]].map(|point| point.value.number(0, 4)), [300, 5]);
}

#[test]
fn a_command_that_hangs_is_killed_with_its_children_logged_and_retried() {
    let hang = "[ $1 = up -a ! -e child ] || exit 0\nsleep 100 &\necho $! > child\nexec yes busy";
    let site = Site::new(hang, "1s");
    let line = site.gateway.expect_log(&["bearer `up` failed", "timed out after 1s", "busy"]);
    assert!(line.len() < 1000, "{line}");
    site.answer("00");
    assert!(site.read("log").contains("up\ndown\nrestart\nup\n"));
    let state = format!("/proc/{}/stat", site.read("child").trim().parse::<u32>().unwrap());
    let is_alive = || fs::read_to_string(&state).is_ok_and(|state| !state.contains(") Z"));
    wait_until("the child is dead", || !is_alive());
}

#[test]
fn a_command_that_fails_is_logged_with_its_output() {
    let site = Site::new("[ $1 != up ] || { echo no SIM >&2; exit 3; }", "20s");
    site.gateway.expect_log(&["bearer `up` failed", "exit status: 3", "no SIM"]);
}
