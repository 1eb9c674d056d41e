//! What the page may ask of the engine's owner.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::{broadcast, mpsc, oneshot};

use crate::engine::{Overview, Traffic};
use crate::gateway::{Evidence, RecentEvent, StationPoints, Trial};
use crate::settings::Config;
use crate::settings::StationId;

/// A frame and when it passed.
pub type Seen = Arc<(jiff::Timestamp, Traffic)>;

/// What the engine's owner is asked.
pub enum Query {
    Overview(oneshot::Sender<Overview>),
    /// Some stations from this address on; none at the end.
    Points(StationId, oneshot::Sender<Vec<StationPoints>>),
    Events(oneshot::Sender<Vec<RecentEvent>>),
    /// With the user who asks. Only the control socket does.
    Trial(Trial, u32, oneshot::Sender<Result<Evidence, String>>),
    /// Frames are sent for as long as any receiver is left. A slow one misses some.
    Watch(oneshot::Sender<broadcast::Receiver<Seen>>),
}

#[derive(Clone)]
pub struct Source {
    pub queries: mpsc::Sender<Query>,
    pub config: Arc<ArcSwap<Config>>,
}
