//! The real binary, as a process in a folder of its own.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::Master;
use super::wait::eventually;

const FILE: &str = "gateway.yaml";
const LOG: &str = "stderr.log";

/// Killed when dropped. A failing test prints its file and its log.
/// `GW104_ARGS="--log debug --frames"` adds arguments to every `run`.
pub struct Gateway {
    process: Child,
    folder: TempDir,
}

impl Gateway {
    /// Runs the file, and returns once the gateway listens.
    #[track_caller]
    pub fn start(yaml: &str) -> Self {
        let gateway = Self::spawn("run", yaml);
        gateway.address();
        gateway
    }

    /// Starts a subcommand on the file, and does not wait for anything.
    pub fn spawn(subcommand: &str, yaml: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(FILE), yaml).unwrap();
        Self { process: spawn_in(&folder, subcommand), folder }
    }

    /// Kills the process if it still runs, and runs the file again on the same `state_dir`.
    /// The log starts afresh, and the port is a new one.
    #[track_caller]
    pub fn restart(&mut self) {
        self.kill();
        self.process = spawn_in(&self.folder, "run");
        self.address();
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.process.id() as i32), signal).unwrap();
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        eventually(|| self.process.try_wait().unwrap()).expect("the gateway exits")
    }

    /// A started master at 127.0.0.1.
    #[track_caller]
    pub fn master(&self) -> Master {
        let master = self.connect_from("127.0.0.1");
        master.start();
        master
    }

    /// A master at a loopback address that has not sent STARTDT.
    #[track_caller]
    pub fn connect_from(&self, source: &str) -> Master {
        Master::connect(source, self.address())
    }

    /// The whole lines on standard error so far.
    pub fn log(&self) -> Vec<String> {
        let log = fs::read(self.folder.path().join(LOG)).unwrap();
        let log = String::from_utf8_lossy(&log);
        log.split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'))
            .map(Into::into)
            .collect()
    }

    /// The warnings and errors in the log.
    pub fn complaints(&self) -> Vec<String> {
        let complains = |line: &String| line.contains("WARN") || line.contains("ERROR");
        self.log().into_iter().filter(complains).collect()
    }

    /// Waits for a line of the log that holds all these words.
    #[track_caller]
    pub fn expect_log(&self, words: &[&str]) -> String {
        let holds_all = |line: &String| words.iter().all(|word| line.contains(word));
        let ends_the_wait = |line: &String| holds_all(line) || line.contains("panicked");
        let found = eventually(|| self.log().into_iter().find(ends_the_wait));
        let Some(line) = found.filter(holds_all) else {
            panic!("no line of the log holds {words:?}")
        };
        line
    }

    #[track_caller]
    fn address(&self) -> SocketAddr {
        const BEFORE_PORT: &str = "listening on 127.0.0.1:";
        let line = self.expect_log(&[BEFORE_PORT]);
        let (_, rest) = line.split_once(BEFORE_PORT).unwrap();
        let port: String = rest.chars().take_while(char::is_ascii_digit).collect();
        SocketAddr::from(([127, 0, 0, 1], port.parse().unwrap()))
    }
}

fn spawn_in(folder: &TempDir, subcommand: &str) -> Child {
    let extra = std::env::var("GW104_ARGS").ok().filter(|_| subcommand == "run");
    Command::new(env!("CARGO_BIN_EXE_gw104"))
        .args([subcommand, "--config", FILE])
        .args(extra.unwrap_or_default().split_whitespace())
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(File::create(folder.path().join(LOG)).unwrap())
        .spawn()
        .unwrap()
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.kill();
        let log = self.log().join("\n");
        if std::thread::panicking() {
            let yaml = fs::read_to_string(self.folder.path().join(FILE)).unwrap_or_default();
            eprintln!("--- {FILE}\n{yaml}--- log\n{log}");
        } else {
            assert!(!log.contains("panicked"), "the gateway panicked:\n{log}");
        }
    }
}
