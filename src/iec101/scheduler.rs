//! The unbalanced procedure: which station is asked next, and for what.

use std::time::{Duration, Instant};

use super::Class;
use super::links::{Links, Step};
use super::primary::{Request, Stage};
use super::timing::earliest;

/// The most frames in one station's turn.
const TURN: u32 = 8;
/// After this many commands and their polls in a row, the round gets one frame.
const OUT_OF_TURN: u32 = 16;
/// Polls stop cutting in sooner, so that they never make a command wait for the round.
const FOLLOW_UPS_UNTIL: u32 = 12;
/// After this many class 1 requests in a row, class 2 gets one, or measurements would go stale.
const CLASS_1_RUN: u32 = 32;
const IDLE_ROUND: Duration = Duration::from_millis(10);
/// The line waits this long for the journal to release a station that has a command waiting.
const WAIT_FOR_RELEASE: Duration = Duration::from_millis(15);
/// Live stations get this many times the time that a dead one took.
const LIVE_SHARE: u32 = 9;

#[derive(Default)]
struct Station {
    /// What it sent is not confirmed yet, and any further frame would confirm it.
    held: bool,
    /// Probed since the port opened.
    tried: bool,
    /// Time lost since its last probe. `None` once it has answered a poll.
    wasted: Option<Duration>,
    wants_class_1: bool,
    class_1_run: u32,
    /// Polls that it still gets out of turn, to fetch a command's confirmation.
    follow_ups: u32,
    /// User data was the last thing it got in its turn.
    poll_is_due: bool,
}

impl Station {
    fn poll(&self) -> Request {
        let first = self.wants_class_1 && self.class_1_run < CLASS_1_RUN;
        Request::Poll(if first { Class::One } else { Class::Two })
    }
}

#[derive(Default)]
pub(super) struct Scheduler {
    stations: Vec<Station>,
    /// Whose turn it is, and how many frames it has had.
    turn: usize,
    turn_frames: u32,
    out_of_turn: u32,
    /// The next round starts no sooner. `None` if this one brought something.
    next_round: Option<Instant>,
    /// While any station is live, the next probe goes no sooner.
    next_probe: Option<Instant>,
    last_probed: usize,
    last_commanded: usize,
    /// The station that was held last, and when.
    last_held: Option<(usize, Instant)>,
}

impl Scheduler {
    pub fn add_station(&mut self) {
        self.stations.push(Station::default());
    }

    /// Forgets all but the confirmations that are still to come.
    pub fn handle_close(&mut self) {
        let afresh = |old: &Station| Station { held: old.held, ..Station::default() };
        *self = Self { stations: self.stations.iter().map(afresh).collect(), ..Self::default() };
    }

    pub fn confirm(&mut self, link: usize) {
        self.stations[link].held = false;
        self.hurry();
    }

    /// There is work: the next round need not wait.
    pub fn hurry(&mut self) {
        self.next_round = None;
    }

    pub fn hold(&mut self, link: usize, now: Instant) {
        self.last_held = Some((link, now));
        self.stations[link].held = true;
    }

    pub fn handle_answer(&mut self, link: usize, request: Request, acd: bool, has_data: bool) {
        let station = &mut self.stations[link];
        let was_class_1 = request == Request::Poll(Class::One);
        // An ACD that is stuck on must not keep class 2 from being asked.
        station.wants_class_1 = acd && (has_data || !was_class_1);
        if let Request::Poll(_) = request {
            station.wasted = None;
            station.class_1_run = if was_class_1 { station.class_1_run + 1 } else { 0 };
            if !station.wants_class_1 {
                station.follow_ups = 0;
            }
        } else {
            self.hurry();
        }
    }

    pub fn handle_no_answer(&mut self, link: usize, waited: Duration, links: &Links, now: Instant) {
        let Some(wasted) = &mut self.stations[link].wasted else { return };
        *wasted += waited + links.settings.short_silence() + links.settings.pause;
        let free = links.exchange.guard(now).map_or(now, |(_, until)| until);
        let free = free + links.settings.short_silence();
        self.next_probe = Some(free + (*wasted + (free - now)) * LIVE_SHARE);
    }

    /// The line is silent and no reply is awaited. The step is taken as done.
    pub fn next_step(&mut self, links: &Links, now: Instant) -> Step {
        let has_command =
            |link: usize| links.primaries[link].sendable().is_some_and(|outgoing| outgoing.urgent);
        let commanded = self.find_after(self.last_commanded, has_command);
        let may_cut_in = self.out_of_turn < OUT_OF_TURN;
        let commanded = commanded.filter(|_| may_cut_in);
        if let Some((link, until)) = links.exchange.guard(now) {
            let repeat = commanded.is_none() && links.primaries[link].pending().is_some();
            return if repeat { Step::Repeat(link) } else { Step::Wait(Some(until)) };
        }
        if let Some(link) = commanded {
            self.last_commanded = link;
            self.out_of_turn += 1;
            self.stations[link].follow_ups = TURN;
            return Step::Begin(link, Request::Data);
        }
        if let Some((link, since)) = self.last_held
            && may_cut_in
            && self.stations[link].held
            && has_command(link)
            && now < since + WAIT_FOR_RELEASE
        {
            return Step::Wait(Some(since + WAIT_FOR_RELEASE));
        }
        if let Some(link) = self.find(|link| links.primaries[link].pending().is_some()) {
            return Step::Repeat(link);
        }
        let is_up = |link: usize| links.primaries[link].stage() == Stage::Up;
        let may_follow_up = self.out_of_turn < FOLLOW_UPS_UNTIL;
        if may_follow_up
            && let Some(link) = self.find(|link| is_up(link) && self.stations[link].follow_ups > 0)
        {
            self.out_of_turn += 1;
            self.stations[link].follow_ups -= 1;
            return Step::Begin(link, self.stations[link].poll());
        }
        let step = self.routine_step(links, now);
        // If the round has nothing to do, it is no reason to keep a command waiting.
        self.out_of_turn = 0;
        match step {
            Step::Wait(_) if !may_follow_up => self.next_step(links, now),
            step => step,
        }
    }

    fn routine_step(&mut self, links: &Links, now: Instant) -> Step {
        let stage = |link: usize| links.primaries[link].stage();
        if let Some(link) = self.find(|link| stage(link) == Stage::Resetting) {
            return Step::Begin(link, Request::Reset);
        }
        let dead = self.find_after(self.last_probed, |link| stage(link) == Stage::Probing);
        let probe_at = dead.map(|_| self.next_probe.filter(|_| links.any_up()).unwrap_or(now));
        let untried = self.find(|link| !self.stations[link].tried);
        if let Some(link) = untried.or(dead.filter(|_| probe_at <= Some(now))) {
            self.last_probed = link;
            let wasted = Some(Duration::ZERO);
            self.stations[link] = Station { tried: true, wasted, ..Station::default() };
            return Step::Begin(link, Request::Status);
        }
        match self.round_step(links, now) {
            Step::Wait(round_at) => Step::Wait(earliest([round_at, probe_at])),
            step => step,
        }
    }

    fn round_step(&mut self, links: &Links, now: Instant) -> Step {
        let is_up = |link: usize| links.primaries[link].stage() == Stage::Up;
        let Some(next) = self.find_after(self.turn, is_up) else { return Step::Wait(None) };
        let current = &self.stations[self.turn];
        let has_more = current.wants_class_1 || current.poll_is_due;
        if !(has_more && is_up(self.turn) && !current.held && self.turn_frames < TURN) {
            if next <= self.turn {
                if self.next_round.is_some_and(|start| now < start) {
                    return Step::Wait(self.next_round);
                }
                self.next_round = Some(now + IDLE_ROUND);
            }
            self.turn = next;
            self.turn_frames = 0;
        }
        self.turn_frames += 1;
        let station = &mut self.stations[self.turn];
        let sends = !station.poll_is_due && links.primaries[self.turn].sendable().is_some();
        station.poll_is_due = sends;
        Step::Begin(self.turn, if sends { Request::Data } else { station.poll() })
    }

    fn find(&self, wanted: impl Fn(usize) -> bool) -> Option<usize> {
        self.find_after(self.stations.len().saturating_sub(1), wanted)
    }

    /// The next wanted link that is not held, going round from the one after `last`.
    fn find_after(&self, last: usize, wanted: impl Fn(usize) -> bool) -> Option<usize> {
        let count = self.stations.len();
        let mut links = (1..=count).map(|offset| (last + offset) % count);
        links.find(|&link| !self.stations[link].held && wanted(link))
    }
}
