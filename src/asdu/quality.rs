//! The bits of a quality descriptor.

pub const INVALID: u8 = 0x80;
pub const NOT_TOPICAL: u8 = 0x40;
pub const SUBSTITUTED: u8 = 0x20;
pub const BLOCKED: u8 = 0x10;
/// Only in a descriptor of its own; single and double points keep their value there.
pub const OVERFLOW: u8 = 0x01;

/// The abbreviations of the bits that are set.
pub fn names(descriptor: u8) -> impl Iterator<Item = &'static str> {
    [(INVALID, "IV"), (NOT_TOPICAL, "NT"), (SUBSTITUTED, "SB"), (BLOCKED, "BL"), (OVERFLOW, "OV")]
        .into_iter()
        .filter_map(move |(bit, name)| (descriptor & bit != 0).then_some(name))
}
