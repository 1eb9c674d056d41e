//! Requests and replies, whatever frames them.

use std::fmt;

use super::area::{Area, Table};
use super::settings::WideRegisters;

const READ_COILS: u8 = 1;
const READ_DISCRETE_INPUTS: u8 = 2;
const READ_HOLDING_REGISTERS: u8 = 3;
const READ_INPUT_REGISTERS: u8 = 4;
const WRITE_COIL: u8 = 5;
const WRITE_REGISTER: u8 = 6;
const WRITE_COILS: u8 = 15;
const WRITE_REGISTERS: u8 = 16;
pub(super) const EXCEPTION_FLAG: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

/// A device's refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub u8);

impl Exception {
    pub const ILLEGAL_FUNCTION: Self = Self(1);
    pub const ILLEGAL_ADDRESS: Self = Self(2);
    pub const ILLEGAL_VALUE: Self = Self(3);
    pub const DEVICE_FAILURE: Self = Self(4);
    pub const ACKNOWLEDGE: Self = Self(5);
    pub const BUSY: Self = Self(6);
    pub const NO_PATH: Self = Self(10);
    pub const TARGET_SILENT: Self = Self(11);

    /// The reply that refuses the request in `pdu`.
    pub fn encode_for(self, pdu: &[u8]) -> Vec<u8> {
        vec![pdu.first().copied().unwrap_or_default() | EXCEPTION_FLAG, self.0]
    }

    /// The same read may succeed in a moment.
    pub(super) fn asks_for_patience(self) -> bool {
        matches!(self, Self::BUSY | Self::ACKNOWLEDGE)
    }

    /// A converter speaks for a unit that it cannot reach.
    pub(super) fn means_no_answer(self) -> bool {
        matches!(self, Self::NO_PATH | Self::TARGET_SILENT)
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let meaning = match *self {
            Self::ILLEGAL_FUNCTION => "illegal function",
            Self::ILLEGAL_ADDRESS => "illegal data address",
            Self::ILLEGAL_VALUE => "illegal data value",
            Self::DEVICE_FAILURE => "device failure",
            Self::ACKNOWLEDGE => "accepted, but not finished",
            Self::BUSY => "device busy",
            Self::NO_PATH => "the converter has no path to the unit",
            Self::TARGET_SILENT => "the unit does not answer the converter",
            _ => return write!(f, "exception {}", self.0),
        };
        write!(f, "exception {} ({meaning})", self.0)
    }
}

/// Bits are held as 0 or 1, like registers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Read(Area),
    /// With function 5 or 6 if `single`, otherwise with 15 or 16.
    Write {
        area: Area,
        values: Vec<u16>,
        single: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Values(Vec<u16>),
    Written,
    Refused(Exception),
}

impl Request {
    pub fn area(&self) -> Area {
        let (Self::Read(area) | Self::Write { area, .. }) = self;
        *area
    }

    fn is_within_limits(&self) -> bool {
        match self {
            Self::Read(area) => area.fits(2000, 125),
            Self::Write { area, .. } => area.is_writable(),
        }
    }

    fn function(&self) -> u8 {
        match (self, self.area().table) {
            (Self::Read(_), Table::Coil) => READ_COILS,
            (Self::Read(_), Table::Discrete) => READ_DISCRETE_INPUTS,
            (Self::Read(_), Table::Holding) => READ_HOLDING_REGISTERS,
            (Self::Read(_), Table::Input) => READ_INPUT_REGISTERS,
            (Self::Write { single: true, .. }, Table::Coil) => WRITE_COIL,
            (Self::Write { single: true, .. }, _) => WRITE_REGISTER,
            (Self::Write { .. }, Table::Coil) => WRITE_COILS,
            (Self::Write { .. }, _) => WRITE_REGISTERS,
        }
    }

    /// The first octets, which the reply to a write repeats.
    fn head(&self) -> Vec<u8> {
        let area = self.area();
        let operands = match self {
            Self::Write { values, single: true, .. } if area.table.holds_bits() => {
                if values.first().is_some_and(|&bit| bit != 0) { &[COIL_ON] } else { &[0] }
            }
            Self::Write { values, single: true, .. } => values.as_slice(),
            _ => &[area.len],
        };
        let words = [area.address].into_iter().chain(operands.iter().copied());
        [self.function()].into_iter().chain(words.flat_map(u16::to_be_bytes)).collect()
    }

    /// The length of a good reply.
    pub(super) fn reply_len(&self) -> usize {
        match self {
            Self::Read(area) => 2 + area.octets(),
            Self::Write { .. } => self.head().len(),
        }
    }

    /// The first two octets of a good reply.
    pub(super) fn reply_start(&self) -> [u8; 2] {
        match self {
            Self::Read(area) => [self.function(), area.octets() as u8],
            Self::Write { .. } => [self.function(), self.head()[1]],
        }
    }

    /// Whether its good reply is the request itself.
    pub(super) fn is_mirrored(&self) -> bool {
        matches!(self, Self::Write { single: true, .. })
    }

    /// Whether its good reply would be taken for that of `other`.
    pub(super) fn reply_passes_for(&self, other: &Self) -> bool {
        match self {
            Self::Read(_) => self.reply_start() == other.reply_start(),
            Self::Write { .. } => self.head() == other.head(),
        }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut pdu = self.head();
        if let Self::Write { area, values, single: false } = self {
            pdu.extend(area.pack(values));
        }
        pdu
    }

    /// A request as a device reads it, or the exception that it answers with.
    pub fn decode(pdu: &[u8]) -> Result<Self, Exception> {
        let table = match pdu.first().copied() {
            Some(READ_COILS | WRITE_COIL | WRITE_COILS) => Table::Coil,
            Some(READ_DISCRETE_INPUTS) => Table::Discrete,
            Some(READ_INPUT_REGISTERS) => Table::Input,
            Some(READ_HOLDING_REGISTERS | WRITE_REGISTER | WRITE_REGISTERS) => Table::Holding,
            _ => return Err(Exception::ILLEGAL_FUNCTION),
        };
        let request = Self::decode_for(table, pdu).ok_or(Exception::ILLEGAL_VALUE)?;
        let would_fit_lower = Area { address: 0, ..request.area() }.fits(2000, 125);
        match request.is_within_limits() {
            true => Ok(request),
            false if would_fit_lower && request.area().end() > 1 << 16 => {
                Err(Exception::ILLEGAL_ADDRESS)
            }
            false => Err(Exception::ILLEGAL_VALUE),
        }
    }

    fn decode_for(table: Table, pdu: &[u8]) -> Option<Self> {
        let (&[function, a, b, c, d], data) = pdu.split_first_chunk()?;
        let operand = u16::from_be_bytes([c, d]);
        let area =
            Area { table, address: u16::from_be_bytes([a, b]), len: operand, is_wide: false };
        let single = |value| Self::Write {
            area: Area { len: 1, ..area },
            values: vec![value],
            single: true,
        };
        match function {
            WRITE_COILS | WRITE_REGISTERS => {
                Some(Self::Write { area, values: area.unpack(data)?, single: false })
            }
            _ if !data.is_empty() => None,
            WRITE_COIL => matches!(operand, 0 | COIL_ON).then(|| single((operand != 0).into())),
            WRITE_REGISTER => Some(single(operand)),
            _ => Some(Self::Read(area)),
        }
    }

    /// A write of wide registers, which only its length tells from an ordinary one.
    pub(super) fn decode_wide_write(pdu: &[u8]) -> Option<Self> {
        let (&[function, a, b, c, d], data) = pdu.split_first_chunk()?;
        let (address, operand) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let area = Area { table: Table::Holding, address, len: operand, is_wide: true };
        match (function, data) {
            (WRITE_REGISTER, &[e, f]) => Some(Self::Write {
                area: Area { len: 1, ..area },
                values: vec![operand, u16::from_be_bytes([e, f])],
                single: true,
            }),
            (WRITE_REGISTERS, _) => {
                Some(Self::Write { area, values: area.unpack(data)?, single: false })
            }
            _ => None,
        }
    }

    /// The reply in `pdu`, if it is one to exactly this request.
    pub(super) fn decode_reply(&self, pdu: &[u8]) -> Option<Reply> {
        match (self, pdu) {
            (_, &[function, code]) if function == self.function() | EXCEPTION_FLAG => {
                Some(Reply::Refused(Exception(code)))
            }
            (Self::Read(area), [function, data @ ..]) if *function == self.function() => {
                area.unpack(data).map(Reply::Values)
            }
            (Self::Write { .. }, _) if pdu == self.head() => Some(Reply::Written),
            _ => None,
        }
    }

    /// Like `decode`, for a device with these wide registers.
    pub fn decode_with(pdu: &[u8], wide: &WideRegisters) -> Result<Self, Exception> {
        let is_wide = |area: Area| wide.has(area.table, area.address);
        let request = match Self::decode_wide_write(pdu).filter(|write| is_wide(write.area())) {
            Some(write) => write,
            None => match Self::decode(pdu)? {
                Self::Read(area) => Self::Read(Area { is_wide: is_wide(area), ..area }),
                write => write,
            },
        };
        request.is_within_limits().then_some(request).ok_or(Exception::ILLEGAL_VALUE)
    }

    pub fn encode_reply(&self, reply: &Reply) -> Vec<u8> {
        match reply {
            Reply::Values(values) => [vec![self.function()], self.area().pack(values)].concat(),
            Reply::Written => self.head(),
            Reply::Refused(exception) => exception.encode_for(&[self.function()]),
        }
    }

    /// A device's answer to the request in `pdu`; `serve` sees only well-formed requests.
    pub fn answer(pdu: &[u8], serve: impl FnOnce(&Self) -> Reply) -> Vec<u8> {
        match Self::decode(pdu) {
            Ok(request) => request.encode_reply(&serve(&request)),
            Err(exception) => exception.encode_for(pdu),
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Read(area) => write!(f, "read {area}"),
            Self::Write { area, values, .. } => write!(f, "write {area} = {values:?}"),
        }
    }
}
