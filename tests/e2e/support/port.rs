//! The far end of a gateway's serial port: a pseudo-terminal or a terminal server.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::sync::Arc;

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};
use tempfile::TempDir;

/// How long a peer's thread waits for input before it looks for other work.
pub const STEP_MS: u8 = 5;

pub struct Port {
    kind: Kind,
    plugged: bool,
    wire: Option<Arc<File>>,
}

enum Kind {
    /// The folder holds a symbolic link, like those that udev makes for an adapter.
    Terminal(TempDir),
    Server(TcpListener),
}

impl Port {
    pub fn pseudo_terminal() -> Self {
        let mut port =
            Self { kind: Kind::Terminal(TempDir::new().unwrap()), plugged: true, wire: None };
        port.wire();
        port
    }

    pub fn terminal_server() -> Self {
        Self { kind: Kind::Server(listen()), plugged: true, wire: None }
    }

    /// The value of the line's `port` key.
    pub fn name(&self) -> String {
        match &self.kind {
            Kind::Terminal(folder) => folder.path().join("tty").display().to_string(),
            Kind::Server(listener) => format!("tcp://{}", listener.local_addr().unwrap()),
        }
    }

    pub fn set_plugged(&mut self, plugged: bool) {
        self.plugged = plugged;
        self.hang_up();
    }

    /// Ends this use of the port. The next gets a new terminal, because a killed gateway leaves
    /// the old one marked as busy.
    pub fn hang_up(&mut self) {
        if self.wire.take().is_some() && matches!(self.kind, Kind::Terminal(_)) {
            fs::remove_file(self.name()).unwrap();
        }
    }

    pub fn wire(&mut self) -> Option<Arc<File>> {
        if self.wire.is_none() && self.plugged {
            self.wire = match &self.kind {
                Kind::Terminal(_) => Some(open_terminal(&self.name())),
                Kind::Server(listener) => accept(listener),
            }
            .map(Arc::new);
        }
        self.wire.clone()
    }
}

fn open_terminal(link: &str) -> File {
    // Without O_CLOEXEC the gateways of other tests would hold it open.
    let terminal = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&terminal).unwrap();
    unlockpt(&terminal).unwrap();
    // Only the echo is turned off: to make the line raw is the gateway's job.
    let mut settings = tcgetattr(&terminal).unwrap();
    settings.local_flags.remove(LocalFlags::ECHO);
    tcsetattr(&terminal, SetArg::TCSANOW, &settings).unwrap();
    symlink(ptsname_r(&terminal).unwrap(), link).unwrap();
    terminal.as_fd().try_clone_to_owned().unwrap().into()
}

pub fn listen() -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    listener
}

pub fn accept(listener: &TcpListener) -> Option<File> {
    let (stream, _) = listener.accept().ok()?;
    stream.set_nodelay(true).unwrap();
    Some(OwnedFd::from(stream).into())
}

/// What arrives within one step, which may be nothing; `None` once the other end has closed.
pub fn read_step(mut wire: impl Read + AsFd) -> Option<Vec<u8>> {
    if poll(&mut [PollFd::new(wire.as_fd(), PollFlags::POLLIN)], STEP_MS) != Ok(1) {
        return Some(Vec::new());
    }
    let mut buffer = [0; 4096];
    match wire.read(&mut buffer) {
        Ok(len @ 1..) => Some(buffer[..len].to_vec()),
        Err(error) if error.kind() == ErrorKind::Interrupted => Some(Vec::new()),
        _ => None,
    }
}

/// One step of a peer that has nothing to read from.
pub fn idle_step() {
    std::thread::sleep(std::time::Duration::from_millis(STEP_MS.into()));
}
