//! Octets that are written, compared and shown in hex.

use std::fmt;
use std::ops::Deref;

use super::wait::{Shared, eventually};

/// Equal to a pattern such as `"2D 01 ?? 00 .."`: `??` is any octet, a final `..` is any rest.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Octets(pub Vec<u8>);

fn octet(hex: &str) -> u8 {
    u8::from_str_radix(hex, 16).unwrap_or_else(|_| panic!("`{hex}` is not an octet"))
}

impl Octets {
    /// The lowest `size` octets of a number, least significant first.
    pub fn little_endian(number: u32, size: usize) -> Self {
        Self(number.to_le_bytes()[..size].to_vec())
    }

    /// The number in `size` octets from `start`, least significant first.
    pub fn number(&self, start: usize, size: usize) -> u32 {
        self[start..start + size].iter().rev().fold(0, |sum, &octet| sum << 8 | u32::from(octet))
    }

    pub fn matches(&self, pattern: &str) -> bool {
        let mut octets = self.iter();
        for word in pattern.split_whitespace() {
            match (word, octets.next()) {
                ("..", _) => return true,
                ("??", Some(_)) => {}
                (hex, Some(&found)) if octet(hex) == found => {}
                _ => return false,
            }
        }
        octets.next().is_none()
    }
}

impl From<&str> for Octets {
    fn from(hex: &str) -> Self {
        Self(hex.split_whitespace().map(octet).collect())
    }
}

impl From<String> for Octets {
    fn from(hex: String) -> Self {
        hex.as_str().into()
    }
}

impl From<&[u8]> for Octets {
    fn from(octets: &[u8]) -> Self {
        Self(octets.to_vec())
    }
}

impl Deref for Octets {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl PartialEq<&str> for Octets {
    fn eq(&self, pattern: &&str) -> bool {
        self.matches(pattern)
    }
}

impl fmt::Display for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<_> = self.iter().map(|octet| format!("{octet:02X}")).collect();
        f.write_str(&words.join(" "))
    }
}

impl fmt::Debug for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

/// Everything that a peer has received, and how far its test has read.
#[derive(Clone, Default)]
pub struct Inbox(Shared<Messages>);

#[derive(Default)]
struct Messages {
    all: Vec<Octets>,
    read: usize,
}

impl Inbox {
    pub fn push(&self, message: Octets) {
        self.0.lock().all.push(message);
    }

    /// Waits for the next message that matches, and passes over those before it.
    #[track_caller]
    pub fn expect(&self, pattern: &str) -> Octets {
        let found = eventually(|| {
            let Messages { all, read } = &mut *self.0.lock();
            *read += all[*read..].iter().position(|message| message.matches(pattern))? + 1;
            Some(all[*read - 1].clone())
        });
        let Some(message) = found else {
            let Messages { all, read } = &*self.0.lock();
            let instead = &all[(*read).max(all.len().saturating_sub(40))..];
            panic!("expected \"{pattern}\", but received {instead:#?}");
        };
        message
    }

    /// Every message so far that matches, read or not.
    pub fn matching(&self, pattern: &str) -> Vec<Octets> {
        self.0.lock().all.iter().filter(|message| message.matches(pattern)).cloned().collect()
    }
}
