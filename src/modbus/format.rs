//! Numbers in registers.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    Bcd16,
    Bcd32,
}

impl Format {
    pub fn registers(self) -> u16 {
        match self {
            Self::U16 | Self::I16 | Self::Bcd16 => 1,
            Self::U32 | Self::I32 | Self::F32 | Self::Bcd32 => 2,
            Self::U64 | Self::I64 | Self::F64 => 4,
        }
    }

    /// The bit pattern of the value that starts at `words[0]`, once its bytes are in order.
    pub fn raw(self, order: Order, words: &[u16]) -> u64 {
        let words = words.iter().take(self.registers().into());
        let append = |raw: u64, word: &u16| raw << 16 | u64::from(order.arrange_bytes(*word));
        if order.low_word_first() { words.rev().fold(0, append) } else { words.fold(0, append) }
    }

    /// The registers that hold a bit pattern, as they go on the wire.
    pub fn words(self, order: Order, raw: u64) -> Vec<u16> {
        let words = (0..self.registers()).map(|n| order.arrange_bytes((raw >> (16 * n)) as u16));
        if order.low_word_first() { words.collect() } else { words.rev().collect() }
    }

    /// What a bit pattern means; nothing for NaN, infinity and BCD digits above 9.
    pub fn number(self, raw: u64) -> Option<f64> {
        let number = match self {
            Self::U16 => f64::from(raw as u16),
            Self::I16 => f64::from(raw as i16),
            Self::U32 => f64::from(raw as u32),
            Self::I32 => f64::from(raw as i32),
            Self::U64 => raw as f64,
            Self::I64 => raw as i64 as f64,
            Self::F32 => f64::from(f32::from_bits(raw as u32)),
            Self::F64 => f64::from_bits(raw),
            Self::Bcd16 | Self::Bcd32 => from_bcd(raw, self.bits() / 4)? as f64,
        };
        number.is_finite().then_some(number)
    }

    /// The bit pattern of a number, rounded for the integer formats; nothing if it does not fit.
    pub fn encode(self, number: f64) -> Option<u64> {
        let whole = number.round();
        let patterns = (1_u128 << self.bits()) as f64;
        match self {
            Self::U16 | Self::U32 | Self::U64 => {
                (0.0..patterns).contains(&whole).then_some(whole as u64)
            }
            Self::I16 | Self::I32 | Self::I64 => (-patterns / 2.0..patterns / 2.0)
                .contains(&whole)
                .then_some(whole as i64 as u64 & u64::MAX >> (64 - self.bits())),
            Self::F32 => (number as f32).is_finite().then_some((number as f32).to_bits().into()),
            Self::F64 => number.is_finite().then_some(number.to_bits()),
            Self::Bcd16 | Self::Bcd32 => {
                let digits = self.bits() / 4;
                let limit = f64::from(10_u32.pow(digits));
                (0.0..limit).contains(&whole).then(|| to_bcd(whole as u64, digits))
            }
        }
    }

    fn bits(self) -> u32 {
        16 * u32::from(self.registers())
    }
}

fn from_bcd(raw: u64, digits: u32) -> Option<u64> {
    (0..digits).rev().try_fold(0, |number, place| {
        let digit = raw >> (4 * place) & 0xF;
        (digit <= 9).then_some(number * 10 + digit)
    })
}

fn to_bcd(number: u64, digits: u32) -> u64 {
    (0..digits).map(|place| (number / 10_u64.pow(place) % 10) << (4 * place)).sum()
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::U16 => "u16",
            Self::I16 => "i16",
            Self::U32 => "u32",
            Self::I32 => "i32",
            Self::U64 => "u64",
            Self::I64 => "i64",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::Bcd16 => "bcd16",
            Self::Bcd32 => "bcd32",
        })
    }
}

/// The order of a value's bytes on the wire, `a` being the most significant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

impl Order {
    fn low_word_first(self) -> bool {
        matches!(self, Self::Cdab | Self::Dcba)
    }

    fn arrange_bytes(self, word: u16) -> u16 {
        if matches!(self, Self::Badc | Self::Dcba) { word.swap_bytes() } else { word }
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Abcd => "abcd",
            Self::Cdab => "cdab",
            Self::Badc => "badc",
            Self::Dcba => "dcba",
        })
    }
}
