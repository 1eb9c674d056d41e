//! Frames for the page, which asks for the recent ones, and for a capture, which takes them all.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio::time::{Instant, timeout_at};

use super::query::{Query, Seen, Source};
use super::snapshots::Failure;
use crate::asdu::Ioa;
use crate::engine::Wire;
use crate::settings::{Config, StationId};

const KEPT: usize = 4096;
const AT_ONCE: usize = 500;
/// Recording goes on for this long after the last request.
const LINGER: Duration = Duration::from_secs(30);

#[derive(Deserialize, Serialize)]
pub struct Frame {
    /// A gap means that frames came faster than they were taken.
    pub number: u64,
    pub time: String,
    pub protocol: Wire,
    pub source: String,
    pub sent: bool,
    pub stations: Vec<String>,
    pub text: String,
    pub hex: String,
}

#[derive(Deserialize)]
pub struct Filter {
    #[serde(default)]
    after: u64,
    #[serde(default)]
    line: String,
    #[serde(default)]
    station: String,
}

#[derive(Serialize)]
pub struct Recent {
    next: u64,
    frames: Vec<Frame>,
}

#[derive(Default)]
struct Ring {
    frames: VecDeque<(u64, Seen)>,
    newest: u64,
    /// `None` while nothing is recorded.
    until: Option<Instant>,
}

#[derive(Default)]
pub struct Recorder(Arc<Mutex<Ring>>);

type Names = BTreeMap<StationId, String>;

fn names(config: &Config) -> Names {
    let named = config.stations.iter().map(|station| &station.settings);
    named.map(|station| (station.id(), station.name.clone())).collect()
}

/// Of the station that has the object, or for IOA 0 of all at its common address.
fn names_at(names: &Names, object: StationId) -> impl Iterator<Item = &String> {
    let (last, count) = match object.first_ioa {
        Ioa::NONE => (Ioa::MAX, usize::MAX),
        ioa => (ioa, 1),
    };
    names.range(StationId::up_to(object.address, last)).rev().take(count).map(|(_, name)| name)
}

fn frame(number: u64, seen: &Seen, names: &Names) -> Frame {
    let (time, traffic) = &**seen;
    let octets: Vec<_> = traffic.octets.iter().map(|octet| format!("{octet:02X}")).collect();
    Frame {
        number,
        time: format!("{time:.6}"),
        protocol: traffic.wire,
        source: traffic.source.clone(),
        sent: traffic.sent,
        stations: traffic
            .stations
            .iter()
            .flat_map(|&object| names_at(names, object).cloned())
            .collect(),
        text: traffic.text.clone(),
        hex: octets.join(" "),
    }
}

/// The next frame, counting it and any that were missed before it.
async fn receive(frames: &mut Receiver<Seen>, number: &mut u64) -> Option<Seen> {
    loop {
        match frames.recv().await {
            Ok(seen) => {
                *number += 1;
                break Some(seen);
            }
            Err(RecvError::Lagged(missed)) => *number += missed,
            Err(RecvError::Closed) => break None,
        }
    }
}

impl Recorder {
    pub async fn recent(&self, source: &Source, filter: &Filter) -> Result<Recent, Failure> {
        let mut ring = self.0.lock().await;
        if ring.until.is_none() {
            tokio::spawn(record(source.ask(Query::Watch).await?, Arc::clone(&self.0)));
        }
        ring.until = Some(Instant::now() + LINGER);
        let names = names(&source.config.load());
        // A higher number is from before a restart.
        let after = if filter.after > ring.newest { 0 } else { filter.after };
        let new = ring.frames.iter().rev().take_while(|(number, _)| *number > after);
        let chosen = new.filter(|(_, seen)| {
            let concerns = |&object| names_at(&names, object).any(|it| *it == filter.station);
            (filter.line.is_empty() || filter.line == seen.1.source)
                && (filter.station.is_empty() || seen.1.stations.iter().any(concerns))
        });
        let mut frames: Vec<_> =
            chosen.take(AT_ONCE).map(|(number, seen)| frame(*number, seen, &names)).collect();
        frames.reverse();
        Ok(Recent { next: ring.newest, frames })
    }
}

async fn record(mut frames: Receiver<Seen>, ring: Arc<Mutex<Ring>>) {
    let (mut until, mut number) = (Instant::now() + LINGER, ring.lock().await.newest);
    loop {
        let received = timeout_at(until, receive(&mut frames, &mut number)).await;
        let mut ring = ring.lock().await;
        match (received, ring.until.filter(|&until| Instant::now() < until)) {
            (Ok(None), _) | (_, None) => return (ring.frames, ring.until) = Default::default(),
            (received, Some(later)) => {
                let excess = ring.frames.len().saturating_sub(KEPT - 1);
                ring.frames.drain(..excess);
                ring.frames.extend(received.ok().flatten().map(|seen| (number, seen)));
                (ring.newest, until) = (number, later);
            }
        }
    }
}

/// Every frame from now on, as a line of JSON.
pub async fn stream(source: Source) -> Result<Body, Failure> {
    let start = (source.ask(Query::Watch).await?, 0, names(&source.config.load()));
    let lines = futures_util::stream::unfold(start, async |(mut frames, mut number, names)| {
        let seen = receive(&mut frames, &mut number).await?;
        let line = serde_json::to_string(&frame(number, &seen, &names)).ok()? + "\n";
        Some((Ok::<_, Infallible>(line), (frames, number, names)))
    });
    Ok(Body::from_stream(lines))
}
