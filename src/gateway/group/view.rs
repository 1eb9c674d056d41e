//! What a group may read of the rest of the gateway while it chooses what to send.

use std::collections::BTreeSet;
use std::ops::RangeBounds;
use std::time::Instant;

use jiff::tz::TimeZone;

use crate::asdu::{CommonAddress, Ioa};
use crate::gateway::image::Image;
use crate::gateway::register::Register;
use crate::settings::StationId;

pub trait Images {
    /// In the order of their addresses.
    fn among(
        &self,
        stations: impl RangeBounds<StationId>,
    ) -> impl DoubleEndedIterator<Item = &Image>;

    fn of(&self, station: StationId) -> Option<&Image> {
        self.among(station..=station).next()
    }

    fn sharing(&self, address: CommonAddress) -> impl Iterator<Item = &Image> {
        self.among(StationId::all_at(address))
    }

    /// Of the station that has this object; for IOA 0, of the first at the common address.
    fn owner(&self, address: CommonAddress, ioa: Ioa) -> Option<&Image> {
        match self.among(StationId::up_to(address, ioa)).next_back() {
            _ if ioa == Ioa::NONE => self.sharing(address).next(),
            nearest => nearest.filter(|image| image.settings.owns(address, ioa)),
        }
    }
}

pub struct View<'a, I> {
    pub images: &'a I,
    pub register: &'a Register,
    /// The masters' time zone.
    pub zone: &'a TimeZone,
    /// The stations in test mode.
    pub testing: &'a BTreeSet<CommonAddress>,
    /// Of an ASDU.
    pub max_len: usize,
    pub now: Instant,
}
