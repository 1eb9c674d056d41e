//! Finds FT1.2 frames in a stream of octets, by their length.
//!
//! After an error nothing counts until the line has been idle, because the data of a damaged
//! frame may look like a frame.

use std::ops::RangeInclusive;

use super::frame::{
    Control, END, Frame, LONGEST_FRAME, SINGLE, SINGLE_A2, START_FIXED, START_VARIABLE, checksum,
    is_glitch,
};
use super::settings::LinkAddress;

/// A transmitter that comes up may put this many stray octets ahead of a frame. They are too few
/// to be the header of one that has the next inside it. A preamble of one repeated octet counts once.
const MAX_STRAYS: usize = 3;
/// A line that is never idle is tried again after this many octets.
const LONGEST_SKIP: usize = 2 * LONGEST_FRAME;
/// Telnet's "interpret as command", and its four verbs for options.
const IAC: u8 = 0xFF;
const VERBS: RangeInclusive<u8> = 0xFB..=0xFE;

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
    #[error("octets in Telnet's coding; set the terminal server's port to raw TCP")]
    Telnet,
}

impl Damage {
    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Telnet => "",
            _ => "; if this goes on, check the baud rate, parity and link address size",
        }
    }

    /// Whether enough is left to tell that a secondary station sent it.
    pub(super) fn was_reply(self) -> bool {
        matches!(self, Self::Corrupt(control) | Self::CutShort(control) if !control.is_request())
    }

    /// Whether enough is left to tell that a primary station sent it.
    pub(super) fn was_request(self) -> bool {
        matches!(self, Self::Corrupt(control) | Self::CutShort(control) if control.is_request())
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
    /// Octets that were thrown away one by one since the last good frame or silence.
    strays: usize,
    /// The last of those.
    preamble: Option<u8>,
    /// How many more octets may belong to a damaged frame.
    to_skip: usize,
    /// A silence followed the buffered octets.
    ended: bool,
    /// How much of the partial frame had come when the line last paused.
    paused_after: Option<usize>,
    /// After an error it takes the next sound frame that has an address. This is for a tap, which
    /// cannot make the line fall idle, and would miss all that is confirmed meanwhile.
    pub hunts: bool,
}

impl Decoder {
    pub fn new(address_size: usize) -> Self {
        Self {
            address_size,
            buffer: Vec::new(),
            start: 0,
            strays: 0,
            preamble: None,
            to_skip: 0,
            ended: false,
            paused_after: None,
            hunts: false,
        }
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
        if !self.ended {
            self.strays = 0;
            self.to_skip = 0;
        }
    }

    /// The line paused within a frame. That frame may go on, or may have been cut short.
    pub fn handle_pause(&mut self) {
        self.paused_after = Some(self.buffer.len() - self.start);
    }

    /// Throws away the partial frame.
    pub fn discard(&mut self) {
        *self = Self { hunts: self.hunts, ..Self::new(self.address_size) };
    }

    /// Drops the frame that is arriving, up to the next silence. False if it was lost already.
    pub fn spoil(&mut self) -> bool {
        let is_news = !self.is_skipping();
        self.discard();
        self.to_skip = LONGEST_SKIP;
        is_news
    }

    pub fn is_skipping(&self) -> bool {
        self.to_skip > 0
    }

    pub fn is_mid_frame(&self) -> bool {
        self.start < self.buffer.len()
    }

    pub fn poll_frame(&mut self) -> Option<Result<Frame, Damage>> {
        while self.is_mid_frame() {
            let rest = &self.buffer[self.start..];
            if self.is_skipping() {
                let skipped = match self.hunts.then(|| self.scan(rest)) {
                    None => self.to_skip.min(rest.len()),
                    Some(Scan::Frame(Frame::Addressed { .. }, _)) => {
                        self.to_skip = 0;
                        0
                    }
                    Some(Scan::Partial(_)) if !self.ended => return None,
                    Some(_) => 1,
                };
                self.start += skipped;
                self.to_skip -= skipped;
                self.strays = 0;
                continue;
            }
            let scanned = self.diagnose(rest);
            self.paused_after.take_if(|_| self.ended || !matches!(scanned, Scan::Partial(_)));
            let damage = match scanned {
                Scan::Frame(frame, length) => {
                    self.start += length;
                    self.strays = 0;
                    return Some(Ok(frame));
                }
                Scan::Partial(_) if !self.ended => return None,
                Scan::Partial(damage) | Scan::Bad(damage) => damage,
                Scan::Glitch => {
                    self.start += 1;
                    continue;
                }
            };
            let octet = rest[0];
            self.start += 1;
            if damage == Damage::Noise && self.strays == 1 && self.preamble == Some(octet) {
                continue;
            }
            self.strays += 1;
            self.preamble = Some(octet);
            if damage != Damage::Noise || self.strays > MAX_STRAYS {
                self.to_skip = LONGEST_SKIP;
            }
            if damage != Damage::Noise || self.strays == 1 {
                return Some(Err(damage));
            }
        }
        if self.ended {
            self.handle_silence();
        }
        None
    }

    /// If the next frame fills the gap of one that was cut short, it also brings the end octet, and
    /// the checksum is then right once in 256 times.
    fn is_completed_by_another(&self, frame: &[u8]) -> bool {
        let after_pause = self.paused_after.and_then(|length| frame.get(length..));
        after_pause
            .is_some_and(|it| matches!(self.scan(it), Scan::Frame(Frame::Addressed { .. }, _)))
    }

    /// Like `scan`, but it tells a frame that is right by chance, and one that is bad only because
    /// each FF in it came twice.
    fn diagnose(&self, octets: &[u8]) -> Scan {
        let scanned = self.scan(octets);
        if let Scan::Frame(Frame::Addressed { control, .. }, length) = scanned
            && self.is_completed_by_another(&octets[..length])
        {
            return Scan::Bad(Damage::CutShort(control));
        }
        let Scan::Bad(damage) = scanned else { return scanned };
        let begins_frame = matches!(octets, [START_FIXED | START_VARIABLE, ..]);
        if !begins_frame || !octets.windows(2).any(|pair| pair == [IAC, IAC]) {
            return scanned;
        }
        let runs = octets.chunk_by(|a, b| a == b);
        let halved = runs.flat_map(|run| run.iter().step_by(if run[0] == IAC { 2 } else { 1 }));
        match self.scan(&Vec::from_iter(halved.copied())) {
            Scan::Frame(..) => Scan::Bad(Damage::Telnet),
            Scan::Partial(_) => Scan::Partial(damage),
            Scan::Bad(_) | Scan::Glitch => scanned,
        }
    }

    fn scan(&self, octets: &[u8]) -> Scan {
        let shortest = 1 + self.address_size;
        match *octets {
            [SINGLE, ref rest @ ..] if self.stands_alone(rest) => Scan::Frame(Frame::Single, 1),
            [SINGLE_A2, ref rest @ ..] if self.stands_alone(rest) => Scan::Frame(Frame::A2, 1),
            [IAC, verb, _, IAC, next, ..] if VERBS.contains(&verb) && VERBS.contains(&next) => {
                Scan::Bad(Damage::Telnet)
            }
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

    /// A single character has no checksum, so its neighbours are all that tells it from noise.
    fn stands_alone(&self, following: &[u8]) -> bool {
        let next = following.iter().find(|octet| !is_glitch(**octet));
        self.strays == 0
            && matches!(next, None | Some(&(SINGLE | SINGLE_A2 | START_FIXED | START_VARIABLE)))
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
