//! `lines`, and the lines that Modbus TCP addresses imply.

mod hardware;
pub mod passive;
pub mod timing;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use self::timing::Timing;
use super::network::endpoint;
use crate::asdu::Sizes;
use crate::iec101::{self, Mode};
use crate::keys::claims::Claims;
use crate::keys::node::Entry;
use crate::keys::problems::unknown_name;
use crate::keys::section::Section;
use crate::keys::values::{self, HOUR, boolean, duration, integer, millis, seconds, word};
use crate::modbus::{RtuSettings, Span};
use crate::settings::{
    Endpoint, Line, Parity, Port, Protocol, Redundancy, SerialPort, Standby, character_time,
};
use crate::util::text::{quoted, shortened};

const PARITIES: [(&str, Parity); 3] =
    [("even", Parity::Even), ("odd", Parity::Odd), ("none", Parity::None)];

const PROTOCOLS: [(&str, Kind); 4] = [
    ("iec101-unbalanced", Kind::Iec101(Mode::Unbalanced)),
    ("iec101-balanced", Kind::Iec101(Mode::Balanced)),
    ("modbus-rtu", Kind::ModbusRtu),
    ("modbus-ascii", Kind::ModbusAscii),
];
const IEC101_KEYS: [&str; 8] = [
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
enum Kind {
    Iec101(Mode),
    ModbusRtu,
    ModbusAscii,
}

/// The lines that stations can attach to.
pub struct Lines {
    declared: BTreeMap<String, Declared>,
    /// No line is absent from `declared` through a mistake.
    complete: bool,
    ports: Claims<Target>,
    used: Vec<Line>,
    /// Indices into `used`.
    modbus_endpoints: HashMap<Vec<String>, usize>,
}

struct Declared {
    line_in_file: usize,
    /// `None` if its addressing is in doubt.
    line: Option<Line>,
    timing: Timing,
    /// Into `used`, once a station is on it.
    index: Option<usize>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Target {
    Device(PathBuf),
    Tcp(String),
}

impl Lines {
    pub fn read<'a>(entries: &'a [Entry<'a>], root: &Section<'a>, folder: &Path) -> Self {
        let mut ports = Claims::default();
        let mut declared = BTreeMap::new();
        for entry in entries {
            let name = entry.key.as_ref();
            let mut section = root.nested(&entry.node, &format!("line {}", shortened(name)));
            if let Err(advice) = values::name(name) {
                section.problem(entry.line, format!("the name is not usable; {advice}"));
            }
            let timing = Timing::read(&mut section, Timing::LINE);
            let line = line(name, section, timing, folder, &mut ports);
            declared.insert(
                name.into(),
                Declared { line_in_file: entry.line, line, timing, index: None },
            );
        }
        let complete = root.trusts(&["lines"]);
        Self { declared, complete, ports, used: Vec::new(), modbus_endpoints: HashMap::new() }
    }

    /// The index and settings of the 101 line that a station's `line` key names.
    pub fn attach(
        &mut self,
        name: &str,
        section: &mut Section<'_>,
    ) -> Option<(usize, iec101::Settings)> {
        let index = self.index_of(name, section)?;
        let Protocol::Iec101(settings) = &self.used[index].protocol else {
            let message = format!(
                "line {} is a Modbus line; name a 101 line, or write `modbus` instead of `iec101`",
                quoted(name)
            );
            section.reject("line", message);
            return None;
        };
        Some((index, settings.clone()))
    }

    /// The index of the Modbus RTU line that a station's `line` key names, and its defaults.
    pub fn attach_rtu(&mut self, name: &str, section: &mut Section<'_>) -> Option<(usize, Timing)> {
        let index = self.index_of(name, section)?;
        let timing = self.declared.get(name)?.timing;
        if !matches!(self.used[index].protocol, Protocol::ModbusRtu(_)) {
            let message = format!(
                "line {} is a 101 line; name one with `protocol: modbus-rtu`",
                quoted(name)
            );
            section.reject("line", message);
            return None;
        }
        Some((index, timing))
    }

    fn index_of(&mut self, name: &str, section: &mut Section<'_>) -> Option<usize> {
        let Some(declared) = self.declared.get_mut(name) else {
            if self.complete {
                let advice = unknown_name(name, self.declared.keys().map(String::as_str), "lines");
                section.reject("line", format!("there is no line {}; {advice}", quoted(name)));
            }
            return None;
        };
        let line = declared.line.as_ref()?;
        Some(*declared.index.get_or_insert_with(|| {
            self.used.push(line.clone());
            self.used.len() - 1
        }))
    }

    /// The index of the first of the connections to a Modbus TCP device. The others follow it.
    pub fn attach_modbus(
        &mut self,
        endpoints: &[String],
        probe: Option<Span>,
        section: &mut Section<'_>,
    ) -> Option<usize> {
        if let Some(&first) = self.modbus_endpoints.get(endpoints) {
            let shared = self.used[first].redundancy.as_ref().map(|set| set.probe);
            passive::check_shared(probe, shared, section);
            return Some(first);
        }
        let first = endpoints.first().map(|_| self.used.len())?;
        for (position, endpoint) in endpoints.iter().enumerate() {
            let mut name = endpoint.clone();
            if endpoints[..position].contains(endpoint) {
                name = format!("{endpoint}#{}", position + 1);
            } else {
                self.ports.unique(Target::Tcp(endpoint.clone()), section, "address");
            }
            let port = Port { first: Endpoint::Tcp(endpoint.clone()), standby: None };
            let redundancy =
                probe.map(|probe| Redundancy { endpoints: endpoints.to_vec(), position, probe });
            let protocol = Protocol::ModbusTcp;
            self.used.push(Line { name, port, echo: false, protocol, redundancy });
        }
        self.modbus_endpoints.insert(endpoints.to_vec(), first);
        Some(first)
    }

    pub fn into_used(self, root: &Section<'_>) -> Vec<Line> {
        for (name, declared) in self.declared.iter().filter(|(_, line)| line.index.is_none()) {
            let message = format!("line {name}: no station uses it, so its port stays closed");
            root.notice(declared.line_in_file, &message);
        }
        self.used
    }
}

fn line(
    name: &str,
    mut section: Section<'_>,
    timing: Timing,
    folder: &Path,
    ports: &mut Claims<Target>,
) -> Option<Line> {
    let first = section.required("port", "a device such as /dev/ttyS1, or tcp://host:port", target);
    let kind = section.required(
        "protocol",
        "iec101-unbalanced, iec101-balanced, modbus-rtu or modbus-ascii",
        word(&PROTOCOLS),
    );
    let baud = section.or("baud", 9600, integer(50..=4_000_000));
    let parity = section.or("parity", Parity::Even, parity);
    let ascii = kind == Some(Kind::ModbusAscii);
    let data_bits = section.or("data_bits", if ascii { 7 } else { 8 }, integer(7..=8));
    let stop_bits = section.or("stop_bits", 1, integer(1..=2));
    let echo = section.or("echo", false, boolean);
    let character_time = character_time(baud, data_bits, parity, stop_bits);
    let mode = if let Some(Kind::Iec101(mode)) = kind { mode } else { Mode::Balanced };
    let standby = section.optional("standby_port", target);
    let rts = hardware::rts(&mut section, echo);
    let (lead, tail) = rts.map(|rts| (rts.lead, rts.tail)).unwrap_or_default();
    let after = hardware::standby_after(&mut section, timing, lead, character_time);
    // The next frame cannot start while the transmitter is still on for the last.
    let timing = Timing { pause: timing.pause.max(tail), ..timing };
    let settings = link(&mut section, mode, character_time, lead, timing);
    section.close();

    if data_bits == 7 && kind.is_some() && !ascii {
        section
            .reject("data_bits", "only `protocol: modbus-ascii` works with 7 `data_bits`; use 8");
    }
    if matches!(kind, Some(Kind::ModbusRtu | Kind::ModbusAscii)) {
        section.forbid(&IEC101_KEYS, "on a Modbus line");
    }
    if settings.mode == Mode::Unbalanced {
        section.forbid(&["dir", "link_test_every", "ack_with_e5"], "on an unbalanced line");
        if settings.link_address_size == 0 {
            let message = "`link_address_size` cannot be 0 on an unbalanced line; use 1 or 2";
            section.reject("link_address_size", message);
        }
    }
    let mut claim = |target, key| match target {
        Target::Tcp(endpoint) => {
            ports.unique(Target::Tcp(endpoint.clone()), &mut section, key);
            Endpoint::Tcp(endpoint)
        }
        Target::Device(path) => {
            if is_windows_port(&path) && !folder.join(&path).exists() {
                let message = format!(
                    "`{key}` has a Windows name; here a serial port is such as /dev/ttyS1 or /dev/ttyUSB0"
                );
                section.notice(section.line_of(key), &message);
            }
            let (path, seven_bits) = (folder.join(path), data_bits == 7);
            // A link under /dev/serial and the device behind it are one port.
            let device = path.canonicalize().unwrap_or_else(|_| path.clone());
            ports.unique(Target::Device(device), &mut section, key);
            Endpoint::Serial(SerialPort {
                path,
                baud,
                parity,
                stop_bits,
                seven_bits,
                character_time,
                rts,
            })
        }
    };
    let first = claim(first?, "port");
    let standby = standby.map(|target| Standby { endpoint: claim(target, "standby_port"), after });
    let last = standby.as_ref().map_or(&first, |standby| &standby.endpoint);
    let are_remote = [&first, last].map(|endpoint| matches!(endpoint, Endpoint::Tcp(_)));
    if are_remote == [true; 2] {
        section.forbid(&["rs485", "rts_keying"], "behind a terminal server");
    }
    let (port, remote) = (Port { first, standby }, are_remote.contains(&true));
    let protocol = match kind? {
        Kind::Iec101(_) => Protocol::Iec101(settings),
        Kind::ModbusRtu | Kind::ModbusAscii => {
            Protocol::ModbusRtu(RtuSettings { character_time, lead, echo, remote, ascii })
        }
    };
    let line = Line { name: name.to_owned(), port, echo, protocol, redundancy: None };
    section.trusts(&["protocol", "link_address_size", "common_address_size"]).then_some(line)
}

fn link(
    section: &mut Section<'_>,
    mode: Mode,
    character_time: Duration,
    lead: Duration,
    timing: Timing,
) -> iec101::Settings {
    iec101::Settings {
        mode,
        link_address_size: section.or("link_address_size", 1, integer(0..=2)),
        sizes: Sizes {
            cause: section.or("cot_size", 1, integer(1..=2)),
            common_address: section.or("common_address_size", 1, integer(1..=2)),
            ioa: section.or("ioa_size", 2, integer(1..=3)),
        },
        character_time,
        lead,
        response_timeout: timing.response_timeout,
        retries: timing.retries,
        max_frame_length: section.or("max_frame_length", 255, integer(32..=255)),
        pause: timing.pause,
        dir: section.or("dir", 1_u8, integer(0..=1)) == 1,
        acknowledges_with_e5: section.or("ack_with_e5", false, boolean),
        link_test_every: section.or("link_test_every", seconds(5), duration(millis(10)..=HOUR)),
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

fn target(text: &str) -> Result<Target, String> {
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
