//! Groups whose connection the gateway opens: when to dial, and the bearer beneath.

mod bearer;
mod caller;
mod modem;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use self::caller::Caller;
pub use self::modem::Modem;
use super::{Channel, ConnectionId, Engine, Output};
use crate::asdu::CommonAddress;
use crate::config::Config;
use crate::config::dial::{Command, Route};
use crate::deadlines::earliest;
use crate::gateway::{Gateway, GroupId};

/// The listeners number their connections from zero.
const FIRST_JOB: u64 = 1 << 63;

/// Never used twice. A connection has the number of the job that opened it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JobId(pub u64);

/// Work for the runtime, which answers each with one `Report` in bounded time.
#[derive(Clone, Debug, PartialEq)]
pub enum Job {
    Connect {
        address: String,
        route: Route,
        patience: Duration,
    },
    Run(Command),
    /// Read the statistics in this folder.
    Count(PathBuf),
}

#[derive(Debug)]
pub enum Report {
    Connected(JobId, SocketAddr),
    Done(JobId, Result<(), String>),
    Counted(JobId, Counts),
    /// A call to the modem of the group with this name has ended.
    WakeUp(String, CommonAddress),
}

/// An interface's totals. One that does not exist has zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub sent: u64,
    pub received: u64,
}

/// What a caller wants of the rest of the engine.
enum Order {
    Job(JobId, Job),
    Stop(ConnectionId),
    Close(ConnectionId, &'static str),
    Warn(GroupId, String),
}

#[derive(Default)]
struct Orders {
    queue: VecDeque<Order>,
    jobs_made: u64,
}

impl Orders {
    fn push(&mut self, order: Order) {
        self.queue.push_back(order);
    }

    fn start(&mut self, job: Job) -> JobId {
        let id = JobId(FIRST_JOB + self.jobs_made);
        self.jobs_made += 1;
        self.push(Order::Job(id, job));
        id
    }
}

/// What a caller works on while it is served.
struct Turn<'a> {
    gateway: &'a mut Gateway,
    orders: &'a mut Orders,
    now: Instant,
}

/// What has happened on a connection, whoever opened it.
#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Opened,
    Started,
    Stopped,
    /// An I frame, or its acknowledgement.
    Data,
    Interrogated,
    Closed,
    /// t1 ran out, or the peer broke the protocol.
    Failed,
}

#[derive(Default)]
pub struct Callers {
    all: BTreeMap<GroupId, Caller>,
    orders: Orders,
}

impl Callers {
    /// `ids` are those of `config.masters`.
    pub fn configure(
        &mut self,
        config: &Config,
        ids: &[GroupId],
        gateway: &mut Gateway,
        now: Instant,
    ) {
        let mut old = std::mem::take(&mut self.all);
        let turn = &mut Turn { gateway, orders: &mut self.orders, now };
        for (&id, master) in ids.iter().zip(&config.masters) {
            let Some(dial) = &master.dial else { continue };
            let mut caller =
                old.remove(&id).unwrap_or_else(|| Caller::new(id, &master.group.name, dial, now));
            caller.configure(dial, config.connection.t0, turn);
            self.all.insert(id, caller);
        }
        old.into_values().for_each(|caller| caller.retire(turn));
    }

    pub fn handle_progress(
        &mut self,
        group: GroupId,
        id: ConnectionId,
        progress: Progress,
        gateway: &mut Gateway,
        now: Instant,
    ) {
        if let Some(caller) = self.all.get_mut(&group) {
            caller.handle_progress(
                id,
                progress,
                &mut Turn { gateway, orders: &mut self.orders, now },
            );
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest(self.all.values().map(Caller::next_deadline))
    }
}

impl Engine {
    pub(super) fn handle_dial(&mut self, report: Report) {
        let context = &mut self.context;
        let Callers { all, orders } = &mut context.callers;
        let turn = &mut Turn { gateway: &mut context.gateway, orders, now: context.now };
        let mut callers = all.values_mut();
        match report {
            Report::Connected(job, peer) => {
                let id = ConnectionId(job.0);
                match callers.find(|caller| caller.awaits(job)) {
                    Some(caller) => {
                        let (group, gateway_starts) = caller.handle_connected(id);
                        self.sessions.adopt(id, group, peer, gateway_starts, context);
                    }
                    None => context.outputs.push_back(Output::Close(Channel::Connection(id))),
                }
            }
            Report::Done(job, result) => {
                if let Some(caller) = callers.find(|caller| caller.awaits(job)) {
                    caller.handle_done(job, result, turn);
                }
            }
            Report::Counted(job, counts) => {
                if let Some(caller) = callers.find(|caller| caller.awaits(job)) {
                    caller.handle_counted(counts, turn);
                }
            }
            Report::WakeUp(group, address) => {
                if let Some(caller) = callers.find(|caller| caller.name == group) {
                    caller.handle_wake_up(address, turn);
                }
            }
        }
    }

    /// Tells whether that has left more to do.
    pub(super) fn serve_callers(&mut self) -> bool {
        let context = &mut self.context;
        let Callers { all, orders } = &mut context.callers;
        let turn = &mut Turn { gateway: &mut context.gateway, orders, now: context.now };
        all.values_mut().for_each(|caller| caller.advance(turn));
        let had_orders = !orders.queue.is_empty();
        while let Some(order) = context.callers.orders.queue.pop_front() {
            match order {
                Order::Job(id, job) => context.outputs.push_back(Output::Dial(id, Box::new(job))),
                Order::Stop(id) => self.sessions.stop(id, context),
                Order::Close(id, reason) => self.sessions.close(id, reason, context),
                Order::Warn(group, message) => self.sessions.warn(group, &message, context.now),
            }
        }
        had_orders || context.gateway.has_action()
    }
}

/// The earliest of the moments that were asked about and have not come.
#[derive(Default)]
struct Alarm(Option<Instant>);

impl Alarm {
    fn has_come(&mut self, moment: Instant, now: Instant) -> bool {
        if moment > now {
            self.0 = earliest([self.0, Some(moment)]);
        }
        moment <= now
    }
}
