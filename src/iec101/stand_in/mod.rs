//! The outstations' end of a line, played to an old master. It answers from what its owner has
//! ready, so a reply never waits for the field.

mod peer;
mod polls;

use std::collections::VecDeque;
use std::time::Instant;

use self::peer::Peer;
use self::polls::Polls;
use super::event::Event;
use super::frame::Class;
use super::settings::{LinkAddress, Mode, Settings};
use crate::asdu::Asdu;

/// The application behind each link.
pub trait Outstations {
    /// `None` while the link is to be silent. With each new number it is silent until it is reset,
    /// which has its master interrogate it.
    fn life(&mut self, link: LinkAddress) -> Option<u64>;

    /// Beyond the ASDU that is on its way.
    fn has_class_1(&mut self, link: LinkAddress) -> bool;

    /// Whether an ASDU is on its way.
    fn is_unconfirmed(&mut self, link: LinkAddress) -> bool;

    /// It wants no more user data for now.
    fn is_full(&mut self, link: LinkAddress) -> bool;

    /// An ASDU that fits a frame: the same one again, until it is confirmed.
    fn fetch(&mut self, link: LinkAddress, class: Class) -> Option<Asdu>;

    fn confirm(&mut self, link: LinkAddress);

    fn handle_reset(&mut self, link: LinkAddress);

    fn receive(&mut self, link: LinkAddress, asdu: Asdu);
}

enum End {
    Unbalanced(Box<Polls>),
    Balanced(Box<Peer>),
}

/// After each call that changes it or the application, drain `poll_transmit` and `poll_event`.
pub struct StandIn {
    end: End,
    /// Faults and traffic only.
    events: VecDeque<Event>,
}

impl StandIn {
    /// `settings` are the master's. A balanced line has the first link alone.
    pub fn new(settings: &Settings, echo: bool, links: &[LinkAddress], now: Instant) -> Self {
        let end = match (settings.mode, links.first()) {
            (Mode::Balanced, Some(&link)) => {
                End::Balanced(Box::new(Peer::new(settings, echo, link, now)))
            }
            _ => End::Unbalanced(Box::new(Polls::new(settings, links))),
        };
        Self { end, events: VecDeque::new() }
    }

    /// The links of an unbalanced line that stay carry on.
    pub fn set_links(&mut self, links: &[LinkAddress]) {
        if let End::Unbalanced(polls) = &mut self.end {
            polls.set_links(links);
        }
    }

    /// Whether each frame is given as `Event::Traffic`.
    pub fn watch(&mut self, watched: bool) {
        match &mut self.end {
            End::Unbalanced(polls) => polls.watched = watched,
            End::Balanced(peer) => peer.line.watch(watched),
        }
    }

    pub fn set_open(&mut self, is_open: bool) {
        match &mut self.end {
            End::Unbalanced(polls) => polls.discard(),
            End::Balanced(peer) => peer.is_port_open = is_open,
        }
    }

    /// Tells whether a sound frame came.
    pub fn handle_bytes(&mut self, octets: &[u8], app: &mut dyn Outstations, now: Instant) -> bool {
        match &mut self.end {
            End::Unbalanced(polls) => polls.handle_bytes(octets, app, &mut self.events, now),
            End::Balanced(peer) => peer.handle_bytes(octets, app, &mut self.events, now),
        }
    }

    /// An octet came with a parity or framing error.
    pub fn handle_spoiled(&mut self, octet: u8, now: Instant) {
        match &mut self.end {
            End::Unbalanced(polls) => polls.handle_spoiled(octet, &mut self.events, now),
            End::Balanced(peer) => peer.line.handle_spoiled(octet, now),
        }
    }

    pub fn handle_timeout(&mut self, app: &mut dyn Outstations, now: Instant) {
        match &mut self.end {
            End::Unbalanced(polls) => polls.handle_timeout(app, &mut self.events, now),
            End::Balanced(peer) => peer.line.handle_timeout(now),
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        match &self.end {
            End::Unbalanced(polls) => polls.next_deadline(),
            End::Balanced(peer) => peer.line.next_deadline(),
        }
    }

    pub fn poll_transmit(&mut self, app: &mut dyn Outstations, now: Instant) -> Option<Vec<u8>> {
        match &mut self.end {
            End::Unbalanced(polls) => polls.poll_transmit(&mut self.events, now),
            End::Balanced(peer) => peer.poll_transmit(app, &mut self.events, now),
        }
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
