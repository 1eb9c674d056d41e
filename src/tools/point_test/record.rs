//! The record of a point test. Its CSV file is both the report and what a later run resumes from.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use crate::util::text::{spreadsheet, unguarded};

/// The type of a listed object that has never been heard.
pub const UNKNOWN: &str = "unknown";
const FAILED_LIVE: &str = "failed live.";

pub const HEADINGS: [&str; 15] = [
    "station",
    "common_address",
    "group",
    "ioa",
    "name",
    "iec_type",
    "step",
    "result",
    "sent",
    "sent_at",
    "acknowledged_at",
    "ticked_at",
    "tester",
    "remark",
    "source",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    #[default]
    Open,
    /// The engineer has ticked it, but there is no acknowledgement, or a live command may yet fail.
    Unacknowledged,
    Passed,
    Failed,
    /// The station no longer has the point, under this address and in this type.
    Obsolete,
}

#[derive(Clone, Default, Deserialize)]
pub struct Entry {
    pub station: String,
    pub common_address: u16,
    pub group: String,
    pub ioa: u32,
    pub name: String,
    pub iec_type: String,
    pub step: String,
    pub result: Verdict,
    pub sent: String,
    pub sent_at: String,
    pub acknowledged_at: String,
    pub ticked_at: String,
    pub tester: String,
    pub remark: String,
    /// The way to the station, and the point's keys but for its name and unit.
    pub source: String,
}

impl Verdict {
    /// Nothing is left to do.
    pub fn is_settled(self) -> bool {
        matches!(self, Self::Passed | Self::Obsolete)
    }

    pub fn word(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Entry {
    pub fn identity(&self) -> (u16, u32, String, String) {
        (self.common_address, self.ioa, self.iec_type.clone(), self.step.clone())
    }

    pub fn is_of_point_of(&self, now: &Self) -> bool {
        self.source == now.source && (self.name == now.name || self.name.is_empty())
    }

    pub fn reopen_if_only_rehearsed(&mut self) {
        if self.result == Verdict::Passed && self.step == "command" && self.sent.ends_with(" test")
        {
            self.result = Verdict::Open;
            self.remark = format!("has passed in a dry run. {}", self.remark).trim().into();
        }
    }

    pub fn note_live_failure(&mut self) {
        self.remark = format!("{FAILED_LIVE} {}", self.remark).trim().into();
    }

    pub fn set_remark(&mut self, remark: String) {
        let has_failed_live = self.has_failed_live();
        self.remark = remark;
        if has_failed_live {
            self.note_live_failure();
        }
    }

    /// A dry run would confirm it, and so hide that.
    pub fn has_failed_live(&self) -> bool {
        self.result == Verdict::Failed && self.remark.starts_with(FAILED_LIVE)
    }

    pub fn into_obsolete(self) -> Self {
        let (was, address) = (self.result.word(), self.common_address);
        let remark = format!("was {was} at common address {address}. {}", self.remark);
        Self { result: Verdict::Obsolete, remark: remark.trim().into(), ..self }
    }

    /// In the order of `HEADINGS`.
    pub fn cells(&self) -> [String; 15] {
        let it = self.clone();
        [
            it.station,
            it.common_address.to_string(),
            it.group,
            it.ioa.to_string(),
            it.name,
            it.iec_type,
            it.step,
            it.result.word(),
            it.sent,
            it.sent_at,
            it.acknowledged_at,
            it.ticked_at,
            it.tester,
            it.remark,
            it.source,
        ]
    }
}

pub fn to_csv(entries: &[Entry]) -> Vec<u8> {
    spreadsheet([HEADINGS.map(String::from)].into_iter().chain(entries.iter().map(Entry::cells)))
}

/// Such as `14 passed, 1 failed, 2 open`.
pub fn summary(entries: &[Entry]) -> String {
    let count =
        |chosen: &[Verdict]| entries.iter().filter(|it| chosen.contains(&it.result)).count();
    let (passed, failed) = (count(&[Verdict::Passed]), count(&[Verdict::Failed]));
    format!(
        "{passed} passed, {failed} failed, {} open",
        count(&[Verdict::Open, Verdict::Unacknowledged])
    )
}

/// Commands are in no interrogation, so a clean record must not pass for one that has tested them.
pub fn caveat(entries: &[Entry]) -> &'static str {
    // An object of unknown type starts as a command, and may be none.
    let is_command =
        |it: &Entry| it.step == "command" && (it.iec_type != UNKNOWN || it.sent.starts_with("C_"));
    match entries.iter().any(|it| is_command(it) && it.result != Verdict::Obsolete) {
        true => "",
        false => " No command of the station is listed or learned, so none was tested.",
    }
}

/// Takes the results of an earlier run into `entries`. What it has of other points goes at the end.
pub fn resume(
    entries: &mut Vec<Entry>,
    path: &Path,
    (station, group): (&str, &str),
) -> Result<(), String> {
    if !path.exists() {
        return Ok(());
    }
    let refused = |why: String| format!("{} {why}; give another --output", path.display());
    let unreadable =
        |error: csv::Error| refused(format!("is not as `gw104 point-test` writes it: {error}"));
    let mut reader = csv::Reader::from_path(path).map_err(unreadable)?;
    if reader.headers().map_err(unreadable)? != HEADINGS[..] {
        return Err(refused("is not as `gw104 point-test` writes it".into()));
    }

    let places: BTreeMap<_, _> = entries.iter().map(Entry::identity).zip(0..).collect();
    for row in reader.records() {
        let row = row.map_err(unreadable)?;
        let cells = row.iter().map(unguarded);
        let mut earlier: Entry =
            csv::StringRecord::from_iter(cells).deserialize(None).map_err(unreadable)?;
        if (earlier.station.as_str(), earlier.group.as_str()) != (station, group) {
            return Err(refused(format!(
                "is the record of {} for {}",
                earlier.station, earlier.group
            )));
        }
        // The command that failed may have taught the gateway its type.
        if earlier.has_failed_live()
            && earlier.iec_type == UNKNOWN
            && let Some(now) =
                entries.iter().find(|it| it.ioa == earlier.ioa && it.step == "command")
        {
            earlier.iec_type.clone_from(&now.iec_type);
        }
        match places.get(&earlier.identity()).map(|&place| &mut entries[place]) {
            // What has passed under another name, or from another source, must be seen again.
            Some(entry) if earlier.result == Verdict::Passed && !earlier.is_of_point_of(entry) => {}
            Some(_) if earlier.result == Verdict::Obsolete => {}
            Some(entry) => {
                *entry = Entry { name: entry.name.clone(), source: entry.source.clone(), ..earlier }
            }
            None if earlier.result == Verdict::Open => {}
            None if earlier.result == Verdict::Obsolete => entries.push(earlier),
            None => entries.push(earlier.into_obsolete()),
        }
    }
    Ok(())
}

#[test]
fn an_object_of_unknown_type_counts_as_a_command_only_once_one_is_sent() {
    for (sent, has_caveat) in [("", true), ("M_ME_NB_1(11) 5", true), ("C_SC_NA_1(45) on", false)] {
        let (iec_type, step) = (UNKNOWN.into(), "command".into());
        let entry = Entry { iec_type, step, sent: sent.into(), ..Entry::default() };
        assert_eq!(!caveat(&[entry]).is_empty(), has_caveat);
    }
}
