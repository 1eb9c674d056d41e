//! The log, on standard error or in journald. It is written by a thread of its own, so that a stuck
//! reader stops nothing.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use super::exit::complain;
use super::journald;
use crate::engine::FRAMES;
use crate::util::log::{Memory, MessageOnly};

const WAITING_LINES: usize = 8192;
const LAST_WORDS: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[group(id = "logging")]
pub struct Args {
    /// How much to log
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: Level,
    /// Log every frame, decoded
    #[arg(long)]
    frames: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Level {
    Warn,
    Info,
    Debug,
}

enum Entry {
    Line(Vec<u8>),
    Journald(journald::Entry),
    /// Answered when all before it is written.
    Flush(SyncSender<()>),
}

#[derive(Clone)]
struct Queue {
    entries: SyncSender<Entry>,
    dropped: Arc<AtomicU64>,
}

/// Dropping it waits, briefly, for the log to be written.
pub struct Guard(Queue);

pub fn start(args: &Args) -> Guard {
    let level = match args.log {
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    let frames = if args.frames { LevelFilter::TRACE } else { LevelFilter::OFF };
    let filter = Targets::new().with_target("gw104", level).with_target(FRAMES, frames);
    let (entries, waiting) = mpsc::sync_channel(WAITING_LINES);
    let queue = Queue { entries, dropped: Arc::default() };
    let (writer, dropped) = (queue.clone(), Arc::clone(&queue.dropped));
    std::thread::spawn(move || write_out(&waiting, &dropped));
    let subscriber = tracing_subscriber::registry().with(filter).with(Memory);
    _ = if journald::takes_standard_error() {
        subscriber.with(writer).try_init()
    } else {
        let lines = tracing_subscriber::fmt::layer().with_target(false).fmt_fields(MessageOnly);
        subscriber.with(lines.with_writer(move || writer.clone())).try_init()
    };
    Guard(queue)
}

/// For the demo, which prints no log but has the page.
pub fn only_remember() {
    _ = tracing_subscriber::registry().with(LevelFilter::INFO).with(Memory).try_init();
}

/// For a tool: what the gateway's own parts have to complain of, such as another program on a port.
pub fn show_warnings() {
    let log = tracing_subscriber::fmt().with_writer(io::stderr).without_time().with_target(false);
    _ = log.with_max_level(LevelFilter::WARN).try_init();
}

fn write_out(waiting: &Receiver<Entry>, dropped: &AtomicU64) {
    let socket = journald::takes_standard_error().then(UnixDatagram::unbound).and_then(Result::ok);
    for entry in waiting {
        match entry {
            Entry::Line(line) => _ = io::stderr().write_all(&line),
            Entry::Journald(entry) => entry.send(socket.as_ref()),
            Entry::Flush(done) => _ = done.send(()),
        }
        if let count @ 1.. = dropped.swap(0, Ordering::Relaxed) {
            complain(
                journald::WARNING,
                format_args!("{count} log lines were dropped: the log is read too slowly"),
            );
        }
    }
}

impl Queue {
    fn push(&self, entry: Entry) {
        if self.entries.try_send(entry).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

impl<S: tracing::Subscriber> Layer<S> for Queue {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        self.push(Entry::Journald(journald::Entry::of(event)));
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(Entry::Line(line.to_vec()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let (done, written) = mpsc::sync_channel(1);
        if self.0.entries.try_send(Entry::Flush(done)).is_ok() {
            _ = written.recv_timeout(LAST_WORDS);
        }
    }
}
