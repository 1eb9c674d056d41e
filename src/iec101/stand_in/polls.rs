//! All the outstations of an unbalanced line. The next frame count bit confirms what was fetched.

use std::collections::BTreeMap;
use std::time::Instant;

use super::Outstations;
use crate::asdu::Asdu;
use crate::iec101::decoder::Damage;
use crate::iec101::event::{Event, Fault};
use crate::iec101::frame::{Control, Frame, is_glitch, reply, request};
use crate::iec101::outbox::user_data;
use crate::iec101::primary::Events;
use crate::iec101::receiver::Receiver;
use crate::iec101::secondary::{Demand, Secondary};
use crate::iec101::settings::{LinkAddress, Settings};
use crate::iec101::timing::earliest;

/// For the master's transmitter to turn round.
const TURNAROUND_OCTETS: usize = 3;

#[derive(Default)]
struct Link {
    secondary: Secondary,
    life: Option<u64>,
    /// The frame count bit of the poll whose reply has left with data.
    fetched_with: Option<bool>,
    last_reply: Option<Frame>,
}

/// A further request replaces it.
struct Reply {
    link: LinkAddress,
    frame: Frame,
    /// Of its request.
    fcb: Option<bool>,
    due: Instant,
}

pub struct Polls {
    settings: Settings,
    receiver: Receiver,
    links: BTreeMap<LinkAddress, Link>,
    reply: Option<Reply>,
    pub watched: bool,
}

impl Polls {
    pub fn new(settings: &Settings, links: &[LinkAddress]) -> Self {
        let mut polls = Self {
            settings: settings.clone(),
            receiver: Receiver::new(settings),
            links: BTreeMap::new(),
            reply: None,
            watched: false,
        };
        polls.set_links(links);
        polls
    }

    pub fn set_links(&mut self, links: &[LinkAddress]) {
        self.links.retain(|link, _| links.contains(link));
        for &link in links {
            let secondary = &mut self.links.entry(link).or_default().secondary;
            secondary.needs_reset = true;
            secondary.acknowledges_with_e5 = self.settings.acknowledges_with_e5;
        }
    }

    /// The port has closed or opened. The master need not have noticed, so the links carry on.
    pub fn discard(&mut self) {
        self.receiver = Receiver::new(&self.settings);
        self.reply = None;
    }

    pub fn handle_bytes(
        &mut self,
        octets: &[u8],
        app: &mut dyn Outstations,
        events: &mut Events,
        now: Instant,
    ) -> bool {
        self.receiver.handle_bytes(octets, now);
        self.take_frames(app, events, now)
    }

    pub fn handle_spoiled(&mut self, octet: u8, events: &mut Events, now: Instant) {
        if (self.receiver.is_mid_frame() || !is_glitch(octet)) && self.receiver.spoil(now) {
            events.push_back(Event::Fault(Fault::Damaged(Damage::Parity)));
        }
    }

    pub fn handle_timeout(&mut self, app: &mut dyn Outstations, events: &mut Events, now: Instant) {
        self.receiver.handle_timeout(now);
        self.take_frames(app, events, now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        earliest([self.receiver.next_deadline(), self.reply.as_ref().map(|reply| reply.due)])
    }

    pub fn poll_transmit(&mut self, events: &mut Events, now: Instant) -> Option<Vec<u8>> {
        let Reply { link, frame, fcb, .. } = self.reply.take_if(|reply| reply.due <= now)?;
        if matches!(&frame, Frame::Addressed { data, .. } if !data.is_empty()) {
            self.links.get_mut(&link)?.fetched_with = fcb;
        }
        let octets = frame.encode(self.settings.link_address_size);
        events.extend(self.watched.then(|| Event::Traffic { sent: true, octets: octets.clone() }));
        Some(octets)
    }

    fn take_frames(
        &mut self,
        app: &mut dyn Outstations,
        events: &mut Events,
        now: Instant,
    ) -> bool {
        let mut has_heard = false;
        while let Some(decoded) = self.receiver.poll_frame() {
            match &decoded {
                // Any other is our own echo, or the reply of an outstation that shares the line.
                Ok(frame @ Frame::Addressed { control, address, data }) if control.is_request() => {
                    has_heard = true;
                    let octets = || frame.encode(self.settings.link_address_size);
                    events.extend(
                        self.watched.then(|| Event::Traffic { sent: false, octets: octets() }),
                    );
                    let wait = self.settings.pause.max(self.settings.wire_time(TURNAROUND_OCTETS));
                    let (link, fcb) = (*address, control.fcb());
                    let frame = self.handle_request(link, *control, data, app, events);
                    self.reply = frame.map(|frame| Reply { link, frame, fcb, due: now + wait });
                }
                Ok(_) => {}
                Err(damage) => events.push_back(Event::Fault(Fault::Damaged(*damage))),
            }
        }
        has_heard
    }

    fn handle_request(
        &mut self,
        address: LinkAddress,
        control: Control,
        data: &[u8],
        app: &mut dyn Outstations,
        events: &mut Events,
    ) -> Option<Frame> {
        let settings = &self.settings;
        let mut deliver = |link, app: &mut dyn Outstations| match Asdu::decode(data, settings.sizes)
        {
            Ok(asdu) => app.receive(link, asdu),
            Err(error) => events.push_back(Event::Fault(Fault::Undecodable { link, error })),
        };
        if address == settings.broadcast_address() && control.function() == request::DATA_NO_REPLY {
            for &link in self.links.keys() {
                app.life(link).inspect(|_| deliver(link, app));
            }
            return None;
        }
        let link = self.links.get_mut(&address)?;
        let demand = link.demand(address, control, data, app)?;
        let mut fetched = None;
        let function = match demand {
            Demand::Repeat => return link.last_reply.clone(),
            Demand::Status => reply::STATUS,
            Demand::Reset => {
                app.handle_reset(address);
                reply::ACK
            }
            Demand::Acknowledge => reply::ACK,
            Demand::Data if app.is_full(address) => reply::NACK,
            Demand::Data | Demand::DataWithoutReply => {
                deliver(address, app);
                (demand == Demand::Data).then_some(reply::ACK)?
            }
            Demand::Poll(class) => {
                let asdu = app.fetch(address, class);
                fetched = asdu.and_then(|asdu| user_data(&asdu, settings).ok());
                // No later frame will say whether it has arrived.
                if fetched.is_some() && control.fcb().is_none() {
                    app.confirm(address);
                }
                if fetched.is_some() { reply::DATA } else { reply::NO_DATA }
            }
            Demand::Unknown => reply::NOT_IMPLEMENTED,
        };
        // Data that was fetched and not confirmed is waiting too.
        let is_unconfirmed = fetched.is_none() && app.is_unconfirmed(address);
        let answer = Control::reply(function, is_unconfirmed || app.has_class_1(address));
        let answer = answer.with_dfc(app.is_full(address));
        let frame = match fetched {
            Some(data) => Frame::Addressed { control: answer, address, data },
            None => link.secondary.reply(answer, address),
        };
        if function == reply::NACK {
            link.secondary.refuse();
        } else {
            link.secondary.accept(control, data);
            link.last_reply = control.fcb().map(|_| frame.clone()).or(link.last_reply.take());
        }
        Some(frame)
    }
}

impl Link {
    /// Takes what the request confirms. `None` if the link is silent.
    fn demand(
        &mut self,
        address: LinkAddress,
        control: Control,
        data: &[u8],
        app: &mut dyn Outstations,
    ) -> Option<Demand> {
        // After a reset, or another request with the same bit, the master has not had the data.
        if control.function() == request::RESET_LINK {
            self.fetched_with = None;
        } else if let Some(fcb) = control.fcb()
            && self.fetched_with.take() == Some(!fcb)
        {
            app.confirm(address);
        }
        let life = app.life(address);
        if std::mem::replace(&mut self.life, life) != life {
            self.secondary.handle_close();
        }
        life.and(self.secondary.demand(control, data))
    }
}
