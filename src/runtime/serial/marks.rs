//! Undoes PARMRK, under which `FF 00 x` is a damaged `x` or a break, and `FF FF` is a good `FF`.

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Good(Vec<u8>),
    Spoiled(u8),
}

/// How much of a mark the last read ended with.
#[derive(Clone, Copy, Default)]
pub enum Marks {
    #[default]
    Outside,
    AfterEscape,
    AfterMark,
}

impl Marks {
    /// Whether the read is all good octets, as they came.
    pub fn is_plain(&self, read: &[u8]) -> bool {
        matches!(self, Self::Outside) && !read.contains(&0xFF)
    }

    pub fn split(&mut self, read: &[u8]) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for &octet in read {
            match (std::mem::take(self), octet) {
                (Self::Outside, 0xFF) => *self = Self::AfterEscape,
                (Self::AfterEscape, 0x00) => *self = Self::AfterMark,
                (Self::Outside, _) | (Self::AfterEscape, 0xFF) => match pieces.last_mut() {
                    Some(Piece::Good(octets)) => octets.push(octet),
                    _ => pieces.push(Piece::Good(vec![octet])),
                },
                (Self::AfterEscape | Self::AfterMark, _) => pieces.push(Piece::Spoiled(octet)),
            }
        }
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::hex;

    #[test]
    fn marks_are_undone_wherever_reads_cut_them() {
        let read = hex("10 FF FF 00 FF 00 41 FF 00 00 FF 00 FF FF FF 16");
        let expected =
            [Ok(0x10), Ok(0xFF), Ok(0), Err(0x41), Err(0), Err(0xFF), Ok(0xFF), Ok(0x16)];
        for size in 1..=read.len() {
            let (mut marks, mut octets) = (Marks::default(), Vec::new());
            for piece in read.chunks(size).flat_map(|part| marks.split(part)) {
                match piece {
                    Piece::Good(good) => octets.extend(good.into_iter().map(Ok)),
                    Piece::Spoiled(octet) => octets.push(Err(octet)),
                }
            }
            assert_eq!(octets, expected);
        }
    }
}
