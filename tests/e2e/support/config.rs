//! Writes a gateway's file from the peers of a test.

use super::{Bus, Device, Gateway, Line, Outstation};

/// Station 513 is named `station-513`. Every `keys` is YAML, as in `"k: 3, t1: 2s"`.
#[derive(Default)]
pub struct Config {
    iec104: Vec<String>,
    clock: Vec<String>,
    journal: Vec<String>,
    groups: Vec<String>,
    lines: Vec<String>,
    stations: Vec<String>,
}

impl Config {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn iec104(mut self, keys: &str) -> Self {
        self.iec104.push(keys.into());
        self
    }

    pub fn clock(mut self, keys: &str) -> Self {
        self.clock.push(keys.into());
        self
    }

    pub fn journal(mut self, keys: &str) -> Self {
        self.journal.push(keys.into());
        self
    }

    /// Adds a group of masters. Without any, there is one for 127.0.0.1.
    pub fn group(mut self, keys: &str) -> Self {
        self.groups.push(keys.into());
        self
    }

    pub fn line(mut self, line: &Line) -> Self {
        self.lines.push(format!("{}: {}", line.name, line.yaml()));
        self
    }

    /// Adds a Modbus RTU line named `bus`.
    pub fn bus(mut self, bus: &Bus, keys: &str) -> Self {
        self.lines.push(format!("bus: {{port: '{}', protocol: modbus-rtu, {keys}}}", bus.port));
        self
    }

    pub fn outstation(self, common_address: u16, outstation: &Outstation) -> Self {
        let source = format!(
            "iec101: {{line: {}, link_address: {}, common_address: {}}}",
            outstation.line_name,
            outstation.link_address,
            outstation.common_address(),
        );
        self.station(common_address, &source)
    }

    /// Adds a unit that is polled every 20 ms. Each point is a list of keys.
    pub fn modbus(self, common_address: u16, device: &Device, unit: u8, points: &[&str]) -> Self {
        let source = format!(
            "modbus: {{address: '{}', unit: {unit}, poll: 20ms}}, points: [{{{}}}]",
            device.address,
            points.join("}, {"),
        );
        self.station(common_address, &source)
    }

    /// Adds a station whose source is among the keys.
    pub fn station(mut self, address: u16, keys: &str) -> Self {
        self.stations.push(format!("name: station-{address}, common_address: {address}, {keys}"));
        self
    }

    /// Adds keys to the station that was added last.
    pub fn with(mut self, keys: &str) -> Self {
        *self.stations.last_mut().expect("a station") += &format!(", {keys}");
        self
    }

    /// Adds keys under `iec101` or `modbus` of the station that was added last.
    pub fn with_source(mut self, keys: &str) -> Self {
        let station = self.stations.last_mut().expect("a station");
        *station = station.replacen('{', &format!("{{{keys}, "), 1);
        self
    }

    #[track_caller]
    pub fn start(&self) -> Gateway {
        Gateway::start(&self.yaml())
    }

    pub fn yaml(&self) -> String {
        let default_group = ["name: centre, allow: [127.0.0.1]".to_string()];
        let groups = if self.groups.is_empty() { &default_group[..] } else { &self.groups };
        let iec104: String = self.iec104.iter().map(|keys| format!(", {keys}")).collect();
        let mut yaml = format!(
            "version: 1\nstate_dir: state\n\
             iec104: {{listen: '127.0.0.1:0', masters: [{{{}}}]{iec104}}}\n",
            groups.join("}, {"),
        );
        if !self.clock.is_empty() {
            yaml += &format!("clock: {{{}}}\n", self.clock.join(", "));
        }
        if !self.journal.is_empty() {
            yaml += &format!("journal: {{{}}}\n", self.journal.join(", "));
        }
        if !self.lines.is_empty() {
            yaml += &format!("lines:\n  {}\n", self.lines.join("\n  "));
        }
        yaml + &format!("stations:\n  - {{{}}}\n", self.stations.join("}\n  - {"))
    }
}
