//! A log line's fields are for journald and the page. As text, it is its message alone.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use tracing::field::{Field, Visit};
use tracing_subscriber::field::{RecordFields, VisitOutput};
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::{DefaultVisitor, Writer};
use tracing_subscriber::layer::{Context, Layer};

pub struct MessageOnly;

impl<'w> FormatFields<'w> for MessageOnly {
    fn format_fields<R: RecordFields>(&self, writer: Writer<'w>, fields: R) -> fmt::Result {
        let mut text = DefaultVisitor::new(writer, true);
        fields.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "message" {
                text.record_debug(field, value);
            }
        });
        text.finish()
    }
}

/// The target of lines that quote a file with mistakes. They may hold secrets, and are not kept.
pub const MISTAKES: &str = "gw104::mistakes";
/// Of the audit, and of all other lines.
const KEPT_LINES: usize = 1000;
const LONGEST_LINE: usize = 1000;

static RECENT: Mutex<[VecDeque<Arc<Line>>; 2]> = Mutex::new([VecDeque::new(), VecDeque::new()]);

static AUDITED: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
pub struct Line {
    pub time: Timestamp,
    pub level: &'static str,
    pub message: String,
    pub is_audit: bool,
    pub station: String,
    pub ioa: Option<u32>,
    /// Its name at the time.
    pub point: String,
}

/// Keeps the newest lines for the page and the support bundle.
pub struct Memory;

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "event" => self.is_audit = value == "audit",
            "station" => self.station = value.into(),
            "point" => self.point = value.into(),
            _ => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if field.name() == "ioa" {
            self.ioa = value.try_into().ok();
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            self.message = format!("{value:?}").chars().take(LONGEST_LINE).collect();
        }
    }
}

impl<S: tracing::Subscriber> Layer<S> for Memory {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let level = *event.metadata().level();
        if level > tracing::Level::INFO || event.metadata().target() == MISTAKES {
            return;
        }
        let mut line = Line { time: Timestamp::now(), level: level.as_str(), ..Line::default() };
        event.record(&mut line);
        AUDITED.fetch_add(line.is_audit.into(), Ordering::Relaxed);
        remember(line);
    }
}

pub fn remember(line: Line) {
    if let Ok(mut recent) = RECENT.lock() {
        let lines = &mut recent[usize::from(line.is_audit)];
        lines.drain(..lines.len().saturating_sub(KEPT_LINES - 1));
        lines.push_back(Arc::new(line));
    }
}

/// How many lines of the audit have been logged since the start.
pub fn audited() -> u64 {
    AUDITED.load(Ordering::Relaxed)
}

/// Oldest first.
pub fn recent() -> Vec<Arc<Line>> {
    let copy = RECENT.lock().map(|recent| Vec::from_iter(recent.iter().flatten().cloned()));
    let mut lines = copy.unwrap_or_default();
    lines.sort_by_key(|line| line.time);
    lines
}
