//! The overview of the whole gateway. Its JSON form is the route `/api/status`.

use serde::{Deserialize, Serialize};

use super::Engine;
use crate::asdu::CommonAddress;
use crate::config::{Config, Endpoint, Protocol};
use crate::faults;
use crate::gateway::{Now, Presence, StationPoints};
use crate::iec101::Mode;

#[derive(Debug, Deserialize, Serialize)]
pub struct Overview {
    pub version: String,
    pub uptime_s: u32,
    pub time: String,
    pub clock_set: bool,
    pub journal: JournalOverview,
    pub lines: Vec<LineOverview>,
    pub stations: Vec<StationOverview>,
    pub groups: Vec<GroupOverview>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct JournalOverview {
    pub states: u64,
    pub measurements: u64,
    pub capacity: u64,
    pub dropped: u64,
    pub overflowing: bool,
    pub fault: Option<String>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct LineOverview {
    pub name: String,
    pub protocol: String,
    pub port: String,
    #[serde(flatten)]
    pub status: LineStatus,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct LineStatus {
    pub state: String,
    /// Among several connections to one device: `active` or `passive`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
    pub frames_sent: u64,
    pub frames_received: u64,
    pub timeouts: u64,
    #[serde(flatten)]
    pub faults: faults::Report,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct StationOverview {
    pub name: String,
    pub common_address: u16,
    pub line: String,
    pub state: String,
    pub points: usize,
    pub stale_points: usize,
    #[serde(flatten)]
    pub faults: faults::Report,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct GroupOverview {
    pub name: String,
    pub state: String,
    pub connections: Vec<ConnectionOverview>,
    pub backlog: u64,
    #[serde(flatten)]
    pub faults: faults::Report,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct ConnectionOverview {
    pub peer: String,
    pub started: bool,
}

impl Engine {
    /// `config` is the one in force.
    pub fn overview(&mut self, config: &Config, now: Now) -> Overview {
        self.advance(now);
        let gateway = &self.context.gateway;
        let stalled = self.context.holds.is_stalled().then(|| "the disk does not answer".into());
        Overview {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: gateway.uptime_s(),
            time: format!("{:.3}", gateway.time()),
            clock_set: gateway.is_clock_set(),
            journal: JournalOverview {
                states: self.journal.states,
                measurements: self.journal.measurements,
                capacity: config.journal.capacity,
                dropped: self.journal.dropped,
                overflowing: self.journal.overflowing,
                fault: self.journal.fault.clone().or(stalled),
            },
            lines: self.line_overviews(config).collect(),
            stations: self.station_overviews(config).collect(),
            groups: self.sessions.overview(&self.context),
        }
    }

    pub fn copy_points(&mut self, first: CommonAddress, now: Now) -> Vec<StationPoints> {
        self.advance(now);
        self.context.gateway.copy_points(first, 10_000)
    }

    fn line_overviews(&self, config: &Config) -> impl Iterator<Item = LineOverview> {
        config.lines.iter().zip(&self.line_ids).filter_map(|(line, id)| {
            let protocol = match &line.protocol {
                Protocol::Iec101(own) if own.mode == Mode::Balanced => "iec101-balanced",
                Protocol::Iec101(_) => "iec101-unbalanced",
                Protocol::ModbusTcp => "modbus-tcp",
                Protocol::ModbusRtu(_) => "modbus-rtu",
            };
            let port = match &line.port.first {
                Endpoint::Serial(serial) => serial.path.display().to_string(),
                Endpoint::Tcp(address) => format!("tcp://{address}"),
            };
            let status = self.lines.get(id)?.status(self.context.now);
            Some(LineOverview { name: line.name.clone(), protocol: protocol.into(), port, status })
        })
    }

    fn station_overviews(&self, config: &Config) -> impl Iterator<Item = StationOverview> {
        config.stations.iter().filter_map(|station| {
            let status = self.context.gateway.station_status(station.settings.common_address)?;
            let state = match status.presence {
                Presence::Unknown => "connecting",
                Presence::Online => "online",
                Presence::Offline => "offline",
            };
            Some(StationOverview {
                name: station.settings.name.clone(),
                common_address: station.settings.common_address.0,
                line: config.lines.get(station.line)?.name.clone(),
                state: state.into(),
                points: status.points,
                stale_points: status.stale_points,
                faults: status.faults,
            })
        })
    }
}
