//! The overview of the whole gateway. Its JSON form is the route `/api/status`.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::pace::Timing;
use crate::util::faults;

#[derive(Debug, Deserialize, Serialize)]
pub struct Overview {
    pub version: String,
    #[serde(default)]
    pub site: String,
    pub uptime_s: u32,
    pub time: String,
    pub clock_set: bool,
    #[serde(default)]
    pub attention: Vec<Attention>,
    pub journal: JournalOverview,
    pub lines: Vec<LineOverview>,
    pub stations: Vec<StationOverview>,
    pub groups: Vec<GroupOverview>,
}

/// Something that is wrong now. It goes when it is mended.
#[derive(Debug, Deserialize, Serialize)]
pub struct Attention {
    /// What the subject is: `station`, `line`, `group`, `master`, `journal` or `gateway`.
    pub kind: String,
    pub subject: String,
    /// A word for the trouble, which programs can rely on.
    pub code: String,
    pub cause: String,
    pub remedy: String,
    pub since: String,
    pub age_s: u64,
}

impl Attention {
    /// All is well, or how much is not.
    pub fn headline(list: &[Self]) -> String {
        match list.len() {
            0 => "All is well".into(),
            1 => "1 needs attention".into(),
            count => format!("{count} need attention"),
        }
    }
}

impl fmt::Display for Attention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, subject, cause, remedy, .. } = self;
        if !matches!(kind.as_str(), "journal" | "gateway") {
            write!(f, "{kind} ")?;
        }
        write!(f, "{subject}: {cause}; {remedy}")
    }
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
    /// The share of the time in which a serial line carries octets.
    #[serde(default)]
    pub load_percent: Option<u8>,
    /// Of a line that only listens: how often it is known to have missed a frame.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gaps: Option<u64>,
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
    /// Confirmed frames that did not fit the settings; those kept now; those dropped from there.
    #[serde(default)]
    pub unusable_frames: u64,
    #[serde(default)]
    pub kept_frames: usize,
    #[serde(default)]
    pub lost_frames: u64,
    /// Or the Modbus unit.
    #[serde(default)]
    pub link_address: u16,
    #[serde(flatten)]
    pub timing: Timing,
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
