//! Another master's requests that a unit has not answered. Each costs a timeout, and on a bus it
//! bars the unit's polls for several more.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use crate::modbus::{DeviceSettings, Request};

const MAX_REMEMBERED: usize = 64;
/// In timeouts. An overdue reply may bar the unit's polls for four of them. It doubles while
/// failures follow each other closely.
const LEFT_TO_POLLS: u32 = 5;
const LONGEST_LEFT_TO_POLLS: u32 = 20;
/// In timeouts, after a read has failed twice in a row.
const NOT_TRIED_FOR: u32 = 20;

struct Read {
    device: usize,
    request: Request,
    /// `None` after the first failure, which may have been noise.
    next_try: Option<Instant>,
}

#[derive(Default)]
pub struct Unanswered {
    /// Oldest first.
    reads: VecDeque<Read>,
    /// By unit: until when, and for how many timeouts.
    left_to_polls: BTreeMap<u8, (Instant, u32)>,
}

impl Unanswered {
    pub fn handle_failure(
        &mut self,
        (device, settings): (usize, &DeviceSettings),
        request: &Request,
        is_bus: bool,
        now: Instant,
    ) {
        let timeout = settings.response_timeout;
        if is_bus {
            let last = self.left_to_polls.get(&settings.unit);
            let recent = last.filter(|(until, _)| now < *until + timeout * LEFT_TO_POLLS);
            let rest =
                recent.map_or(LEFT_TO_POLLS, |(_, rest)| LONGEST_LEFT_TO_POLLS.min(2 * rest));
            self.left_to_polls.insert(settings.unit, (now + timeout * rest, rest));
        }
        if let Request::Read(_) = request {
            let next_try = self.take(device, request).map(|_| now + timeout * NOT_TRIED_FOR);
            if self.reads.len() >= MAX_REMEMBERED {
                self.reads.pop_front();
            }
            self.reads.push_back(Read { device, request: request.clone(), next_try });
        }
    }

    pub fn handle_answered(&mut self, device: usize, request: &Request) {
        self.take(device, request);
    }

    pub fn forget(&mut self, is_chosen: impl Fn(usize) -> bool) {
        self.reads.retain(|read| !is_chosen(read.device));
    }

    pub fn is_in_vain(&self, device: usize, request: &Request, now: Instant) -> bool {
        let next_try = self.place_of(device, request).and_then(|it| self.reads[it].next_try);
        next_try.is_some_and(|at| now < at)
    }

    pub fn left_to_polls_until(&self, unit: u8) -> Option<Instant> {
        self.left_to_polls.get(&unit).map(|&(until, _)| until)
    }

    fn place_of(&self, device: usize, request: &Request) -> Option<usize> {
        self.reads.iter().position(|read| read.device == device && read.request == *request)
    }

    fn take(&mut self, device: usize, request: &Request) -> Option<Read> {
        self.reads.remove(self.place_of(device, request)?)
    }
}
