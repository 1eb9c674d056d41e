//! Joins a Modbus connection to the stations on it. A device's id is its station's.

use std::time::Instant;

use super::channel::{Channel, LineId};
use super::context::Context;
use super::io::Output;
use super::port::{Discard, PortState};
use super::traffic::{FRAMES, Traffic, Wire};
use crate::gateway::{FromLine, Order, Ticket};
use crate::modbus::{Client, DeviceId, Event, Failure, OfflineReason, Relayed, Span, WriteError};
use crate::settings::StationId;
use crate::settings::{self, Attachment, SourceSettings};

/// What a passive connection reads from. No station has this id.
const PROBE: DeviceId = DeviceId(0);

pub struct ModbusLine {
    pub client: Client,
    /// It only reads a probe, and has no stations.
    pub is_passive: bool,
    wire: Wire,
    units: Vec<(u8, StationId)>,
}

fn station(device: DeviceId) -> StationId {
    StationId::from_bits(device.0)
}

impl ModbusLine {
    pub fn new(client: Client, wire: Wire, is_passive: bool) -> Self {
        Self { client, is_passive, wire, units: Vec::new() }
    }

    fn traffic(&self, port: &PortState, sent: bool, octets: Vec<u8>) -> Traffic {
        let unit = self.client.unit_in(&octets);
        let stations = self.units.iter().filter(|it| Some(it.0) == unit).map(|it| it.1).collect();
        let text = self.client.describe(&octets, sent).to_string();
        Traffic { wire: self.wire, source: port.name.clone(), sent, stations, text, octets }
    }

    pub fn attach(&mut self, station: &settings::Station, now: Instant) {
        let settings = &station.settings;
        if let (Attachment::Unit(unit), SourceSettings::Modbus(device)) =
            (&station.attachment, &settings.source)
        {
            let spans = device.spans();
            self.units.retain(|(_, station)| *station != settings.id());
            self.units.push((unit.unit, settings.id()));
            self.client.add_device(DeviceId(settings.id().to_bits()), unit.clone(), spans, now);
        }
    }

    pub fn detach(&mut self, station: StationId, now: Instant) {
        self.units.retain(|(_, own)| *own != station);
        self.client.remove_device(DeviceId(station.to_bits()), now);
    }

    pub fn set_probe(&mut self, station: &settings::Station, probe: Span, now: Instant) {
        if let Attachment::Unit(unit) = &station.attachment
            && self.is_passive
        {
            self.client.add_device(PROBE, unit.clone(), vec![probe], now);
        }
    }

    pub fn carry_out(&mut self, ticket: Ticket, order: Order, port: &mut PortState, now: Instant) {
        let device = DeviceId(ticket.station().to_bits());
        match order {
            Order::Write { write, expires, pulse } => {
                pulse.into_iter().for_each(|length| self.client.expect_pulse(ticket.0, length));
                self.client.write(device, ticket.0, write, expires, now)
            }
            Order::SwitchOff { unit, write, expires } => {
                self.client.write_to_unit(&unit.settings, ticket.0, write, expires, now)
            }
            Order::Withdraw | Order::GiveUp => {
                if self.client.give_up(ticket.0, now) {
                    port.want_discard();
                }
            }
            Order::Read(span) => self.client.read_soon(device, span, now),
            Order::Send { .. } | Order::Await(..) => {}
        }
    }

    pub fn report(&mut self, id: LineId, port: &mut PortState, context: &mut Context) -> bool {
        let mut any = false;
        while let Some(event) = self.client.poll_event() {
            any = true;
            let gateway = &mut context.gateway;
            match event {
                Event::Offline(PROBE, reason) => {
                    let reason = port.failure.clone().unwrap_or_else(|| reason.to_string());
                    port.warn(context.now, &format_args!("not ready to take over: {reason}"));
                }
                Event::Unreadable { device: PROBE, reason, .. } => port.warn(
                    context.now,
                    &format_args!("its read is refused with {reason}; check `passive_address`"),
                ),
                Event::Online(PROBE | DeviceId::GUEST)
                | Event::Offline(DeviceId::GUEST, _)
                | Event::Refreshed(PROBE)
                | Event::Read { device: PROBE, .. } => {}
                Event::Online(device) => gateway.handle_online(station(device)),
                Event::Offline(device, reason) => {
                    let closed =
                        port.failure.clone().filter(|_| reason == OfflineReason::NoConnection);
                    gateway.handle_offline(
                        station(device),
                        &closed.unwrap_or_else(|| reason.to_string()),
                    );
                }
                Event::Read { device, reading } => {
                    let unit = self.units.iter().find(|it| it.1 == station(device));
                    if let Some((&(unit, _), (first_span, _))) = unit.zip(reading.values().next()) {
                        port.pace.handle_poll(unit.into(), first_span, context.now);
                    }
                    gateway.handle_read(station(device), reading.values())
                }
                Event::Unreadable { device, spans, reason } => {
                    gateway.handle_line(station(device), FromLine::Unreadable(&spans, &reason));
                }
                Event::Doubted { device, spans } => {
                    gateway.handle_line(station(device), FromLine::Doubted(&spans));
                }
                Event::Refreshed(device) => gateway.handle_line(station(device), FromLine::AllRead),
                Event::Written { ticket, result, .. } => {
                    // A reply that makes no sense may be another's, with the write still on its way.
                    if let Err(WriteError::Unconfirmed(Failure::Timeout | Failure::BadReply)) =
                        result
                    {
                        port.want_discard();
                    }
                    gateway.handle_written(Ticket(ticket), result);
                }
                Event::Relayed(ticket, step) => {
                    let is_lost = |failure| matches!(failure, Failure::Timeout | Failure::BadReply);
                    if matches!(step, Relayed::Ended(Err(WriteError::Unconfirmed(it))) if is_lost(it))
                        && context.relays.is_write(ticket)
                    {
                        port.want_discard();
                    }
                    context.relays.steps.push_back((ticket, step));
                }
                Event::Fault(fault) => port.warn(context.now, &fault),
                Event::Reconnect => {
                    port.discard = Discard::None;
                    port.is_open = false;
                    context.outputs.push_back(Output::Close(Channel::Line(id)));
                }
                Event::Traffic { sent, octets } => {
                    context.note_traffic(self.traffic(port, sent, octets))
                }
                Event::Echo(octets) => {
                    let echo = self.client.describe(&octets, true);
                    tracing::trace!(target: FRAMES, "line {} -> echo of {echo}", port.name);
                }
            }
        }
        any
    }
}
