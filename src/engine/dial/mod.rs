//! Groups whose connection the gateway opens: when to dial, and the bearer beneath.

mod bearer;
mod caller;
mod jobs;
mod modem;
#[cfg(test)]
mod tests;
mod turn;

use std::collections::BTreeMap;
use std::time::Instant;

use self::caller::Caller;
pub use self::jobs::{Counts, Job, JobId, Progress, Report};
pub use self::modem::Modem;
use self::turn::Orders;
pub(super) use self::turn::{Order, Turn};
use super::channel::ConnectionId;
use crate::gateway::{Gateway, GroupId};
use crate::settings::Config;
use crate::util::deadlines::earliest;

#[derive(Default)]
pub struct Callers {
    pub(super) all: BTreeMap<GroupId, Caller>,
    pub(super) orders: Orders,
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
            caller.name.clone_from(&master.group.name);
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
