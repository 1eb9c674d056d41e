//! Whose answer it is. A 101 answer has no serial number, so it belongs to the oldest command that
//! it fits. If it may as well be a younger one's, neither is confirmed by it.

use super::command::{Command, Fit, Stage};
use crate::asdu::{Asdu, Cause, Role, TypeId};
use crate::gateway::message::{is_select, operation};

/// How far an outstation may round a setpoint.
const ROUNDING: f64 = 0.01;
/// In the one octet of a single, double or step command.
const QUALIFIER: u8 = 0x7C;

/// An answer, with what the outstation's earlier ones say about how to read it.
pub struct Answer<'a> {
    pub asdu: &'a Asdu,
    /// The outstation has been seen to return originator addresses, so its 0 means 0.
    pub returns_originators: bool,
    /// It has never been seen to confirm, and can have no command from before the gateway's start.
    /// Otherwise a termination that comes first may be that of a forgotten command.
    pub termination_says_all: bool,
}

pub fn is_refusal(answer: &Asdu) -> bool {
    answer.negative || answer.cause.is_unknown()
}

pub fn is_switching(type_id: TypeId) -> bool {
    (TypeId::SINGLE_COMMAND..=TypeId::STEP_COMMAND).contains(&type_id.family())
}

/// Some outstations clear the select bit when they refuse.
fn has_phase_of(said: &Asdu, sent: &Asdu) -> bool {
    is_select(said) == is_select(sent) || (is_refusal(said) && is_select(sent))
}

/// Whether it answers just this switching command, by a qualifier that it had.
pub fn names(said: &Asdu, sent: &Asdu) -> bool {
    matches!(said.cause, Cause::CONFIRMATION | Cause::TERMINATION)
        && said.qualifier() & QUALIFIER != 0
        && has_phase_of(said, sent)
        && operation(said) == operation(sent)
}

/// Whether it has a qualifier, and not this switching command's.
pub fn names_another(said: &Asdu, sent: &Asdu) -> bool {
    said.qualifier() & QUALIFIER != 0 && operation(said) != operation(sent)
}

/// The places in the history of the commands that the answer fits, oldest first.
pub fn candidates(history: &[Command], answer: &Answer<'_>) -> Vec<(usize, Fit)> {
    let said = answer.asdu;
    // A qualifier that another command had was not made up by the outstation.
    let names_its_command = is_switching(said.type_id)
        && said.qualifier() & QUALIFIER != 0
        && history.iter().any(|command| operation(&command.sent) == operation(said));
    // An outstation that has mirrored one value exactly does not round it to another's.
    let is_mirrored = history.iter().any(|command| fit(command, answer) == Some(Fit::Mirror));
    // What mirrors a command may still be a younger one's, rounded, but not with another phase or qualifier.
    let mut mirrors_an_older = false;
    let is_rounded =
        |sent: &Asdu| !is_switching(sent.type_id) && is_select(sent) == is_select(said);
    // Every outstation knows an activation, and many know no deactivation.
    let is_deactivation = |command: &Command| command.sent.cause == Cause::DEACTIVATION;
    let refuses_deactivation = said.cause == Cause::UNKNOWN_CAUSE
        && history.iter().any(|it| is_deactivation(it) && fit(it, answer).is_some());
    let fits = |(place, command): (usize, &Command)| match fit(command, answer)? {
        _ if refuses_deactivation && !is_deactivation(command) => None,
        Fit::Altered if is_mirrored && command.lost_confirmation == Some(Fit::Mirror) => None,
        Fit::Altered if names_its_command && operation(&command.sent) != operation(said) => None,
        Fit::Altered if mirrors_an_older && !is_rounded(&command.sent) => None,
        fit => {
            // One whose confirmation may have come already has no better claim to a refusal.
            let may_be_answered = is_refusal(said) && command.lost_confirmation.is_some();
            mirrors_an_older |= fit == Fit::Mirror && !may_be_answered;
            Some((place, fit))
        }
    };
    history.iter().enumerate().filter_map(fits).collect()
}

fn fit(command: &Command, answer: &Answer<'_>) -> Option<Fit> {
    let (sent, said) = (&command.sent, answer.asdu);
    let is_awaited = match said.cause {
        _ if matches!(command.stage, Stage::Storing | Stage::Queued) => false,
        Cause::TERMINATION => {
            command.may_be_terminated()
                && (command.is_confirmed() || answer.termination_says_all || said.negative)
        }
        cause => {
            !command.is_confirmed() && (cause.is_unknown() || cause == sent.cause.confirmation())
        }
    };
    let has_originator =
        said.originator == sent.originator || (said.originator == 0 && !answer.returns_originators);
    let has_header =
        said.type_id.family() == sent.type_id.family() && said.test == sent.test && has_originator;
    let same_phase = is_select(said) == is_select(sent);
    // A refused parameter comes back with the value in force.
    let is_refused_parameter = is_refusal(said) && sent.type_id.role() != Role::Command;
    let has_content = sent.cause == Cause::DEACTIVATION
        || is_refused_parameter
        || (has_phase_of(said, sent) && has_value_of(said, sent));
    if !(is_awaited && has_header && has_content) {
        None
    } else if same_phase && operation(said) == operation(sent) {
        Some(Fit::Mirror)
    } else {
        Some(Fit::Altered)
    }
}

fn value(asdu: &Asdu) -> Option<f64> {
    asdu.first().number(asdu.type_id)
}

/// Whether the answer has the command's float setpoint, rounded or cut to a whole number.
fn is_whole_of(said: &Asdu, Command { sent, .. }: &Command) -> bool {
    sent.type_id.family() == TypeId::FLOAT_SETPOINT && rounds_to(value(sent), value(said))
}

fn rounds_to(meant: Option<f64>, said: Option<f64>) -> bool {
    meant.zip(said).is_some_and(|(meant, said)| [meant.round(), meant.trunc()].contains(&said))
}

/// Whether the answer is plainly more like the younger command than like the older one.
pub fn favours(said: &Asdu, younger: (&Command, Fit), older: (&Command, Fit)) -> bool {
    let is_only_the_youngers = is_whole_of(said, younger.0) && !is_whole_of(said, older.0);
    older.1 == Fit::Altered && (younger.1 == Fit::Mirror || is_only_the_youngers)
}

/// Whether the answer carries the value asked for, or that setpoint rounded.
fn has_value_of(answer: &Asdu, sent: &Asdu) -> bool {
    let (Some(said), Some(meant)) = (value(answer), value(sent)) else { return true };
    let family = sent.type_id.family();
    let can_be_rounded = !is_switching(family) && family != TypeId::BITSTRING_COMMAND;
    let is_near = (said - meant).abs() <= meant.abs() * ROUNDING;
    let is_whole = family == TypeId::FLOAT_SETPOINT && rounds_to(Some(meant), Some(said));
    said == meant || (can_be_rounded && (is_near || is_whole))
}
