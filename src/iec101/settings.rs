//! What is agreed for one 101 line.

use std::fmt;
use std::time::Duration;

use crate::asdu::Sizes;

/// The address of an outstation on its line; 0 where frames carry none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkAddress(pub u16);

impl fmt::Display for LinkAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Unbalanced,
    Balanced,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub mode: Mode,
    /// 1 or 2; 0 too when balanced.
    pub link_address_size: usize,
    pub sizes: Sizes,
    /// Wire time of one character, with its start, parity and stop bits.
    pub character_time: Duration,
    /// From handing a frame to the port until its first bit, while a transmitter comes up.
    pub lead: Duration,
    /// Silence after a request has left the wire that counts as no answer.
    pub response_timeout: Duration,
    pub retries: u32,
    /// The largest length octet of a frame that the gateway sends.
    pub max_frame_length: usize,
    /// Silence before each frame that the gateway sends, for slow RS-485 transceivers.
    pub pause: Duration,
    /// Balanced: the DIR bit that the gateway sends.
    pub dir: bool,
    /// Balanced: the gateway acknowledges with the single character.
    pub acknowledges_with_e5: bool,
    /// Balanced: an idle link is tested this often.
    pub link_test_every: Duration,
}

impl Settings {
    pub fn broadcast_address(&self) -> LinkAddress {
        LinkAddress(if self.link_address_size == 1 { 0xFF } else { 0xFFFF })
    }
}
