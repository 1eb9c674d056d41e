//! Commands and setpoints on their way to an outstation, converted where `points` says so.

use super::Outstation;
use crate::asdu::{Asdu, Cause, Ioa, TypeId, measured};
use crate::gateway::message::{Refusal, Request, is_select, select_for};
use crate::gateway::source::interface::Scope;
use crate::settings::{Numbering, Shape};

/// In the one octet of a single, double or step command.
const SELECT: u8 = 0x80;
const QUALIFIER: u8 = 0x7C;

impl Outstation {
    /// `asdu` is the request without its time tag, and with the outstation's addresses.
    pub fn pass_on_command(
        &mut self,
        request: &Request,
        asdu: Asdu,
        scope: &mut Scope,
    ) -> Result<(), Refusal> {
        let Scope { commands, context, out, .. } = scope;
        let shape = self.settings.numbering.command(request.asdu.first().ioa);
        let shape = shape.filter(|_| !request.is_verbatim);
        let mut sent = match shape {
            Some(shape) => converted(&asdu, shape)?,
            None => asdu,
        };
        let was_selected = commands.admit(sent.first().ioa, request, context)?;
        let is_execute = sent.cause == Cause::ACTIVATION && !is_select(&sent);
        let is_direct = is_execute && !was_selected;
        // The gateway must not revive a selection that has been cancelled, refused or has lapsed.
        let object = (request.asker.group, sent.first().ioa);
        let follows_a_select = is_execute && self.selected_by_masters.remove(&object);
        if is_select(&sent) && !request.is_rehearsed && shape.is_some_and(|it| it.source_select) {
            self.selected_by_masters.insert(object);
        }
        let ticket = match shape {
            Some(shape) if is_direct && shape.extras().output.select_required => {
                return Err(Refusal::NotSelected);
            }
            _ if request.is_rehearsed => {
                let has_nothing_to_cancel = sent.cause == Cause::DEACTIVATION && !was_selected;
                return (!has_nothing_to_cancel)
                    .then(|| out.rehearse(request))
                    .ok_or(Refusal::NothingToCancel);
            }
            Some(shape) => {
                let needs_select = is_direct && shape.source_select && !follows_a_select;
                let select = needs_select.then(|| select_for(&sent));
                let execute = select.map(|select| std::mem::replace(&mut sent, select));
                commands.open_converted(request, sent.clone(), execute, context, out)?
            }
            None => commands.open(request, sent.clone(), context, out)?,
        };
        self.leftovers.send(ticket, sent, scope);
        Ok(())
    }
}

/// For one of the outstation's objects whose address a reload has given another meaning, the one
/// that a master's execute would now reach.
pub fn redirected(own: Ioa, old: &Numbering, new: &Numbering) -> Option<Ioa> {
    let shown = old.ioa_upward(own).ok()??;
    let is_as_before =
        new.ioa_upward(own) == Ok(Some(shown)) && old.command(shown) == new.command(shown);
    (!is_as_before).then(|| new.ioa_downward(shown).unwrap_or(own))
}

/// What does not fit the outstation's type is refused, never clamped.
fn converted(command: &Asdu, shape: &Shape) -> Result<Asdu, Refusal> {
    if command.type_id != shape.shown {
        return Err(Refusal::UnknownObject);
    }
    let (object, octet) = (command.first(), command.qualifier());
    let number = object.number(command.type_id).ok_or(Refusal::OutOfRange)?;
    let data = match shape.source {
        TypeId::BITSTRING_COMMAND => object.data.to_vec(),
        TypeId::SINGLE_COMMAND | TypeId::DOUBLE_COMMAND | TypeId::STEP_COMMAND => {
            let qualifier = shape.qualifier.map_or(octet & QUALIFIER, |fixed| fixed << 2);
            vec![octet & SELECT | qualifier | state(number as u8, shape)]
        }
        _ => [setpoint(number, shape)?, vec![octet]].concat(),
    };
    Ok(command.header_as(shape.source).with(object.ioa, &data))
}

fn state(code: u8, shape: &Shape) -> u8 {
    let lowest = |type_id| u8::from(type_id != TypeId::SINGLE_COMMAND);
    let is_on = code > lowest(shape.shown);
    u8::from(is_on != shape.invert) + lowest(shape.source)
}

/// Without its qualifier.
fn setpoint(number: f64, shape: &Shape) -> Result<Vec<u8>, Refusal> {
    // A normalized value is a whole number of steps.
    let (form, scale, len) = match shape.source {
        TypeId::NORMALIZED_SETPOINT => (TypeId::SCALED, shape.scale / 32768.0, 2),
        TypeId::SCALED_SETPOINT => (TypeId::SCALED, shape.scale, 2),
        _ => (TypeId::FLOAT, shape.scale, 4),
    };
    let raw = shape.extras().output.raw(number, scale, shape.offset, form == TypeId::SCALED);
    let octets = measured(form, raw.ok_or(Refusal::Limits)?);
    let has_overflowed = octets[len] != 0;
    if has_overflowed { Err(Refusal::OutOfRange) } else { Ok(octets[..len].to_vec()) }
}
