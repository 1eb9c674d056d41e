//! The owner of the engine: gives it each input, and carries out what it wants.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::broadcast;
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::audit::{AuditKeeper, SAVED_AUDIT};
use super::dial::Dialler;
use super::inbox::{Inbox, Live, Message};
use super::outbox::{Ending, Outbox};
use super::serial::Stop;
use super::storage::Storage;
use super::{alias, old_listener, port};
use crate::engine::{Attention, Channel, Engine, Input, LineId, Output};
use crate::gateway::Now;
use crate::journal::{Recovered, Request};
use crate::settings::Config;
use crate::util::deadlines::earliest;
use crate::web::{Query, Seen};

/// Frames that may wait for the slowest watcher.
const UNWATCHED: usize = 4096;
/// In a flood, the events of this long a time share a sync, unless a line stands still for it.
const BETWEEN_SYNCS: Duration = Duration::from_millis(1);

pub struct Driver {
    pub engine: Engine,
    pub storage: Storage,
    pub dialler: Dialler,
    audit: AuditKeeper,
    live: Live,
    inbox: Inbox,
    /// Gathered, so that the journal is woken once for each run of inputs.
    requests: Vec<Request>,
    /// When the journal was last given any.
    submitted: Instant,
    outboxes: BTreeMap<Channel, Outbox>,
    /// The channels that have been given frames since the last flush.
    unflushed: Vec<Channel>,
    endings: Vec<Ending>,
    ports: BTreeMap<LineId, JoinHandle<()>>,
    stops: BTreeMap<LineId, Stop>,
    watchers: Option<broadcast::Sender<Seen>>,
}

fn now() -> Now {
    Now { instant: Instant::now(), wall: Timestamp::now() }
}

impl Driver {
    pub fn start(live: Live, recovered: Recovered, storage: Storage, inbox: Inbox) -> Self {
        let config = live.load_full();
        let audit = AuditKeeper::restore(recovered.saved.get(SAVED_AUDIT));
        let engine = Engine::new(&config, recovered, now());
        let (dialler, requests, outboxes, unflushed, endings, ports, watchers) = Default::default();
        let mut driver = Self {
            engine,
            storage,
            dialler,
            audit,
            live,
            inbox,
            requests,
            submitted: Instant::now(),
            outboxes,
            unflushed,
            endings,
            ports,
            stops: BTreeMap::new(),
            watchers,
        };
        driver.dialler.attend_modems(&config, &driver.inbox);
        driver.carry_out();
        driver.handle((Input::Timeout, None));
        driver
    }

    pub fn handle(&mut self, (input, opened): Message) {
        // A port that a reload has closed may have spoken just before.
        let is_present = |(channel, _): &(Channel, Outbox)| match channel {
            Channel::Line(id) => self.ports.contains_key(id),
            Channel::Connection(_) => true,
        };
        let opened = opened.filter(is_present);
        self.outboxes.extend(opened);
        self.engine.handle(input, now());
        self.carry_out();
    }

    pub fn begin_stop(&mut self) {
        self.handle((Input::Shutdown, None));
        for (&line, stop) in &self.stops {
            self.engine.longest_modbus_timeout(line).inspect(|&it| _ = stop.set(it));
        }
    }

    fn carry_out(&mut self) {
        while let Some(output) = self.engine.poll_output() {
            match output {
                Output::Bytes(channel, octets) => {
                    // A peer that takes nothing loses its channel; its task reports that.
                    match self.outboxes.get_mut(&channel).map(|outbox| outbox.send(octets)) {
                        Some(true) => self.unflushed.push(channel),
                        _ => self.close(channel),
                    }
                }
                Output::Close(channel) => self.close(channel),
                Output::AddPort(id, port) => {
                    // Tasks run in turn, so one that was aborted has closed its port by then.
                    let (inbox, stop) =
                        (self.inbox.clone(), self.stops.entry(id).or_default().clone());
                    self.ports.insert(id, tokio::spawn(port::keep_open(id, *port, inbox, stop)));
                }
                Output::AddListener(id, address) => {
                    let listening = old_listener::keep_listening(id, address, self.inbox.clone());
                    self.ports.insert(id, tokio::spawn(listening));
                }
                Output::RemovePort(id) => {
                    self.ports.remove(&id).inspect(JoinHandle::abort);
                    self.stops.remove(&id);
                    self.close(Channel::Line(id));
                }
                Output::FindAlias(id, endpoint) => {
                    tokio::spawn(alias::find(
                        id,
                        *endpoint,
                        self.live.load_full(),
                        self.inbox.clone(),
                    ));
                }
                Output::Discard(id) => {
                    self.endings
                        .extend(self.outboxes.remove(&Channel::Line(id)).map(Outbox::discard));
                }
                Output::Journal(request) => self.requests.push(request),
                Output::Dial(id, job) => self.dialler.start(id, *job, self.inbox.clone()),
                Output::Traffic(traffic) => {
                    let seen = Arc::new((Timestamp::now(), *traffic));
                    self.watchers.take_if(|watchers| watchers.send(seen).is_err());
                    self.engine.watch(self.watchers.is_some());
                }
            }
        }
    }

    fn close(&mut self, channel: Channel) {
        if let (Some(outbox), Channel::Line(_)) = (self.outboxes.remove(&channel), channel) {
            self.endings.push(outbox.close_line());
        }
    }

    /// Ends a run of inputs: wakes the journal's thread, and writes the frames.
    pub fn flush(&mut self) {
        if let Some(content) = self.audit.poll_save(Instant::now(), self.engine.is_stopped()) {
            self.engine.save_for_people(SAVED_AUDIT, content, now());
            self.carry_out();
        }
        // The journal goes first, since waking its thread takes longer than any write.
        let can_wait = |it: &_| matches!(it, Request::Append(_) | Request::Acknowledge { .. });
        if let Some(due) = self.submit_at()
            && (due <= Instant::now()
                || !self.requests.iter().all(can_wait)
                || self.engine.is_waiting_for_journal())
        {
            self.submit();
        }
        // No master may hear that a command is refused before its line has dropped it.
        self.endings.retain(|ending| !ending.is_over());
        let in_turn = !self.endings.is_empty();
        let mut channels = std::mem::take(&mut self.unflushed);
        // A line's idle time is lost for good, and a socket's write takes longest.
        channels.sort_unstable_by_key(|channel| matches!(channel, Channel::Connection(_)));
        for channel in channels.drain(..) {
            if self.outboxes.get_mut(&channel).is_some_and(|outbox| !outbox.flush(in_turn)) {
                self.close(channel);
            }
        }
        self.unflushed = channels;
    }

    pub fn submit(&mut self) {
        self.submitted = Instant::now();
        self.storage.submit(&mut self.requests);
    }

    fn submit_at(&self) -> Option<Instant> {
        (!self.requests.is_empty()).then(|| self.submitted + BETWEEN_SYNCS)
    }

    /// When to give it `Input::Timeout`, and flush.
    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([self.engine.next_deadline(), self.submit_at(), self.audit.next_deadline()])
    }

    pub fn attention(&mut self) -> Vec<Attention> {
        self.engine.attention(&self.live.load(), now())
    }

    pub fn answer(&mut self, query: Query) {
        match query {
            Query::Overview(asker) => {
                _ = asker.send(self.engine.overview(&self.live.load(), now()))
            }
            Query::Points(first, asker) => _ = asker.send(self.engine.copy_points(first, now())),
            Query::Events(asker) => _ = asker.send(self.engine.recent_events()),
            // Its asker has given up, and has been told that nothing was done.
            Query::Trial(.., asker) if asker.is_closed() => {}
            Query::Trial(trial, user, asker) => {
                _ = asker.send(self.engine.handle_trial(trial, user, now()));
                self.carry_out();
            }
            Query::Watch(asker) => {
                let watchers =
                    self.watchers.get_or_insert_with(|| broadcast::Sender::new(UNWATCHED));
                _ = asker.send(watchers.subscribe());
                self.engine.watch(true);
            }
        }
    }

    pub fn reload(&mut self, mut config: Config) {
        let running = self.live.load_full();
        config.notices.iter().for_each(|notice| warn!("{notice}"));
        let fixed = config.keep_fixed_settings(&running);
        for key in &fixed {
            warn!("`{key}` has changed, which needs a restart; the old value stays");
        }
        let config = Arc::new(config);
        let started = self.engine.reload(&running, &config, now());
        self.engine.handle_fixed_keys(&fixed);
        self.live.store(Arc::clone(&config));
        self.carry_out();
        self.dialler.attend_modems(&config, &self.inbox);
        info!("reloaded: {started} of {} lines start anew", config.lines.len());
    }

    pub async fn close_all_ports(&mut self) {
        self.ports.values().for_each(JoinHandle::abort);
        for task in std::mem::take(&mut self.ports).into_values() {
            _ = task.await;
        }
    }
}
