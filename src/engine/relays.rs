//! Old Modbus masters' requests on their way to a device and back. A write is audited to its end,
//! whatever becomes of its connection.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tracing::Level;

use super::channel::{ConnectionId, LineId};
use crate::modbus::{Relayed, Request, TcpFrame};
use crate::settings::{StationId, StationSettings};

pub struct Job {
    /// The old master's listener, and its name.
    pub server: LineId,
    pub master: String,
    pub connection: ConnectionId,
    pub peer: SocketAddr,
    pub station: Arc<StationSettings>,
    pub frame: TcpFrame,
    pub request: Request,
    pub has_left: bool,
    /// The gateway has withdrawn it, and said why.
    pub is_refused: bool,
}

/// For the line of a station.
pub enum Order {
    Relay(Request, Instant),
    Permit,
    Withdraw,
}

#[derive(Default)]
pub struct Relays {
    /// By ticket. A connection has one at a time.
    pub jobs: BTreeMap<u128, Job>,
    jobs_made: u128,
    pub orders: VecDeque<(StationId, u128, Order)>,
    /// What the lines have told.
    pub steps: VecDeque<(u128, Relayed)>,
}

/// A macro, since a log line's level must be a constant.
macro_rules! audit {
    ($level:expr, $job:expr, $outcome:expr) => {
        tracing::event!(
            $level,
            event = "audit",
            group = $job.master,
            peer = %$job.peer.ip().to_canonical(),
            station = $job.station.name,
            common_address = $job.station.common_address.0,
            "audit: group {}, peer {}, station {}, {}: {}",
            $job.master,
            $job.peer,
            $job.station.name,
            $job.request,
            $outcome
        )
    };
}

impl Job {
    pub fn is_write(&self) -> bool {
        matches!(self.request, Request::Write { .. })
    }

    /// Audits a write's progress.
    pub fn info(&self, outcome: &str) {
        if self.is_write() {
            audit!(Level::INFO, self, outcome);
        }
    }

    /// Audits a write's failure.
    pub fn refuse(&mut self, why: &dyn fmt::Display) {
        if self.is_write() && !std::mem::replace(&mut self.is_refused, true) {
            audit!(Level::WARN, self, format_args!("refused: {why}"));
        }
    }
}

impl Relays {
    /// Returns its ticket.
    pub fn begin(&mut self, job: Job, expires: Instant) -> u128 {
        self.jobs_made += 1;
        let order = Order::Relay(job.request.clone(), expires);
        self.orders.push_back((job.station.id(), self.jobs_made, order));
        self.jobs.insert(self.jobs_made, job);
        self.jobs_made
    }

    pub fn order(&mut self, ticket: u128, order: Order) {
        self.orders.extend(self.jobs.get(&ticket).map(|job| (job.station.id(), ticket, order)));
    }

    pub fn is_write(&self, ticket: u128) -> bool {
        self.jobs.get(&ticket).is_some_and(Job::is_write)
    }

    pub fn writes_under_way(&mut self) -> impl Iterator<Item = (&u128, &mut Job)> {
        self.jobs.iter_mut().filter(|(_, job)| job.is_write() && job.has_left && !job.is_refused)
    }
}
