//! Ctrl-C, or a terminal that closes, must not leave a test value at the control centre.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use nix::sys::signal::{SigSet, Signal};

use crate::gateway::{Evidence, Trial};
use crate::web;

/// Holds what ends the present step's test value.
pub struct Interruption(Arc<Mutex<Option<Trial>>>);

impl Interruption {
    /// Call it before any other thread is started, or that one would get the signal.
    pub fn watch(state_dir: PathBuf) -> Self {
        let release = Arc::new(Mutex::new(None));
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        if signals.thread_block().is_ok() {
            let release = Arc::clone(&release);
            std::thread::spawn(move || {
                let signal = signals.wait().unwrap_or(Signal::SIGINT);
                // The lock is kept, so that no other test value can follow.
                let release = release.lock().unwrap_or_else(PoisonError::into_inner);
                if let Some(release) = &*release {
                    _ = web::ask::<Result<Evidence, String>>(&state_dir, "/trial", release);
                }
                std::process::exit(128 + signal as i32);
            });
        }
        Self(release)
    }

    /// No interruption falls between the noting of `release` and the end of `begin`.
    pub fn undoing_with<T>(&self, release: Trial, begin: impl FnOnce() -> T) -> T {
        let mut noted = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *noted = Some(release);
        begin()
    }
}
