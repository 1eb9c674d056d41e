//! The lines to the field, and their ports.
//!
//! A pulse is stored with its `Unit`, so a new field in it needs a default for older files.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{iec101, modbus};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Line {
    /// Its key under `lines`, or the `host:port` of a Modbus TCP device.
    pub name: String,
    pub port: Port,
    /// The adapter hears what it sends.
    pub echo: bool,
    pub protocol: Protocol,
    pub redundancy: Option<Redundancy>,
    #[serde(skip)]
    pub listening: Option<Listening>,
}

/// Of a 101 line that another master polls, and on which the gateway never sends.
#[derive(Clone, Debug, PartialEq)]
pub struct Listening {
    /// Where each direction has a wire, the outstations' one.
    pub reply_port: Option<Endpoint>,
    /// A link that is not heard for this long is offline.
    pub silent_after: Duration,
}

/// Of a line that is one of several connections to a Modbus TCP device. These follow each other in
/// `Config::lines`, and the stations name the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Redundancy {
    /// Of them all, so that a reload keeps all or none.
    pub endpoints: Vec<String>,
    pub position: usize,
    /// What a passive connection reads.
    pub probe: modbus::Span,
}

/// The whole way to a Modbus device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unit {
    pub line: Line,
    pub settings: modbus::DeviceSettings,
}

impl Unit {
    pub fn is_same_device(&self, other: &Self) -> bool {
        self.settings.unit == other.settings.unit && self.line.shares_a_port_with(&other.line)
    }
}

impl Endpoint {
    /// The device's path, or `host:port`.
    pub fn name(&self) -> String {
        match self {
            Self::Serial(serial) => serial.path.display().to_string(),
            Self::Tcp(address) => address.clone(),
        }
    }
}

impl Line {
    fn port_names(&self) -> impl Iterator<Item = String> {
        let own = [Some(&self.port.first), self.port.standby.as_ref().map(|it| &it.endpoint)];
        let others = self.redundancy.iter().flat_map(|set| set.endpoints.iter().cloned());
        own.into_iter().flatten().map(Endpoint::name).chain(others)
    }

    pub fn shares_a_port_with(&self, other: &Self) -> bool {
        self.port_names().any(|own| other.port_names().any(|other| own == other))
    }

    /// A client with this line's framing and no devices yet, unless it is a 101 line.
    pub fn modbus_client(&self) -> Option<modbus::Client> {
        match self.protocol {
            Protocol::Iec101(_) => None,
            Protocol::ModbusTcp => Some(modbus::Client::tcp()),
            Protocol::ModbusRtu(settings) => Some(modbus::Client::rtu(settings)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Port {
    pub first: Endpoint,
    pub standby: Option<Standby>,
}

impl Port {
    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        [&self.first].into_iter().chain(self.standby.iter().map(|it| &it.endpoint))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standby {
    pub endpoint: Endpoint,
    /// How long requests may go unanswered before the line changes ports.
    pub after: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Endpoint {
    Serial(SerialPort),
    /// `host:port`
    Tcp(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SerialPort {
    pub path: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// Otherwise a character has eight data bits.
    #[serde(default)]
    pub seven_bits: bool,
    pub character_time: Duration,
    pub rts: Option<Rts>,
    /// Nothing is sent, so RTS is held off.
    #[serde(skip)]
    pub only_listens: bool,
}

/// How RTS switches a transmitter on around each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rts {
    pub lead: Duration,
    pub tail: Duration,
    pub control: RtsControl,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RtsControl {
    /// The driver's RS-485 mode.
    Kernel {
        high_on_send: bool,
        echo: bool,
    },
    Gateway,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Parity {
    Even,
    Odd,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Protocol {
    #[serde(skip)]
    Iec101(iec101::Settings),
    ModbusTcp,
    ModbusRtu(modbus::RtuSettings),
}

pub fn character_time(baud: u32, data_bits: u8, parity: Parity, stop_bits: u8) -> Duration {
    let bits = 1 + u64::from(data_bits) + u64::from(parity != Parity::None) + u64::from(stop_bits);
    Duration::from_secs(bits) / baud
}
