//! What the lines tell the gateway. Each call goes to one station.

use std::fmt;

use super::Gateway;
use super::message::{FromLine, Sent, Ticket};
use super::stand_in::StandIn;
use super::station::Parts;
use crate::asdu::Asdu;
use crate::iec101::Departure;
use crate::settings::StationId;

impl Gateway {
    pub fn handle_online(&mut self, station: StationId) {
        self.with_station(station, Parts::handle_online);
        self.review_stand_ins();
    }

    pub fn handle_offline(&mut self, station: StationId, reason: &str) {
        self.with_station(station, |parts, scope| parts.handle_offline(reason, scope));
        self.review_stand_ins();
    }

    pub fn handle_line(&mut self, station: StationId, message: FromLine<'_, '_>) {
        if let FromLine::Gap = message {
            let having = self.router.stand_ins.values_mut().filter(|it| it.has(station));
            having.for_each(StandIn::handle_gap);
        }
        self.with_station(station, |parts, scope| parts.handle_line(message, scope));
    }

    /// The frame of an `Order::Send` is about to go on the wire for the first time.
    pub fn handle_leaving(&mut self, ticket: Ticket, asdu: &mut Asdu, departure: Departure) {
        if let Some(station) = self.stations.get_mut(&ticket.station()) {
            let (parts, scope) = station.at(&mut self.context, &mut self.outputs);
            scope.commands.handle_leaving(ticket);
            parts.source.handle_leaving(ticket, asdu, departure, &scope);
        }
    }

    /// The link makes up for something that the station's outstation does.
    pub fn note_quirk(&self, station: StationId, quirk: &dyn fmt::Display) {
        if let Some(station) = self.stations.get(&station) {
            station.image.note_quirk(quirk);
        }
    }

    pub fn handle_asdu(&mut self, station: StationId, asdu: Asdu) {
        self.handle_line(station, FromLine::Asdu(asdu));
    }

    pub fn handle_sent(&mut self, ticket: Ticket, sent: Sent) {
        self.handle_line(ticket.station(), FromLine::Sent(ticket, sent));
    }

    pub fn handle_silent(&mut self, ticket: Ticket) {
        self.handle_line(ticket.station(), FromLine::Silent(ticket));
    }

    pub fn handle_read<'a>(
        &mut self,
        station: StationId,
        mut spans: impl Iterator<Item = (usize, &'a [u16])>,
    ) {
        self.handle_line(station, FromLine::Read(&mut spans));
    }
}
