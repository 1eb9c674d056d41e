//! The unbalanced procedure: which station is asked next, and for what.
//!
//! Commands go first, then the polls that fetch their confirmations, then the round. Each has a
//! budget in octets on the wire, so the shares are the same at any bit rate and frame length.

use std::time::{Duration, Instant};

use super::frame::LONGEST_FRAME;
use super::links::{Links, Step};
use super::primary::Stage;
use super::requests::Request;
use super::timing::earliest;
use super::waits::Awaited;

/// A station's turn ends with the exchange that takes it to this many octets.
const TURN: usize = 160;
/// After commands of this many octets in a row, polling gets one exchange.
const COMMAND_RUN: usize = 2 * LONGEST_FRAME;
/// Polls out of turn may be this many octets ahead of the round. So they get half of the line.
const FOLLOW_UP_LEAD: usize = TURN;
const IDLE_ROUND: Duration = Duration::from_millis(10);
/// The line waits this long for the journal to release a station that has a command waiting.
const WAIT_FOR_RELEASE: Duration = Duration::from_millis(15);
/// Live stations get this many times the time that a dead one took.
const LIVE_SHARE: u32 = 9;
/// The same while masters still wait to hear whether some station is there at all.
const LIVE_SHARE_AT_START: u32 = 1;

/// Whose budget an exchange is charged to.
#[derive(Clone, Copy, Default)]
enum Budget {
    Commands,
    FollowUps,
    #[default]
    Round,
}

#[derive(Default)]
struct Station {
    /// How many of its ASDUs are not confirmed yet. Any further frame would confirm them.
    held: u8,
    /// A reload has removed it. It keeps its place, because links are known by that.
    is_removed: bool,
    /// Probed since the port opened.
    tried: bool,
    /// Time lost since its last probe. `None` while it is taken for live.
    wasted: Option<Duration>,
    /// Since it last answered a poll, it has been taken for live on its status alone.
    was_trusted: bool,
    /// Of its open request.
    budget: Budget,
    /// A command's wait in vain. It is charged with the repeat, so that another station's command
    /// can go before that.
    unpaid_octets: usize,
    /// Octets that it still gets out of turn, for what is ready behind a command's confirmation.
    extra_octets: usize,
    /// User data was the last thing it got in its turn.
    poll_is_due: bool,
}

#[derive(Default)]
pub(super) struct Scheduler {
    stations: Vec<Station>,
    /// Whose turn it is, and how many octets it has had.
    turn: usize,
    turn_octets: usize,
    command_octets: usize,
    follow_up_lead: usize,
    /// The next round starts no sooner. `None` if this one brought something.
    next_round: Option<Instant>,
    /// While any station is live, the next probe goes no sooner.
    next_probe: Option<Instant>,
    last_probed: usize,
    last_commanded: usize,
    last_followed_up: usize,
    /// The station that was held last, and when.
    last_held: Option<(usize, Instant)>,
}

impl Scheduler {
    pub fn add_station(&mut self) {
        self.stations.push(Station::default());
    }

    pub fn set_removed(&mut self, link: usize, is_removed: bool) {
        let held = self.stations[link].held;
        self.stations[link] = Station { held, is_removed, ..Station::default() };
    }

    /// Forgets all but the confirmations that are still to come.
    pub fn handle_close(&mut self) {
        let afresh = |old: &Station| Station {
            held: old.held,
            is_removed: old.is_removed,
            ..Station::default()
        };
        *self = Self { stations: self.stations.iter().map(afresh).collect(), ..Self::default() };
    }

    pub fn confirm(&mut self, link: usize) {
        self.stations[link].held = self.stations[link].held.saturating_sub(1);
        self.hurry();
    }

    /// There is work: the next round need not wait.
    pub fn hurry(&mut self) {
        self.next_round = None;
    }

    pub fn hold(&mut self, link: usize, now: Instant) {
        self.last_held = Some((link, now));
        self.stations[link].held = self.stations[link].held.saturating_add(1);
    }

    /// `octets` are those of the request and its reply.
    pub fn handle_answer(&mut self, link: usize, request: Request, octets: usize, links: &Links) {
        self.charge(link, octets);
        let (station, primary) = (&mut self.stations[link], &links.primaries[link]);
        station.extra_octets = match primary.classes.has_class_1() {
            true if primary.waits.has(Awaited::Confirmation) => TURN,
            true => station.extra_octets.saturating_sub(octets),
            false => 0,
        };
        match request {
            Request::Poll(_) => (station.wasted, station.was_trusted) = (None, false),
            // Only once, since some answer nothing else.
            Request::Status if !station.was_trusted => {
                (station.wasted, station.was_trusted) = (None, true);
                self.hurry();
            }
            _ => self.hurry(),
        }
    }

    fn charge(&mut self, link: usize, octets: usize) {
        let unpaid = std::mem::take(&mut self.stations[link].unpaid_octets);
        match self.stations[link].budget {
            Budget::Commands => self.command_octets += octets + unpaid,
            Budget::FollowUps => self.follow_up_lead += octets,
            Budget::Round => {
                self.follow_up_lead = self.follow_up_lead.saturating_sub(octets);
                self.turn_octets += if link == self.turn { octets } else { 0 };
            }
        }
    }

    pub fn handle_no_answer(&mut self, link: usize, waited: Duration, links: &Links, now: Instant) {
        // A wait in vain takes the line as octets do. A confirmation must not be late for it.
        let octets = waited.div_duration_f64(links.settings.character_time) as usize;
        match self.stations[link].budget {
            Budget::Commands => {
                self.charge(link, 0);
                self.stations[link].unpaid_octets = octets.min(COMMAND_RUN);
            }
            Budget::Round => self.charge(link, octets.min(COMMAND_RUN)),
            Budget::FollowUps => {}
        }
        let Some(wasted) = &mut self.stations[link].wasted else { return };
        *wasted += waited + links.settings.short_silence() + links.settings.pause;
        let free = links.exchange.guard(now).map_or(now, |(_, until)| until);
        let draining = links.settings.reply_time() * links.stall.has_just_begun().into();
        let free = free + links.settings.short_silence() + draining;
        let is_starting = links.primaries.iter().any(|primary| primary.is_unreported());
        let share = if is_starting { LIVE_SHARE_AT_START } else { LIVE_SHARE };
        // Time that no live station has lost is owed to none.
        self.next_probe = links.any_up().then(|| free + (*wasted + (free - now)) * share);
    }

    /// The line is silent and no reply is awaited. The step is taken as done.
    pub fn next_step(&mut self, links: &Links, now: Instant) -> Step {
        let has_command = |link: usize| links.primaries[link].has_urgent_sendable();
        let may_cut_in = self.command_octets < COMMAND_RUN;
        let commanded = self.find_after(self.last_commanded, has_command).filter(|_| may_cut_in);
        if let Some((link, until)) = links.exchange.guard(now)
            && (commanded.is_none() || !self.was_only_probed(link, links))
        {
            let repeat = commanded.is_none() && links.primaries[link].pending().is_some();
            return if repeat { Step::Repeat(link) } else { Step::Wait(Some(until)) };
        }
        if let Some(link) = commanded {
            self.last_commanded = link;
            return self.begin(link, Request::Data, Budget::Commands);
        }
        if let Some((link, since)) = self.last_held
            && may_cut_in
            && self.stations[link].held > 0
            && has_command(link)
            && now < since + WAIT_FOR_RELEASE
        {
            return Step::Wait(Some(since + WAIT_FOR_RELEASE));
        }
        if let Some(link) = self.find(|link| links.primaries[link].pending().is_some()) {
            return Step::Repeat(link);
        }
        if let Some(link) = self.next_follow_up(links, may_cut_in, now) {
            self.last_followed_up = link;
            // It has taken the exchange that follows a run of commands.
            self.command_octets = if may_cut_in { self.command_octets } else { 0 };
            return self.begin(link, links.primaries[link].next_poll(), Budget::FollowUps);
        }
        let step = self.routine_step(links, now);
        self.command_octets = 0;
        match step {
            // If the round has nothing to do, it is no reason to keep a command waiting.
            Step::Wait(_) if !may_cut_in => self.next_step(links, now),
            step => step,
        }
    }

    /// Nothing but an ACK can come late from it, and that is unlikely.
    fn was_only_probed(&self, link: usize, links: &Links) -> bool {
        self.stations[link].wasted.is_some() && links.primaries[link].stage() == Stage::Probing
    }

    fn begin(&mut self, link: usize, request: Request, budget: Budget) -> Step {
        self.stations[link].budget = budget;
        Step::Begin(link, request)
    }

    /// After a run of commands, only an overdue confirmation goes before the round.
    fn next_follow_up(&self, links: &Links, may_cut_in: bool, now: Instant) -> Option<usize> {
        if self.follow_up_lead >= FOLLOW_UP_LEAD {
            return None;
        }
        self.find_after(self.last_followed_up, |link| {
            let primary = &links.primaries[link];
            let has_more_ready =
                self.stations[link].extra_octets > 0 && primary.stage() == Stage::Up;
            match may_cut_in {
                true => primary.waits.has(Awaited::Confirmation) || has_more_ready,
                false => primary.waits.has_overdue(Awaited::Confirmation, now),
            }
        })
    }

    fn routine_step(&mut self, links: &Links, now: Instant) -> Step {
        let stage = |link: usize| links.primaries[link].stage();
        if let Some(link) = self.find(|link| stage(link) == Stage::Resetting) {
            return self.begin(link, Request::Reset, Budget::Round);
        }
        let unreported = |link: usize| links.primaries[link].is_unreported();
        let dead = self
            .find_after(self.last_probed, unreported)
            .or_else(|| self.find_after(self.last_probed, |link| stage(link) == Stage::Probing));
        let probe_at = dead.map(|_| self.next_probe.filter(|_| links.any_up()).unwrap_or(now));
        let untried = self.find(|link| !self.stations[link].tried);
        if let Some(link) = untried.or(dead.filter(|_| probe_at <= Some(now))) {
            self.last_probed = link;
            let (wasted, was_trusted) = (Some(Duration::ZERO), self.stations[link].was_trusted);
            self.stations[link] =
                Station { tried: true, wasted, was_trusted, ..Station::default() };
            return self.begin(link, links.primaries[link].next_probe(), Budget::Round);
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
        let has_more = current.poll_is_due || links.primaries[self.turn].is_worth_polling(now);
        if !(has_more && is_up(self.turn) && current.held == 0 && self.turn_octets < TURN) {
            if next <= self.turn {
                if self.next_round.is_some_and(|start| now < start) {
                    return Step::Wait(self.next_round);
                }
                self.next_round = Some(now + IDLE_ROUND);
            }
            self.turn = next;
            self.turn_octets = 0;
        }
        let (station, primary) = (&mut self.stations[self.turn], &links.primaries[self.turn]);
        let sends = !station.poll_is_due && primary.has_sendable();
        station.poll_is_due = sends;
        self.begin(
            self.turn,
            if sends { Request::Data } else { primary.next_poll() },
            Budget::Round,
        )
    }

    fn find(&self, wanted: impl Fn(usize) -> bool) -> Option<usize> {
        self.find_after(self.stations.len().saturating_sub(1), wanted)
    }

    /// The next wanted link that is not held, going round from the one after `last`.
    fn find_after(&self, last: usize, wanted: impl Fn(usize) -> bool) -> Option<usize> {
        let count = self.stations.len();
        let mut links = (1..=count).map(|offset| (last + offset) % count);
        links.find(|&link| {
            self.stations[link].held == 0 && !self.stations[link].is_removed && wanted(link)
        })
    }
}
