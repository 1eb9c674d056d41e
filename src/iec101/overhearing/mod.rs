//! Follows another master's dialogue with its outstations. It has no way to send.

mod acknowledgements;
mod link;
mod merging;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use self::acknowledgements::Acknowledgements;
use self::link::Link;
use self::merging::Merging;
use super::decoder::Damage;
use super::event::{Counters, DownReason, Event, Fault};
use super::frame::{Control, Frame, is_glitch, reply, request};
use super::line::LinkState;
use super::primary::Events;
use super::receiver::Receiver;
use super::settings::{LinkAddress, Mode, Settings};
use super::timing::earliest;
use crate::asdu::Asdu;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wire {
    /// The master's, or the only one.
    First,
    Replies,
}

/// After each call that changes it, drain `poll_event`. `Event::Gap` means that a frame which the
/// master has taken was not heard.
pub struct Overhearer {
    settings: Settings,
    pub silent_after: Duration,
    has_two_wires: bool,
    /// By `Wire`.
    receivers: [Receiver; 2],
    merging: Merging,
    acknowledgements: Acknowledgements,
    links: BTreeMap<LinkAddress, Link>,
    /// Unbalanced: whom the last request was for, and when it came, until that is answered.
    asked: Option<(LinkAddress, Instant)>,
    is_open: bool,
    pub watched: bool,
    pub counters: Counters,
    events: Events,
}

impl Overhearer {
    pub fn new(settings: &Settings, has_two_wires: bool, silent_after: Duration) -> Self {
        Self {
            settings: settings.clone(),
            silent_after,
            has_two_wires,
            receivers: [settings; 2].map(Receiver::for_a_tap),
            merging: Merging::default(),
            acknowledgements: Acknowledgements::default(),
            links: BTreeMap::new(),
            asked: None,
            is_open: false,
            watched: false,
            counters: Counters::default(),
            events: Events::new(),
        }
    }

    pub fn add_link(&mut self, address: LinkAddress, now: Instant) {
        self.links.entry(address).or_insert_with(|| Link::new(address, now));
    }

    pub fn retain_links(&mut self, wanted: impl Fn(LinkAddress) -> bool) {
        self.links.retain(|&address, _| wanted(address));
    }

    pub fn state(&self, link: LinkAddress) -> LinkState {
        self.links.get(&link).map_or(LinkState::Starting, |link| link.state)
    }

    /// Whether every wire can be heard.
    pub fn set_open(&mut self, is_open: bool, now: Instant) {
        self.is_open = is_open;
        self.receivers = [&self.settings; 2].map(Receiver::for_a_tap);
        self.merging = Merging::default();
        self.acknowledgements = Acknowledgements::default();
        self.asked = None;
        for link in self.links.values_mut() {
            link.heard = now;
            if !is_open {
                link.go_down(DownReason::Closed, &mut self.events);
            }
        }
    }

    /// Leads to one `Event::Silent`, once the outstation seems to have no more to say.
    pub fn await_answer(&mut self, link: LinkAddress, ticket: u128, due: Instant) {
        match self.links.get_mut(&link).filter(|link| link.state == LinkState::Up) {
            Some(link) => link.begin_wait(ticket, due),
            None => self.events.push_back(Event::Silent { ticket }),
        }
    }

    pub fn withdraw(&mut self, link: LinkAddress, ticket: u128) {
        self.links.entry(link).and_modify(|link| link.cancel_wait(ticket));
    }

    pub fn handle_bytes(&mut self, wire: Wire, octets: &[u8], now: Instant) {
        if self.is_open {
            self.receivers[wire as usize].handle_bytes(octets, now);
            self.take_frames(wire, now);
        }
    }

    /// An octet came with a parity or framing error.
    pub fn handle_spoiled(&mut self, wire: Wire, octet: u8, now: Instant) {
        let receiver = &mut self.receivers[wire as usize];
        if (receiver.is_mid_frame() || !is_glitch(octet)) && receiver.spoil(now) {
            self.handle_damage(Damage::Parity);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        for wire in [Wire::First, Wire::Replies] {
            self.receivers[wire as usize].handle_timeout(now);
            self.take_frames(wire, now);
        }
        let quiet = self.quiet_time();
        let has_missed = self.acknowledgements.missed_at.take_if(|at| *at <= now).is_some();
        for link in self.links.values_mut() {
            if has_missed {
                link.handle_missed_frame(&mut self.events);
            }
            link.end_waits(quiet, &mut self.events, now);
            if link.heard + self.silent_after <= now {
                link.go_down(DownReason::Unheard, &mut self.events);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let links = self.links.values().filter(|link| link.state != LinkState::Down);
        let links = links.flat_map(|link| {
            [Some(link.heard + self.silent_after), link.quiet_at(self.quiet_time())]
        });
        let receivers = self.receivers.iter().map(Receiver::next_deadline);
        let own = [self.merging.next_deadline(), self.acknowledgements.missed_at];
        earliest(links.chain(receivers).chain(own))
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// For how long a balanced outstation must send nothing new, to have no more to say.
    fn quiet_time(&self) -> Option<Duration> {
        let time = self.settings.reply_time() * 2 + self.settings.longest_frame_time();
        (self.settings.mode == Mode::Balanced).then_some(time)
    }

    fn take_frames(&mut self, wire: Wire, now: Instant) {
        while let Some(decoded) = self.receivers[wire as usize].poll_frame() {
            let other = &mut self.receivers[1 - wire as usize];
            if decoded.is_ok() && !other.is_mid_frame() {
                other.stop_skipping();
            }
            match decoded {
                Ok(frame) if self.settings.mode == Mode::Balanced => {
                    self.handle_balanced(wire, &frame, now)
                }
                Ok(frame) if self.has_two_wires => self.merging.push(frame, now),
                Ok(frame) => self.handle_unbalanced(&frame, now),
                Err(damage) => self.handle_damage(damage),
            }
            self.merge(now);
        }
        self.merge(now);
    }

    fn handle_damage(&mut self, damage: Damage) {
        self.links.values_mut().for_each(Link::handle_damage);
        self.merging.has_heard_damage = true;
        self.events.push_back(Event::Fault(Fault::Damaged(damage)));
    }

    fn merge(&mut self, now: Instant) {
        while let Some((frame, came)) = self.merging.take(self.asked, &self.settings, now) {
            self.handle_unbalanced(&frame, came);
        }
    }

    fn note(&mut self, frame: &Frame, is_the_masters: bool) {
        self.counters.frames_received += 1;
        if self.watched {
            let octets = frame.encode(self.settings.link_address_size);
            self.events.push_back(Event::Traffic { sent: is_the_masters, octets });
        }
    }

    fn handle_unbalanced(&mut self, frame: &Frame, now: Instant) {
        let nothing = Control::reply(reply::NO_DATA, false);
        let (control, address, data) = match (frame, self.asked) {
            (Frame::Addressed { control, address, data }, _) => (*control, *address, &data[..]),
            (_, Some((address, _))) => (nothing, address, &[][..]),
            (_, None) => return self.note(frame, false),
        };
        self.note(frame, control.is_request());
        if control.is_request() {
            self.handle_request(address, control, now);
            return self.tell_request(address, data);
        }
        let was_asked = self.asked.take_if(|(asked, _)| *asked == address).is_some();
        let is_new = match self.links.get_mut(&address) {
            Some(link) => link.handle_reply(control, data, was_asked, &mut self.events, now),
            None => return self.handle_stranger(address, data),
        };
        if is_new {
            self.deliver(address, data);
        }
    }

    fn handle_request(&mut self, address: LinkAddress, control: Control, now: Instant) {
        let unanswered = self.asked.take().and_then(|(link, _)| self.links.get_mut(&link));
        if let Some(link) = unanswered {
            self.counters.timeouts += 1;
            link.handle_unanswered(self.settings.retries, &mut self.events);
        }
        if control.function() != request::DATA_NO_REPLY {
            self.asked = Some((address, now));
            let link = self.links.get_mut(&address);
            link.into_iter().for_each(|link| link.handle_request(control, &mut self.events));
        }
    }

    fn handle_balanced(&mut self, wire: Wire, frame: &Frame, now: Instant) {
        let is_the_outstations = match frame {
            _ if self.has_two_wires => wire == Wire::Replies,
            Frame::Addressed { control, .. } => control.dir() != self.settings.dir,
            Frame::Single | Frame::A2 => self.acknowledgements.is_outstation_to_answer(),
        };
        self.note(frame, !is_the_outstations);
        self.acknowledgements.handle(frame, !is_the_outstations, now);
        if let (Frame::Addressed { address, data, .. }, false) = (frame, is_the_outstations) {
            self.tell_request(*address, data);
        }
        let Some(link) = self.links.values_mut().next().filter(|_| is_the_outstations) else {
            return;
        };
        let own = link.address;
        match frame {
            Frame::Addressed { address, data, .. } if *address != own => {
                self.handle_stranger(*address, data);
            }
            Frame::Addressed { control, data, .. } if control.is_request() => {
                if link.handle_own_request(*control, data, &mut self.events, now) {
                    self.deliver(own, data);
                }
            }
            _ => link.handle_heard(&mut self.events, now),
        }
    }

    /// `data` is the master's.
    fn tell_request(&mut self, address: LinkAddress, data: &[u8]) {
        let Ok(asdu) = Asdu::decode(data, self.settings.sizes) else { return };
        let is_broadcast = address == self.settings.broadcast_address();
        let links = self.links.keys().filter(|&&link| is_broadcast || link == address);
        self.events.extend(links.map(|&link| Event::Asked { link, asdu: asdu.clone() }));
    }

    fn handle_stranger(&mut self, address: LinkAddress, data: &[u8]) {
        let fault = Event::Fault(Fault::UnknownAddress(address));
        self.events.extend((!data.is_empty()).then_some(fault));
    }

    fn deliver(&mut self, link: LinkAddress, data: &[u8]) {
        match Asdu::decode(data, self.settings.sizes) {
            Ok(asdu) => self.events.push_back(Event::Received { link, asdu }),
            Err(error) => {
                self.events.push_back(Event::Fault(Fault::Undecodable { link, error }));
                self.events.push_back(Event::Undecoded { link, octets: data.to_vec() });
            }
        }
    }
}
