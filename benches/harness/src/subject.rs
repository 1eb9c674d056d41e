//! The process that is measured.

use std::fs;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use nix::time::ClockId;
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::field::{Field, Layout};
use crate::master::Master;
use crate::report::wait_until;

pub const GROUPS: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Gateway,
    /// The gateway on a disk whose syncs take 10 ms longer.
    SlowDisk,
    /// The gateway, acknowledging with E5 on a balanced line as the bridge does.
    ShortAck,
    /// The gateway with `pack_events: false`.
    Unpacked,
    Bridge,
    /// The bridge, waiting for one sync of each ASDU.
    SyncingBridge,
}

impl Kind {
    fn is_bridge(self) -> bool {
        matches!(self, Self::Bridge | Self::SyncingBridge)
    }
}

pub struct Subject {
    pub port: u16,
    _folder: TempDir,
    command: Command,
    process: Child,
}

pub fn baseline(file: &str) -> PathBuf {
    PathBuf::from(std::env::var("GW104_BASELINE").expect("start it with benches/run")).join(file)
}

/// Below the ephemeral range, where a master that tries too early could take it or connect to itself.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(20_000);
    let mut ports = std::iter::repeat_with(|| NEXT.fetch_add(1, Ordering::Relaxed));
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

impl Subject {
    pub fn spawn(mut command: Command, port: u16, folder: TempDir) -> Self {
        command.current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null());
        Self { port, _folder: folder, process: command.spawn().unwrap(), command }
    }

    /// `rest` is the file after `iec104`. All that it does not set is on its default.
    pub fn gateway(kind: Kind, groups: u8, rest: &str, folder: TempDir) -> Self {
        let keys = if kind == Kind::Unpacked { ", pack_events: false" } else { "" };
        let masters: Vec<_> =
            (1..=groups).map(|n| format!("{{name: g{n}, allow: [127.0.0.{n}]{keys}}}")).collect();
        let (port, masters) = (free_port(), masters.join(", "));
        let head = format!(
            "version: 1\nstate_dir: state\niec104: {{listen: '127.0.0.1:{port}', masters: [{masters}]}}"
        );
        fs::write(folder.path().join("gw.yaml"), format!("{head}\n{rest}")).unwrap();
        let mut command = Command::new(fs::canonicalize(std::env::var("GW104").unwrap()).unwrap());
        command.args(["run", "--config", "gw.yaml"]);
        if kind == Kind::SlowDisk {
            command.env("LD_PRELOAD", baseline("slow_sync.so"));
        }
        Self::spawn(command, port, folder)
    }

    /// On lines that are all alike, with a reply timeout of 200 ms. `others` are further stations.
    pub fn on_lines(kind: Kind, fields: &[Field], groups: u8, others: &str) -> Self {
        let Layout { balanced, stations, baud, .. } = fields[0].layout;
        let (mode, baud) =
            (if balanced { "balanced" } else { "unbalanced" }, baud.unwrap_or(115_200));
        let folder = TempDir::new().unwrap();
        if kind.is_bridge() {
            let (mut command, port) = (Command::new(baseline("bridge")), free_port());
            command.args([
                port.to_string(),
                baud.to_string(),
                "200".into(),
                mode.into(),
                stations.to_string(),
            ]);
            command.args(fields.iter().map(|field| &field.path));
            command.envs((kind == Kind::SyncingBridge).then_some(("BRIDGE_SYNC", "1")));
            return Self::spawn(command, port, folder);
        }
        let (mut lines, mut listed) = (String::new(), String::new());
        for (index, field) in (0..).zip(fields) {
            let keys = format!("protocol: iec101-{mode}, baud: {baud}, response_timeout: 200ms");
            let ack = if kind == Kind::ShortAck { ", ack_with_e5: true" } else { "" };
            lines += &format!("  l{index}: {{port: {}, {keys}{ack}}}\n", field.path.display());
            for (link, address) in (1..=stations).map(|link| (link, index * stations + link)) {
                let source = format!("iec101: {{line: l{index}, link_address: {link}}}");
                listed +=
                    &format!("  - {{name: s{address}, common_address: {address}, {source}}}\n");
            }
        }
        Self::gateway(kind, groups, &format!("lines:\n{lines}stations:\n{listed}{others}"), folder)
    }

    pub fn restart(&mut self) {
        self.kill();
        self.process = self.command.spawn().unwrap();
    }

    pub fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    fn proc(&self, file: &str) -> PathBuf {
        format!("/proc/{}/{file}", self.pid()).into()
    }

    /// Processor time of all its threads, also those that have ended, to the nanosecond.
    pub fn cpu_ns(&self) -> u64 {
        let clock = ClockId::pid_cpu_clock_id(Pid::from_raw(self.pid() as i32)).unwrap();
        Duration::from(clock.now().unwrap()).as_nanos() as u64
    }

    /// `VmHWM` for the peak, or `VmRSS`.
    pub fn mebibytes(&self, key: &str) -> f64 {
        let status = fs::read_to_string(self.proc("status")).unwrap();
        let line = status.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }

    /// What it has caused the kernel to write to a disk.
    pub fn disk_bytes(&self) -> u64 {
        let counts = fs::read_to_string(self.proc("io")).unwrap();
        counts.lines().find_map(|line| line.strip_prefix("write_bytes: ")?.parse().ok()).unwrap()
    }

    pub fn descriptors(&self) -> usize {
        fs::read_dir(self.proc("fd")).unwrap().count()
    }
}

impl Drop for Subject {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A subject between lines that are up and masters that are started.
pub struct Site {
    pub masters: Vec<Master>,
    pub subject: Subject,
    pub fields: Vec<Field>,
}

impl Site {
    pub fn start(kind: Kind, layout: Layout, lines: u8, groups: u8) -> Self {
        Self::with_others(kind, layout, lines, groups, "")
    }

    pub fn with_others(kind: Kind, layout: Layout, lines: u8, groups: u8, others: &str) -> Self {
        let fields: Vec<_> =
            (0..lines).map(|index| Field::start(layout, index * layout.stations)).collect();
        let subject = Subject::on_lines(kind, &fields, groups, others);
        let masters: Vec<_> = (0..groups).map(|group| Master::start(subject.port, group)).collect();
        let stations = u64::from(layout.stations);
        let is_up = |field: &Field| {
            let state = field.state();
            if layout.balanced {
                state.frames_seen >= 3
            } else {
                state.polls_answered >= 4 * stations
            }
        };
        wait_until("the lines are up", || fields.iter().all(is_up));
        if !kind.is_bridge() {
            masters[0].interrogate(0xFFFF, stations * u64::from(lines));
        }
        Self { masters, subject, fields }
    }

    pub fn set_load(&self, load: Option<crate::field::Load>) {
        self.fields.iter().for_each(|field| field.state().load = load);
    }

    pub fn sent(&self) -> u64 {
        self.fields.iter().map(Field::sent).sum()
    }

    pub fn changes(&self) -> u64 {
        self.masters.iter().map(|master| master.heard().changes).min().unwrap_or(0)
    }
}
