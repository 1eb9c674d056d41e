//! A master's request, and the checks that need no knowledge of its station.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use tracing::Level;

use super::file;
use super::refusal::Refusal;
use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Role, TypeId};
use crate::journal;
use crate::settings::StationSettings;

/// The qualifier of a station interrogation; groups 1 to 16 follow.
pub const WHOLE_STATION: u8 = 20;
const SELECT: u8 = 0x80;

pub type GroupId = journal::Reader;

/// Whom an answer is for.
#[derive(Clone, Copy, Debug)]
pub struct Asker {
    pub group: GroupId,
    /// Counts the times that the group has lost all its connections. Most answers end with theirs.
    pub epoch: u64,
    /// Tells the answers to this request from those to the group's others.
    pub serial: u64,
    /// The request's number, if it has gone to several stations that share a common address.
    pub joint: Option<u64>,
}

/// Where a request comes from.
#[derive(Clone, Debug)]
pub enum Peer {
    Network(SocketAddr),
    /// The name of an old master's port.
    Port(Arc<str>),
}

impl Peer {
    fn host(&self) -> String {
        match self {
            Self::Network(address) => address.ip().to_canonical().to_string(),
            Self::Port(name) => name.to_string(),
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network(address) => address.fmt(f),
            Self::Port(name) => name.fmt(f),
        }
    }
}

/// Shown as who asked what of whom, for the log.
#[derive(Clone, Debug)]
pub struct Request {
    pub asker: Asker,
    pub group_name: String,
    /// The group has too many answers to interrogations waiting for it to be given another.
    pub group_is_behind: bool,
    /// It would alter a station that is in a dry run.
    pub is_rehearsed: bool,
    /// It is an old master's: in the outstation's own terms, to which `points` does not apply.
    pub is_verbatim: bool,
    pub peer: Peer,
    /// `None` for an address that the group does not have.
    pub station: Option<Arc<StationSettings>>,
    pub asdu: Asdu,
}

/// A macro, since a log line's level must be a constant.
macro_rules! log {
    ($level:expr, $request:expr, $outcome:expr) => {
        tracing::event!(
            $level,
            event = $request.kind(),
            group = $request.group_name,
            peer = $request.peer.host(),
            station = $request.station.as_ref().map(|it| it.name.as_str()),
            common_address = $request.common_address().0,
            ioa = $request.ioa().map(|ioa| ioa.0),
            point = $request.point_name(),
            type_id = $request.asdu.type_id.0,
            "{}: {}",
            $request,
            $outcome
        )
    };
}

impl Request {
    /// Whether it operates or alters a station.
    pub fn is_audited(&self) -> bool {
        let (type_id, role) = (self.asdu.type_id, self.asdu.type_id.role());
        let may_alter = role == Role::File || type_id == TypeId::COUNTER_INTERROGATION;
        matches!(role, Role::Command | Role::Parameter | Role::Unknown)
            || type_id == TypeId::RESET_PROCESS
            || (may_alter && !only_reads(&self.asdu))
    }

    /// Logs how it goes on.
    pub fn info(&self, outcome: impl fmt::Display) {
        log!(Level::INFO, self, outcome);
    }

    /// Logs what has gone wrong with it.
    pub fn warn(&self, outcome: impl fmt::Display) {
        log!(Level::WARN, self, outcome);
    }

    /// As the groups have it.
    fn common_address(&self) -> CommonAddress {
        let station = self.station.as_ref().filter(|_| self.is_verbatim);
        station.map_or(self.asdu.common_address, |station| station.common_address)
    }

    /// As the groups have it, if they do.
    fn ioa(&self) -> Option<Ioa> {
        let ioa = self.asdu.first().ioa;
        match self.is_verbatim {
            true => self.station.as_ref()?.outstation()?.numbering.ioa_upward(ioa).ok()?,
            false => Some(ioa),
        }
    }

    fn point_name(&self) -> Option<&str> {
        let is_command = self.asdu.type_id.role() == Role::Command;
        let name = self.station.as_ref()?.name_of(self.ioa()?, is_command);
        Some(name).filter(|name| !name.is_empty())
    }

    fn kind(&self) -> &'static str {
        if self.is_audited() { "audit" } else { "request" }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { asdu, peer, group_name, .. } = self;
        write!(f, "{}: group {group_name}, peer {peer}, ", self.kind())?;
        match &self.station {
            Some(station) => write!(f, "station {}", station.name)?,
            None => write!(f, "common address {}", asdu.common_address)?,
        }
        let object = asdu.first();
        let whose = if self.is_verbatim { "source " } else { "" };
        write!(f, ", {whose}IOA {}, {} {}", object.ioa, asdu.type_id, asdu.cause)?;
        write!(f, "{}{}", object.fields(asdu.type_id), if asdu.test { " test" } else { "" })?;
        f.write_str(if self.is_rehearsed { " (dry run)" } else { "" })
    }
}

/// Whether a command only selects its object. Bitstring commands cannot.
pub fn is_select(command: &Asdu) -> bool {
    command.type_id.role() == Role::Command
        && command.type_id.family() != TypeId::BITSTRING_COMMAND
        && command.qualifier() & SELECT != 0
}

/// The select that goes before this execute.
pub fn select_for(execute: &Asdu) -> Asdu {
    let mut data = execute.first().data.to_vec();
    data.last_mut().into_iter().for_each(|qualifier| *qualifier |= SELECT);
    execute.header_as(execute.type_id).with(execute.first().ioa, &data)
}

/// What a select and its execute must have in common.
pub fn operation(command: &Asdu) -> (TypeId, bool, Vec<u8>) {
    let mut data = command.first().untimed(command.type_id).to_vec();
    if let Some(qualifier) = data.last_mut().filter(|_| is_select(command)) {
        *qualifier &= !SELECT;
    }
    (command.type_id.family(), command.test, data)
}

pub fn may_be_broadcast(type_id: TypeId) -> bool {
    matches!(
        type_id,
        TypeId::INTERROGATION
            | TypeId::COUNTER_INTERROGATION
            | TypeId::CLOCK
            | TypeId::RESET_PROCESS
    )
}

/// The causes with which a master may send a standard type, if it may send it at all.
pub fn accepted_causes(type_id: TypeId) -> Option<&'static [Cause]> {
    Some(match (type_id.role(), type_id) {
        (_, TypeId::DELAY_ACQUISITION | TypeId::DIRECTORY) => return None,
        (Role::Command | Role::Parameter, _) | (_, TypeId::INTERROGATION) => {
            &[Cause::ACTIVATION, Cause::DEACTIVATION]
        }
        (_, TypeId::READ) => &[Cause::REQUEST],
        (Role::System, _) => &[Cause::ACTIVATION],
        (_, TypeId::CALL_FILE | TypeId::QUERY_LOG) => &[Cause::FILE_TRANSFER, Cause::REQUEST],
        (Role::File, _) => &[Cause::FILE_TRANSFER],
        _ => return None,
    })
}

/// Checks type, cause and shape.
pub fn check_form(asdu: &Asdu) -> Result<(), Refusal> {
    if asdu.type_id.role() == Role::Unknown && asdu.type_id != TypeId(0) {
        return Ok(());
    }
    let causes = accepted_causes(asdu.type_id).ok_or(Refusal::UnknownType)?;
    let concerns_station = asdu.type_id.role() == Role::System && asdu.type_id != TypeId::READ;
    if !causes.contains(&asdu.cause) || (asdu.negative && asdu.type_id.role() != Role::File) {
        Err(Refusal::UnknownCause)
    } else if asdu.count() != 1 {
        Err(Refusal::ObjectCount)
    } else if concerns_station && asdu.first().ioa != Ioa::NONE {
        Err(Refusal::UnknownObject)
    } else {
        Ok(())
    }
}

/// Whether the request leaves the station as it was, and so is open to a read-only group.
pub fn only_reads(asdu: &Asdu) -> bool {
    match asdu.type_id.family() {
        TypeId::INTERROGATION | TypeId::READ | TypeId::TEST => true,
        TypeId::COUNTER_INTERROGATION => asdu.qualifier() >> 6 == 0,
        _ => file::only_fetches(asdu),
    }
}
