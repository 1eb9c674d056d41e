//! What a link has confirmed and no station can use: counted, kept, and tried again after a reload.

use std::time::Duration;

use tracing::info;

use super::Gateway;
use super::message::{FromLine, Misfit};
use super::unused::Frame;
use crate::asdu::Asdu;
use crate::settings::StationId;
use crate::util::concerns::Concern;
use crate::util::text::counted;

/// A kept frame that is older than this no longer needs attention after a reload or a restart.
const RECENT: Duration = Duration::from_secs(24 * 3600);

impl Gateway {
    /// `station` is the first on the frame's link.
    pub fn handle_misfit(&mut self, station: StationId, octets: Vec<u8>, misfit: Misfit) {
        self.handle_line(station, FromLine::Misfit(octets, misfit));
    }

    /// Delivers the kept frames that fit now, the station's own and those that a removed one left on
    /// its link. `route` finds a frame's station.
    pub fn retry_kept(
        &mut self,
        station: StationId,
        route: impl Fn(&[u8]) -> Result<(StationId, Asdu), Misfit>,
    ) {
        let Some(own) = self.stations.get_mut(&station) else { return };
        own.image.forget_misfits();
        let (number, name) = (own.image.identity.number, own.image.settings.name.clone());
        let (now, mut newest) = (self.context.now, None);
        let mut keepers = self.router.unused.stations();
        keepers.retain(|&it| it == number || self.context.register.has_left_link_of(it, number));
        let mut fit = |Frame { arrived, octets }: &Frame| {
            let routed = route(octets).and_then(|(address, asdu)| {
                let target = self.stations.get(&address);
                let misfit = target.and_then(|it| it.parts.source.misfit(&asdu, &it.image));
                misfit.map_or(Ok((address, asdu, *arrived)), Err)
            });
            let is_recent = now.wall.duration_since(*arrived).unsigned_abs() < RECENT;
            routed.map_err(|misfit| newest = is_recent.then_some(misfit)).ok()
        };
        let fitting: Vec<_> =
            keepers.into_iter().flat_map(|it| self.router.unused.take(it, &mut fit)).collect();
        if let Some((misfit, own)) = newest.zip(self.stations.get_mut(&station)) {
            own.image.raise_misfit(&misfit, true, now.instant);
        }
        if fitting.is_empty() {
            return;
        }
        info!("station {name}: the settings now fit {}", counted(fitting.len(), "kept frame"));
        for (address, asdu, arrived) in fitting {
            self.handle_line(address, FromLine::Kept(asdu, arrived));
        }
        self.router.unused.settle_by(self.router.written_seq);
        self.handle_stored(self.router.stored_seq);
    }

    /// By their names, the removed stations that have left recent frames on a link that none has now.
    pub fn stranded_frames(&self) -> impl Iterator<Item = (&str, Concern)> {
        let (unused, register, now) =
            (&self.router.unused, &self.context.register, self.context.now);
        unused.stations().into_iter().filter(|&it| register.is_stranded(it)).filter_map(move |it| {
            let age = now.wall.duration_since(unused.last_arrival(it)?).unsigned_abs();
            let since = now.instant.checked_sub(age).unwrap_or(now.instant);
            let cause =
                format!("it is removed, and has left {}", counted(unused.count(it), "kept frame"));
            let remedy =
                "put a station that fits them on its link, or read them with `gw104 journal list`";
            Some((register.name_of(it)?, Concern::new("stranded", cause, remedy, since)))
                .filter(|_| age < RECENT)
        })
    }

    /// The journal has every record up to this one.
    pub fn handle_stored(&mut self, seq: u64) {
        self.router.stored_seq = seq;
        self.router.unused.handle_stored(seq);
        self.router.save_unused(&mut self.context);
    }
}
