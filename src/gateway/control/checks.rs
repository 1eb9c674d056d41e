//! What is refused before a command reaches its source: a value that means nothing, or an old one.

use jiff::tz::TimeZone;

use crate::asdu::{Asdu, Cp56, TypeId};
use crate::gateway::context::Context;
use crate::gateway::message::Refusal;

/// Checks what a command says, and when it was given.
pub fn check_command(command: &Asdu, context: &Context) -> Result<(), Refusal> {
    let two_states =
        matches!(command.type_id.family(), TypeId::DOUBLE_COMMAND | TypeId::STEP_COMMAND);
    match command.first().number(command.type_id) {
        Some(value) if !value.is_finite() => return Err(Refusal::OutOfRange),
        Some(0.0 | 3.0) if two_states => return Err(Refusal::OutOfRange),
        _ => {}
    }
    if command.type_id.tag().is_none() {
        return Ok(());
    }
    let given = time_in(command, &context.settings.time_zone)?;
    let age = context.time().duration_since(given).unsigned_abs();
    if age > context.settings.max_command_age { Err(Refusal::Age(age)) } else { Ok(()) }
}

/// The moment in a request's time tag.
pub fn time_in(request: &Asdu, zone: &TimeZone) -> Result<jiff::Timestamp, Refusal> {
    Cp56::at_end_of(request.first().data)
        .filter(|tag| !tag.is_invalid())
        .and_then(|tag| tag.timestamp(zone))
        .ok_or(Refusal::InvalidTime)
}
