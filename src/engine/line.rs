//! One line of either protocol, and the state of its port.

use std::time::{Duration, Instant};

use tracing::{debug, info};

use super::channel::{Channel, LineId};
use super::context::Context;
use super::iec101_line::Iec101Line;
use super::io::{Input, Output};
use super::listening_line::ListeningLine;
use super::modbus_line::ModbusLine;
use super::overview::LineStatus;
use super::pace::{Pace, Timing};
use super::port::{Discard, PortState};
use super::traffic::Wire;
use crate::gateway::{Gateway, Order, Ticket};
use crate::iec101::{self, LinkAddress, Mode};
use crate::modbus::{Bus, Client, Predecessors, Span};
use crate::settings::StationId;
use crate::settings::{self, Endpoint, Protocol};
use crate::util::concerns::{Concern, Concerns};
use crate::util::faults::Faults;
use crate::util::throttle::Throttle;

enum Driver {
    Iec101(Box<Iec101Line>),
    Listening(Box<ListeningLine>),
    Modbus(Box<ModbusLine>),
}

pub struct Line {
    pub settings: settings::Line,
    port: PortState,
    driver: Driver,
    /// Apart from that of the faults, so that noise cannot hide an unplugged adapter.
    port_log: Throttle,
    /// A port for Modbus TCP comes and goes as its device likes; the stations tell what matters.
    quiet: bool,
    /// One of several connections to a device.
    redundant: bool,
}

pub fn bus_of(settings: &settings::Line) -> Bus {
    Bus {
        line: settings.name.to_string(),
        ports: settings.port.endpoints().map(settings::Endpoint::name).collect(),
    }
}

impl Line {
    pub fn new(settings: &settings::Line, predecessors: &Predecessors) -> Self {
        let is_passive = settings.redundancy.as_ref().is_some_and(|set| set.position > 0);
        let modbus = |mut client: Client, wire| {
            client.succeed(&bus_of(settings), predecessors);
            Driver::Modbus(Box::new(ModbusLine::new(client, wire, is_passive)))
        };
        let driver = match &settings.protocol {
            Protocol::Iec101(own) => match &settings.listening {
                Some(listening) => Driver::Listening(Box::new(ListeningLine::new(own, listening))),
                None => Driver::Iec101(Box::new(Iec101Line::new(own, settings.echo))),
            },
            Protocol::ModbusTcp => modbus(Client::tcp(), Wire::ModbusTcp),
            Protocol::ModbusRtu(own) => {
                let wire = if own.ascii { Wire::ModbusAscii } else { Wire::ModbusRtu };
                modbus(Client::rtu(*own), wire)
            }
        };
        let name = settings.name.clone();
        let port = PortState {
            name,
            is_open: false,
            faults: Faults::default(),
            pace: Pace::default(),
            failure: None,
            concerns: Concerns::default(),
            log: Throttle::default(),
            discard: Discard::None,
        };
        Self {
            settings: settings.clone(),
            port,
            driver,
            port_log: Throttle::default(),
            quiet: settings.protocol == Protocol::ModbusTcp,
            redundant: settings.redundancy.is_some(),
        }
    }

    pub fn watch(&mut self, watched: bool) {
        match &mut self.driver {
            Driver::Iec101(line) => line.link.watch(watched),
            Driver::Listening(line) => line.overhearer.watched = watched,
            Driver::Modbus(line) => line.client.watch(watched),
        }
    }

    /// Frames sent, frames received, and timeouts.
    fn counts(&self) -> (u64, u64, u64) {
        match &self.driver {
            Driver::Iec101(line) => {
                let counted = line.link.counters();
                (counted.frames_sent, counted.frames_received, counted.timeouts)
            }
            Driver::Listening(line) => {
                let counted = line.overhearer.counters;
                (0, counted.frames_received, counted.timeouts)
            }
            Driver::Modbus(line) => {
                let counted = line.client.counters();
                (counted.requests, counted.replies, counted.timeouts)
            }
        }
    }

    fn note_counts(&mut self, now: Instant) {
        let (_, answers, timeouts) = self.counts();
        self.port.pace.handle_counts((answers, timeouts), now);
    }

    /// Of the link or the unit with this address.
    pub fn timing(&self, address: u16, now: Instant) -> Timing {
        self.port.pace.timing(address, now)
    }

    pub fn status(&self, now: Instant) -> LineStatus {
        let (frames_sent, frames_received, timeouts) = self.counts();
        let load_percent = match &self.settings.protocol {
            Protocol::Iec101(own) => {
                self.port.pace.load(own.character_time, own.mode == Mode::Balanced, now)
            }
            Protocol::ModbusRtu(own) => self.port.pace.load(own.character_time, false, now),
            Protocol::ModbusTcp => None,
        };
        let state = match self.port {
            PortState { is_open: true, .. } => "open",
            PortState { failure: Some(_), .. } => "closed",
            _ => "opening",
        };
        let faults = self.port.faults.report(now);
        let role =
            self.redundant.then(|| if self.is_active() { "active" } else { "passive" }.into());
        LineStatus {
            state: state.into(),
            role,
            frames_sent,
            frames_received,
            timeouts,
            load_percent,
            gaps: if let Driver::Listening(line) = &self.driver { Some(line.gaps) } else { None },
            faults,
        }
    }

    pub fn attach(&mut self, station: &settings::Station, now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.attach(station, now),
            Driver::Listening(line) => line.attach(station, now),
            Driver::Modbus(line) => line.attach(station, now),
        }
    }

    pub fn detach(&mut self, station: StationId, now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.routes.detach(station),
            Driver::Listening(line) => line.routes.detach(station),
            Driver::Modbus(line) => line.detach(station, now),
        }
    }

    /// Ends a reload for a line that carries on. `added` are its new stations.
    pub fn carry_on(
        &mut self,
        settings: &settings::Line,
        added: &[StationId],
        gateway: &mut Gateway,
    ) {
        self.settings = settings.clone();
        self.port.pace.forget_polls();
        self.port.name.clone_from(&settings.name);
        match &mut self.driver {
            Driver::Iec101(line) => {
                line.link.retain_links(|link| line.routes.has(link));
                let state_of = |link| line.link.state(link);
                added.iter().for_each(|&it| line.routes.introduce(it, state_of, gateway));
            }
            Driver::Listening(line) => {
                if let Some(listening) = &settings.listening {
                    line.overhearer.silent_after = listening.silent_after;
                }
                line.overhearer.retain_links(|link| line.routes.has(link));
                let state_of = |link| line.overhearer.state(link);
                added.iter().for_each(|&it| line.routes.introduce(it, state_of, gateway));
            }
            Driver::Modbus(_) => {}
        }
    }

    pub fn retry_kept(&self, gateway: &mut Gateway) {
        match &self.driver {
            Driver::Iec101(line) => line.routes.retry_kept(gateway),
            Driver::Listening(line) => line.routes.retry_kept(gateway),
            Driver::Modbus(_) => {}
        }
    }

    /// The stations of a Modbus TCP line tell what matters, unless it has several connections.
    pub fn concerns(&self, now: Instant) -> impl Iterator<Item = &Concern> {
        self.port.concerns.iter(now).filter(|_| !self.quiet || self.redundant)
    }

    /// The line is being removed. Every write that it holds gets its result.
    pub fn retire(&mut self, predecessors: &mut Predecessors, now: Instant) {
        if let Driver::Modbus(line) = &mut self.driver {
            line.client.give_up_all(now);
            line.client.hand_over(bus_of(&self.settings), predecessors, now);
        }
    }

    pub fn handle_discarded(&mut self, now: Instant) {
        if self.port.discard != Discard::Ordered {
            // The port was given up as closed meanwhile.
            return self.handle_open(now);
        }
        self.port.discard = Discard::None;
        if let Driver::Modbus(line) = &mut self.driver {
            line.client.handle_discarded();
        }
    }

    pub fn handle_open(&mut self, now: Instant) {
        self.port.discard = Discard::None;
        self.port.is_open = true;
        self.port.concerns.clear("closed");
        let name = &self.port.name;
        match self
            .port
            .failure
            .take()
            .filter(|_| !self.quiet)
            .and_then(|_| self.port_log.admit(now))
        {
            Some(skipped) => info!("line {name}: open{skipped}"),
            None => debug!("line {name}: open"),
        }
        match &mut self.driver {
            Driver::Iec101(line) => line.link.handle_open(now),
            Driver::Listening(line) => line.review_ports(&self.port, false, now),
            Driver::Modbus(line) => line.client.handle_open(now),
        }
    }

    pub fn handle_close(&mut self, reason: String, now: Instant) {
        self.port.is_open = false;
        self.port.discard = Discard::None;
        let is_remote = matches!(self.settings.port.first, Endpoint::Tcp(_)) && !self.redundant;
        if is_remote && self.modbus().is_some_and(|line| line.client.can_spare_connection()) {
            // Devices do that. It is a fault only if the next connection fails.
            debug!("line {}: {reason}", self.port.name);
        } else {
            self.note_failure(reason, now);
        }
        match &mut self.driver {
            Driver::Iec101(line) => line.link.handle_close(now),
            Driver::Listening(line) => line.review_ports(&self.port, true, now),
            Driver::Modbus(line) => line.client.handle_close(now),
        }
    }

    fn note_failure(&mut self, reason: String, now: Instant) {
        let name = &self.port.name;
        if self.quiet || self.port.failure.as_ref() == Some(&reason) {
            debug!("line {name}: {reason}");
        } else {
            self.port_log.warn(now, format_args!("line {name}: {reason}; retrying"));
        }
        self.port.faults.note(now, &reason);
        let remedy = "check its `port`, and the adapter or the network behind it";
        self.port.concerns.raise("closed", reason.clone(), remedy, now);
        self.port.failure = Some(reason);
    }

    pub fn handle_bytes(&mut self, octets: &[u8], now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.link.handle_bytes(octets, now),
            Driver::Listening(line) => {
                line.overhearer.handle_bytes(iec101::Wire::First, octets, now)
            }
            Driver::Modbus(line) => line.client.handle_bytes(octets, now),
        }
        self.port.pace.handle_octets(octets.len(), true, now);
        self.note_counts(now);
    }

    pub fn handle_spoiled(&mut self, octet: u8, now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.link.handle_spoiled(octet, now),
            Driver::Listening(line) => {
                line.overhearer.handle_spoiled(iec101::Wire::First, octet, now)
            }
            Driver::Modbus(line) => line.client.handle_spoiled(octet, now),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.link.handle_timeout(now),
            Driver::Listening(line) => line.overhearer.handle_timeout(now),
            Driver::Modbus(line) => line.client.handle_timeout(now),
        }
        self.note_counts(now);
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        match &self.driver {
            _ if self.port.discard == Discard::Ordered => None,
            Driver::Iec101(line) => line.link.next_deadline(),
            Driver::Listening(line) => line.overhearer.next_deadline(),
            Driver::Modbus(line) => line.client.next_deadline(),
        }
    }

    pub fn longest_modbus_timeout(&self) -> Option<Duration> {
        match &self.driver {
            Driver::Modbus(line) => Some(line.client.longest_timeout()),
            _ => None,
        }
    }

    pub fn awaits_reply(&self) -> bool {
        matches!(&self.driver, Driver::Iec101(line) if line.link.awaits_reply())
    }

    pub fn confirm(&mut self, link: LinkAddress, now: Instant) {
        if let Driver::Iec101(line) = &mut self.driver {
            line.link.confirm(link, now);
        }
    }

    pub fn carry_out(&mut self, ticket: Ticket, order: Order, now: Instant) {
        match &mut self.driver {
            Driver::Iec101(line) => line.carry_out(ticket, order, &mut self.port, now),
            Driver::Listening(line) => line.carry_out(ticket, &order),
            Driver::Modbus(line) => line.carry_out(ticket, order, &mut self.port, now),
        }
    }

    /// Tells the gateway what has happened. Returns whether anything had.
    pub fn report(&mut self, id: LineId, context: &mut Context) -> bool {
        let any = match &mut self.driver {
            Driver::Iec101(line) => line.report(id, &mut self.port, context),
            Driver::Listening(line) => line.report(&mut self.port, context),
            Driver::Modbus(line) => line.report(id, &mut self.port, context),
        };
        // Before any master can be told of the refusal.
        if self.port.discard == Discard::Wanted {
            self.port.discard = Discard::Ordered;
            context.outputs.push_back(Output::Discard(id));
        }
        any
    }

    pub fn transmit(&mut self, id: LineId, context: &mut Context) {
        let Context { gateway, outputs, now, .. } = context;
        while self.port.discard != Discard::Ordered {
            let pace = &mut self.port.pace;
            let frame = match &mut self.driver {
                Driver::Iec101(line) => {
                    let frame = line.link.poll_transmit(*now, &mut |ticket, asdu, departure| {
                        gateway.handle_leaving(Ticket(ticket), asdu, departure)
                    });
                    frame.inspect(|frame| line.note_pace(frame, pace, *now))
                }
                Driver::Listening(_) => None,
                Driver::Modbus(line) => line.client.poll_transmit(*now).inspect(|frame| {
                    line.client
                        .unit_in(frame)
                        .inspect(|&unit| pace.handle_request(unit.into(), *now));
                }),
            };
            let Some(frame) = frame else { break };
            pace.handle_octets(frame.len(), false, *now);
            outputs.push_back(Output::Bytes(Channel::Line(id), frame.into()));
        }
    }
}

/// With a second port, on which it hears the outstations.
impl Line {
    pub fn handle_reply_port(&mut self, input: Input, now: Instant) {
        let (Driver::Listening(line), port) = (&mut self.driver, &mut self.port) else { return };
        let wire = iec101::Wire::Replies;
        match input {
            Input::Bytes(_, octets) => {
                line.overhearer.handle_bytes(wire, &octets, now);
                port.pace.handle_octets(octets.len(), true, now);
            }
            Input::Spoiled(_, octet) => line.overhearer.handle_spoiled(wire, octet, now),
            Input::Closed(_, reason) => {
                if !port.concerns.has("reply_port") {
                    port.warn(now, &format_args!("{reason}; retrying"));
                }
                let remedy = "check its `reply_port`, and the adapter or the network behind it";
                port.concerns.raise("reply_port", reason, remedy, now);
                line.hears_replies = false;
                line.review_ports(port, true, now);
            }
            _ => {
                port.concerns.clear("reply_port");
                line.hears_replies = true;
                line.review_ports(port, false, now);
            }
        }
    }
}

/// As one of several connections to a Modbus device.
impl Line {
    fn modbus(&self) -> Option<&ModbusLine> {
        if let Driver::Modbus(line) = &self.driver { Some(line) } else { None }
    }

    pub fn client(&mut self) -> Option<&mut Client> {
        if let Driver::Modbus(line) = &mut self.driver { Some(&mut line.client) } else { None }
    }

    /// What it reads, if it is passive.
    pub fn set_probe(&mut self, station: &settings::Station, probe: Span, now: Instant) {
        if let Driver::Modbus(line) = &mut self.driver {
            line.set_probe(station, probe, now);
        }
    }

    pub fn is_active(&self) -> bool {
        self.modbus().is_some_and(|line| !line.is_passive)
    }

    pub fn can_take_over(&self) -> bool {
        self.modbus().is_some_and(|line| line.client.can_take_over())
    }

    pub fn needs_takeover(&self) -> bool {
        let was_tried = self.port.is_open || self.port.failure.is_some();
        was_tried && self.modbus().is_some_and(|line| line.client.needs_takeover())
    }

    pub fn set_spare(&mut self, ready: bool) {
        if let Driver::Modbus(line) = &mut self.driver {
            line.client.set_spare(ready);
        }
    }

    /// Gives its stations to `successor`, and becomes passive.
    pub fn hand_over(&mut self, successor: &mut Self, now: Instant) {
        if let (Driver::Modbus(own), Driver::Modbus(spare)) =
            (&mut self.driver, &mut successor.driver)
        {
            own.client.take_connection_of(&mut spare.client, now);
            std::mem::swap(own, spare);
            let reason = self.port.failure.as_deref().unwrap_or("a request got no usable answer");
            let message = format!("{reason}; {} takes over", successor.port.name);
            self.port.faults.note(now, &message);
            self.port_log.warn(now, format_args!("line {}: {message}", self.port.name));
        }
    }
}
