//! What the messages of a file transfer mean, and how they are cut to size.

use crate::asdu::{Asdu, Cause, Role, Sizes, TypeId};

// The lower half of a call's qualifier.
const SELECT_FILE: u8 = 1;
const DEACTIVATE_FILE: u8 = 3;
const DELETE_FILE: u8 = 4;
/// Higher ones are private, and may do anything.
const DEACTIVATE_SECTION: u8 = 7;
// The lower half of an acknowledgement's qualifier.
const FILE_ACCEPTED: u8 = 1;
const FILE_REJECTED: u8 = 2;
/// The last-section qualifier for "file transfer with deactivation".
const FILE_GIVEN_UP: u8 = 2;
const NOT_READY: u8 = 0x80;
const LAST_OF_DIRECTORY: u8 = 0x20;
/// The names of file and section, and the segment's length.
const SEGMENT_HEADER: usize = 4;

fn octet(asdu: &Asdu, index: usize) -> u8 {
    asdu.first().data.get(index).copied().unwrap_or_default()
}

/// What a call, a last section or an acknowledgement says, without its error code.
fn action(asdu: &Asdu) -> u8 {
    octet(asdu, 3) & 0x0F
}

pub fn is_refusal(asdu: &Asdu) -> bool {
    asdu.negative || asdu.cause.is_unknown()
}

pub fn is_directory_call(asdu: &Asdu) -> bool {
    asdu.type_id == TypeId::CALL_FILE && asdu.cause == Cause::REQUEST
}

pub fn ends_directory(directory: &Asdu) -> bool {
    let status = directory.objects().next_back().and_then(|entry| entry.data.get(5));
    status.is_some_and(|status| status & LAST_OF_DIRECTORY != 0)
}

/// Whether an outstation's message shows that a transfer goes on.
pub fn moves_transfer(asdu: &Asdu) -> bool {
    asdu.type_id.role() == Role::File && asdu.type_id != TypeId::DIRECTORY && !is_refusal(asdu)
}

pub fn may_start_transfer(asdu: &Asdu) -> bool {
    matches!(asdu.type_id, TypeId::FILE_READY | TypeId::CALL_FILE | TypeId::QUERY_LOG)
}

pub fn asks_for_file_ready(asdu: &Asdu) -> bool {
    asdu.type_id == TypeId::QUERY_LOG
        || (asdu.type_id == TypeId::CALL_FILE && action(asdu) == SELECT_FILE)
}

pub fn ends_transfer(asdu: &Asdu) -> bool {
    is_refusal(asdu)
        || match asdu.type_id {
            TypeId::FILE_READY => octet(asdu, 5) & NOT_READY != 0,
            TypeId::CALL_FILE => matches!(action(asdu), DEACTIVATE_FILE | DELETE_FILE),
            TypeId::LAST_SECTION => action(asdu) == FILE_GIVEN_UP,
            TypeId::ACKNOWLEDGE_FILE => matches!(action(asdu), FILE_ACCEPTED | FILE_REJECTED),
            _ => false,
        }
}

/// Whether a master's message is part of fetching a file or a directory.
pub fn only_fetches(asdu: &Asdu) -> bool {
    match asdu.type_id {
        TypeId::CALL_FILE => action(asdu) != DELETE_FILE && action(asdu) <= DEACTIVATE_SECTION,
        TypeId::ACKNOWLEDGE_FILE | TypeId::QUERY_LOG => true,
        _ => false,
    }
}

/// What ends a transfer for the master and for the outstation, after the master's message `last`.
pub fn aborts(last: &Asdu) -> (Asdu, Asdu) {
    let build = |type_id, qualifiers: &[u8]| {
        let mut asdu = Asdu::new(type_id, Cause::FILE_TRANSFER, last.common_address);
        asdu.originator = last.originator;
        asdu.with(last.first().ioa, &[&[octet(last, 0), octet(last, 1), 0], qualifiers].concat())
    };
    let for_receiver = build(TypeId::LAST_SECTION, &[FILE_GIVEN_UP, 0]);
    if only_fetches(last) {
        (for_receiver, build(TypeId::CALL_FILE, &[DEACTIVATE_FILE]))
    } else {
        (build(TypeId::ACKNOWLEDGE_FILE, &[FILE_REJECTED]), for_receiver)
    }
}

/// The same content in ASDUs of at most `max_len` octets. A checksum is the sum of a section's
/// or file's octets, so it does not depend on where the cuts are.
pub fn cut(asdu: Asdu, sizes: Sizes, max_len: usize) -> Vec<Asdu> {
    if asdu.type_id != TypeId::SEGMENT || asdu.encoded_len(sizes) <= max_len {
        return asdu.split(sizes, max_len);
    }
    let object = asdu.first();
    let Some((&[low, high, section, _], content)) = object.data.split_first_chunk() else {
        return vec![asdu];
    };
    let room = max_len.saturating_sub(sizes.header() + sizes.ioa + SEGMENT_HEADER).max(1);
    let segment = |part: &[u8]| {
        let data = [&[low, high, section, part.len() as u8], part].concat();
        asdu.header_as(TypeId::SEGMENT).with(object.ioa, &data)
    };
    content.chunks(room).map(segment).collect()
}
