//! The whole configuration, and which parts of it a reload cannot change.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::lines::{Line, Unit};
use super::masters::{Master, Network};
use super::old_masters::OldMaster;
use super::stations::{Attachment, SourceSettings, Station};
use crate::tls::Tls;
use crate::{iec104, journal};

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// May be empty.
    pub site: String,
    pub state_dir: PathBuf,
    pub listen: Vec<SocketAddr>,
    pub tls_listen: Vec<SocketAddr>,
    pub tls: Option<Arc<Tls>>,
    pub connection: iec104::Settings,
    pub gateway: GatewaySettings,
    pub journal: journal::Settings,
    pub web: Web,
    pub masters: Vec<Master>,
    /// The lines in use, and one for each Modbus TCP address.
    pub lines: Vec<Line>,
    /// Where each line's serial path led when the file was read.
    pub devices: BTreeMap<String, String>,
    pub stations: Vec<Station>,
    pub old_masters: Vec<OldMaster>,
    /// What is legal but probably not meant, one line each.
    pub notices: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GatewaySettings {
    /// Of time tags on the 104 side.
    pub time_zone: TimeZone,
    /// The longest ASDU on the 104 side.
    pub max_asdu: usize,
    pub command_timeout: Duration,
    pub select_timeout: Duration,
    pub max_command_age: Duration,
    /// Follow the conformance tests where they differ from what is kindest to a master.
    pub strict: bool,
    pub clock: ClockSettings,
    /// How long a change of a Modbus measurement may be under way unwritten. `None` for not at all.
    pub hold_measurements: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClockSettings {
    pub source: ClockSource,
    /// `None` for never.
    pub sync_stations_every: Option<Duration>,
    /// Time tags are invalid when the last synchronisation is older.
    pub valid_for: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockSource {
    Master,
    System,
    /// The system clock, while the kernel calls it synchronised.
    Ntp,
}

pub const WEB_PORT: u16 = 8104;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Web {
    pub listen: Option<SocketAddr>,
    /// Empty admits only this machine.
    pub allow: Vec<Network>,
    /// Names under which the page may be asked for, in lower case.
    pub hosts: Vec<String>,
}

impl Config {
    /// The way to the station's device, if that takes writes.
    pub fn unit_of(&self, station: &Station) -> Option<Arc<Unit>> {
        let (Attachment::Unit(settings), SourceSettings::Modbus(device)) =
            (&station.attachment, &station.settings.source)
        else {
            return None;
        };
        let unit = || Unit { line: self.lines[station.line].clone(), settings: settings.clone() };
        device.points.iter().any(|point| point.control).then(|| Arc::new(unit()))
    }

    /// Puts back what only a restart can change, and returns the keys that differed.
    pub fn keep_fixed_settings(&mut self, running: &Self) -> Vec<&'static str> {
        let mut differing = Vec::new();
        let mut note = |key, differed: bool| differing.extend(differed.then_some(key));
        note("state_dir", keep(&mut self.state_dir, &running.state_dir));
        note("iec104.listen", keep(&mut self.listen, &running.listen));
        note("iec104.tls.listen", keep(&mut self.tls_listen, &running.tls_listen));
        if self.tls.is_none() && !self.tls_listen.is_empty() {
            self.tls.clone_from(&running.tls);
        }
        note("web.listen", keep(&mut self.web.listen, &running.web.listen));
        // What waits for a master has been cut to this size.
        note("iec104.max_apdu", keep(&mut self.connection.max_apdu, &running.connection.max_apdu));
        self.gateway.max_asdu = running.gateway.max_asdu;
        differing
    }
}

/// Tells whether they differed.
fn keep<T: Clone + PartialEq>(new: &mut T, running: &T) -> bool {
    std::mem::replace(new, running.clone()) != *running
}
