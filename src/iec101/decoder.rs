//! Finds FT1.2 frames in a stream of octets, by their length.

use super::frame::{END, SINGLE, START_FIXED, START_VARIABLE, checksum, is_glitch};
use super::{Control, Frame, LinkAddress};

/// Why octets were thrown away. It is given once for each run of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("octets that are no frame")]
    Noise,
    #[error("a frame with a wrong checksum or end octet")]
    Corrupt(Control),
    #[error("a frame that was cut short")]
    CutShort(Control),
    #[error("a parity or framing error; check `baud`, `parity` and the wiring")]
    Parity,
}

impl Damage {
    /// Whether enough is left to tell that a secondary station sent it.
    pub(super) fn was_reply(self) -> bool {
        matches!(self, Self::Corrupt(control) | Self::CutShort(control) if !control.is_request())
    }
}

enum Scan {
    /// With its length on the wire.
    Frame(Frame, usize),
    /// With what it is if no more comes.
    Partial(Damage),
    Bad(Damage),
    Glitch,
}

pub struct Decoder {
    address_size: usize,
    buffer: Vec<u8>,
    /// The octets before this one have been decoded or thrown away.
    start: usize,
    /// Octets were thrown away since the last good frame or silence.
    in_noise: bool,
    /// A silence followed the buffered octets.
    ended: bool,
}

impl Decoder {
    pub fn new(address_size: usize) -> Self {
        Self { address_size, buffer: Vec::new(), start: 0, in_noise: false, ended: false }
    }

    /// Call `poll_frame` until `None` afterwards: less than one frame then stays buffered.
    pub fn handle_bytes(&mut self, octets: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.buffer.extend_from_slice(octets);
    }

    /// The line fell silent: a partial frame will not be completed, and noise is over.
    pub fn handle_silence(&mut self) {
        self.ended = self.is_mid_frame();
        self.in_noise &= self.ended;
    }

    /// Throws away the partial frame.
    pub fn discard(&mut self) {
        *self = Self::new(self.address_size);
    }

    pub fn is_mid_frame(&self) -> bool {
        self.start < self.buffer.len()
    }

    pub fn poll_frame(&mut self) -> Option<Result<Frame, Damage>> {
        while self.is_mid_frame() {
            let damage = match self.scan(&self.buffer[self.start..]) {
                Scan::Frame(frame, length) => {
                    self.start += length;
                    self.in_noise = false;
                    return Some(Ok(frame));
                }
                Scan::Partial(_) if !self.ended => return None,
                Scan::Partial(damage) | Scan::Bad(damage) => Some(damage),
                Scan::Glitch => None,
            };
            // A good frame may start anywhere inside what looked like one.
            self.start += 1;
            if let Some(damage) = damage.filter(|_| !self.in_noise) {
                self.in_noise = true;
                return Some(Err(damage));
            }
        }
        if self.ended {
            self.handle_silence();
        }
        None
    }

    fn scan(&self, octets: &[u8]) -> Scan {
        let shortest = 1 + self.address_size;
        match *octets {
            [SINGLE, ref rest @ ..] if self.stands_alone(rest) => Scan::Frame(Frame::Single, 1),
            [START_FIXED, ..] => self.scan_body(octets, 1, shortest),
            [START_VARIABLE, length, again, START_VARIABLE, ..]
                if length == again && usize::from(length) >= shortest =>
            {
                self.scan_body(octets, 4, usize::from(length))
            }
            [START_VARIABLE] | [START_VARIABLE, _] => Scan::Partial(Damage::Noise),
            [START_VARIABLE, length, again] if length == again => Scan::Partial(Damage::Noise),
            [octet, ..] if is_glitch(octet) => Scan::Glitch,
            _ => Scan::Bad(Damage::Noise),
        }
    }

    /// E5 has no checksum, so its neighbours are all that tells it from noise.
    fn stands_alone(&self, following: &[u8]) -> bool {
        let next = following.iter().find(|octet| !is_glitch(**octet));
        !self.in_noise && matches!(next, None | Some(&(SINGLE | START_FIXED | START_VARIABLE)))
    }

    fn scan_body(&self, octets: &[u8], header: usize, length: usize) -> Scan {
        let Some(control) = octets.get(header).copied().map(Control) else {
            return Scan::Partial(Damage::Noise);
        };
        // One start octet proves little; the four of a variable frame are no accident.
        let is_variable = header > 1;
        let Some([body @ .., sum, end]) = octets.get(header..header + length + 2) else {
            let damage = if is_variable { Damage::CutShort(control) } else { Damage::Noise };
            return Scan::Partial(damage);
        };
        match (*sum == checksum(body), *end == END) {
            (true, true) => {
                let (address, data) = body[1..].split_at(self.address_size);
                let address = address.iter().rfold(0, |high, low| high << 8 | u16::from(*low));
                let (address, data) = (LinkAddress(address), data.to_vec());
                Scan::Frame(Frame::Addressed { control, address, data }, header + length + 2)
            }
            (false, false) if !is_variable => Scan::Bad(Damage::Noise),
            _ => Scan::Bad(Damage::Corrupt(control)),
        }
    }
}
