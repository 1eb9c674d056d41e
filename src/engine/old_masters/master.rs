//! One old master: its port or its listener, and what is served there.

use std::net::SocketAddr;
use std::time::Instant;

use super::health::{Health, PATIENCE};
use super::outstations::Outstations;
use super::server::Server;
use crate::engine::channel::{Channel, ConnectionId, LineId};
use crate::engine::context::Context;
use crate::engine::io::{Input, Output};
use crate::engine::overview::{ConnectionOverview, GroupOverview};
use crate::gateway::{Gateway, GroupId, Peer};
use crate::iec101::{Mode, StandIn};
use crate::settings::{self, Access, Served};
use crate::util::concerns::Concern;
use crate::util::deadlines::earliest;

pub enum Side {
    Iec101(Box<Outstations>),
    Modbus(Server),
}

pub struct OldMaster {
    pub settings: settings::OldMaster,
    pub health: Health,
    pub side: Side,
}

impl OldMaster {
    pub fn new(settings: &settings::OldMaster, now: Instant) -> Self {
        let side = match &settings.served {
            Served::Outstations { settings: line, links } => {
                let echo = matches!(settings.access, Access::Port { echo: true, .. });
                let end = StandIn::new(line, echo, &Vec::from_iter(links.keys().copied()), now);
                Side::Iec101(Box::new(Outstations::new(line, end, settings.access.name(), now)))
            }
            Served::Devices(_) => Side::Modbus(Server::default()),
        };
        Self { settings: settings.clone(), health: Health::new(&settings.name, now), side }
    }

    /// Whether its port and its links' states serve these settings too.
    pub fn can_carry_on_as(&self, new: &settings::OldMaster) -> bool {
        let is_served_alike = match (&self.settings.served, &new.served) {
            (
                Served::Outstations { settings, links },
                Served::Outstations { settings: other, links: others },
            ) => {
                settings == other
                    && (settings.mode == Mode::Unbalanced || links.keys().eq(others.keys()))
            }
            (old, new) => matches!((old, new), (Served::Devices(_), Served::Devices(_))),
        };
        is_served_alike
            && self.settings.name == new.name
            && self.settings.access.is_same_as(&new.access)
    }

    pub fn callers(&self) -> Vec<(ConnectionId, SocketAddr)> {
        match &self.side {
            Side::Iec101(line) => Vec::from_iter(line.caller()),
            Side::Modbus(server) => server.peers().collect(),
        }
    }

    /// Takes an input from its port, its listener or one of its connections.
    pub fn handle(&mut self, input: Input, context: &mut Context) {
        let (now, health) = (context.now, &mut self.health);
        match (input, &mut self.side) {
            (Input::Opened(id), Side::Iec101(line)) => {
                health.concerns.clear("closed");
                line.set_channel(Some(Channel::Line(id)));
            }
            (Input::Listening(_, address), _) => {
                health.concerns.clear("closed");
                tracing::info!("old master {}: it may connect to {address}", health.name);
            }
            (Input::Called(_, id, peer), _) => self.accept(id, peer, context),
            (Input::Bytes(channel, octets), side) => {
                let outcome = match (side, channel) {
                    (Side::Iec101(line), _) => line.handle_bytes(&octets, health, context),
                    (Side::Modbus(server), Channel::Connection(id)) => {
                        server.handle_bytes(id, &octets, health, context)
                    }
                    (Side::Modbus(_), Channel::Line(_)) => Ok(()),
                };
                if let Err(reason) = outcome {
                    health.warn(now, format_args!("cut off: {reason}"));
                    self.close(channel, context);
                }
            }
            (Input::Spoiled(_, octet), Side::Iec101(line)) => line.end.handle_spoiled(octet, now),
            (Input::Closed(channel @ Channel::Connection(_), reason), _) => {
                health.note(now, format_args!("disconnected: {reason}"));
                self.close(channel, context);
            }
            (Input::Closed(_, reason), side) => {
                let remedy = match self.settings.access {
                    Access::Port { .. } => {
                        "check its `port`, and the adapter or the network behind it"
                    }
                    Access::Listener { .. } => {
                        "check `listen`; a port below 1024 needs CAP_NET_BIND_SERVICE"
                    }
                };
                health.handle_closed(reason, remedy, now);
                if let Side::Iec101(line) = side {
                    line.set_channel(None);
                }
            }
            _ => {}
        }
    }

    fn accept(&mut self, id: ConnectionId, peer: SocketAddr, context: &mut Context) {
        let (now, channel) = (context.now, Channel::Connection(id));
        if !self.settings.access.admits(peer) {
            let cause =
                format!("{} is refused: `allow` does not have it", peer.ip().to_canonical());
            self.health.warn(now, format_args!("{cause}"));
            self.health.concerns.raise("not_allowed", cause, "if it is your master, add it", now);
            self.health.concerns.limit("not_allowed", 5 * PATIENCE);
            return context.outputs.push_back(Output::Close(channel));
        }
        self.health.note(now, format_args!("{peer} connected"));
        let displaced = match &mut self.side {
            Side::Iec101(line) => line.channel,
            Side::Modbus(server) => server.accept(id, peer, now).map(Channel::Connection),
        };
        displaced.into_iter().for_each(|displaced| self.close(displaced, context));
        if let Side::Iec101(line) = &mut self.side {
            line.peer = Peer::Network(peer);
            line.set_channel(Some(channel));
        }
    }

    pub fn close(&mut self, channel: Channel, context: &mut Context) {
        context.outputs.push_back(Output::Close(channel));
        match (&mut self.side, channel) {
            (Side::Iec101(line), _) => line.set_channel(None),
            (Side::Modbus(server), Channel::Connection(id)) => server.remove(id, context),
            (Side::Modbus(_), Channel::Line(_)) => {}
        }
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        self.health.handle_timeout(context.now);
        if let Side::Iec101(line) = &mut self.side {
            line.handle_timeout(context);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let own = match &self.side {
            Side::Iec101(line) => line.end.next_deadline(),
            Side::Modbus(server) => server.next_deadline(),
        };
        earliest([own, self.health.next_deadline()])
    }

    pub fn transmit(&mut self, id: LineId, context: &mut Context) {
        match &mut self.side {
            Side::Iec101(line) => line.transmit(&mut self.health, context),
            Side::Modbus(server) => server.proceed(id, &mut self.health, context),
        }
    }

    fn links(&self) -> impl Iterator<Item = GroupId> {
        let line = if let Side::Iec101(line) = &self.side { Some(line) } else { None };
        line.into_iter().flat_map(|line| line.links.values().copied())
    }

    pub fn concerns(&self, gateway: &Gateway, now: Instant) -> Vec<Concern> {
        let links = || self.links().filter_map(|id| gateway.stand_in(id));
        let own = self.health.concerns.iter(now);
        let mut all =
            Vec::from_iter(own.chain(links().flat_map(|it| it.concerns.iter(now))).cloned());
        let neglected = links().find(|it| it.keeps_an_event() && it.fetched_at + PATIENCE <= now);
        all.extend(neglected.filter(|_| self.health.is_present()).map(|it| {
            let cause = format!("it does not fetch the events of link {}", it.settings.link);
            let remedy = "have it poll that link, or leave the link out of its `stations`";
            Concern::new("not_polled", cause, remedy, it.fetched_at)
        }));
        all
    }

    pub fn overview(&self, context: &Context) -> GroupOverview {
        let started = self.health.is_present();
        let mut peers = Vec::from_iter(self.callers().into_iter().map(|(_, it)| it.to_string()));
        let has_port = started && matches!(self.settings.access, Access::Port { .. });
        peers.extend(has_port.then(|| self.settings.access.name()));
        let state = match peers.is_empty() {
            true => "absent",
            false if started => "started",
            false => "connected",
        };
        GroupOverview {
            name: self.settings.name.clone(),
            state: state.into(),
            connections: peers
                .into_iter()
                .map(|peer| ConnectionOverview { peer, started })
                .collect(),
            backlog: self.links().map(|id| context.gateway.backlog(id)).max().unwrap_or(0),
            faults: self.health.faults.report(context.now),
        }
    }
}
