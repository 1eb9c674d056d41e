//! The status page, metrics and control socket. They have a thread of their own, and the engine
//! only ever hands them copies, at a bounded rate.

mod access;
mod control;
mod metrics;
mod points;
mod routes;
mod server;
mod snapshots;
mod traffic;

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::{broadcast, mpsc, oneshot};

pub use self::control::fetch;
pub use self::server::start;
pub use self::traffic::Frame;
use crate::asdu::CommonAddress;
use crate::config::Config;
use crate::engine::{Overview, Traffic};
use crate::gateway::StationPoints;

/// A frame and when it passed.
pub type Seen = Arc<(jiff::Timestamp, Traffic)>;

/// What the engine's owner is asked.
pub enum Query {
    Overview(oneshot::Sender<Overview>),
    /// Some stations from this address on; none at the end.
    Points(CommonAddress, oneshot::Sender<Vec<StationPoints>>),
    /// Frames are sent for as long as any receiver is left. A slow one misses some.
    Watch(oneshot::Sender<broadcast::Receiver<Seen>>),
}

#[derive(Clone)]
pub struct Source {
    pub queries: mpsc::Sender<Query>,
    pub config: Arc<ArcSwap<Config>>,
}
