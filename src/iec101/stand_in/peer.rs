//! The outstation of a balanced line. Both ends of such a link work alike, so this is a `Line` with
//! the other DIR bit, which is open for as long as the outstation lives.

use std::time::{Duration, Instant};

use super::Outstations;
use crate::iec101::event::Event;
use crate::iec101::frame::Class;
use crate::iec101::line::{Line, LinkState};
use crate::iec101::outbox::{Outgoing, Urgency};
use crate::iec101::primary::Events;
use crate::iec101::settings::{LinkAddress, Settings};

/// An ASDU that the master has had no room for is then simply offered anew.
const PATIENCE_WITH_BUSY: Duration = Duration::from_secs(3600);

pub struct Peer {
    pub line: Line,
    address: LinkAddress,
    pub is_port_open: bool,
    life: Option<u64>,
    is_sending: bool,
}

impl Peer {
    pub fn new(master: &Settings, echo: bool, address: LinkAddress, now: Instant) -> Self {
        let mut line = Line::new(Settings { dir: !master.dir, ..master.clone() }, echo);
        line.add_link(address, now);
        line.secondary().into_iter().for_each(|secondary| secondary.needs_reset = true);
        Self { line, address, is_port_open: false, life: None, is_sending: false }
    }

    pub fn handle_bytes(
        &mut self,
        octets: &[u8],
        app: &mut dyn Outstations,
        events: &mut Events,
        now: Instant,
    ) -> bool {
        let before = self.line.counters().frames_received;
        self.proceed(app, events, now);
        self.line.handle_bytes(octets, now);
        self.proceed(app, events, now);
        self.line.counters().frames_received > before
    }

    pub fn poll_transmit(
        &mut self,
        app: &mut dyn Outstations,
        events: &mut Events,
        now: Instant,
    ) -> Option<Vec<u8>> {
        self.proceed(app, events, now);
        let (link, is_full) = (self.address, app.is_full(self.address));
        self.line.secondary().into_iter().for_each(|secondary| secondary.is_full = is_full);
        if !self.is_sending
            && self.line.state(link) == LinkState::Up
            && let Some(asdu) = app.fetch(link, Class::One).or_else(|| app.fetch(link, Class::Two))
        {
            self.is_sending = true;
            self.line.send(link, Outgoing::new(0, asdu, Urgency::InTurn(PATIENCE_WITH_BUSY)), now);
        }
        let frame = self.line.poll_transmit(now, &mut |_, _, _| {});
        self.take_events(app, events, now);
        frame
    }

    fn proceed(&mut self, app: &mut dyn Outstations, events: &mut Events, now: Instant) {
        self.take_events(app, events, now);
        let life = app.life(self.address).filter(|_| self.is_port_open);
        if std::mem::replace(&mut self.life, life) != life {
            match life {
                Some(_) => self.line.handle_open(now),
                None => self.line.handle_close(now),
            }
            self.take_events(app, events, now);
        }
    }

    fn take_events(&mut self, app: &mut dyn Outstations, events: &mut Events, now: Instant) {
        while let Some(event) = self.line.poll_event() {
            match event {
                Event::Received { link, asdu } => {
                    app.receive(link, asdu);
                    self.line.confirm(link, now);
                }
                Event::Undecoded { link, .. } => self.line.confirm(link, now),
                Event::Sent { link, result, .. } => {
                    self.is_sending = false;
                    if result.is_ok() {
                        app.confirm(link);
                    }
                }
                Event::Gap(link) => app.handle_reset(link),
                Event::Fault(_) | Event::Traffic { .. } => events.push_back(event),
                Event::Up(_) | Event::Down(..) | Event::Quirk(..) => {}
                Event::Silent { .. } | Event::Asked { .. } => {}
            }
        }
    }
}
