//! A serial line, with RTU or ASCII frames. They are found by their length and checksum, because USB
//! adapters and terminal servers put pauses inside frames and remove those between them.

use std::time::{Duration, Instant};

use crc::{CRC_16_MODBUS, Crc};
use serde::{Deserialize, Serialize};

use super::ascii;
use super::event::Fault;
use super::pdu::{EXCEPTION_FLAG, Request};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The unit and the CRC.
const OVERHEAD: usize = 3;
const LONGEST_FRAME: usize = 256;
/// Function, address and count.
const READ_LEN: usize = 5;
/// The gap between frames above 19200 baud.
const SHORTEST_GAP: Duration = Duration::from_micros(1750);
/// How long the rest of a frame may be on its way. USB adapters deliver every 16 ms.
const PIECE_WAIT: Duration = Duration::from_millis(50);
/// A transceiver that turns round makes an octet or two. More could be a damaged echo.
const LONGEST_GLITCH: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RtuSettings {
    pub character_time: Duration,
    /// From handing a frame to the port until its first bit, while a transmitter comes up.
    pub lead: Duration,
    /// The adapter is said to hear itself.
    pub echo: bool,
    /// The line is behind a TCP connection, which may be open at our end only.
    pub remote: bool,
    #[serde(default)]
    pub ascii: bool,
}

impl RtuSettings {
    fn frame(self, unit: u8, pdu: &[u8]) -> Vec<u8> {
        if self.ascii { ascii::ascii_frame(unit, pdu) } else { rtu_frame(unit, pdu) }
    }

    /// The unit and PDU of a whole frame with the right checksum.
    pub(super) fn unframe(self, octets: &[u8]) -> Option<(u8, Vec<u8>)> {
        match self.ascii {
            true => ascii::unframe(octets),
            false => unframe(octets).map(|(unit, pdu)| (unit, pdu.to_vec())),
        }
    }

    fn frame_len(self, pdu: usize) -> usize {
        if self.ascii { ascii::frame_len(pdu) } else { OVERHEAD + pdu }
    }

    fn longest_frame(self) -> usize {
        if self.ascii { ascii::LONGEST_FRAME } else { LONGEST_FRAME }
    }
}

pub fn rtu_frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut octets = [&[unit], pdu].concat();
    octets.extend(CRC.checksum(&octets).to_le_bytes());
    octets
}

/// The unit and PDU of a whole frame with the right CRC.
pub fn unframe(octets: &[u8]) -> Option<(u8, &[u8])> {
    let (body, crc) = octets.split_last_chunk()?;
    let (&unit, pdu) = body.split_first()?;
    (CRC.checksum(body).to_le_bytes() == *crc).then_some((unit, pdu))
}

/// Whether it is a serial request whose good reply is a copy of it.
pub fn is_mirrored_frame(octets: &[u8]) -> bool {
    let is_single_write = |pdu: &[u8]| matches!(pdu, [5 | 6, ..]);
    unframe(octets).is_some_and(|(_, pdu)| is_single_write(pdu))
        || ascii::unframe(octets).is_some_and(|(_, pdu)| is_single_write(&pdu))
}

/// The length of a reply that starts with these octets.
fn reply_len(octets: &[u8]) -> Option<usize> {
    match *octets {
        [_, 1..=4, count, ..] => Some(OVERHEAD + 2 + usize::from(count)),
        [_, 5 | 6 | 15 | 16, ..] => Some(OVERHEAD + 5),
        [_, function, ..] if function & EXCEPTION_FLAG != 0 => Some(OVERHEAD + 2),
        _ => None,
    }
}

pub enum Heard {
    /// A whole frame with the right checksum.
    Reply(Vec<u8>),
    Echo(Vec<u8>),
    Noise(Vec<u8>),
    Fault(Fault),
}

/// The last request, until it is answered.
struct Sent {
    frame: Vec<u8>,
    /// The unit, the function and the next octet of a good reply.
    reply_start: [u8; 3],
    reply_len: usize,
    /// Its reply is the same octets, as with functions 5 and 6.
    mirrored: bool,
    echoed: bool,
    /// How many octets have come since.
    heard: usize,
}

pub struct RtuWire {
    pub settings: RtuSettings,
    /// Whether the adapter hears itself, once that is known.
    echoes: Option<bool>,
    sent: Option<Sent>,
    /// Octets that are not part of a frame so far.
    pending: Vec<u8>,
    /// One of them came with a parity or framing error, so none of them is a frame.
    spoiled: bool,
    last_heard: Option<Instant>,
    /// When the first octet came that no request was waiting for.
    busy_since: Option<Instant>,
}

impl RtuWire {
    pub fn new(settings: RtuSettings) -> Self {
        let echoes = settings.echo.then_some(true);
        Self {
            settings,
            echoes,
            sent: None,
            pending: vec![],
            spoiled: false,
            last_heard: None,
            busy_since: None,
        }
    }

    /// Whether the reply to `request` could not be told from an echo yet.
    pub fn needs_echo_test(&self, request: &Request) -> bool {
        self.echoes.is_none() && request.is_mirrored()
    }

    /// When the next request may start. Endless noise holds it back by one frame's time only.
    pub fn free_at(&self, pause: Duration) -> Option<Instant> {
        let mut wait = (self.settings.character_time * 7 / 2).max(SHORTEST_GAP);
        if !self.pending.is_empty() {
            wait += PIECE_WAIT;
        }
        let heard = self.last_heard?;
        let limit = self
            .busy_since
            .map(|since| since + self.wire_time(self.settings.longest_frame()) + PIECE_WAIT);
        Some(limit.map_or(heard, |limit| limit.min(heard)) + wait.max(pause))
    }

    /// The frame, and how long it and its reply are on the wire.
    pub fn send(&mut self, unit: u8, request: &Request) -> (Vec<u8>, Duration) {
        let frame = self.settings.frame(unit, &request.encode());
        let [function, next] = request.reply_start();
        let reply_start = [unit, function, next];
        let reply_len = self.settings.frame_len(request.reply_len());
        let wire_time = self.wire_time(frame.len() + reply_len);
        let mirrored = request.is_mirrored();
        self.sent = Some(Sent {
            frame: frame.clone(),
            reply_start,
            reply_len,
            mirrored,
            echoed: false,
            heard: 0,
        });
        self.busy_since = None;
        (frame, self.settings.lead + wire_time)
    }

    /// The request has its reply, which was `len` octets long.
    pub fn handle_answered(&mut self, len: usize) -> Option<Fault> {
        let sent = self.sent.take().filter(|sent| !sent.echoed)?;
        let is_clean = sent.heard <= len + self.pending.len() + LONGEST_GLITCH;
        if is_clean {
            self.echoes.get_or_insert(false);
        }
        (is_clean && self.settings.echo).then_some(Fault::NoEcho)
    }

    pub fn handle_unanswered(&mut self) {
        if self.sent.take().is_some_and(|sent| sent.heard == 0) {
            self.echoes.get_or_insert(false);
        }
    }

    /// Gives up on the octets that have not become a frame.
    pub fn take_noise(&mut self) -> Vec<u8> {
        self.spoiled = false;
        std::mem::take(&mut self.pending)
    }

    /// Takes an octet with a parity or framing error. Returns whether that newly spoils a frame.
    pub fn spoil(&mut self, octet: u8, now: Instant) -> bool {
        // A transceiver that turns round between frames makes such octets.
        if self.pending.is_empty() && matches!(octet, 0x00 | 0xFF) {
            return false;
        }
        self.push(&[octet], now);
        !std::mem::replace(&mut self.spoiled, true)
    }

    /// Call `poll_heard` until it gives nothing, which bounds what is held.
    pub fn push(&mut self, octets: &[u8], now: Instant) {
        self.pending.extend(octets);
        self.last_heard = Some(now);
        match &mut self.sent {
            Some(sent) => sent.heard = sent.heard.saturating_add(octets.len()),
            None => _ = self.busy_since.get_or_insert(now),
        }
    }

    pub fn poll_heard(&mut self) -> Option<Heard> {
        let Some((start, len, is_echo)) = self.find_frame() else {
            let longest = self.settings.longest_frame();
            let excess = self.pending.len().saturating_sub(longest);
            return (excess > longest).then(|| Heard::Noise(self.take(excess)));
        };
        if start > 0 {
            return Some(Heard::Noise(self.take(start)));
        }
        let Some(sent) = self.sent.as_mut().filter(|_| is_echo) else {
            return Some(Heard::Reply(self.take(len)));
        };
        if self.echoes.replace(true) != Some(true) {
            return Some(Heard::Fault(Fault::UnexpectedEcho));
        }
        sent.echoed = true;
        Some(Heard::Echo(self.take(len)))
    }

    /// The start and length of the first frame, and whether it is our own.
    fn find_frame(&self) -> Option<(usize, usize, bool)> {
        if self.spoiled {
            return None;
        }
        let hears_nothing = self.echoes == Some(false);
        let sent = self.sent.as_ref();
        let echo = sent.filter(|sent| !(sent.echoed || sent.mirrored && hears_nothing));
        for start in 0..self.pending.len() {
            let rest = &self.pending[start..];
            let awaited =
                sent.filter(|it| !self.settings.ascii && rest.starts_with(&it.reply_start));
            let len = match awaited {
                // The write of a wide register has a longer reply than its function says.
                Some(sent) => Some(sent.reply_len),
                None if self.settings.ascii => ascii::len_of_first(rest),
                None => reply_len(rest),
            };
            let reply = len
                .and_then(|len| rest.get(..len))
                .filter(|all| self.settings.unframe(all).is_some());
            if let Some(Sent { frame, .. }) = echo {
                // A reply may begin with the very octets of its request.
                let is_longer = hears_nothing && reply.is_some_and(|all| all.len() > frame.len());
                if rest.starts_with(frame) && !is_longer {
                    return Some((start, frame.len(), true));
                }
                // The start of an echo may have a right CRC by chance.
                if !hears_nothing && frame.starts_with(rest) {
                    return None;
                }
            }
            if let Some(reply) = reply {
                return Some((start, reply.len(), false));
            }
            // Nor is a frame looked for among the values of the reply that is still arriving.
            if awaited.is_some_and(|sent| rest.len() < sent.reply_len) {
                return None;
            }
        }
        None
    }

    fn take(&mut self, len: usize) -> Vec<u8> {
        self.pending.drain(..len).collect()
    }

    /// Of a read with the longest reply.
    pub fn longest_exchange(&self) -> Duration {
        let read = self.settings.frame_len(READ_LEN);
        self.settings.lead + self.wire_time(read + self.settings.longest_frame())
    }

    fn wire_time(&self, octets: usize) -> Duration {
        self.settings.character_time * octets as u32
    }
}
