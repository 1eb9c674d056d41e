//! The masters that go on speaking 101 or Modbus, each on its own port or listener.

mod health;
mod master;
mod outstations;
mod server;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use self::master::{OldMaster, Side};
use super::channel::{Channel, LineId};
use super::context::Context;
use super::io::{Input, Output};
use super::overview::GroupOverview;
use super::relays::{Job, Order};
use crate::gateway::{Gateway, Refusal, StandInSettings};
use crate::modbus::{Failure, Relayed, Reply, WriteError};
use crate::settings::{self, Access, Config, Served};
use crate::util::concerns::Concern;
use crate::util::deadlines::earliest;

/// At a stop, a write that has left has this long to be answered.
const LAST_ANSWERS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct OldMasters {
    /// By their ports' and listeners' ids.
    all: BTreeMap<LineId, OldMaster>,
    /// During a stop, while writes are waited for.
    stop_by: Option<Instant>,
}

fn links_of(master: &settings::OldMaster) -> Vec<StandInSettings> {
    let Served::Outstations { settings, links } = &master.served else { return Vec::new() };
    let link = |(&link, stations): (_, &Vec<_>)| StandInSettings {
        master: master.name.clone(),
        port: master.access.name(),
        read_only: master.read_only,
        link,
        line: settings.clone(),
        stations: stations.clone(),
    };
    links.iter().map(link).collect()
}

fn audit_end(job: &mut Job, outcome: &Result<Reply, WriteError>) {
    let error = match *outcome {
        Ok(Reply::Refused(exception)) => WriteError::Refused(exception),
        Ok(_) => return job.info("confirmed"),
        Err(error) => error,
    };
    job.refuse(&Refusal::field(&error, error.may_have_happened()));
}

impl OldMasters {
    /// Begins a reload, since a line may be about to take one of these ports.
    pub fn retire(&mut self, config: &Config, context: &mut Context) {
        self.all.retain(|&id, master| {
            let successor = config.old_masters.iter().find(|it| master.can_carry_on_as(it));
            for (caller, peer) in master.callers() {
                if !successor.is_some_and(|it| it.access.admits(peer)) {
                    master.close(Channel::Connection(caller), context);
                }
            }
            context.outputs.extend(successor.is_none().then_some(Output::RemovePort(id)));
            successor.is_some()
        });
    }

    /// Call it when the stations are in place. `stored` has the cursors from the disk.
    pub fn configure(
        &mut self,
        config: &Config,
        stored: &BTreeMap<String, u64>,
        mut new_id: impl FnMut() -> LineId,
        context: &mut Context,
    ) {
        let links = config.old_masters.iter().flat_map(links_of).collect();
        let mut link_ids = context.gateway.configure_stand_ins(links, stored).into_iter();
        for settings in &config.old_masters {
            let known = self.all.iter().find(|(_, it)| it.settings.name == settings.name);
            let id = known.map(|(&id, _)| id).unwrap_or_else(|| {
                let id = new_id();
                context.outputs.push_back(match &settings.access {
                    Access::Port { port, .. } => Output::AddPort(id, Box::new(port.clone())),
                    Access::Listener { address, .. } => Output::AddListener(id, *address),
                });
                id
            });
            let master =
                self.all.entry(id).or_insert_with(|| OldMaster::new(settings, context.now));
            master.settings = settings.clone();
            master.health.concerns.clear("not_allowed");
            match (&mut master.side, &settings.served) {
                (Side::Iec101(line), Served::Outstations { links, .. }) => {
                    line.links = links.keys().copied().zip(&mut link_ids).collect();
                    line.end.set_links(&Vec::from_iter(links.keys().copied()));
                }
                (Side::Modbus(server), Served::Devices(units)) => {
                    server.configure(units, settings.read_only, config);
                }
                _ => {}
            }
        }
        self.watch(context.wants_traffic());
    }

    pub fn watch(&mut self, watched: bool) {
        for master in self.all.values_mut() {
            if let Side::Iec101(line) = &mut master.side {
                line.end.watch(watched);
            }
        }
    }

    /// Gives the input back unless it is an old master's.
    pub fn handle(&mut self, input: Input, context: &mut Context) -> Option<Input> {
        let master = match input.channel() {
            Some(Channel::Line(id)) => self.all.get_mut(&id),
            Some(Channel::Connection(id)) => {
                self.all.values_mut().find(|it| it.callers().iter().any(|caller| caller.0 == id))
            }
            None => None,
        };
        let Some(master) = master else { return Some(input) };
        master.handle(input, context);
        None
    }

    pub fn handle_relayed(&mut self, ticket: u128, step: Relayed, context: &mut Context) {
        let Some(job) = context.relays.jobs.get_mut(&ticket) else { return };
        let server = self.all.get_mut(&job.server).and_then(|it| match &mut it.side {
            Side::Modbus(server) => Some((server, &mut it.health)),
            Side::Iec101(_) => None,
        });
        match step {
            Relayed::IsNext => {
                let verdict = server.map(|(server, _)| server.check(job, &mut context.gateway));
                let verdict = verdict.unwrap_or(Err(Refusal::UnknownStation));
                let verdict = verdict.inspect_err(|refusal| job.refuse(refusal));
                context.relays.order(ticket, verdict.map_or(Order::Withdraw, |()| Order::Permit));
            }
            Relayed::Leaving => {
                job.has_left = true;
                job.info("sending");
            }
            Relayed::Ended(outcome) => {
                audit_end(job, &outcome);
                if let Some((job, (server, health))) =
                    context.relays.jobs.remove(&ticket).zip(server)
                {
                    server.handle_ended(&job, outcome, health, context);
                }
            }
        }
    }

    pub fn handle_shutdown(&mut self, context: &mut Context) {
        let is_writing = context.relays.writes_under_way().next().is_some();
        self.stop_by = self.stop_by.or(is_writing.then_some(context.now + LAST_ANSWERS));
    }

    pub fn holds_up_the_stop(&self) -> bool {
        self.stop_by.is_some()
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.all.values_mut().for_each(|master| master.handle_timeout(context));
        if self.stop_by.is_some_and(|at| at <= context.now) {
            let why = Refusal::field(&Refusal::Stopping, true);
            let refused = context.relays.writes_under_way().map(|(&ticket, job)| {
                job.refuse(&why);
                ticket
            });
            for ticket in Vec::from_iter(refused) {
                let outcome = Err(WriteError::Unconfirmed(Failure::Timeout));
                self.handle_relayed(ticket, Relayed::Ended(outcome), context);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest(self.all.values().map(OldMaster::next_deadline).chain([self.stop_by]))
    }

    /// Tells whether that has given the gateway or a line more to do.
    pub fn transmit(&mut self, context: &mut Context) -> bool {
        self.all.iter_mut().for_each(|(&id, master)| master.transmit(id, context));
        self.stop_by.take_if(|_| context.relays.writes_under_way().next().is_none());
        context.gateway.has_action() || !context.relays.orders.is_empty()
    }

    /// Each with its old master's name.
    pub fn concerns(&self, gateway: &Gateway, now: Instant) -> Vec<(&str, Concern)> {
        let named = self.all.values().flat_map(|master| {
            master.concerns(gateway, now).into_iter().map(|it| (master.settings.name.as_str(), it))
        });
        named.collect()
    }

    pub fn overview(&self, context: &Context) -> impl Iterator<Item = GroupOverview> {
        self.all.values().map(|master| master.overview(context))
    }
}
