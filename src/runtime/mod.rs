//! The engine on tokio. One task owns it; each port and socket has a task that moves its octets.

mod listener;
mod port;
mod relay;
mod signals;
mod storage;
mod tap;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::info;

use self::relay::Outbox;
pub use self::signals::termination;
use self::storage::Storage;
pub use self::tap::{Heard, Tap};
use crate::config::Config;
use crate::engine::{Channel, Engine, Input, LineId, Output};
use crate::gateway::Now;
use crate::journal::{self, FileDisk, Journal, Recovered};

/// Messages that may wait for the engine. A task with more to say stops reading meanwhile.
const INBOX: usize = 256;
/// How long a stop waits for pulses to be switched off.
const LAST_WRITES: Duration = Duration::from_secs(3);

/// An input, with the way back if it opens a channel.
type Message = (Input, Option<(Channel, Outbox)>);
type Inbox = mpsc::Sender<Message>;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Journal(#[from] journal::OpenError),
}

pub struct Runtime {
    config: Config,
    listeners: Vec<TcpListener>,
    journal: Journal<FileDisk>,
    recovered: Recovered,
}

fn now() -> Now {
    Now { instant: Instant::now(), wall: Timestamp::now() }
}

impl Runtime {
    /// Takes hold of all that the gateway cannot run without. Lines are opened later.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        let disk = FileDisk::open(&config.state_dir)?;
        let (journal, recovered) = Journal::open(disk, config.journal)?;
        let bind =
            |&address| listener::bind(address).map_err(|error| StartError::Listen(address, error));
        let listeners = config.listen.iter().map(bind).collect::<Result<_, _>>()?;
        Ok(Self { config, listeners, journal, recovered })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|listener| listener.local_addr().ok()).collect()
    }

    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        self.addresses().iter().for_each(|address| info!("listening on {address}"));
        let Self { config, listeners, journal, recovered } = self;
        let (inbox, mut messages) = mpsc::channel(INBOX);
        let mut tasks = JoinSet::new();
        tasks.spawn(listener::accept(listeners, inbox.clone()));
        for (index, line) in config.lines.iter().enumerate() {
            let patience = config.gateway.command_timeout / 2;
            tasks.spawn(port::keep_open(LineId(index), line.port.clone(), patience, inbox.clone()));
        }
        let mut driver = Driver {
            engine: Engine::new(&config, recovered, now()),
            storage: Storage::start(journal, inbox.clone()),
            requests: Vec::new(),
            outboxes: BTreeMap::new(),
        };
        drop(config);
        driver.handle((Input::Timeout, None));

        let (mut shutdown, mut timer) =
            (pin!(shutdown), pin!(tokio::time::sleep(Default::default())));
        loop {
            // Most deadlines never come. Waking early for one that has moved costs less than
            // setting the timer for every frame.
            let deadline = driver.engine.next_deadline().map(tokio::time::Instant::from_std);
            if let Some(deadline) =
                deadline.filter(|&at| timer.is_elapsed() || at < timer.deadline())
            {
                timer.as_mut().reset(deadline);
            }
            tokio::select! {
                () = &mut shutdown => break,
                Some(message) = messages.recv() => driver.handle(message),
                () = &mut timer, if deadline.is_some() => {
                    // A reply that came while the process was kept waiting is not late.
                    tokio::task::yield_now().await;
                    for _ in 0..messages.len() {
                        messages.try_recv().into_iter().for_each(|message| driver.handle(message));
                    }
                    driver.handle((Input::Timeout, None));
                }
            }
        }
        driver.handle((Input::Shutdown, None));
        let pulses_ended = async {
            while driver.engine.is_pulsing()
                && let Some(message) = messages.recv().await
            {
                driver.handle(message);
            }
        };
        if tokio::time::timeout(LAST_WRITES, pulses_ended).await.is_err() {
            tracing::error!("a pulse may still be on; it is switched off at the next start");
        }
        // Acknowledgements that have already come spare their masters a repeat.
        tokio::task::yield_now().await;
        tasks.shutdown().await;
        messages.close();
        while let Ok(message) = messages.try_recv() {
            if let (Input::Bytes(Channel::Connection(_), _), _) = message {
                driver.handle(message);
            }
        }
        driver.storage.close().await;
        info!("stopped");
    }
}

struct Driver {
    engine: Engine,
    storage: Storage,
    /// Gathered, so that the journal is woken once for each input.
    requests: Vec<journal::Request>,
    outboxes: BTreeMap<Channel, Outbox>,
}

impl Driver {
    fn handle(&mut self, (input, opened): Message) {
        self.outboxes.extend(opened);
        self.engine.handle(input, now());
        while let Some(output) = self.engine.poll_output() {
            match output {
                Output::Bytes(channel, octets) => {
                    // A peer that takes nothing loses its channel; its task reports that.
                    if self
                        .outboxes
                        .get(&channel)
                        .is_some_and(|outbox| outbox.try_send(octets).is_err())
                    {
                        self.outboxes.remove(&channel);
                    }
                }
                Output::Close(channel) => _ = self.outboxes.remove(&channel),
                Output::Journal(request) => self.requests.push(request),
            }
        }
        self.storage.submit(&mut self.requests);
    }
}
