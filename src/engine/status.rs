//! Answers the page and the tools.

use super::Engine;
use super::overview::{JournalOverview, LineOverview, Overview, StationOverview};
use crate::gateway::{Evidence, Now, Presence, RecentEvent, StationPoints, Trial};
use crate::iec101::Mode;
use crate::journal::Record;
use crate::settings::{Attachment, Config, Endpoint, Protocol, StationId};

impl Engine {
    /// `config` is the one in force.
    pub fn overview(&mut self, config: &Config, now: Now) -> Overview {
        let attention = self.attention(config, now);
        let gateway = &self.context.gateway;
        let stalled = self.context.holds.is_stalled().then(|| "the disk does not answer".into());
        let mut groups = self.sessions.overview(&self.context);
        groups.extend(self.old_masters.overview(&self.context));
        Overview {
            version: env!("CARGO_PKG_VERSION").into(),
            site: config.site.clone(),
            uptime_s: gateway.uptime_s(),
            time: format!("{:.3}", gateway.time()),
            clock_set: gateway.is_clock_set(),
            attention,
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
            groups,
        }
    }

    pub fn copy_points(&mut self, first: StationId, now: Now) -> Vec<StationPoints> {
        self.advance(now);
        self.context.gateway.copy_points(first, 10_000)
    }

    pub fn recent_events(&self) -> Vec<RecentEvent> {
        self.context.gateway.recent_events()
    }

    /// Takes the newest records that the journal had at the start.
    pub fn recall_events(&mut self, records: Vec<Record>) {
        self.context.gateway.restate_recent_events(records);
    }

    pub fn save_for_people(&mut self, key: &str, content: Vec<u8>, now: Now) {
        self.advance(now);
        self.context.gateway.save_for_people(key, content);
        self.settle();
    }

    /// `user` is who asks.
    pub fn handle_trial(&mut self, trial: Trial, user: u32, now: Now) -> Result<Evidence, String> {
        self.advance(now);
        let outcome = self.context.gateway.handle_trial(trial, user);
        self.settle();
        outcome
    }

    fn line_overviews(&self, config: &Config) -> impl Iterator<Item = LineOverview> {
        config.lines.iter().zip(&self.line_ids).filter_map(|(line, id)| {
            let protocol = match &line.protocol {
                Protocol::Iec101(own) if own.mode == Mode::Balanced => "iec101-balanced",
                Protocol::Iec101(_) => "iec101-unbalanced",
                Protocol::ModbusTcp => "modbus-tcp",
                Protocol::ModbusRtu(own) if own.ascii => "modbus-ascii",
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
            let status = self.context.gateway.station_status(station.settings.id())?;
            let state = match status.presence {
                Presence::Unknown => "connecting",
                Presence::Online => "online",
                Presence::Offline => "offline",
            };
            let link_address = match &station.attachment {
                Attachment::Link(link) => link.0,
                Attachment::Unit(device) => device.unit.into(),
            };
            let line = self.line_of.get(&station.settings.id()).and_then(|id| self.lines.get(id));
            Some(StationOverview {
                link_address,
                timing: line
                    .map(|it| it.timing(link_address, self.context.now))
                    .unwrap_or_default(),
                name: station.settings.name.clone(),
                common_address: station.settings.common_address.0,
                line: config.lines.get(station.line)?.name.clone(),
                state: state.into(),
                points: status.points,
                stale_points: status.stale_points,
                unusable_frames: status.misfits.count,
                kept_frames: status.kept_frames,
                lost_frames: status.misfits.lost,
                faults: status.faults,
            })
        })
    }
}
