//! The socket over which tools such as `gw104 status` and `gw104 force` reach a running gateway.
//!
//! Its name is abstract, so it needs no writable disk and leaves no file behind. Such a name has
//! no permissions, so each end checks the other's user.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::geteuid;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::Overview;

const PATIENCE: Duration = Duration::from_secs(10);

/// The socket of the gateway on this `state_dir`, and the folder's owner.
fn address(state_dir: &Path) -> io::Result<(SocketAddr, u32)> {
    let folder = state_dir.metadata()?;
    let name = format!("gw104/{}-{}", folder.dev(), folder.ino());
    Ok((SocketAddr::from_abstract_name(name)?, folder.uid()))
}

pub fn bind(state_dir: &Path) -> io::Result<UnixListener> {
    let listener = UnixListener::bind_addr(&address(state_dir)?.0)?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

pub fn is_trusted(uid: u32) -> bool {
    uid == 0 || uid == geteuid().as_raw()
}

/// The body of the running gateway's answer for `path`.
pub fn fetch(state_dir: &Path, path: &str) -> Result<BufReader<UnixStream>, String> {
    exchange(state_dir, &format!("GET {path} HTTP/1.0\r\n\r\n"))
}

pub fn overview(state_dir: &Path) -> Result<Overview, String> {
    parsed(fetch(state_dir, "/api/status")?)
}

fn parsed<T: DeserializeOwned>(answer: impl Read) -> Result<T, String> {
    serde_json::from_reader(answer)
        .map_err(|error| format!("cannot read the gateway's answer: {error}"))
}

/// Sends `question` to `path`. Both it and the answer are JSON.
pub fn ask<T: DeserializeOwned>(
    state_dir: &Path,
    path: &str,
    question: &impl Serialize,
) -> Result<T, String> {
    let body = serde_json::to_string(question).map_err(|error| error.to_string())?;
    let head = format!("content-type: application/json\r\ncontent-length: {}", body.len());
    parsed(exchange(state_dir, &format!("POST {path} HTTP/1.0\r\n{head}\r\n\r\n{body}"))?)
}

fn exchange(state_dir: &Path, request: &str) -> Result<BufReader<UnixStream>, String> {
    let folder = state_dir.display();
    let absent = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            format!("no gateway is running on {folder}, its `state_dir`")
        }
        io::ErrorKind::PermissionDenied => format!("no permission to look at {folder}; try sudo"),
        _ => format!("cannot reach the gateway on {folder}: {error}"),
    };
    let (address, owner) = address(state_dir).map_err(absent)?;
    let mut stream = UnixStream::connect_addr(&address).map_err(absent)?;
    let server = getsockopt(&stream, PeerCredentials).map_err(|error| absent(error.into()))?.uid();
    if !is_trusted(server) && server != owner {
        return Err(format!("user {server} answers for {folder}, but does not own it"));
    } else if !geteuid().is_root() && geteuid().as_raw() != server {
        return Err("only root and the gateway's own user may ask it; try sudo".into());
    }
    stream.set_read_timeout(Some(PATIENCE)).map_err(absent)?;
    stream.write_all(request.as_bytes()).map_err(absent)?;
    let mut answer = BufReader::new(stream);
    let head = answer
        .by_ref()
        .take(4096)
        .lines()
        .take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    match head.collect::<io::Result<Vec<_>>>().map_err(absent)?.first() {
        Some(status) if status.contains(" 200 ") => Ok(answer),
        Some(status) if status.contains(" 404 ") => {
            Err(format!("the gateway on {folder} is an older release; restart it"))
        }
        _ => Err(format!("the gateway on {folder} does not answer")),
    }
}
