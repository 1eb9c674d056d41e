//! All that goes into the engine, and all that comes out.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use super::attention::Refused;
use super::channel::{Channel, ConnectionId, LineId};
use super::dial;
use super::traffic::Traffic;
use crate::journal;
use crate::settings::{Endpoint, Port};
use crate::tls::Identity;

#[derive(Debug)]
pub enum Input {
    Opened(LineId),
    /// The answer to `Output::Discard`, unless the port has closed.
    Discarded(LineId),
    /// The answer to `Output::FindAlias`, if there is one: the configured port's name.
    Alias(LineId, String),
    /// The answer to `Output::AddListener`, with the address that it has got.
    Listening(LineId, SocketAddr),
    /// A connection to that listener.
    Called(LineId, ConnectionId, SocketAddr),
    Accepted(ConnectionId, SocketAddr),
    /// Accepted, after a TLS handshake.
    Authenticated(ConnectionId, SocketAddr, Box<Identity>),
    Bytes(Channel, Bytes),
    /// An octet with a parity or framing error. A break reads as 0.
    Spoiled(LineId, u8),
    /// Also for each failed attempt to open a line. The text says why.
    Closed(Channel, String),
    /// A caller that did not get as far as a connection.
    Refused(SocketAddr, Refused),
    /// The file has mistakes, and this is the first.
    NotReloaded(String),
    /// The addresses of listeners that this machine does not have yet.
    AwaitedAddresses(Vec<IpAddr>),
    Journal(journal::Reply),
    Dial(dial::Report),
    /// `next_deadline` has come.
    Timeout,
    /// Whether the kernel calls the system clock synchronised.
    Ntp(bool),
    /// The process is to end. Inputs go on as before, until `is_stopped`.
    Shutdown,
}

impl Input {
    /// The port, listener or open connection that it comes from.
    pub fn channel(&self) -> Option<Channel> {
        match *self {
            Self::Opened(id)
            | Self::Listening(id, _)
            | Self::Called(id, ..)
            | Self::Spoiled(id, _) => Some(Channel::Line(id)),
            Self::Bytes(channel, _) | Self::Closed(channel, _) => Some(channel),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub enum Output {
    Bytes(Channel, Bytes),
    /// A line is then opened again, and what it had not sent is discarded.
    Close(Channel),
    /// Keep this port open, from now on.
    AddPort(LineId, Box<Port>),
    /// Keep listening here for an old master. It counts as a port.
    AddListener(LineId, SocketAddr),
    RemovePort(LineId),
    /// Find out whether the configuration has this port under another name.
    FindAlias(LineId, Box<Endpoint>),
    /// No octet that the line has been given may still leave. The port stays the same.
    Discard(LineId),
    Journal(journal::Request),
    Dial(dial::JobId, Box<dial::Job>),
    /// Only while it is watched.
    Traffic(Box<Traffic>),
}
