//! FT1.2 frames.

use super::Octets;

pub const SINGLE_CHARACTER: u8 = 0xE5;

pub const PRM: u8 = 0x40;
pub const FCB: u8 = 0x20;
pub const FCV: u8 = 0x10;
pub const ACD: u8 = 0x20;

pub struct Frame {
    pub control: u8,
    pub address: u16,
    /// Empty in a frame of fixed length.
    pub asdu: Octets,
}

impl Frame {
    pub fn function(&self) -> u8 {
        self.control & 0x0F
    }

    pub fn encode(&self, address_size: usize) -> Vec<u8> {
        let body =
            [&[self.control], &self.address.to_le_bytes()[..address_size], &self.asdu].concat();
        let len = u8::try_from(body.len()).expect("the ASDU fits one frame");
        let start = if self.asdu.is_empty() { vec![0x10] } else { vec![0x68, len, len, 0x68] };
        [&start, &body, &[checksum(&body), 0x16][..]].concat()
    }

    /// Takes one whole frame off the input. E5 reads as an acknowledgement from address 0.
    /// The simulated wire damages nothing on its way down, so a bad frame is the gateway's fault.
    pub fn take(input: &mut Vec<u8>, address_size: usize) -> Option<(Self, Octets)> {
        let (start, len) = match **input {
            [SINGLE_CHARACTER, ..] => {
                let frame = Self { control: 0, address: 0, asdu: Octets::default() };
                return Some((frame, Octets(vec![input.remove(0)])));
            }
            [0x10, ..] => (1, 1 + address_size),
            [0x68, len, again, 0x68, ..] if len == again => (4, usize::from(len)),
            [] | [0x68] | [0x68, _] | [0x68, _, _] => return None,
            _ => panic!("the gateway sent no frame: {}", Octets(input.clone())),
        };
        let raw = Octets::from(input.get(..start + len + 2)?);
        input.drain(..raw.len());
        let (body, end) = raw[start..].split_at(len);
        assert_eq!(end, [checksum(body), 0x16], "the gateway sent a bad frame: {raw}");
        let address = raw.number(start + 1, address_size) as u16;
        Some((Self { control: body[0], address, asdu: body[1 + address_size..].into() }, raw))
    }
}

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, &octet| sum.wrapping_add(octet))
}
