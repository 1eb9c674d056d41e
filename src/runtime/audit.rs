//! Keeps the newest lines of the audit across a restart, for the page. The log has them all.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::util::log::{self, Line};

pub const SAVED_AUDIT: &str = "audit";
/// For a command's answers to come.
const AFTER_A_LINE: Duration = Duration::from_secs(10);
/// These two keep a stream of setpoints from wearing the flash.
const BETWEEN_SAVES: Duration = Duration::from_secs(15 * 60);
const MAX_OCTETS: usize = 64 << 10;

#[derive(Deserialize, Serialize)]
struct Stored {
    time: String,
    is_warning: bool,
    station: String,
    ioa: Option<u32>,
    point: String,
    message: String,
}

#[derive(Default)]
pub struct AuditKeeper {
    /// As `log::audited` counts.
    saved_lines: u64,
    saved_at: Option<Instant>,
    due: Option<Instant>,
}

impl AuditKeeper {
    pub fn restore(stored: Option<&Vec<u8>>) -> Self {
        let lines: Option<Vec<Stored>> = stored.and_then(|it| serde_json::from_slice(it).ok());
        for Stored { time, is_warning, station, ioa, point, message } in
            lines.into_iter().flatten().rev()
        {
            let (level, time) = (if is_warning { "WARN" } else { "INFO" }, time.parse());
            let time = time.unwrap_or_default();
            log::remember(Line { time, level, message, is_audit: true, station, ioa, point });
        }
        Self::default()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.due
    }

    /// The content of the file, when it is time to write it.
    pub fn poll_save(&mut self, now: Instant, at_once: bool) -> Option<Vec<u8>> {
        let lines = Some(log::audited()).filter(|&lines| lines != self.saved_lines)?;
        let soonest = self.saved_at.map_or(now, |at| at + BETWEEN_SAVES);
        if now < *self.due.get_or_insert(soonest.max(now + AFTER_A_LINE)) && !at_once {
            return None;
        }
        *self = Self { saved_lines: lines, saved_at: Some(now), due: None };
        serde_json::to_vec(&newest()).ok()
    }
}

/// Newest first.
fn newest() -> Vec<Stored> {
    let (mut stored, mut octets) = (Vec::new(), 0);
    for line in log::recent().iter().rev().filter(|line| line.is_audit) {
        let line = Stored {
            time: line.time.to_string(),
            is_warning: line.level != "INFO",
            station: line.station.clone(),
            ioa: line.ioa,
            point: line.point.clone(),
            message: line.message.clone(),
        };
        octets += serde_json::to_vec(&line).map_or(0, |it| it.len() + 1);
        if octets >= MAX_OCTETS {
            break;
        }
        stored.push(line);
    }
    stored
}
