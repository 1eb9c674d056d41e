//! APDUs to and from octets.

use std::fmt;

use crate::asdu::{Asdu, Sizes};

const START: u8 = 0x68;
/// The start and length octets.
const PREFIX: usize = 2;
const CONTROL: usize = 4;
pub const MAX_ASDU: usize = 249;
pub const MAX_APDU: usize = PREFIX + CONTROL + MAX_ASDU;

/// A send or receive sequence number, which has 15 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sequence(pub u16);

impl Sequence {
    const MASK: u16 = 0x7FFF;

    pub fn plus(self, frames: usize) -> Self {
        Self(self.0.wrapping_add(frames as u16) & Self::MASK)
    }

    pub fn frames_since(self, earlier: Self) -> usize {
        usize::from(self.0.wrapping_sub(earlier.0) & Self::MASK)
    }

    fn decode(octets: [u8; 2]) -> Self {
        Self(u16::from_le_bytes(octets) >> 1)
    }

    fn encode(self) -> [u8; 2] {
        (self.0 << 1).to_le_bytes()
    }
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The first control octet of a U frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    StartAct = 0x07,
    StartCon = 0x0B,
    StopAct = 0x13,
    StopCon = 0x23,
    TestAct = 0x43,
    TestCon = 0x83,
}

impl Function {
    pub const ALL: [Self; 6] = [
        Self::StartAct,
        Self::StartCon,
        Self::StopAct,
        Self::StopCon,
        Self::TestAct,
        Self::TestCon,
    ];
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StartAct => "STARTDT act",
            Self::StartCon => "STARTDT con",
            Self::StopAct => "STOPDT act",
            Self::StopCon => "STOPDT con",
            Self::TestAct => "TESTFR act",
            Self::TestCon => "TESTFR con",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Apdu<'a> {
    Information { send: Sequence, receive: Sequence, asdu: &'a [u8] },
    Supervisory { receive: Sequence },
    Unnumbered(Function),
}

/// After one of these, nothing tells where the next APDU starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("an APDU starts with {0:#04x}, not 0x68")]
    Start(u8),
    #[error("an APDU has length {0}, not 4 to 253")]
    Length(u8),
    #[error("an S or U frame has length {0}, not 4")]
    ControlLength(u8),
    #[error("the control octet {0:#04x} is of no I, S or U frame")]
    Control(u8),
}

impl<'a> Apdu<'a> {
    /// The APDU at the start of `octets` and its size, or `None` until all of it is there.
    pub fn decode(octets: &'a [u8]) -> Result<Option<(Self, usize)>, FrameError> {
        let (length, rest) = match *octets {
            [] | [START] => return Ok(None),
            [START, length, ref rest @ ..] => (length, rest),
            [other, ..] => return Err(FrameError::Start(other)),
        };
        if !(CONTROL..=CONTROL + MAX_ASDU).contains(&usize::from(length)) {
            return Err(FrameError::Length(length));
        }
        let Some(&[first, second, third, fourth, ref asdu @ ..]) = rest.get(..length.into()) else {
            return Ok(None);
        };
        let receive = Sequence::decode([third, fourth]);
        let apdu = if first & 1 == 0 {
            Self::Information { send: Sequence::decode([first, second]), receive, asdu }
        } else if !asdu.is_empty() {
            return Err(FrameError::ControlLength(length));
        } else if first == 1 {
            Self::Supervisory { receive }
        } else {
            let function = Function::ALL.into_iter().find(|&function| function as u8 == first);
            Self::Unnumbered(function.ok_or(FrameError::Control(first))?)
        };
        Ok(Some((apdu, PREFIX + usize::from(length))))
    }

    /// Appends the APDU, whose ASDU is at most `MAX_ASDU` octets.
    pub fn encode(self, out: &mut Vec<u8>) {
        let (first, second, asdu): (_, _, &[u8]) = match self {
            Self::Information { send, receive, asdu } => (send.encode(), receive.encode(), asdu),
            Self::Supervisory { receive } => ([1, 0], receive.encode(), &[]),
            Self::Unnumbered(function) => ([function as u8, 0], [0, 0], &[]),
        };
        out.extend([START, (CONTROL + asdu.len()) as u8]);
        out.extend(first);
        out.extend(second);
        out.extend_from_slice(asdu);
    }
}

impl fmt::Display for Apdu<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Information { send, receive, asdu } => {
                write!(f, "I N(S)={send} N(R)={receive} ")?;
                match Asdu::decode(asdu, Sizes::IEC104) {
                    Ok(asdu) => asdu.fmt(f),
                    Err(error) => write!(f, "malformed: {error}"),
                }
            }
            Self::Supervisory { receive } => write!(f, "S N(R)={receive}"),
            Self::Unnumbered(function) => write!(f, "U {function}"),
        }
    }
}

/// One APDU in words, for logs.
pub fn describe(octets: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |f| match Apdu::decode(octets) {
        Ok(Some((apdu, _))) => write!(f, "{apdu}"),
        Ok(None) => write!(f, "an incomplete APDU of {} octets", octets.len()),
        Err(error) => write!(f, "malformed: {error}"),
    })
}
