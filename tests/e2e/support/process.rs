//! A child process and its log.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::{self, JoinHandle};

use super::wait::{Shared, eventually};

pub const BINARY: &str = env!("CARGO_BIN_EXE_gw104");

/// Killed when dropped. Its log comes through a pipe, which works even when its disk does not.
pub struct Process {
    child: Child,
    log: Shared<Vec<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).split(b'\n');
        let log = Shared::<Vec<String>>::default();
        let filled = log.clone();
        let reader = thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                filled.lock().push(String::from_utf8_lossy(&line).into());
            }
        });
        Self { child, log, reader: Some(reader) }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> Vec<String> {
        self.log.lock().clone()
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        self.complete_log();
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        let status = eventually(|| self.child.try_wait().unwrap()).expect("the process exits");
        self.complete_log();
        status
    }

    fn complete_log(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.join().unwrap();
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
