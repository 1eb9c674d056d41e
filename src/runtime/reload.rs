//! Reads the configuration again on each SIGHUP, away from the thread that moves frames.

use std::io;
use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tracing::{error, info};

use crate::config;
use crate::settings::Config;
use crate::util::log::MISTAKES;

pub enum Reload {
    Begun,
    Loaded(Box<Config>),
    /// The file has mistakes, which have been logged. This is the first.
    Refused(String),
}

pub type Reloads = mpsc::Receiver<Reload>;

/// For a gateway that has no file.
pub fn never() -> Reloads {
    mpsc::channel(1).1
}

/// SIGHUP is caught from this call on. Signals during a reload cause one more.
pub fn on_hangup(path: PathBuf) -> io::Result<Reloads> {
    let (mut hangup, (sender, reloads)) = (signal(SignalKind::hangup())?, mpsc::channel(1));
    tokio::spawn(async move {
        while hangup.recv().await.is_some() && sender.send(Reload::Begun).await.is_ok() {
            info!("reading {} again", path.display());
            let path = path.clone();
            let loading = tokio::task::spawn_blocking(move || config::load(&path)).await;
            let loaded = loading.map_err(|error| error.to_string());
            let reload = match loaded.and_then(|loaded| loaded.map_err(|error| error.to_string())) {
                Ok(config) => Reload::Loaded(Box::new(config)),
                Err(problems) => {
                    problems.lines().for_each(|problem| error!(target: MISTAKES, "{problem}"));
                    error!("not reloaded: the old settings stay");
                    Reload::Refused(problems.lines().next().unwrap_or_default().into())
                }
            };
            _ = sender.send(reload).await;
        }
    });
    Ok(reloads)
}
