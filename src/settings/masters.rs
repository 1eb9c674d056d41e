//! The master systems: who belongs to which, and what each is shown.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use super::dial::Dial;
use crate::asdu::{Cause, CommonAddress};

#[derive(Clone, Debug, PartialEq)]
pub struct Master {
    pub group: GroupSettings,
    pub allow: Vec<Network>,
    /// Unless empty, only TLS peers with one of these are admitted. In lower case.
    pub certificate_names: Vec<String>,
    pub dial: Option<Arc<Dial>>,
}

/// An address, or a range of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    pub address: IpAddr,
    pub prefix: u8,
}

/// One master system.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupSettings {
    pub name: String,
    pub read_only: bool,
    /// A command without a time tag has no age that could be checked.
    pub timed_commands_only: bool,
    /// `None` for all.
    pub stations: Option<BTreeSet<CommonAddress>>,
    /// `None` sends a backlog oldest first, at full speed.
    pub backlog: Option<Pacing>,
    /// Events that wait behind each other may share an ASDU.
    pub packs_events: bool,
}

impl GroupSettings {
    pub fn sees(&self, station: CommonAddress) -> bool {
        self.stations.as_ref().is_none_or(|stations| stations.contains(&station))
    }
}

/// How the events of an outage go out as history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pacing {
    pub cause: Cause,
    pub interval: Duration,
}

impl Network {
    /// An IPv4 peer of a dual-stack socket counts as its IPv4 address.
    pub fn contains(&self, address: IpAddr) -> bool {
        masked(address.to_canonical(), self.prefix) == masked(self.address, self.prefix)
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.address, self.prefix)
    }
}

/// The index of the group that admits a peer, given the names in its certificate. A group that
/// names it goes first, then the narrowest range, then the earlier in the file.
pub fn master_for(masters: &[Master], address: IpAddr, names: &[String]) -> Option<usize> {
    let fit = |master: &Master| {
        let is_named = master.certificate_names.iter().any(|name| names.contains(name));
        let range = range_for(std::slice::from_ref(master), address)?;
        (is_named || master.certificate_names.is_empty()).then_some((is_named, range.prefix))
    };
    let fits = masters.iter().enumerate().filter_map(|(index, master)| Some((index, fit(master)?)));
    fits.min_by_key(|&(_, fit)| Reverse(fit)).map(|(index, _)| index)
}

/// The narrowest range that holds `address` in any allow list.
pub fn range_for(masters: &[Master], address: IpAddr) -> Option<Network> {
    let ranges = masters.iter().flat_map(|master| &master.allow);
    ranges.filter(|range| range.contains(address)).max_by_key(|range| range.prefix).copied()
}

/// The first address of the range.
pub fn masked(address: IpAddr, prefix: u8) -> IpAddr {
    let host_bits = u128::MAX.checked_shr(prefix.into()).unwrap_or(0);
    match address {
        IpAddr::V4(v4) => Ipv4Addr::from_bits(v4.to_bits() & !(host_bits >> 96) as u32).into(),
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & !host_bits).into(),
    }
}
