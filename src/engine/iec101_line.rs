//! Joins a 101 line to the stations on it.

use std::time::Instant;

use super::channel::LineId;
use super::context::Context;
use super::diagnosis::diagnose;
use super::pace::Pace;
use super::port::PortState;
use super::traffic::{Traffic, Wire};
use crate::asdu::{Asdu, CommonAddress, TypeId};
use crate::gateway::{FromLine, Gateway, Misfit, Order, Refusal, Sent, Ticket};
use crate::iec101::{
    self, Delivery, DownReason, Event, LinkAddress, LinkState, Outgoing, SendError,
};
use crate::settings::{self, Attachment, SourceSettings, StationId};

struct Route {
    link: LinkAddress,
    /// What the outstation calls itself.
    own_address: CommonAddress,
    station: StationId,
}

pub struct Iec101Line {
    pub link: iec101::Line,
    settings: iec101::Settings,
    routes: Vec<Route>,
    /// By the last frame that was watched. E5 belongs to it.
    addressed: LinkAddress,
}

impl Iec101Line {
    pub fn new(settings: &iec101::Settings, echo: bool) -> Self {
        let link = iec101::Line::new(settings.clone(), echo);
        Self { link, settings: settings.clone(), routes: Vec::new(), addressed: LinkAddress(0) }
    }

    pub fn attach(&mut self, station: &settings::Station, now: Instant) {
        let settings = &station.settings;
        if let (&Attachment::Link(link), SourceSettings::Outstation(own)) =
            (&station.attachment, &settings.source)
        {
            self.link.add_link(link, now);
            self.detach(settings.id());
            self.routes.push(Route {
                link,
                own_address: own.common_address,
                station: settings.id(),
            });
        }
    }

    pub fn detach(&mut self, station: StationId) {
        self.routes.retain(|route| route.station != station);
    }

    pub fn remove_unused_links(&mut self) {
        self.link.retain_links(|link| self.routes.iter().any(|route| route.link == link));
    }

    /// A new station may be on a link that has been there for long.
    pub fn introduce(&self, station: StationId, gateway: &mut Gateway) {
        let Some(route) = self.routes.iter().find(|route| route.station == station) else { return };
        match self.link.state(route.link) {
            LinkState::Up => gateway.handle_online(station),
            LinkState::Down => {
                gateway.handle_offline(station, &format!("link {} is down", route.link))
            }
            LinkState::Starting => {}
        }
    }

    pub fn carry_out(&mut self, ticket: Ticket, order: Order, port: &mut PortState, now: Instant) {
        let Some(route) = self.routes.iter().find(|route| route.station == ticket.station()) else {
            return;
        };
        match order {
            Order::Send { asdu, urgency } => {
                self.link.send(route.link, Outgoing::new(ticket.0, asdu, urgency), now);
            }
            Order::Await(awaited, due) => {
                self.link.await_answer(route.link, ticket.0, awaited, due)
            }
            Order::Withdraw => _ = self.link.withdraw(route.link, ticket.0),
            Order::GiveUp => {
                self.link.withdraw(route.link, ticket.0);
                self.link.stop_sending(route.link, ticket.0);
                // Even if it was acknowledged: that may have been the late reply to another frame.
                if self.link.state(route.link) != LinkState::Up {
                    port.want_discard();
                }
            }
            Order::Write { .. } | Order::SwitchOff { .. } | Order::Read(_) => {}
        }
    }

    /// Of a frame that the gateway sends.
    pub fn note_pace(&self, frame: &[u8], pace: &mut Pace, now: Instant) {
        if let Some((control, link)) = iec101::head_of(frame, self.settings.link_address_size)
            && control.is_request()
            && let Some(route) = self
                .routes
                .iter()
                .find(|it| it.link == link || self.settings.link_address_size == 0)
        {
            pace.handle_request(route.link.0, now);
            if control.function() == iec101::request::CLASS_2 {
                pace.handle_poll(route.link.0, 0, now);
            }
        }
    }

    fn routes_over(&self, link: LinkAddress) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(move |route| route.link == link)
    }

    pub fn report(&mut self, id: LineId, port: &mut PortState, context: &mut Context) -> bool {
        let mut any = false;
        while let Some(event) = self.link.poll_event() {
            any = true;
            let gateway = &mut context.gateway;
            match event {
                Event::Up(link) => {
                    self.routes_over(link).for_each(|route| gateway.handle_online(route.station))
                }
                Event::Down(link, reason) => {
                    let closed = port.failure.clone().filter(|_| reason == DownReason::Closed);
                    let reason = closed.unwrap_or_else(|| format!("link {link}: {reason}"));
                    self.routes_over(link)
                        .for_each(|route| gateway.handle_offline(route.station, &reason));
                }
                Event::Received { link, asdu } => {
                    self.confirm_when_stored(id, link, context, |line, gateway| {
                        line.deliver(link, asdu, gateway)
                    });
                }
                Event::Undecoded { link, octets } => {
                    self.confirm_when_stored(id, link, context, |line, gateway| {
                        line.set_aside(link, octets, gateway)
                    });
                }
                Event::Sent { ticket, result, .. } => {
                    gateway.handle_sent(Ticket(ticket), verdict(result))
                }
                Event::Silent { ticket } => gateway.handle_silent(Ticket(ticket)),
                Event::Gap(link) => self
                    .routes_over(link)
                    .for_each(|route| gateway.handle_line(route.station, FromLine::Gap)),
                Event::Quirk(link, quirk) => self
                    .routes_over(link)
                    .for_each(|route| gateway.note_quirk(route.station, &quirk)),
                Event::Fault(fault) => port.warn(context.now, &fault),
                Event::Traffic { sent, octets } => {
                    context.note_traffic(self.traffic(port, sent, octets))
                }
            }
        }
        any
    }

    fn traffic(&mut self, port: &PortState, sent: bool, octets: Vec<u8>) -> Traffic {
        let mut decoder = iec101::Decoder::new(self.settings.link_address_size);
        decoder.handle_bytes(&octets);
        if let Some(Ok(iec101::Frame::Addressed { address, .. })) = decoder.poll_frame() {
            self.addressed = address;
        }
        let stations = self.routes_over(self.addressed).map(|route| route.station).collect();
        let text = iec101::describe(&octets, &self.settings).to_string();
        Traffic { wire: Wire::Iec101, source: port.name.clone(), sent, stations, text, octets }
    }

    fn confirm_when_stored(
        &mut self,
        id: LineId,
        link: LinkAddress,
        context: &mut Context,
        deliver: impl FnOnce(&Self, &mut Gateway),
    ) {
        let before = context.gateway.written();
        deliver(self, &mut context.gateway);
        match context.gateway.written() {
            written if written == before => self.link.confirm(link, context.now),
            written => context.holds.hold(written, id, link),
        }
    }

    fn station_for(&self, link: LinkAddress, asdu: &Asdu) -> Option<StationId> {
        let route = self.routes_over(link).find(|route| route.own_address == asdu.common_address);
        route.map(|route| route.station)
    }

    fn deliver(&self, link: LinkAddress, asdu: Asdu, gateway: &mut Gateway) {
        if let Some(station) = self.station_for(link, &asdu) {
            gateway.handle_asdu(station, asdu);
        } else if concerns_whole_outstation(&asdu) {
            self.routes_over(link).for_each(|it| gateway.handle_asdu(it.station, asdu.clone()));
        } else if !asdu.cause.is_unknown() {
            // A request that comes back as not understood has the address that it was sent to.
            let mut octets = Vec::new();
            _ = asdu.encode(self.settings.sizes, &mut octets);
            self.set_aside(link, octets, gateway);
        }
    }

    fn diagnose(&self, link: LinkAddress, octets: &[u8]) -> Misfit {
        let own: Vec<_> = self.routes_over(link).map(|route| route.own_address).collect();
        diagnose(octets, self.settings.sizes, &own)
    }

    fn set_aside(&self, link: LinkAddress, octets: Vec<u8>, gateway: &mut Gateway) {
        if let Some(first) = self.routes_over(link).map(|route| route.station).min() {
            let misfit = self.diagnose(link, &octets);
            gateway.handle_misfit(first, octets, misfit);
        }
    }

    /// Delivers the kept frames that fit the settings now.
    pub fn retry_kept(&self, gateway: &mut Gateway) {
        for &Route { link, station, .. } in &self.routes {
            gateway.retry_kept(station, |octets| {
                let asdu = Asdu::decode(octets, self.settings.sizes).ok();
                let routed = asdu.and_then(|asdu| Some((self.station_for(link, &asdu)?, asdu)));
                routed.ok_or_else(|| self.diagnose(link, octets))
            });
        }
    }
}

/// A restart, or the hour of its clock. Any other ASDU must name its station.
fn concerns_whole_outstation(asdu: &Asdu) -> bool {
    asdu.common_address == CommonAddress::BROADCAST
        && matches!(asdu.type_id, TypeId::END_OF_INITIALISATION | TypeId::CLOCK)
}

fn verdict(result: Result<Delivery, SendError>) -> Sent {
    match result {
        Ok(Delivery { repeated: false }) => Sent::AtFirstTry,
        Ok(Delivery { repeated: true }) => Sent::AfterRetry,
        Err(error) => {
            let may_have_arrived = error.may_have_arrived();
            Sent::Failed { why: Refusal::field(&error, may_have_arrived), may_have_arrived }
        }
    }
}
