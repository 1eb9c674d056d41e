//! The masters that go on speaking 101 or Modbus while a site is moved to 104.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::lines::Port;
use super::masters::Network;
use super::stations::StationId;
use crate::iec101::{self, LinkAddress};

#[derive(Clone, Debug, PartialEq)]
pub struct OldMaster {
    pub name: String,
    pub read_only: bool,
    pub access: Access,
    pub served: Served,
}

/// How an old master reaches the gateway.
#[derive(Clone, Debug, PartialEq)]
pub enum Access {
    Port { port: Port, echo: bool },
    Listener { address: SocketAddr, allow: Vec<Network> },
}

/// What the gateway stands in for.
#[derive(Clone, Debug, PartialEq)]
pub enum Served {
    /// `settings` are the master's: the gateway sends the other DIR bit.
    Outstations { settings: iec101::Settings, links: BTreeMap<LinkAddress, Vec<StationId>> },
    /// By the unit numbers that the old master uses.
    Devices(BTreeMap<u8, StationId>),
}

impl OldMaster {
    /// Under which each link's place in the journal is stored, with the link's stations.
    pub fn cursors(&self) -> impl Iterator<Item = (String, &[StationId])> {
        let links = match &self.served {
            Served::Outstations { links, .. } => Some(links),
            Served::Devices(_) => None,
        };
        let named =
            |(&link, stations): (_, _)| (cursor_name(&self.name, link), Vec::as_slice(stations));
        links.into_iter().flatten().map(named)
    }
}

pub fn cursor_name(master: &str, link: LinkAddress) -> String {
    format!("{master}, link {link}")
}

/// The old master and the link, unless it is a group's cursor.
pub fn split_cursor_name(name: &str) -> Option<(&str, LinkAddress)> {
    let (master, link) = name.rsplit_once(", link ")?;
    Some((master, LinkAddress(link.parse().ok()?)))
}

impl Access {
    /// The port, or the address at which the gateway listens.
    pub fn name(&self) -> String {
        match self {
            Self::Port { port, .. } => port.first.name(),
            Self::Listener { address, .. } => address.to_string(),
        }
    }

    pub fn admits(&self, peer: SocketAddr) -> bool {
        matches!(self, Self::Listener { allow, .. } if allow.iter().any(|it| it.contains(peer.ip())))
    }

    /// Whether a reload can keep it open.
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Listener { address, .. }, Self::Listener { address: other, .. }) => {
                address == other
            }
            _ => self == other,
        }
    }
}
