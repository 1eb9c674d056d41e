//! FT1.2 frames and their control field.

use super::settings::LinkAddress;

pub(super) const SINGLE: u8 = 0xE5;
pub(super) const SINGLE_A2: u8 = 0xA2;
pub(super) const START_FIXED: u8 = 0x10;
pub(super) const START_VARIABLE: u8 = 0x68;
pub(super) const END: u8 = 0x16;
/// The largest length octet.
pub(super) const MAX_LENGTH: usize = 255;
/// The octets of a variable frame that its length octet does not count.
pub(super) const ENVELOPE: usize = 6;
pub(super) const LONGEST_FRAME: usize = MAX_LENGTH + ENVELOPE;
/// The most octets of a frame without user data.
pub(super) const FIXED_FRAME: usize = 6;

/// Function codes of a primary station.
pub mod request {
    pub const RESET_LINK: u8 = 0;
    pub const RESET_PROCESS: u8 = 1;
    pub const TEST: u8 = 2;
    pub const DATA: u8 = 3;
    pub const DATA_NO_REPLY: u8 = 4;
    pub const ACCESS_DEMAND: u8 = 8;
    pub const STATUS: u8 = 9;
    pub const CLASS_1: u8 = 10;
    pub const CLASS_2: u8 = 11;
}

/// Function codes of a secondary station.
pub mod reply {
    pub const ACK: u8 = 0;
    pub const NACK: u8 = 1;
    pub const DATA: u8 = 8;
    pub const NO_DATA: u8 = 9;
    pub const STATUS: u8 = 11;
    pub const NOT_FUNCTIONING: u8 = 14;
    pub const NOT_IMPLEMENTED: u8 = 15;

    pub fn is_rejection(function: u8) -> bool {
        matches!(function, NACK | NOT_FUNCTIONING | NOT_IMPLEMENTED)
    }
}

/// Class 1 holds events and confirmations, class 2 cyclic data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    One,
    Two,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control(pub u8);

impl Control {
    const DIR: u8 = 0x80;
    const PRM: u8 = 0x40;
    const FCB_OR_ACD: u8 = 0x20;
    const FCV_OR_DFC: u8 = 0x10;

    pub fn request(function: u8, fcb: Option<bool>) -> Self {
        Self(Self::PRM | function)
            .with(Self::FCV_OR_DFC, fcb.is_some())
            .with(Self::FCB_OR_ACD, fcb == Some(true))
    }

    /// A status request that no peer sends of its own accord, and that any answers: receivers
    /// ignore the FCB while FCV is clear.
    pub(super) fn marked_status_request() -> Self {
        Self::request(request::STATUS, None).with(Self::FCB_OR_ACD, true)
    }

    pub fn reply(function: u8, acd: bool) -> Self {
        Self(function).with(Self::FCB_OR_ACD, acd)
    }

    pub fn with_dir(self, dir: bool) -> Self {
        self.with(Self::DIR, dir)
    }

    pub(super) fn with_dfc(self, dfc: bool) -> Self {
        self.with(Self::FCV_OR_DFC, dfc)
    }

    fn with(self, bit: u8, set: bool) -> Self {
        Self(if set { self.0 | bit } else { self.0 & !bit })
    }

    pub fn function(self) -> u8 {
        self.0 & 0x0F
    }

    pub fn dir(self) -> bool {
        self.0 & Self::DIR != 0
    }

    pub fn is_request(self) -> bool {
        self.0 & Self::PRM != 0
    }

    /// A request's frame count bit, if FCV marks it valid.
    pub fn fcb(self) -> Option<bool> {
        (self.0 & Self::FCV_OR_DFC != 0).then_some(self.0 & Self::FCB_OR_ACD != 0)
    }

    /// A reply's access demand: class 1 data is waiting.
    pub fn acd(self) -> bool {
        self.0 & Self::FCB_OR_ACD != 0
    }

    /// A reply's data flow control: more user data may overflow the station.
    pub fn dfc(self) -> bool {
        self.0 & Self::FCV_OR_DFC != 0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// The single character E5: "acknowledged" or "no data", from no address.
    Single,
    /// The single character A2, which the standard leaves unused. Some mean "no data" by it.
    A2,
    /// Of fixed length when `data` is empty, and of variable length otherwise.
    Addressed { control: Control, address: LinkAddress, data: Vec<u8> },
}

impl Frame {
    pub fn fixed(control: Control, address: LinkAddress) -> Self {
        Self::Addressed { control, address, data: Vec::new() }
    }

    /// Its octets on the wire.
    pub(super) fn wire_len(&self, address_size: usize) -> usize {
        match self {
            Self::Single | Self::A2 => 1,
            Self::Addressed { data, .. } if data.is_empty() => 4 + address_size,
            Self::Addressed { data, .. } => ENVELOPE + 1 + address_size + data.len(),
        }
    }

    /// Control field, address and data must not exceed 255 octets together.
    pub fn encode(&self, address_size: usize) -> Vec<u8> {
        let (control, address, data) = match self {
            Self::Single => return vec![SINGLE],
            Self::A2 => return vec![SINGLE_A2],
            Self::Addressed { control, address, data } => (control, address, data),
        };
        let length = 1 + address_size + data.len();
        debug_assert!(length <= MAX_LENGTH);
        let mut octets = Vec::with_capacity(length + ENVELOPE);
        if data.is_empty() {
            octets.push(START_FIXED);
        } else {
            octets.extend([START_VARIABLE, length as u8, length as u8, START_VARIABLE]);
        }
        let body = octets.len();
        octets.push(control.0);
        octets.extend(address.0.to_le_bytes().iter().take(address_size));
        octets.extend(data);
        octets.extend([checksum(&octets[body..]), END]);
        octets
    }
}

pub(super) fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, octet| sum.wrapping_add(*octet))
}

/// What a two-wire line often yields when a driver switches on or off.
pub(super) fn is_glitch(octet: u8) -> bool {
    matches!(octet, 0x00 | 0xFF)
}

/// The control field and the address of a frame that is known to be sound.
pub fn head_of(frame: &[u8], address_size: usize) -> Option<(Control, LinkAddress)> {
    let (&control, rest) =
        frame.get(if frame.first() == Some(&0x68) { 4 } else { 1 }..)?.split_first()?;
    let address =
        rest.get(..address_size)?.iter().rev().fold(0, |all, &it| all << 8 | u16::from(it));
    Some((Control(control), LinkAddress(address)))
}
