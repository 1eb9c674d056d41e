//! The validated configuration.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::Tls;
use crate::gateway::settings::{GroupSettings, StationSettings};
use crate::iec101::LinkAddress;
use crate::{gateway, iec101, iec104, journal, modbus};

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub state_dir: PathBuf,
    pub listen: Vec<SocketAddr>,
    pub tls_listen: Vec<SocketAddr>,
    pub tls: Option<Arc<Tls>>,
    pub connection: iec104::Settings,
    pub gateway: gateway::settings::Settings,
    pub journal: journal::Settings,
    pub web: super::Web,
    pub masters: Vec<Master>,
    /// The lines in use, and one for each Modbus TCP address.
    pub lines: Vec<Line>,
    pub stations: Vec<Station>,
    /// What is legal but probably not meant, one line each.
    pub notices: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Master {
    pub group: GroupSettings,
    pub allow: Vec<Network>,
    /// Unless empty, only TLS peers with one of these are admitted. In lower case.
    pub certificate_names: Vec<String>,
    pub dial: Option<Arc<super::dial::Dial>>,
}

/// An address, or a range of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    pub address: IpAddr,
    pub prefix: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    /// Its key under `lines`, or the `host:port` of a Modbus TCP device.
    pub name: String,
    pub port: Port,
    /// The adapter hears what it sends.
    pub echo: bool,
    pub protocol: Protocol,
    pub redundancy: Option<Redundancy>,
}

/// Of a line that is one of several connections to a Modbus TCP device. These follow each other in
/// `Config::lines`, and the stations name the first.
#[derive(Clone, Debug, PartialEq)]
pub struct Redundancy {
    /// Of them all, so that a reload keeps all or none.
    pub endpoints: Vec<String>,
    pub position: usize,
    /// What a passive connection reads.
    pub probe: modbus::Span,
}

impl Line {
    /// A client with this line's framing and no devices yet, unless it is a 101 line.
    pub fn modbus_client(&self) -> Option<modbus::Client> {
        match self.protocol {
            Protocol::Iec101(_) => None,
            Protocol::ModbusTcp => Some(modbus::Client::tcp()),
            Protocol::ModbusRtu(settings) => Some(modbus::Client::rtu(settings)),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub first: Endpoint,
    pub standby: Option<Standby>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Standby {
    pub endpoint: Endpoint,
    /// How long requests may go unanswered before the line changes ports.
    pub after: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Endpoint {
    Serial(SerialPort),
    /// `host:port`
    Tcp(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct SerialPort {
    pub path: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    pub character_time: Duration,
    pub rts: Option<Rts>,
}

/// How RTS switches a transmitter on around each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rts {
    pub lead: Duration,
    pub tail: Duration,
    pub control: RtsControl,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RtsControl {
    /// The driver's RS-485 mode.
    Kernel {
        high_on_send: bool,
        echo: bool,
    },
    Gateway,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    Even,
    Odd,
    None,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Protocol {
    Iec101(iec101::Settings),
    ModbusTcp,
    ModbusRtu(modbus::RtuSettings),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Station {
    pub settings: Arc<StationSettings>,
    /// An index into `Config::lines`.
    pub line: usize,
    pub attachment: Attachment,
}

/// How a station is reached on its line.
#[derive(Clone, Debug, PartialEq)]
pub enum Attachment {
    Link(LinkAddress),
    Unit(modbus::DeviceSettings),
}
