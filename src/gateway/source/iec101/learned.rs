//! The commands that an outstation has confirmed. No interrogation lists them, so they are kept
//! for the signal list. Each is stored as its own IOA in three octets, and its type.

use crate::asdu::{Asdu, Ioa, Role, TypeId};
use crate::gateway::context::Context;
use crate::gateway::source::interface::Scope;

const SAVED: &str = "commands";
const MAX_COMMANDS: usize = 4096;

pub fn note_command(answer: &Asdu, scope: &mut Scope) {
    let [a, b, c, _] = answer.first().ioa.0.to_le_bytes();
    let (entry, stored) = ([a, b, c, answer.type_id.family().0], scope.restore(SAVED));
    let known = stored.as_chunks().0;
    if answer.type_id.role() == Role::Command
        && known.len() < MAX_COMMANDS
        && !known.contains(&entry)
    {
        scope.out.save(SAVED, [known.as_flattened(), &entry].concat());
    }
}

pub fn learned_commands(station: u32, context: &Context) -> Vec<(Ioa, TypeId)> {
    let entry =
        |&[a, b, c, type_id]: &[u8; 4]| (Ioa(u32::from_le_bytes([a, b, c, 0])), TypeId(type_id));
    context.restore(SAVED, station).as_chunks().0.iter().map(entry).collect()
}
