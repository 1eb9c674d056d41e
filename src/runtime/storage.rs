//! The journal on a thread of its own, so that no disk can hold up a frame.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tracing::error;

use super::inbox::Inbox;
use crate::engine::Input;
use crate::journal::{FileDisk, Journal, Request};
use crate::util::throttle::Throttle;

/// Requests that may wait for a disk that hangs.
const MAX_WAITING: usize = 100_000;
const LAST_SYNC: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Queue {
    requests: Vec<Request>,
    closed: bool,
    /// When the thread took the work that it has not finished.
    busy_since: Option<Instant>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    filled: Condvar,
    /// Where the kernel tells what the thread is doing.
    stat: OnceLock<PathBuf>,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for requests, the end or the deadline. Tells whether the end has come.
    fn take(&self, requests: &mut Vec<Request>, deadline: Option<Instant>) -> bool {
        let patience = deadline.map_or(Duration::MAX, |at| at.duration_since(Instant::now()));
        let idle = |queue: &mut Queue| queue.requests.is_empty() && !queue.closed;
        let mut queue = self.lock();
        queue.busy_since = None;
        let waited = self.filled.wait_timeout_while(queue, patience, idle);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::swap(requests, &mut queue.requests);
        queue.busy_since = Some(Instant::now());
        queue.closed
    }
}

pub struct Storage {
    shared: Arc<Shared>,
    finished: oneshot::Receiver<()>,
    log: Throttle,
}

impl Storage {
    pub fn start(journal: Journal<FileDisk>, inbox: Inbox) -> Self {
        let (shared, (finish, finished)) = (Arc::<Shared>::default(), oneshot::channel());
        let theirs = Arc::clone(&shared);
        std::thread::spawn(move || {
            _ = fs::canonicalize("/proc/thread-self/stat").map(|path| theirs.stat.set(path));
            serve(journal, &theirs, &inbox);
            _ = finish.send(());
        });
        Self { shared, finished, log: Throttle::default() }
    }

    pub fn submit(&mut self, requests: &mut Vec<Request>) {
        if requests.is_empty() {
            return;
        }
        let mut queue = self.shared.lock();
        if queue.requests.len() >= MAX_WAITING {
            // The other kinds are few, and somebody waits for each.
            for request in requests.drain(..) {
                match (request, queue.requests.last_mut()) {
                    (Request::Acknowledge { .. }, _) => {}
                    (Request::Append(record), Some(Request::Lost { seq, events })) => {
                        *seq = record.seq;
                        *events += record.asdu.count() as u64;
                    }
                    (Request::Append(record), _) => {
                        let events = record.asdu.count() as u64;
                        queue.requests.push(Request::Lost { seq: record.seq, events });
                    }
                    (other, _) => queue.requests.push(other),
                }
            }
            let message = format_args!("journal: the disk hangs, and new events are not stored");
            self.log.warn(Instant::now(), message);
        }
        queue.requests.append(requests);
        // A thread that is busy looks at the queue before it waits again.
        let is_waiting = queue.busy_since.is_none();
        drop(queue);
        if is_waiting {
            self.shared.filled.notify_one();
        }
    }

    /// Whether the thread has spun, blocked or been dead for this long. Waiting for a disk does
    /// not count: a restart cannot cure that, and would lose the events held in memory.
    pub fn is_stuck(&self, patience: Duration) -> bool {
        let overdue = self.shared.lock().busy_since.is_some_and(|at| at.elapsed() > patience);
        let not_the_disk = |path| !fs::read_to_string(path).is_ok_and(|it| waits_for_disk(&it));
        overdue && self.shared.stat.get().is_some_and(not_the_disk)
    }

    /// Returns once all is on the disk. The inbox must be closed.
    pub async fn close(self) {
        self.shared.lock().closed = true;
        self.shared.filled.notify_one();
        if tokio::time::timeout(LAST_SYNC, self.finished).await.is_err() {
            error!("journal: the disk hangs; the newest events may not be stored");
        }
    }
}

fn waits_for_disk(stat: &str) -> bool {
    stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with('D'))
}

/// Whatever came during one sync shares the next.
fn serve(mut journal: Journal<FileDisk>, shared: &Shared, inbox: &Inbox) {
    let mut requests = Vec::new();
    loop {
        while let Some(reply) = journal.poll_reply() {
            _ = inbox.blocking_send((Input::Journal(reply), None));
        }
        let closed = shared.take(&mut requests, journal.next_deadline());
        let now = Instant::now();
        requests.drain(..).for_each(|request| journal.handle(request, now));
        if closed {
            return journal.close();
        }
        journal.commit(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_is_overdue_is_stuck_unless_it_waits_for_the_disk() {
        let (stat, shared) = (tempfile::NamedTempFile::new().unwrap(), Arc::<Shared>::default());
        shared.stat.set(stat.path().into()).unwrap();
        let storage = Storage { shared, finished: oneshot::channel().1, log: Throttle::default() };
        let is_stuck = |state: &str, patience| {
            fs::write(&stat, format!("7 (gw104) {state} 1 7")).unwrap();
            storage.is_stuck(Duration::from_secs(patience))
        };
        assert!(!is_stuck("S", 0), "idle");
        storage.shared.lock().busy_since = Some(Instant::now() - Duration::from_secs(2));
        assert!(!is_stuck("R", 3600), "busy, but not for long");
        assert!(!is_stuck("D", 1), "a disk that hangs");
        assert!(is_stuck("R", 1), "spinning");
        assert!(is_stuck("S", 1), "deadlocked");
    }
}
