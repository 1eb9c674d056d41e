//! The application layer: stations, and the groups that see them.
//!
//! This facade hands each input to a station or a group, and routes what comes out. The two never
//! touch each other. The calls are sorted by who makes them: `field.rs` for the lines below,
//! `masters.rs` and `requests.rs` for the connections above, `dialling.rs`, `membership.rs`, `farewells.rs`,
//! `misfits.rs`, `old_masters.rs`, `outcomes.rs`, `status.rs` and `trials.rs`.

mod clock;
mod context;
mod control;
mod dialling;
mod dry_runs;
mod farewells;
mod field;
mod group;
mod held;
mod image;
mod masters;
mod membership;
mod message;
mod misfits;
mod missed;
mod old_links;
mod old_masters;
mod outcomes;
mod pulses;
mod recent;
mod register;
mod requests;
mod routing;
mod source;
mod stand_in;
mod station;
mod status;
mod storing;
mod terms;
#[cfg(test)]
mod tests;
mod trials;
mod unused;

use std::collections::BTreeMap;
use std::time::Instant;

use self::clock::Clock;
pub use self::clock::Now;
use self::context::Context;
use self::control::Commands;
use self::dry_runs::{DryRuns, SAVED_DRY_RUNS};
use self::group::Images;
pub use self::group::Sign;
pub use self::image::{Key, Presence};
pub use self::membership::Origin;
use self::message::{DroppedFile, Outputs};
pub use self::message::{
    FromLine, GroupId, Misfit, Order, Peer, Refusal, Sent, Ticket, accepted_causes, is_select,
};
use self::outcomes::Life;
use self::pulses::Pulses;
pub use self::pulses::SAVED_PULSES;
pub use self::recent::{RECENT_EVENTS, RecentEvent};
pub use self::register::{Enrolment, Register, SAVED_REGISTER};
use self::routing::Router;
pub use self::routing::{Action, Written};
use self::source::Scope;
pub use self::source::describe_reading;
pub use self::stand_in::{StandIn, StandInSettings};
pub use self::station::{BearerEvent, DialPolicy};
use self::station::{Parts, Station};
pub use self::status::StationPoints;
pub use self::trials::{Evidence, LONGEST_TRIAL, Subject, Trial};
pub use self::unused::Unused;
use crate::asdu::{CommonAddress, Ioa};
use crate::journal::Recovered;
use crate::settings::{GatewaySettings, Indicator, StationId};
use crate::util::deadlines::{Deadlines, earliest};

pub struct Gateway {
    context: Context,
    /// Boxed, since a tree that is filled in order leaves half of its places empty.
    stations: BTreeMap<StationId, Box<Station>>,
    deadlines: Deadlines<StationId>,
    /// Of the station that has just had an input. It is empty between calls.
    outputs: Outputs,
    router: Router,
    /// During a reload, the stations that it has taken out.
    retired: BTreeMap<StationId, Box<Station>>,
    /// The keys of `retired`, by the stations' numbers.
    retired_ids: BTreeMap<u32, StationId>,
    /// By their stations' numbers, the commands that a removed station's outstation may yet answer.
    departed: BTreeMap<u32, Commands>,
    dry_runs: DryRuns,
    /// During a reload: where the groups that it removes had test values.
    orphaned_forces: Vec<group::Place>,
    stand_ins_made: usize,
    /// Counts the requests of all old masters' links, since an answer may move to another.
    old_requests: u64,
    /// The cursors of old masters' links that the configuration no longer has.
    absent_links: BTreeMap<String, u64>,
    life: Life,
}

impl Gateway {
    pub fn new(settings: GatewaySettings, recovered: Recovered, now: Now) -> Self {
        let pulses = recovered.saved.get(SAVED_PULSES).map_or(&[][..], Vec::as_slice);
        let register = recovered.saved.get(SAVED_REGISTER).map_or(&[][..], Vec::as_slice);
        let router =
            Router::new(group::first_unused_number(&recovered), Unused::restore(&recovered.saved));
        let dry_runs =
            DryRuns::restore(recovered.saved.get(SAVED_DRY_RUNS).map_or(&[], Vec::as_slice), now);
        let context = Context {
            register: Register::restore(register),
            station: StationId::FIRST,
            pulses: Pulses::restore(pulses, now.instant),
            units: BTreeMap::new(),
            stood_in: BTreeMap::new(),
            clock: Clock::new(settings.clock.clone()),
            settings,
            now,
            is_warm_start: recovered.used_before,
            follows_an_earlier_run: recovered.used_before,
            is_stopping: false,
            started: now.instant,
            saved: recovered.saved,
        };
        Self {
            context,
            stations: BTreeMap::new(),
            deadlines: Deadlines::default(),
            outputs: Outputs::default(),
            router,
            retired: BTreeMap::new(),
            retired_ids: BTreeMap::new(),
            departed: BTreeMap::new(),
            dry_runs,
            orphaned_forces: Vec::new(),
            stand_ins_made: 0,
            old_requests: 0,
            absent_links: BTreeMap::new(),
            life: Life::Running,
        }
    }

    /// Sets the journal's alarm points, on the stations that have them.
    pub fn handle_journal_alarms(&mut self, overflow: bool, fault: bool) {
        self.with_each_station(|_, Scope { image, context, out, .. }| {
            image.indicate(Indicator::JournalOverflow, overflow, context, out);
            image.indicate(Indicator::JournalFault, fault, context, out);
        });
    }

    /// Whether the kernel calls the system clock synchronised.
    pub fn handle_ntp(&mut self, is_synchronised: bool) {
        if self.context.clock.has_ntp != is_synchronised {
            self.change_clock(|clock| clock.has_ntp = is_synchronised);
        }
    }

    /// Sets the outstations whose time has jumped by the change.
    fn change_clock(&mut self, change: impl FnOnce(&mut Clock)) {
        let Context { clock, now, .. } = &mut self.context;
        let read = |&station: &StationId| (station, clock.read(Some(station.address), *now));
        let before: Vec<_> = self.stations.keys().map(read).collect();
        change(clock);
        for (station, before) in before {
            self.with_station(station, |parts, scope| {
                if scope.context.read_clock().has_jumped_from(before) {
                    parts.set_clock(scope);
                }
            });
        }
    }

    /// All calls that follow happen at this moment.
    pub fn advance(&mut self, now: Now) {
        self.context.now = now;
    }

    /// All that must be on the disk before a link may confirm what it has delivered so far.
    pub fn written(&self) -> Written {
        Written { seq: self.router.written_seq, saves: self.router.last_save_of_frames }
    }

    pub fn has_action(&self) -> bool {
        !self.router.actions.is_empty()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.router.actions.pop_front()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let now = self.context.now.instant;
        let groups = self.router.groups.values().map(|group| group.next_deadline(now));
        let groups = groups.chain(self.router.stand_ins.values().map(StandIn::next_deadline));
        let Router { storing, held, .. } = &self.router;
        let own = [
            storing.next_deadline(),
            held.next_deadline(),
            self.life.deadline(),
            self.dry_runs.next_deadline(),
        ];
        earliest(
            groups.chain(own).chain([self.deadlines.next(), self.context.pulses.next_deadline()]),
        )
    }

    pub fn handle_timeout(&mut self) {
        for station in self.deadlines.due(self.context.now.instant) {
            self.with_station(station, Parts::handle_timeout);
        }
        if self.router.held.next_deadline().is_some_and(|at| at <= self.context.now.instant) {
            self.router.write_held();
        }
        self.release_waiters();
        self.end_pulses();
        self.end_overdue_trials();
        self.serve_stand_ins();
    }

    /// The station that has this object; for IOA 0, the first at the common address.
    fn owner(&self, address: CommonAddress, ioa: Ioa) -> Option<StationId> {
        self.stations.owner(address, ioa).map(|image| image.settings.id())
    }

    fn with_each_station(&mut self, mut input: impl FnMut(&mut Parts, &mut Scope)) {
        for id in self.stations.keys().copied().collect::<Vec<_>>() {
            self.with_station(id, &mut input);
        }
    }

    /// Gives the station an input, lets it start what is due, and routes its outputs.
    fn with_station(&mut self, id: StationId, input: impl FnOnce(&mut Parts, &mut Scope)) {
        let Some(station) = self.stations.get_mut(&id) else { return };
        let (parts, mut scope) = station.at(&mut self.context, &mut self.outputs);
        input(parts, &mut scope);
        self.deadlines.set(id, parts.proceed(&mut scope));
        if let Some(dropped) = self.router.route(station, &mut self.outputs, &mut self.context) {
            self.handle_file_dropped(id, dropped);
        }
        while let Some(id) = self.router.undelivering.pop() {
            self.journal_undelivered(id);
        }
    }

    fn handle_file_dropped(&mut self, station: StationId, dropped: DroppedFile) {
        self.with_station(station, |parts, scope| {
            parts.source.handle_file_dropped(dropped, scope);
        });
    }
}
