//! The keys that a line and an old master's port have in common.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::hardware;
use super::timing::Timing;
use crate::asdu::Sizes;
use crate::config::network::endpoint;
use crate::iec101::{self, Mode};
use crate::keys::claims::Claims;
use crate::keys::section::{Key, Section};
use crate::keys::values::{self, HOUR, boolean, duration, integer, millis, seconds, word};
use crate::settings::{Endpoint, Parity, Rts, SerialPort, character_time};

const PARITIES: [(&str, Parity); 3] =
    [("even", Parity::Even), ("odd", Parity::Odd), ("none", Parity::None)];

pub const PROTOCOLS: [(&str, Kind); 4] = [
    ("iec101-unbalanced", Kind::Iec101(Mode::Unbalanced)),
    ("iec101-balanced", Kind::Iec101(Mode::Balanced)),
    ("modbus-rtu", Kind::ModbusRtu),
    ("modbus-ascii", Kind::ModbusAscii),
];
pub const IEC101_KEYS: [&str; 8] = [
    "link_address_size",
    "cot_size",
    "common_address_size",
    "ioa_size",
    "max_frame_length",
    "dir",
    "link_test_every",
    "ack_with_e5",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Iec101(Mode),
    ModbusRtu,
    ModbusAscii,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Target {
    Device(PathBuf),
    Tcp(String),
}

pub struct Wiring {
    pub kind: Option<Kind>,
    baud: u32,
    parity: Parity,
    data_bits: u8,
    stop_bits: u8,
    rts: Option<Rts>,
    pub echo: bool,
    pub only_listens: bool,
    /// As given, where `link` has what RTS adds.
    pub timing: Timing,
    pub link: iec101::Settings,
}

impl Wiring {
    pub fn usual() -> Self {
        let Timing { response_timeout, retries, pause } = Timing::LINE;
        let link = iec101::Settings {
            mode: Mode::Balanced,
            link_address_size: 1,
            sizes: Sizes { cause: 1, common_address: 1, ioa: 2 },
            character_time: Duration::ZERO,
            lead: Duration::ZERO,
            response_timeout,
            retries,
            max_frame_length: 255,
            pause,
            dir: true,
            acknowledges_with_e5: false,
            link_test_every: seconds(5),
        };
        Self {
            kind: None,
            baud: 9600,
            parity: Parity::Even,
            data_bits: 8,
            stop_bits: 1,
            rts: None,
            echo: false,
            only_listens: false,
            timing: Timing::LINE,
            link,
        }
    }

    /// Keys that are left out are as in `like`, except those of the port's own hardware.
    pub fn read(section: &mut Section<'_>, kind: Option<Kind>, like: &Self) -> Self {
        let timing = Timing::read(section, like.timing);
        let baud = section.or("baud", like.baud, integer(50..=4_000_000));
        let parity = section.or("parity", like.parity, parity);
        let usual_bits = if kind == Some(Kind::ModbusAscii) { 7 } else { 8 };
        let data_bits = section.or("data_bits", usual_bits, integer(7..=8));
        let stop_bits = section.or("stop_bits", like.stop_bits, integer(1..=2));
        let echo = section.or("echo", false, boolean);
        let rts = hardware::rts(section, echo);
        let (lead, tail) = rts.map(|rts| (rts.lead, rts.tail)).unwrap_or_default();
        let link = iec101::Settings {
            mode: if let Some(Kind::Iec101(mode)) = kind { mode } else { Mode::Balanced },
            character_time: character_time(baud, data_bits, parity, stop_bits),
            lead,
            response_timeout: timing.response_timeout,
            retries: timing.retries,
            // The next frame cannot start while the transmitter is still on for the last.
            pause: timing.pause.max(tail),
            ..link(section, &like.link)
        };
        let only_listens = false;
        Self { kind, baud, parity, data_bits, stop_bits, rts, echo, only_listens, timing, link }
    }

    /// Call it when the section is closed.
    pub fn check(&self, section: &mut Section<'_>) {
        if self.data_bits == 7 && self.kind.is_some_and(|kind| kind != Kind::ModbusAscii) {
            let message = "only `protocol: modbus-ascii` works with 7 `data_bits`; use 8";
            section.reject("data_bits", message);
        }
        if self.link.mode == Mode::Unbalanced {
            section.forbid(&["dir", "link_test_every"], "on an unbalanced line");
            if self.link.link_address_size == 0 {
                let message = "`link_address_size` cannot be 0 on an unbalanced line; use 1 or 2";
                section.reject("link_address_size", message);
            }
        }
    }

    /// The port that `key` names, which nothing else may then have.
    pub fn claim(
        &self,
        target: Target,
        key: Key,
        section: &mut Section<'_>,
        ports: &mut Claims<Target>,
        folder: &Path,
    ) -> Endpoint {
        let path = match target {
            Target::Device(path) => path,
            Target::Tcp(endpoint) => {
                ports.unique(Target::Tcp(endpoint.clone()), section, key);
                return Endpoint::Tcp(endpoint);
            }
        };
        if is_windows_port(&path) && !folder.join(&path).exists() {
            let message = format!(
                "`{key}` has a Windows name; here a serial port is such as /dev/ttyS1 or /dev/ttyUSB0"
            );
            section.notice(section.line_of(key), &message);
        }
        let path = folder.join(path);
        // A link under /dev/serial and the device behind it are one port.
        let device = path.canonicalize().unwrap_or_else(|_| path.clone());
        ports.unique(Target::Device(device), section, key);
        let Self { baud, parity, stop_bits, rts, only_listens, .. } = *self;
        Endpoint::Serial(SerialPort {
            path,
            baud,
            parity,
            stop_bits,
            seven_bits: self.data_bits == 7,
            character_time: self.link.character_time,
            rts,
            only_listens,
        })
    }
}

fn link(section: &mut Section<'_>, like: &iec101::Settings) -> iec101::Settings {
    let (sizes, period) = (like.sizes, duration(millis(10)..=HOUR));
    iec101::Settings {
        link_address_size: section.or("link_address_size", like.link_address_size, integer(0..=2)),
        sizes: Sizes {
            cause: section.or("cot_size", sizes.cause, integer(1..=2)),
            common_address: section.or("common_address_size", sizes.common_address, integer(1..=2)),
            ioa: section.or("ioa_size", sizes.ioa, integer(1..=3)),
        },
        // It limits one direction, and the gateway sends to an old master in the other.
        max_frame_length: section.or("max_frame_length", 255, integer(32..=255)),
        dir: section.or("dir", u8::from(like.dir), integer(0..=1)) == 1,
        acknowledges_with_e5: section.or("ack_with_e5", like.acknowledges_with_e5, boolean),
        link_test_every: section.or("link_test_every", like.link_test_every, period),
        ..like.clone()
    }
}

/// Manuals write the whole character as `8E1`.
fn parity(text: &str) -> Result<Parity, String> {
    let by_letter = |letter: &u8| {
        PARITIES
            .iter()
            .map(|it| it.0)
            .find(|name| name.as_bytes()[0] == letter.to_ascii_lowercase())
    };
    let advice = match text.replace(['-', ',', ' ', '/'], "").as_bytes() {
        [data @ (b'7' | b'8'), letter, stop @ (b'1' | b'2')] => by_letter(letter).map(|name| {
            let (data, stop) =
                (if *data == b'7' { ", `data_bits: 7`" } else { "" }, char::from(*stop));
            format!("write `parity: {name}`{data} and `stop_bits: {stop}`")
        }),
        [letter] => by_letter(letter).map(|name| format!("write `parity: {name}`")),
        _ => None,
    };
    advice.map_or_else(|| word(&PARITIES)(text), Err)
}

fn is_windows_port(path: &Path) -> bool {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let name = name.trim_start_matches(['\\', '.']).trim_end_matches(':');
    name.strip_prefix("com").is_some_and(values::is_digits)
}

pub fn target(text: &str) -> Result<Target, String> {
    let advice = || "use a device such as /dev/ttyS1, or tcp://host:port".to_owned();
    match text.split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tcp") => {
            endpoint(rest.trim_end_matches('/'), None).map(Target::Tcp).ok_or_else(advice)
        }
        Some(_) => Err(advice()),
        None if endpoint(text, None).is_some() => Err(advice()),
        None => values::path(text).map(|path| Target::Device(path.into())),
    }
}
