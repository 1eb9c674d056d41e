//! Joins an old 101 master's line to the links for which the gateway stands in.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::health::Health;
use crate::asdu::Asdu;
use crate::engine::channel::{Channel, ConnectionId};
use crate::engine::context::Context;
use crate::engine::io::Output;
use crate::engine::traffic::{Traffic, Wire};
use crate::gateway::{Gateway, GroupId, Peer};
use crate::iec101::{self, Class, Event, LinkAddress, StandIn};

/// No serial line carries so many octets in a second. A network peer that does is cut off.
const MAX_OCTETS: usize = 200_000;

pub struct Outstations {
    pub settings: iec101::Settings,
    pub end: StandIn,
    pub links: BTreeMap<LinkAddress, GroupId>,
    /// The open port or connection.
    pub channel: Option<Channel>,
    pub peer: Peer,
    /// When the present second ends, and how many octets have come in it.
    received: (Instant, usize),
}

struct Application<'a> {
    links: &'a BTreeMap<LinkAddress, GroupId>,
    peer: &'a Peer,
    gateway: &'a mut Gateway,
}

impl iec101::Outstations for Application<'_> {
    fn life(&mut self, link: LinkAddress) -> Option<u64> {
        let id = *self.links.get(&link)?;
        self.gateway.with_stand_in(id, |it, now, patience| it.life(patience, now.instant))?
    }

    fn has_class_1(&mut self, link: LinkAddress) -> bool {
        let ask = |&id| self.gateway.with_stand_in(id, |it, _, _| it.has_class_1());
        self.links.get(&link).and_then(ask) == Some(true)
    }

    fn is_unconfirmed(&mut self, link: LinkAddress) -> bool {
        let stand_in = self.links.get(&link).and_then(|&id| self.gateway.stand_in(id));
        stand_in.is_some_and(|it| it.is_unconfirmed())
    }

    fn is_full(&mut self, link: LinkAddress) -> bool {
        let ask =
            |&id| self.gateway.with_stand_in(id, |it, now, _| it.requests.is_full(now.instant));
        self.links.get(&link).and_then(ask) == Some(true)
    }

    fn fetch(&mut self, link: LinkAddress, class: Class) -> Option<Asdu> {
        self.gateway.with_stand_in(*self.links.get(&link)?, |it, now, _| it.fetch(class, now))?
    }

    fn confirm(&mut self, link: LinkAddress) {
        if let Some(&id) = self.links.get(&link) {
            self.gateway.with_stand_in(id, |it, now, _| it.confirm(now.instant));
        }
    }

    fn handle_reset(&mut self, link: LinkAddress) {
        if let Some(&id) = self.links.get(&link) {
            self.gateway.handle_old_reset(id);
        }
    }

    fn receive(&mut self, link: LinkAddress, asdu: Asdu) {
        if let Some(&id) = self.links.get(&link) {
            self.gateway.handle_old_request(id, self.peer, asdu);
        }
    }
}

impl Outstations {
    pub fn new(settings: &iec101::Settings, end: StandIn, port: String, now: Instant) -> Self {
        Self {
            settings: settings.clone(),
            end,
            links: BTreeMap::new(),
            channel: None,
            peer: Peer::Port(port.into()),
            received: (now, 0),
        }
    }

    pub fn set_channel(&mut self, channel: Option<Channel>) {
        self.channel = channel;
        self.end.set_open(channel.is_some());
    }

    pub fn caller(&self) -> Option<(ConnectionId, SocketAddr)> {
        match (self.channel?, &self.peer) {
            (Channel::Connection(id), Peer::Network(peer)) => Some((id, *peer)),
            _ => None,
        }
    }

    /// An error is the reason to close the channel.
    pub fn handle_bytes(
        &mut self,
        octets: &[u8],
        health: &mut Health,
        context: &mut Context,
    ) -> Result<(), String> {
        let Context { gateway, now, .. } = context;
        if self.received.0 <= *now {
            self.received = (*now + Duration::from_secs(1), 0);
        }
        self.received.1 += octets.len();
        if self.received.1 > MAX_OCTETS {
            return Err(format!("it sends over {MAX_OCTETS} octets in a second"));
        }
        let mut app = Application { links: &self.links, peer: &self.peer, gateway };
        if self.channel.is_some() && self.end.handle_bytes(octets, &mut app, *now) {
            health.handle_heard(*now);
        }
        Ok(())
    }

    pub fn handle_timeout(&mut self, context: &mut Context) {
        let Context { gateway, now, .. } = context;
        let mut app = Application { links: &self.links, peer: &self.peer, gateway };
        self.end.handle_timeout(&mut app, *now);
    }

    pub fn transmit(&mut self, health: &mut Health, context: &mut Context) {
        let Context { gateway, outputs, now, .. } = context;
        let mut app = Application { links: &self.links, peer: &self.peer, gateway };
        while let Some(frame) = self.end.poll_transmit(&mut app, *now) {
            outputs.extend(self.channel.map(|channel| Output::Bytes(channel, frame.into())));
        }
        while let Some(event) = self.end.poll_event() {
            match event {
                Event::Fault(fault) => health.warn(context.now, format_args!("{fault}")),
                Event::Traffic { sent, octets } => {
                    let traffic = self.traffic(sent, octets, &health.name, &context.gateway);
                    context.note_traffic(traffic);
                }
                _ => {}
            }
        }
    }

    fn traffic(&self, sent: bool, octets: Vec<u8>, master: &str, gateway: &Gateway) -> Traffic {
        let head = iec101::head_of(&octets, self.settings.link_address_size);
        let stand_in = head.and_then(|(_, link)| gateway.stand_in(*self.links.get(&link)?));
        let stations = stand_in.map(|it| it.settings.stations.clone()).unwrap_or_default();
        let text = iec101::describe(&octets, &self.settings).to_string();
        Traffic { wire: Wire::Iec101, source: master.into(), sent, stations, text, octets }
    }
}
