//! The engine on tokio. One task owns it; each port and socket has a task that reads it.

mod addresses;
mod alias;
mod audit;
mod bearer;
mod dial;
mod driver;
mod inbox;
mod listener;
pub mod names;
mod notify;
mod ntp;
mod old_listener;
mod outbox;
mod port;
mod relay;
pub mod reload;
mod serial;
mod signals;
mod storage;
mod stream;
mod sys;
mod tap;
mod tls;
mod wake_up;

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::info;

use self::addresses::Awaited;
use self::driver::Driver;
use self::inbox::{INBOX, Message};
use self::listener::Listener;
use self::notify::{StatusLine, Watchdog};
use self::ntp::Ntp;
use self::reload::{Reload, Reloads};
pub use self::signals::termination;
use self::storage::Storage;
pub use self::tap::{Heard, Tap};
use crate::engine::{Channel, Input};
use crate::gateway::RECENT_EVENTS;
use crate::journal::{self, FileDisk, Journal, Recovered};
use crate::settings::Config;
use crate::web;

const QUERIES: usize = 4;
/// For the last answers to reach their masters, and their acknowledgements to come back.
const LAST_FRAMES: Duration = Duration::from_millis(20);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error(transparent)]
    Journal(#[from] journal::OpenError),
}

pub struct Runtime {
    config: Config,
    listeners: Vec<Listener>,
    page: Option<std::net::TcpListener>,
    journal: Journal<FileDisk>,
    recovered: Recovered,
}

impl Runtime {
    /// Takes hold of all that the gateway cannot run without. Lines are opened later.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        let disk = FileDisk::open(&config.state_dir)?;
        let (journal, recovered) = Journal::open(disk, config.journal)?;
        let all = || config.listen.iter().chain(&config.tls_listen);
        let has_ipv4 = |port| all().any(|other| other.is_ipv4() && other.port() == port);
        let bind = |(&address, is_tls): (&SocketAddr, _)| match listener::bind_for_masters(
            address,
            has_ipv4(address.port()),
        ) {
            Ok(socket) => Ok(Listener { socket, is_tls }),
            Err(error) => Err(StartError::Listen(address, error)),
        };
        let plain = config.listen.iter().map(|address| (address, false));
        let secure = config.tls_listen.iter().map(|address| (address, true));
        let listeners = plain.chain(secure).map(bind).collect::<Result<_, _>>()?;
        let bind_page = |address| {
            let listener = listener::bind(address, true).and_then(|listener| listener.into_std());
            listener.map_err(|error| StartError::Listen(address, error))
        };
        let page = config.web.listen.map(bind_page).transpose()?;
        Ok(Self { config, listeners, page, journal, recovered })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|listener| listener.socket.local_addr().ok()).collect()
    }

    pub fn page_address(&self) -> Option<SocketAddr> {
        self.page.as_ref()?.local_addr().ok()
    }

    pub async fn run(self, shutdown: impl Future<Output = ()>, mut reloads: Reloads) {
        for Listener { socket, is_tls } in &self.listeners {
            if let Ok(address) = socket.local_addr() {
                info!("listening {}on {address}", if *is_tls { "for TLS " } else { "" });
            }
        }
        self.page_address().inspect(|address| info!("status page at http://{address}/"));
        let mut awaited = Awaited::among(self.addresses().into_iter().chain(self.page_address()));
        let Self { config, listeners, page, mut journal, recovered } = self;
        let earlier_events = journal.newest(RECENT_EVENTS);
        let (inbox, mut messages) = mpsc::channel(INBOX);
        let live = Arc::new(ArcSwap::from_pointee(config));
        let (asking, mut queries) = mpsc::channel(QUERIES);
        web::start(page, web::Source { queries: asking, config: Arc::clone(&live) });
        let mut tasks = JoinSet::new();
        tasks.spawn(listener::accept(listeners, live.clone(), inbox.clone()));
        let storage = Storage::start(journal, inbox.clone());
        let mut driver = Driver::start(Arc::clone(&live), recovered, storage, inbox);
        driver.engine.recall_events(earlier_events);
        driver.handle((awaited.input(), None));
        let mut status_line = StatusLine::from_environment();
        status_line.ready(&live.load(), &driver.attention());
        let mut watchdog = Watchdog::from_environment();

        let (mut shutdown, mut timer) =
            (pin!(shutdown), pin!(tokio::time::sleep(Default::default())));
        let (mut ntp, mut is_stopping) = (Ntp::default(), false);
        while !driver.engine.is_stopped() {
            driver.flush();
            let config = live.load();
            // Most deadlines never come. Waking early for one that has moved costs less than
            // setting the timer for every frame.
            let deadline = driver.next_deadline().map(tokio::time::Instant::from_std);
            if let Some(deadline) =
                deadline.filter(|&at| timer.is_elapsed() || at < timer.deadline())
            {
                timer.as_mut().reset(deadline);
            }
            tokio::select! {
                () = &mut shutdown, if !is_stopping => {
                    is_stopping = true;
                    notify::stopping();
                    driver.begin_stop();
                }
                input = awaited.change() => driver.handle((input, None)),
                input = ntp.change(&config) => driver.handle((input, None)),
                Some(message) = messages.recv() => {
                    driver.handle(message);
                    handle_waiting(&mut driver, &mut messages);
                }
                Some(reload) = reloads.recv(), if !is_stopping => match reload {
                    Reload::Begun => notify::reloading(),
                    Reload::Loaded(config) => {
                        driver.reload(*config);
                        status_line.ready(&live.load(), &driver.attention());
                    }
                    Reload::Refused(mistake) => {
                        driver.handle((Input::NotReloaded(mistake), None));
                        status_line.ready(&config, &driver.attention());
                    }
                },
                Some(query) = queries.recv() => driver.answer(query),
                () = status_line.due(), if !is_stopping => {
                    status_line.update(&config, &driver.attention());
                }
                () = watchdog.due() => watchdog.feed(&driver.storage),
                () = &mut timer, if deadline.is_some() => {
                    // A reply that came while the process was kept waiting is not late.
                    tokio::task::yield_now().await;
                    handle_waiting(&mut driver, &mut messages);
                    driver.handle((Input::Timeout, None));
                }
            }
        }
        driver.flush();
        driver.close_all_ports().await;
        tokio::time::sleep(LAST_FRAMES).await;
        tasks.shutdown().await;
        driver.dialler.stop().await;
        messages.close();
        while let Ok(message) = messages.try_recv() {
            if let (Input::Bytes(Channel::Connection(_), _), _) = message {
                driver.handle(message);
            }
        }
        driver.submit();
        driver.storage.close().await;
        info!("stopped");
    }
}

fn handle_waiting(driver: &mut Driver, messages: &mut mpsc::Receiver<Message>) {
    for _ in 0..messages.len() {
        messages.try_recv().into_iter().for_each(|message| driver.handle(message));
    }
}
