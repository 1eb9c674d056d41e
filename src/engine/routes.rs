//! Which station each frame of a 101 line belongs to, whoever polls the line.

use super::context::Context;
use super::diagnosis::diagnose;
use super::port::PortState;
use super::traffic::{Traffic, Wire};
use crate::asdu::{Asdu, CommonAddress, TypeId};
use crate::gateway::{FromLine, Gateway, Misfit, Refusal, Sent, Ticket};
use crate::iec101::{self, Delivery, DownReason, Event, LinkAddress, LinkState, SendError};
use crate::settings::{self, Attachment, SourceSettings, StationId};

struct Route {
    link: LinkAddress,
    /// What the outstation calls itself.
    own_address: CommonAddress,
    station: StationId,
}

pub struct Routes {
    pub settings: iec101::Settings,
    all: Vec<Route>,
    /// By the last frame that was watched. E5 belongs to it.
    addressed: LinkAddress,
}

impl Routes {
    pub fn new(settings: &iec101::Settings) -> Self {
        Self { settings: settings.clone(), all: Vec::new(), addressed: LinkAddress(0) }
    }

    /// Returns the station's link.
    pub fn attach(&mut self, station: &settings::Station) -> Option<LinkAddress> {
        let (&Attachment::Link(link), SourceSettings::Outstation(own)) =
            (&station.attachment, &station.settings.source)
        else {
            return None;
        };
        let station = station.settings.id();
        self.detach(station);
        self.all.push(Route { link, own_address: own.common_address, station });
        Some(link)
    }

    pub fn detach(&mut self, station: StationId) {
        self.all.retain(|route| route.station != station);
    }

    pub fn has(&self, link: LinkAddress) -> bool {
        self.over(link).next().is_some()
    }

    pub fn link_of(&self, station: StationId) -> Option<LinkAddress> {
        self.all.iter().find(|route| route.station == station).map(|route| route.link)
    }

    /// A new station may be on a link that has been there for long.
    pub fn introduce(
        &self,
        station: StationId,
        state_of: impl Fn(LinkAddress) -> LinkState,
        gateway: &mut Gateway,
    ) {
        let Some(link) = self.link_of(station) else { return };
        match state_of(link) {
            LinkState::Up => gateway.handle_online(station),
            LinkState::Down => gateway.handle_offline(station, &format!("link {link} is down")),
            LinkState::Starting => {}
        }
    }

    fn over(&self, link: LinkAddress) -> impl Iterator<Item = &Route> {
        self.all.iter().filter(move |route| route.link == link)
    }

    /// Tells the gateway. What was received, the caller confirms.
    pub fn report(&mut self, event: Event, port: &mut PortState, context: &mut Context) {
        let gateway = &mut context.gateway;
        match event {
            Event::Up(link) => self.over(link).for_each(|it| gateway.handle_online(it.station)),
            Event::Down(link, reason) => {
                let closed = port.failure.clone().filter(|_| reason == DownReason::Closed);
                let reason = closed.unwrap_or_else(|| format!("link {link}: {reason}"));
                self.over(link).for_each(|route| gateway.handle_offline(route.station, &reason));
            }
            Event::Received { link, asdu } => self.deliver(link, asdu, gateway),
            Event::Undecoded { link, octets } => self.set_aside(link, octets, gateway),
            Event::Asked { link, asdu } => {
                let is_for = |own| [own, CommonAddress::BROADCAST].contains(&asdu.common_address);
                for route in self.over(link).filter(|route| is_for(route.own_address)) {
                    gateway.handle_line(route.station, FromLine::Asked(&asdu));
                }
            }
            Event::Sent { ticket, result, .. } => {
                gateway.handle_sent(Ticket(ticket), verdict(result))
            }
            Event::Silent { ticket } => gateway.handle_silent(Ticket(ticket)),
            Event::Gap(link) => {
                self.over(link).for_each(|route| gateway.handle_line(route.station, FromLine::Gap));
            }
            Event::Quirk(link, quirk) => {
                self.over(link).for_each(|route| gateway.note_quirk(route.station, &quirk));
            }
            Event::Fault(fault) => port.warn(context.now, &fault),
            Event::Traffic { sent, octets } => {
                context.note_traffic(self.traffic(port, sent, octets))
            }
        }
    }

    fn traffic(&mut self, port: &PortState, sent: bool, octets: Vec<u8>) -> Traffic {
        let mut decoder = iec101::Decoder::new(self.settings.link_address_size);
        decoder.handle_bytes(&octets);
        if let Some(Ok(iec101::Frame::Addressed { address, .. })) = decoder.poll_frame() {
            self.addressed = address;
        }
        let stations = self.over(self.addressed).map(|route| route.station).collect();
        let text = iec101::describe(&octets, &self.settings).to_string();
        Traffic { wire: Wire::Iec101, source: port.name.clone(), sent, stations, text, octets }
    }

    fn station_for(&self, link: LinkAddress, asdu: &Asdu) -> Option<StationId> {
        let route = self.over(link).find(|route| route.own_address == asdu.common_address);
        route.map(|route| route.station)
    }

    fn deliver(&self, link: LinkAddress, asdu: Asdu, gateway: &mut Gateway) {
        if let Some(station) = self.station_for(link, &asdu) {
            gateway.handle_asdu(station, asdu);
        } else if concerns_whole_outstation(&asdu) {
            self.over(link).for_each(|it| gateway.handle_asdu(it.station, asdu.clone()));
        } else if !asdu.cause.is_unknown() {
            // A request that comes back as not understood has the address that it was sent to.
            let mut octets = Vec::new();
            _ = asdu.encode(self.settings.sizes, &mut octets);
            self.set_aside(link, octets, gateway);
        }
    }

    fn diagnose(&self, link: LinkAddress, octets: &[u8]) -> Misfit {
        let own: Vec<_> = self.over(link).map(|route| route.own_address).collect();
        diagnose(octets, self.settings.sizes, &own)
    }

    fn set_aside(&self, link: LinkAddress, octets: Vec<u8>, gateway: &mut Gateway) {
        if let Some(first) = self.over(link).map(|route| route.station).min() {
            let misfit = self.diagnose(link, &octets);
            gateway.handle_misfit(first, octets, misfit);
        }
    }

    /// Delivers the kept frames that fit the settings now.
    pub fn retry_kept(&self, gateway: &mut Gateway) {
        for &Route { link, station, .. } in &self.all {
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
