//! `lines`, and the lines that Modbus TCP addresses imply.

mod hardware;
mod listening;
pub mod passive;
pub mod timing;
pub mod wiring;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use self::timing::Timing;
use self::wiring::{IEC101_KEYS, Kind, PROTOCOLS, Target, Wiring, target};
use crate::iec101::{self, Mode};
use crate::keys::claims::Claims;
use crate::keys::node::Entry;
use crate::keys::problems::unknown_name;
use crate::keys::section::Section;
use crate::keys::values::{self, word};
use crate::modbus::{RtuSettings, Span};
use crate::settings::{Endpoint, Line, Listening, Port, Protocol, Redundancy, Standby};
use crate::util::text::{quoted, shortened};

/// The lines that stations can attach to.
pub struct Lines {
    declared: BTreeMap<String, Declared>,
    /// No line is absent from `declared` through a mistake.
    complete: bool,
    pub ports: Claims<Target>,
    used: Vec<Line>,
    /// Indices into `used`.
    modbus_endpoints: HashMap<Vec<String>, usize>,
}

struct Declared {
    line_in_file: usize,
    /// `None` if its addressing is in doubt.
    line: Option<Line>,
    wiring: Wiring,
    /// Into `used`, once a station is on it.
    index: Option<usize>,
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
            let (wiring, line) = line(name, section, folder, &mut ports);
            declared.insert(
                name.into(),
                Declared { line_in_file: entry.line, line, wiring, index: None },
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

    pub fn only_listens(&self, index: usize) -> bool {
        self.used[index].listening.is_some()
    }

    pub fn wiring_of(&self, name: &str) -> Option<&Wiring> {
        self.declared.get(name).map(|declared| &declared.wiring)
    }

    /// The index of the Modbus RTU line that a station's `line` key names, and its defaults.
    pub fn attach_rtu(&mut self, name: &str, section: &mut Section<'_>) -> Option<(usize, Timing)> {
        let index = self.index_of(name, section)?;
        let timing = self.declared.get(name)?.wiring.timing;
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
            self.used.push(Line { name, port, echo: false, protocol, redundancy, listening: None });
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
    folder: &Path,
    ports: &mut Claims<Target>,
) -> (Wiring, Option<Line>) {
    let first = section.required("port", "a device such as /dev/ttyS1, or tcp://host:port", target);
    let kind = section.required(
        "protocol",
        "iec101-unbalanced, iec101-balanced, modbus-rtu or modbus-ascii",
        word(&PROTOCOLS),
    );
    let mut wiring = Wiring::read(&mut section, kind, &Wiring::usual());
    let iec101::Settings { lead, character_time, .. } = wiring.link;
    let standby = section.optional("standby_port", target);
    let after = hardware::standby_after(&mut section, wiring.timing, lead, character_time);
    let listening = listening::read(&mut section, kind);
    section.close();

    wiring.check(&mut section);
    wiring.only_listens = listening.is_some();
    if matches!(kind, Some(Kind::ModbusRtu | Kind::ModbusAscii)) {
        section.forbid(&IEC101_KEYS, "on a Modbus line");
    } else if kind == Some(Kind::Iec101(Mode::Unbalanced)) {
        section.forbid(&["ack_with_e5"], "on an unbalanced line");
    }
    let Some(first) = first else { return (wiring, None) };
    let mut claim = |target, key| wiring.claim(target, key, &mut section, ports, folder);
    let first = claim(first, "port");
    let standby = standby.map(|target| Standby { endpoint: claim(target, "standby_port"), after });
    let listening = listening.map(|(replies, silent_after)| Listening {
        reply_port: replies.map(|target| claim(target, "reply_port")),
        silent_after,
    });
    let last = standby.as_ref().map_or(&first, |standby| &standby.endpoint);
    let are_remote = [&first, last].map(|endpoint| matches!(endpoint, Endpoint::Tcp(_)));
    if are_remote == [true; 2] {
        section.forbid(&["rs485", "rts_keying"], "behind a terminal server");
    }
    let (port, remote, echo) = (Port { first, standby }, are_remote.contains(&true), wiring.echo);
    let protocol = kind.map(|kind| match kind {
        Kind::Iec101(_) => Protocol::Iec101(wiring.link.clone()),
        Kind::ModbusRtu | Kind::ModbusAscii => {
            let ascii = kind == Kind::ModbusAscii;
            Protocol::ModbusRtu(RtuSettings { character_time, lead, echo, remote, ascii })
        }
    });
    let is_sure = section.trusts(&["protocol", "link_address_size", "common_address_size"]);
    let line =
        |protocol| Line { name: name.into(), port, echo, protocol, redundancy: None, listening };
    (wiring, protocol.filter(|_| is_sure).map(line))
}
