//! Ctrl-C, or a terminal that closes, must not leave a test value at the control centre.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use nix::sys::signal::{SigSet, Signal};

use crate::gateway::{Evidence, Subject, Trial};
use crate::web;

/// Ends a test value, in every group if a reload has renamed its own.
pub fn release(state_dir: &Path, Subject { station, group, ioa }: Subject) -> Result<(), String> {
    let ask = |group| {
        let trial = Trial::Release { station: station.clone(), group, ioa: Some(ioa) };
        web::ask::<Result<Evidence, String>>(state_dir, "/trial", &trial)
    };
    ask(Some(group))?.or_else(|_| ask(None)?).map(drop)
}

/// Holds the present step's point.
pub struct Interruption(Arc<Mutex<Option<Subject>>>);

impl Interruption {
    /// Call it before any other thread is started, or that one would get the signal.
    pub fn watch(state_dir: PathBuf) -> Self {
        let noted = Arc::new(Mutex::new(None));
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        if signals.thread_block().is_ok() {
            let noted = Arc::clone(&noted);
            std::thread::spawn(move || {
                let signal = signals.wait().unwrap_or(Signal::SIGINT);
                // The lock is kept, so that no other test value can follow.
                let mut noted = noted.lock().unwrap_or_else(PoisonError::into_inner);
                if let Some(subject) = noted.take() {
                    _ = release(&state_dir, subject);
                }
                std::process::exit(128 + signal as i32);
            });
        }
        Self(noted)
    }

    /// No interruption falls between the noting of `subject` and the end of `begin`.
    pub fn undoing_with<T>(&self, subject: Subject, begin: impl FnOnce() -> T) -> T {
        let mut noted = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *noted = Some(subject);
        begin()
    }
}
