//! `lines`, and the lines that Modbus TCP addresses imply.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::claims::Claims;
use super::network::endpoint;
use super::problems::{quoted, shortened, unknown_name};
use super::section::Section;
use super::tree::Entry;
use super::values::{self, HOUR, boolean, duration, integer, millis, seconds, word};
use super::{Line, Parity, Port, Protocol, SerialPort};
use crate::asdu::Sizes;
use crate::iec101::{self, Mode};

const PARITIES: [(&str, Parity); 3] =
    [("even", Parity::Even), ("odd", Parity::Odd), ("none", Parity::None)];

/// The lines that stations can attach to.
pub struct Lines {
    declared: BTreeMap<String, Declared>,
    /// No line is absent from `declared` through a mistake.
    complete: bool,
    ports: Claims<Target>,
    used: Vec<Line>,
    /// Indices into `used`.
    modbus_endpoints: HashMap<String, usize>,
}

struct Declared {
    line_in_file: usize,
    /// `None` if its addressing is in doubt.
    line: Option<Line>,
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
            let section = root.nested(&entry.node, &format!("line {}", shortened(name)));
            if let Err(advice) = values::name(name) {
                section.problem(entry.line, format!("the name is not usable; {advice}"));
            }
            let line = line(name, section, folder, &mut ports);
            declared.insert(name.into(), Declared { line_in_file: entry.line, line, index: None });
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
        let Some(declared) = self.declared.get_mut(name) else {
            if self.complete {
                let advice = unknown_name(name, self.declared.keys().map(String::as_str), "lines");
                section.reject("line", format!("there is no line {}; {advice}", quoted(name)));
            }
            return None;
        };
        let line = declared.line.as_ref()?;
        let Protocol::Iec101(settings) = &line.protocol else { return None };
        let index = *declared.index.get_or_insert_with(|| {
            self.used.push(line.clone());
            self.used.len() - 1
        });
        Some((index, settings.clone()))
    }

    /// The index of the one connection to the Modbus TCP `endpoint`.
    pub fn attach_modbus(&mut self, endpoint: String, section: &mut Section<'_>) -> usize {
        *self.modbus_endpoints.entry(endpoint).or_insert_with_key(|endpoint| {
            self.ports.unique(Target::Tcp(endpoint.clone()), section, "address");
            let (name, port) = (endpoint.clone(), Port::Tcp(endpoint.clone()));
            self.used.push(Line { name, port, echo: false, protocol: Protocol::ModbusTcp });
            self.used.len() - 1
        })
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
    folder: &Path,
    ports: &mut Claims<Target>,
) -> Option<Line> {
    let target =
        section.required("port", "a device such as /dev/ttyS1, or tcp://host:port", target);
    let mode = section.required("protocol", "iec101-unbalanced or iec101-balanced", protocol);
    let baud = section.or("baud", 9600, integer(50..=4_000_000));
    let parity = section.or("parity", Parity::Even, word(&PARITIES));
    let stop_bits = section.or("stop_bits", 1, integer(1..=2));
    let echo = section.or("echo", false, boolean);
    let character_time = character_time(baud, parity, stop_bits);
    let settings = link(&mut section, mode.unwrap_or(Mode::Balanced), character_time);
    section.unsupported("rs485");
    section.close();

    if settings.mode == Mode::Unbalanced {
        section.forbid(&["dir", "link_test_every"], "on an unbalanced line");
        if settings.link_address_size == 0 {
            let message = "`link_address_size` cannot be 0 on an unbalanced line; use 1 or 2";
            section.reject("link_address_size", message);
        }
    }
    let port = match target? {
        Target::Tcp(endpoint) => {
            ports.unique(Target::Tcp(endpoint.clone()), &mut section, "port");
            Port::Tcp(endpoint)
        }
        Target::Device(path) => {
            let path = folder.join(path);
            // A link under /dev/serial and the device behind it are one port.
            let device = path.canonicalize().unwrap_or_else(|_| path.clone());
            ports.unique(Target::Device(device), &mut section, "port");
            Port::Serial(SerialPort { path, baud, parity, stop_bits })
        }
    };
    let line = Line { name: name.to_owned(), port, echo, protocol: Protocol::Iec101(settings) };
    section.trusts(&["protocol", "link_address_size", "common_address_size"]).then_some(line)
}

fn link(section: &mut Section<'_>, mode: Mode, character_time: Duration) -> iec101::Settings {
    iec101::Settings {
        mode,
        link_address_size: section.or("link_address_size", 1, integer(0..=2)),
        sizes: Sizes {
            cause: section.or("cot_size", 1, integer(1..=2)),
            common_address: section.or("common_address_size", 1, integer(1..=2)),
            ioa: section.or("ioa_size", 2, integer(1..=3)),
        },
        character_time,
        response_timeout: response_timeout(section, millis(500)),
        retries: retries(section, 3),
        max_frame_length: section.or("max_frame_length", 255, integer(32..=255)),
        pause: pause(section),
        dir: section.or("dir", 1_u8, integer(0..=1)) == 1,
        link_test_every: section.or("link_test_every", seconds(5), duration(millis(10)..=HOUR)),
    }
}

pub fn response_timeout(section: &mut Section<'_>, default: Duration) -> Duration {
    section.or("response_timeout", default, duration(millis(1)..=seconds(300)))
}

pub fn retries(section: &mut Section<'_>, default: u32) -> u32 {
    section.or("retries", default, integer(0..=100))
}

pub fn pause(section: &mut Section<'_>) -> Duration {
    section.or("pause", Duration::ZERO, duration(Duration::ZERO..=seconds(10)))
}

fn character_time(baud: u32, parity: Parity, stop_bits: u8) -> Duration {
    let bits = 1 + 8 + u64::from(parity != Parity::None) + u64::from(stop_bits);
    seconds(bits) / baud
}

fn protocol(text: &str) -> Result<Mode, String> {
    let modes = [("iec101-unbalanced", Mode::Unbalanced), ("iec101-balanced", Mode::Balanced)];
    word(&modes)(text).map_err(|advice| {
        if text.eq_ignore_ascii_case("modbus-rtu") {
            format!("that is not supported by this version: {advice}")
        } else {
            advice
        }
    })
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
