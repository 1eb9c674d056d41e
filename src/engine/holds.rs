//! Links that wait for the journal before they confirm what they received, and whether the journal
//! answers at all.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::channel::LineId;
use crate::gateway::Written;
use crate::iec101::LinkAddress;
use crate::journal::{Reader, Reply, Request};

/// A disk that takes longer counts as failed, so that it cannot stop the stations for good.
pub const PATIENCE: Duration = Duration::from_secs(5);

struct Hold {
    needs: Written,
    line: LineId,
    link: LinkAddress,
}

#[derive(Default)]
pub struct Holds {
    /// A held link is asked for no more, and only a few ASDUs are taken from it unasked.
    waiting: VecDeque<Hold>,
    asked: Written,
    done: Written,
    readers: BTreeSet<Reader>,
    /// Since when the journal has owed an answer, and has given none.
    silent_since: Option<Instant>,
    /// Nothing is held until the journal answers again.
    stalled: bool,
}

impl Holds {
    pub fn hold(&mut self, needs: Written, line: LineId, link: LinkAddress) {
        self.waiting.push_back(Hold { needs, line, link });
    }

    /// With a line once for each of its links that waits.
    pub fn lines(&self) -> impl Iterator<Item = LineId> {
        self.waiting.iter().map(|hold| hold.line)
    }

    pub fn is_stalled(&self) -> bool {
        self.stalled
    }

    /// The journal's folder holds every record up to this one.
    pub fn start_at(&mut self, seq: u64) {
        self.asked.seq = seq;
        self.done.seq = seq;
    }

    fn awaits_writes(&self) -> bool {
        self.asked != self.done
    }

    pub fn handle_request(&mut self, request: &Request, now: Instant) {
        // A file that cannot be read says nothing of writes, which get their full time.
        if !self.awaits_writes()
            && matches!(request, Request::Append(_) | Request::Save { .. })
            && !self.stalled
        {
            self.silent_since = None;
        }
        match request {
            Request::Append(record) => self.asked.seq = self.asked.seq.max(record.seq),
            Request::Save { .. } => self.asked.saves += 1,
            Request::Read { reader, .. } => _ = self.readers.insert(*reader),
            Request::Readers(present) => {
                self.readers.retain(|reader| present.iter().any(|(id, ..)| id == reader));
            }
            _ => {}
        }
        self.review(now);
    }

    pub fn handle_reply(&mut self, reply: &Reply, now: Instant) {
        match *reply {
            Reply::Stored(seq) => self.done.seq = seq,
            Reply::Saved { count, .. } => self.done.saves = count,
            Reply::Batch(reader, _) => _ = self.readers.remove(&reader),
            Reply::Status(_) => return,
        }
        self.stalled = false;
        self.silent_since = None;
        self.review(now);
    }

    fn review(&mut self, now: Instant) {
        let is_owed = self.awaits_writes() || !self.readers.is_empty();
        self.silent_since = self.silent_since.or(Some(now)).filter(|_| is_owed);
        self.stalled &= is_owed;
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.silent_since.filter(|_| !self.stalled).map(|since| since + PATIENCE)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.stalled |= self.next_deadline().is_some_and(|deadline| deadline <= now);
    }

    pub fn poll_released(&mut self) -> Option<(LineId, LinkAddress)> {
        let Written { seq, saves } = self.done;
        let is_done = |needs: Written| needs.seq <= seq && needs.saves <= saves;
        let hold = self.waiting.pop_front_if(|hold| self.stalled || is_done(hold.needs))?;
        Some((hold.line, hold.link))
    }
}

#[test]
fn a_silent_disk_holds_a_link_only_until_patience_runs_out() {
    let (mut holds, now, link) = (Holds::default(), Instant::now(), (LineId(0), LinkAddress(1)));
    let save = Request::Save { key: "k".into(), content: Vec::new() };
    holds.handle_request(&save, now);
    holds.hold(Written { seq: 0, saves: 1 }, link.0, link.1);
    holds.handle_timeout(now + PATIENCE / 2);
    assert_eq!(holds.poll_released(), None);
    holds.handle_timeout(now + PATIENCE);
    assert_eq!((holds.poll_released(), holds.is_stalled()), (Some(link), true));
    holds.handle_reply(&Reply::Saved { count: 1, has_failed: false }, now + PATIENCE);
    holds.handle_request(&save, now + PATIENCE);
    holds.hold(Written { seq: 0, saves: 2 }, link.0, link.1);
    assert_eq!((holds.poll_released(), holds.is_stalled()), (None, false));
}
