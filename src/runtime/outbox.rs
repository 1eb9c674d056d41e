//! The engine's way to one open stream.
//!
//! Frames are written at once where the stream takes them. Otherwise they wait for its task, and
//! nothing overtakes them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use bytes::{Buf, Bytes, BytesMut};
use tokio::sync::{mpsc, oneshot};

use super::stream::{Sink, Writer};

/// Writes that may wait for one stream. Windows and turn-taking keep far fewer under way.
const OUTBOX: usize = 1024;

/// Dropping it closes the stream: a connection once what is in it has been written, a line at once.
#[derive(Debug)]
pub struct Outbox {
    frames: mpsc::Sender<Bytes>,
    discard: Option<oneshot::Sender<()>>,
    /// Weak, so that the stream closes when its task lets go of it.
    sink: Option<Weak<dyn Sink>>,
    /// For `sink`, so that what one run of inputs yields shares a segment.
    gathered: Bytes,
    waiting: Waiting,
}

/// The stream's end of an outbox.
pub struct Outgoing {
    pub frames: mpsc::Receiver<Bytes>,
    /// An error when the outbox is only dropped.
    pub discard: oneshot::Receiver<()>,
    pub waiting: Waiting,
}

/// The octets that the task has been given, and has not written.
#[derive(Clone, Debug, Default)]
pub struct Waiting(Arc<AtomicUsize>);

impl Waiting {
    pub fn note_written(&self, octets: usize) {
        self.0.fetch_sub(octets, Ordering::Relaxed);
    }
}

/// A line whose task has yet to drop what has not left.
pub struct Ending(mpsc::Sender<Bytes>);

impl Ending {
    pub fn is_over(&self) -> bool {
        self.0.is_closed()
    }
}

impl Outbox {
    /// Without `direct`, every frame goes through the task.
    pub fn new(direct: Option<&Writer>) -> (Self, Outgoing) {
        let (frames, discard, waiting) =
            (mpsc::channel(OUTBOX), oneshot::channel(), Waiting::default());
        let outbox = Self {
            frames: frames.0,
            discard: Some(discard.0),
            sink: direct.map(Writer::downgrade),
            gathered: Bytes::new(),
            waiting: waiting.clone(),
        };
        (outbox, Outgoing { frames: frames.1, discard: discard.1, waiting })
    }

    /// Tells whether there was room. Call `flush` afterwards.
    pub fn send(&mut self, octets: Bytes) -> bool {
        if self.sink.is_none() {
            return self.hand_to_task(octets);
        }
        self.gathered = match std::mem::take(&mut self.gathered) {
            earlier if earlier.is_empty() => octets,
            earlier => {
                let mut joined = BytesMut::from(earlier);
                joined.extend_from_slice(&octets);
                joined.freeze()
            }
        };
        true
    }

    /// Tells whether there was room. `in_turn` leaves the write to the task, which runs after those
    /// that have been woken before.
    pub fn flush(&mut self, in_turn: bool) -> bool {
        let mut octets = std::mem::take(&mut self.gathered);
        let is_direct =
            !in_turn && !octets.is_empty() && self.waiting.0.load(Ordering::Relaxed) == 0;
        if let Some(sink) = self.sink.as_ref().filter(|_| is_direct).and_then(Weak::upgrade) {
            // The task meets an error again, and reports it.
            octets.advance(sink.try_write(&octets).unwrap_or(0));
        }
        octets.is_empty() || self.hand_to_task(octets)
    }

    fn hand_to_task(&self, octets: Bytes) -> bool {
        self.waiting.0.fetch_add(octets.len(), Ordering::Relaxed);
        self.frames.try_send(octets).is_ok()
    }

    /// The line drops all that has not left, and comes back with a new outbox.
    pub fn discard(mut self) -> Ending {
        self.discard.take().into_iter().for_each(|discard| _ = discard.send(()));
        self.close_line()
    }

    pub fn close_line(mut self) -> Ending {
        self.gathered.clear();
        Ending(self.frames.clone())
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.flush(true);
    }
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::sync::Mutex;
    use std::task::{Context, Poll};

    use super::*;

    /// Takes three octets at a time.
    #[derive(Default)]
    struct Narrow(Mutex<Vec<u8>>);

    impl Sink for Narrow {
        fn try_write(&self, octets: &[u8]) -> io::Result<usize> {
            let taken = &octets[..octets.len().min(3)];
            self.0.lock().unwrap().extend(taken);
            Ok(taken.len())
        }

        fn poll_writable(&self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }
    }

    fn open() -> (Arc<Narrow>, Outbox, Outgoing) {
        let sink = Arc::<Narrow>::default();
        let (outbox, outgoing) = Outbox::new(Some(&Writer::new(sink.clone())));
        (sink, outbox, outgoing)
    }

    #[test]
    fn nothing_overtakes_what_the_task_has_yet_to_write() {
        let (sink, mut outbox, mut task) = open();
        assert!(outbox.send("ab".into()) && outbox.send("cd".into()) && outbox.flush(false));
        assert_eq!(task.frames.try_recv().unwrap(), "d");
        assert!(outbox.send("e".into()) && outbox.flush(false));
        assert_eq!(task.frames.try_recv().unwrap(), "e");
        task.waiting.note_written(2);
        assert!(outbox.send("f".into()) && outbox.flush(false));
        assert_eq!(*sink.0.lock().unwrap(), b"abcf");
    }

    #[test]
    fn a_closing_connection_gets_its_last_frames_and_a_line_does_not() {
        let (_sink, mut outbox, mut task) = open();
        outbox.send("ab".into());
        drop(outbox);
        assert_eq!(task.frames.try_recv().unwrap(), "ab");
        let (sink, mut outbox, mut task) = open();
        outbox.send("ab".into());
        let ending = outbox.discard();
        assert!(task.frames.try_recv().is_err() && sink.0.lock().unwrap().is_empty());
        assert!(task.discard.try_recv().is_ok() && !ending.is_over());
        drop(task);
        assert!(ending.is_over());
    }
}
