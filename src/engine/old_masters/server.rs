//! A Modbus TCP server in front of the stations' devices. It holds no values: every answer but an
//! exception is the device's reply to that very request.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::health::Health;
use crate::engine::channel::{Channel, ConnectionId, LineId};
use crate::engine::context::Context;
use crate::engine::io::Output;
use crate::engine::relays::{Job, Order};
use crate::engine::traffic::{Traffic, Wire};
use crate::gateway::{Gateway, Refusal};
use crate::modbus::{self, Exception, Failure, Reply, Request, TcpFrame, TcpFramer, WriteError};
use crate::settings::{Attachment, Config, StationId, StationSettings, Unit};

/// One more replaces the one that has been quiet longest.
const MAX_CONNECTIONS: usize = 8;
/// Of one connection. A master that sends more without waiting loses it.
const MAX_WAITING: usize = 16;
/// From its arrival. A write must not leave after its master has stopped waiting.
const WRITE_LEAVES_WITHIN: Duration = Duration::from_secs(1);
const READ_LEAVES_WITHIN: Duration = Duration::from_secs(3);
/// Each has its line in the audit, which must not be flooded.
const AFTER_A_REFUSED_WRITE: Duration = Duration::from_millis(100);

struct Device {
    station: Arc<StationSettings>,
    unit: Unit,
    /// All the stations that show it.
    stations: Vec<StationId>,
}

struct Arrival {
    at: Instant,
    /// A reload that permits writes must not let out one that came before it.
    was_read_only: bool,
    /// A reload has since given its unit number to another device.
    is_misdirected: bool,
}

struct Connection {
    peer: SocketAddr,
    framer: TcpFramer,
    waiting: VecDeque<(TcpFrame, Arrival)>,
    /// The ticket of the request that is with a line.
    running: Option<u128>,
    rested: Instant,
    heard: Instant,
}

#[derive(Default)]
pub struct Server {
    read_only: bool,
    devices: BTreeMap<u8, Device>,
    connections: BTreeMap<ConnectionId, Connection>,
}

/// What a master is told of a request that has no reply from the device.
fn exception_for(error: WriteError) -> Exception {
    match error {
        WriteError::Expired | WriteError::QueueFull | WriteError::Withdrawn => Exception::BUSY,
        WriteError::Unconfirmed(Failure::Unreachable(exception)) => exception,
        _ => Exception::TARGET_SILENT,
    }
}

impl Server {
    pub fn configure(&mut self, units: &BTreeMap<u8, StationId>, read_only: bool, config: &Config) {
        let device = |id: StationId| {
            let station = config.stations.iter().find(|it| it.settings.id() == id)?;
            let Attachment::Unit(settings) = &station.attachment else { return None };
            let is_same = |other: &Attachment| matches!(other, Attachment::Unit(it) if it.unit == settings.unit);
            let same = config.stations.iter().filter(|it| it.line == station.line);
            Some(Device {
                station: Arc::clone(&station.settings),
                unit: Unit { line: config.lines[station.line].clone(), settings: settings.clone() },
                stations: same
                    .filter(|it| is_same(&it.attachment))
                    .map(|it| it.settings.id())
                    .collect(),
            })
        };
        let devices = units.iter().filter_map(|(&unit, &id)| Some((unit, device(id)?))).collect();
        let earlier = std::mem::replace(&mut self.devices, devices);
        for (frame, arrival) in self.connections.values_mut().flat_map(|it| &mut it.waiting) {
            let both = earlier.get(&frame.unit).zip(self.devices.get(&frame.unit));
            arrival.is_misdirected |= !both.is_some_and(|(a, b)| a.unit.is_same_device(&b.unit));
        }
        self.read_only = read_only;
    }

    pub fn peers(&self) -> impl Iterator<Item = (ConnectionId, SocketAddr)> {
        self.connections.iter().map(|(&id, connection)| (id, connection.peer))
    }

    /// Returns the connection that must make room for it.
    pub fn accept(
        &mut self,
        id: ConnectionId,
        peer: SocketAddr,
        now: Instant,
    ) -> Option<ConnectionId> {
        let quietest = self.connections.iter().min_by_key(|(_, it)| it.heard).map(|(&id, _)| id);
        let (framer, waiting) = Default::default();
        let connection =
            Connection { peer, framer, waiting, running: None, rested: now, heard: now };
        self.connections.insert(id, connection);
        quietest.filter(|_| self.connections.len() > MAX_CONNECTIONS)
    }

    pub fn remove(&mut self, id: ConnectionId, context: &mut Context) {
        if let Some(ticket) = self.connections.remove(&id).and_then(|it| it.running) {
            context.relays.order(ticket, Order::Withdraw);
        }
    }

    /// An error is the reason to close the connection.
    pub fn handle_bytes(
        &mut self,
        id: ConnectionId,
        mut octets: &[u8],
        health: &mut Health,
        context: &mut Context,
    ) -> Result<(), String> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(()) };
        while let Some(frame) =
            connection.framer.next_frame(&mut octets).map_err(|it| it.to_string())?
        {
            if connection.waiting.len() >= MAX_WAITING {
                return Err(format!("it has sent over {MAX_WAITING} requests without waiting"));
            }
            trace(&frame, false, &health.name, &self.devices, context);
            let arrival =
                Arrival { at: context.now, was_read_only: self.read_only, is_misdirected: false };
            connection.waiting.push_back((frame, arrival));
            connection.heard = context.now;
            health.handle_heard(context.now);
        }
        Ok(())
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let idle = self.connections.values().filter(|it| it.running.is_none());
        idle.filter(|it| !it.waiting.is_empty()).map(|it| it.rested).min()
    }

    /// Starts each connection's next request, or answers it.
    pub fn proceed(&mut self, server: LineId, health: &mut Health, context: &mut Context) {
        let now = context.now;
        let is_due = |it: &Connection| it.running.is_none() && it.rested <= now;
        while let Some((id, peer, (frame, arrival))) = (self.connections.iter_mut())
            .filter(|(_, it)| is_due(it))
            .find_map(|(&id, it)| Some((id, it.peer, it.waiting.pop_front()?)))
        {
            let Some(device) = self.devices.get(&frame.unit) else {
                health.warn(
                    now,
                    format_args!("{peer} asks for unit {}, which is not in `units`", frame.unit),
                );
                self.reply(id, &frame, Exception::NO_PATH.encode_for(&frame.pdu), health, context);
                continue;
            };
            let request =
                match Request::decode_with(&frame.pdu, &device.unit.settings.wide_registers) {
                    Ok(request) => request,
                    Err(exception) => {
                        let function = frame.pdu.first().copied().unwrap_or_default();
                        health.warn(
                            now,
                            format_args!("{peer}: refused function {function} with {exception}"),
                        );
                        self.reply(id, &frame, exception.encode_for(&frame.pdu), health, context);
                        continue;
                    }
                };
            let job = Job {
                server,
                master: health.name.clone(),
                connection: id,
                peer,
                station: Arc::clone(&device.station),
                frame,
                request,
                has_left: false,
                is_refused: false,
            };
            self.begin(job, arrival, health, context);
        }
    }

    fn begin(&mut self, mut job: Job, arrival: Arrival, health: &Health, context: &mut Context) {
        if job.is_write() && (self.read_only || arrival.was_read_only) {
            job.refuse(&Refusal::ReadOnly);
            return self.finish(
                &job,
                &Reply::Refused(Exception::ILLEGAL_FUNCTION),
                health,
                context,
            );
        }
        // A write is checked again when it is to leave.
        let verdict = match arrival.is_misdirected {
            true => Err(Refusal::Field("a reload has changed its unit's device".into())),
            false if job.is_write() => self.check(&job, &mut context.gateway),
            false => Ok(()),
        };
        if let Err(refusal) = verdict {
            job.refuse(&refusal);
            return self.finish(&job, &Reply::Refused(Exception::BUSY), health, context);
        }
        let time = if job.is_write() { WRITE_LEAVES_WITHIN } else { READ_LEAVES_WITHIN };
        if let Some(connection) = self.connections.get_mut(&job.connection) {
            connection.running = Some(context.relays.begin(job, arrival.at + time));
        }
    }

    /// Whether the write may leave at this moment, under the settings now in force.
    pub fn check(&self, job: &Job, gateway: &mut Gateway) -> Result<(), Refusal> {
        let device = self.devices.get(&job.frame.unit);
        match device.filter(|it| it.station.id() == job.station.id()) {
            _ if self.read_only => Err(Refusal::ReadOnly),
            Some(device) if self.connections.contains_key(&job.connection) => {
                gateway.check_old_write(&device.stations, &device.unit, job.request.area())
            }
            _ => Err(Refusal::UnknownStation),
        }
    }

    pub fn handle_ended(
        &mut self,
        job: &Job,
        outcome: Result<Reply, WriteError>,
        health: &mut Health,
        context: &mut Context,
    ) {
        if let Err(WriteError::Unconfirmed(_)) = outcome {
            let (station, request) = (&job.station.name, &job.request);
            health.warn(context.now, format_args!("station {station} has not answered: {request}"));
        }
        let reply = outcome.unwrap_or_else(|error| Reply::Refused(exception_for(error)));
        self.finish(job, &reply, health, context);
    }

    fn finish(&mut self, job: &Job, reply: &Reply, health: &Health, context: &mut Context) {
        let Some(connection) = self.connections.get_mut(&job.connection) else { return };
        connection.running = None;
        if job.is_refused {
            connection.rested = context.now + AFTER_A_REFUSED_WRITE;
        }
        self.reply(job.connection, &job.frame, job.request.encode_reply(reply), health, context);
    }

    fn reply(
        &self,
        id: ConnectionId,
        request: &TcpFrame,
        pdu: Vec<u8>,
        health: &Health,
        context: &mut Context,
    ) {
        let frame = TcpFrame { pdu, ..*request };
        trace(&frame, true, &health.name, &self.devices, context);
        context.outputs.push_back(Output::Bytes(Channel::Connection(id), frame.encode().into()));
    }
}

fn trace(
    frame: &TcpFrame,
    sent: bool,
    master: &str,
    devices: &BTreeMap<u8, Device>,
    context: &mut Context,
) {
    if context.wants_traffic() {
        let (octets, source) = (frame.encode(), master.into());
        let stations = Vec::from_iter(devices.get(&frame.unit).map(|it| it.station.id()));
        let text = modbus::describe_tcp(&octets, !sent).to_string();
        context.note_traffic(Traffic {
            wire: Wire::ModbusTcp,
            source,
            sent,
            stations,
            text,
            octets,
        });
    }
}
