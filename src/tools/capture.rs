//! Copies the frames of a running gateway into a file for Wireshark, within a bound on its size.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::pcap::Pcap;
use crate::engine::Wire;
use crate::keys::problems::unknown_name;
use crate::runtime;
use crate::settings::{Config, Protocol, Served};
use crate::web::{self, Frame};

pub struct Capture {
    pub output: PathBuf,
    pub max_octets: u64,
    pub duration: Duration,
    /// `None` for all field lines.
    pub line: Option<String>,
    /// Say where it goes, and how to open it.
    pub gives_advice: bool,
}

/// `config` is `None` if the file cannot be read.
pub async fn run(
    capture: Capture,
    state_dir: &Path,
    config: Option<&Config>,
) -> Result<(), String> {
    let line_names: Vec<_> = match config {
        Some(config) => config.lines.iter().map(|line| line.name.clone()).collect(),
        None => web::overview(state_dir)?.lines.into_iter().map(|line| line.name).collect(),
    };
    let old_masters = config.iter().flat_map(|it| &it.old_masters).map(|it| it.name.as_str());
    let names = || line_names.iter().map(String::as_str).chain(old_masters.clone());
    if let Some(name) = capture.line.as_ref().filter(|name| !names().any(|known| known == *name)) {
        return Err(format!("there is no line {name:?}; {}", unknown_name(name, names(), "lines")));
    }
    let termination =
        runtime::termination().map_err(|error| format!("cannot catch signals: {error}"))?;
    let frames = web::fetch(state_dir, "/frames")?;
    let path = capture.output.clone();
    let unwritable = |error: io::Error| format!("cannot write {}: {error}", path.display());
    let file = File::create_new(&path).map_err(unwritable)?;
    let socket = frames.get_ref().try_clone().map_err(unwritable)?;
    _ = socket.set_read_timeout(None);
    if capture.gives_advice {
        _ = writeln!(
            io::stderr(),
            "capturing to {}\n{}",
            path.display(),
            wireshark_settings(config, &capture)
        );
    }

    let patience = capture.duration;
    tokio::spawn(async move {
        _ = tokio::time::timeout(patience, termination).await;
        _ = socket.shutdown(Shutdown::Both);
    });
    let copied =
        tokio::task::spawn_blocking(move || copy(frames, file, &capture, &line_names)).await;
    copied.map_err(io::Error::other).flatten().map_err(unwritable)
}

fn copy(
    frames: BufReader<UnixStream>,
    file: File,
    capture: &Capture,
    line_names: &[String],
) -> io::Result<()> {
    let mut pcap = Pcap::new(file, capture.max_octets)?;
    let (mut written, mut received, mut last, mut full) = (0_u64, 0, 0, false);
    for mut frame in
        frames.lines().map_while(|line| serde_json::from_str::<Frame>(&line.ok()?).ok())
    {
        (received, last) = (received + 1, frame.number);
        let peer = if frame.protocol == Wire::Iec104 {
            frame.source.parse().ok()
        } else if capture.line.as_ref().is_none_or(|name| *name == frame.source) {
            // On an old master's connection, the requests are what the gateway receives.
            frame.sent ^= frame.protocol == Wire::ModbusTcp && !line_names.contains(&frame.source);
            Some(line_address(line_names, &frame.source))
        } else {
            None
        };
        let Some(peer) = peer else { continue };
        full = !pcap.write(&frame, peer)?;
        if full {
            break;
        }
        written += 1;
    }
    let end = if full { "; --max-size is reached" } else { "" };
    _ = writeln!(io::stderr(), "{written} frames written, {} missed{end}", last - received);
    Ok(())
}

/// Wireshark tells Modbus lines apart by address, and requests from replies by port.
fn line_address(line_names: &[String], name: &str) -> SocketAddr {
    let number = line_names.iter().position(|line| line == name).map_or(0, |index| index + 1);
    ((number as u32).to_be_bytes(), 502).into()
}

/// A capture cannot name the dissector of 101, nor its field sizes.
fn wireshark_settings(config: Option<&Config>, capture: &Capture) -> String {
    let lines = config.iter().flat_map(|it| &it.lines).filter_map(|line| match &line.protocol {
        Protocol::Iec101(own) => Some((&line.name, own)),
        _ => None,
    });
    let old_masters =
        config.iter().flat_map(|it| &it.old_masters).filter_map(|master| match &master.served {
            Served::Outstations { settings, .. } => Some((&master.name, settings)),
            Served::Devices(_) => None,
        });
    let chosen =
        lines.chain(old_masters).filter(|it| capture.line.as_ref().is_none_or(|name| name == it.0));
    let settings = chosen.map(|(name, own)| {
        let sizes = [
            ("linkaddr_len", own.link_address_size),
            ("cot_len", own.sizes.cause),
            ("asdu_addr_len", own.sizes.common_address),
            ("asdu_ioa_len", own.sizes.ioa),
        ];
        let options = sizes.map(|(key, size)| format!("-o 'iec60870_101.{key}:{size} octet'"));
        let options = options.join(" ");
        format!("for line {name}, open it with -d rtacser.data,iec60870_101 {options}\n")
    });
    settings.collect::<String>() + "Ctrl-C ends the capture."
}
