//! What becomes of each ASDU that an outstation sends. Its process data goes on to `data.rs`.

use jiff::Timestamp;
use tracing::info;

use super::convert::AnnouncedHour;
use super::quirks::Quirk;
use super::{Outstation, convert, learned, mirrors};
use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Role, Sizes, TypeId};
use crate::gateway::image::Presence;
use crate::gateway::message::{Output, Refusal, is_select};
use crate::gateway::source::interface::Scope;
use crate::settings::shifted;

impl Outstation {
    /// `kept_since` is the time of arrival of an ASDU that did not fit then.
    pub fn handle_asdu(&mut self, asdu: Asdu, kept_since: Option<Timestamp>, scope: &mut Scope) {
        let (heard, awaited) = (scope.image.points.heard(), scope.image.points.awaited());
        let found_cyclic = scope.image.points.found_cyclic;
        if asdu.common_address == CommonAddress::BROADCAST {
            self.notice(Quirk::GlobalAddress, scope.image);
        }
        let Some(asdu) = self.with_sound_cause(asdu, scope) else { return };
        self.inventory.went_up = scope.image.is_known_to_masters || !asdu.cause.is_interrogated();
        let is_data = asdu.type_id.is_monitored();
        if kept_since.is_none() && scope.image.hear(is_data, scope.context, scope.out) {
            self.refresh.request_another(scope.now());
        }
        self.dispatch(asdu, kept_since, scope);
        // Some points come only in a cycle. While they are coming, the others are not given up.
        if scope.image.points.awaited() < awaited && self.interrogations.is_past_termination() {
            self.interrogating(TypeId::INTERROGATION, scope, |queue, experience, scope| {
                queue.renew_wait(experience, scope);
                None
            });
        }
        let points = &scope.image.points;
        if points.heard() > heard
            || points.found_cyclic > found_cyclic
            || self.inventory.due.is_some()
        {
            self.inventory.handle_change(scope);
        }
        // On a balanced line data can come while our own direction is down.
        if scope.image.presence == Presence::Offline {
            scope.image.make_all_stale(scope.context, scope.out);
        }
    }

    /// Data is worth having under any cause. An answer, or a request, is not.
    fn with_sound_cause(&mut self, mut asdu: Asdu, scope: &mut Scope) -> Option<Asdu> {
        let (role, cause) = (asdu.type_id.role(), asdu.cause);
        let is_data = asdu.type_id.is_monitored() || role == Role::Unknown;
        if role == Role::Command && !convert::is_answer(cause) {
            scope.warn(format_args!("dropped a command that is no answer: {asdu}"));
            return None;
        } else if !cause.is_undefined() {
            return Some(asdu);
        } else if is_data {
            asdu.cause = Cause::SPONTANEOUS;
        } else if role == Role::Initialisation {
            asdu.cause = Cause::INITIALISED;
        } else {
            scope.warn(format_args!("dropped what has an undefined cause: {asdu}"));
            return None;
        }
        scope.image.faults.note(scope.now(), &Quirk::UndefinedCause(cause));
        self.notice(Quirk::UndefinedCause(cause), scope.image);
        Some(asdu)
    }

    fn dispatch(&mut self, mut asdu: Asdu, kept_since: Option<Timestamp>, scope: &mut Scope) {
        let is_for_command = convert::is_answer(asdu.cause) && is_passed_on(asdu.type_id);
        if !is_for_command {
            scope.commands.handle_other(convert::is_answer(asdu.cause));
        }
        if asdu.type_id == TypeId::CLOCK {
            return self.handle_clock(&asdu, scope);
        }
        if asdu.type_id.role() == Role::Initialisation && asdu.count() != 1 {
            let count = asdu.count();
            return scope
                .warn(format_args!("dropped an end of initialisation with {count} objects"));
        }
        if is_for_command {
            self.deadbands.handle_answer(&mut asdu, &self.settings.numbering, scope);
            return self.handle_answer(&asdu, scope);
        }
        if asdu.type_id.role() == Role::File && self.files.is_for_old_master(&asdu) {
            return self.files.handle_asdu(&asdu, asdu.clone(), scope);
        }
        let arrived = kept_since.unwrap_or_else(|| scope.context.time());
        let Some(said) = self.usable_part(asdu, arrived, scope) else { return };
        if said.type_id.is_monitored() || said.type_id.role() == Role::Unknown {
            said.objects().for_each(|it| self.unmentioned.handle_mentioned(it.ioa, false, scope));
        }
        let Some(asdu) = self.settings.numbering.upward(said.clone(), |_| {}) else { return };
        let asdu = convert::upward(asdu, &self.hour, kept_since, scope);
        match (asdu.type_id, asdu.type_id.role()) {
            (TypeId::END_OF_INITIALISATION, _) => self.handle_restart(asdu, scope),
            (_, Role::File) => self.files.handle_asdu(&said, asdu, scope),
            (TypeId::INTERROGATION | TypeId::COUNTER_INTERROGATION, _) => {
                if asdu.type_id == TypeId::INTERROGATION && !asdu.negative {
                    self.experience.is_answering = asdu.cause == Cause::CONFIRMATION;
                }
                self.interrogating(asdu.type_id, scope, |queue, experience, scope| {
                    queue.handle_answer(&asdu, experience, scope)
                });
            }
            (TypeId::DELAY_ACQUISITION, _) => self.timekeeper.handle_delay(&asdu, scope),
            (TypeId::READ, _) => {
                let (ioa, refusal) = (asdu.first().ioa, Refusal::ByOutstation(asdu.cause));
                self.reads.fall_back(|read, _| read == ioa, &refusal, scope);
                self.mirrors.fall_back(|mirror, _| mirror == ioa, scope);
            }
            _ => self.handle_data(asdu, said, kept_since, scope),
        }
    }

    fn handle_answer(&mut self, answer: &Asdu, scope: &mut Scope) {
        let is_too_long = answer.type_id.role() == Role::Unknown
            && answer.encoded_len(Sizes::IEC104) > scope.context.settings.max_asdu;
        if is_too_long || !convert::can_be_recoded(answer, &self.settings) {
            scope.warn(format_args!("dropped what cannot be re-coded for 104: {answer}"));
        } else if !scope.commands.handle_answer(answer, scope.context, scope.out) {
            let why = "no command waits for this phase, originator, test bit and value";
            scope.warn(format_args!("dropped an answer that nobody waits for: {answer}; {why}"));
        } else if !answer.cause.is_unknown() {
            self.read_mirror(answer, scope);
            if !answer.negative {
                self.unmentioned.handle_mentioned(answer.first().ioa, true, scope);
                learned::note_command(answer, scope);
            }
        }
    }

    /// The outstation's yes or no to a command is followed by the command's mirror.
    fn read_mirror(&mut self, answer: &Asdu, scope: &mut Scope) -> Option<()> {
        let (offset, numbering) = (self.settings.mirror_offset?, &self.settings.numbering);
        let command = numbering.ioa_upward(answer.first().ioa).ok()??;
        let shape = numbering.command(command).filter(|it| it.source == answer.type_id)?;
        let is_verdict = match answer.cause {
            Cause::CONFIRMATION if is_select(answer) => answer.negative && shape.source_select,
            Cause::TERMINATION => scope.commands.never_confirms(),
            cause => cause == Cause::CONFIRMATION,
        };
        let mirror = shifted(command, offset).filter(|_| is_verdict && !answer.test)?;
        let is_derived = scope.image.settings.derived.contains_key(&mirror);
        match numbering.source_of(mirror).filter(|_| !is_derived) {
            Some(own) => {
                let ticket = self.mirrors.owe(mirror, scope)?;
                let read = Asdu::new(TypeId::READ, Cause::REQUEST, scope.address());
                self.send(ticket, read.with(own, &[]), scope);
            }
            None => mirrors::send(mirror, scope),
        }
        Some(())
    }

    fn handle_clock(&mut self, asdu: &Asdu, scope: &mut Scope) {
        match Cp56::at_end_of(asdu.first().data) {
            Some(hour) if asdu.cause == Cause::SPONTANEOUS => self.hour.set(hour, scope.now()),
            _ if asdu.negative || asdu.cause.is_unknown() => {
                scope.warn(format_args!("it refused the clock synchronisation ({})", asdu.cause));
            }
            // Its clock may have left the hour that it announced.
            _ => self.hour.handle_clock_set(scope.context.time(), &scope.image.settings.time_zone),
        }
    }

    fn handle_restart(&mut self, asdu: Asdu, scope: &mut Scope) {
        info!("station {}: the outstation has restarted", scope.image.settings.name);
        self.abort_interrogations(&Refusal::Field("the outstation restarted".into()), scope);
        self.files.abort("the outstation restarted", &self.settings, scope);
        self.hour = AnnouncedHour::default();
        self.begin_anew(scope.now());
        scope.image.handle_restart();
        scope.out.push(Output::Initialisation(asdu));
    }
}

/// Whether requests of this type are kept with the station's commands until they are answered.
fn is_passed_on(type_id: TypeId) -> bool {
    matches!(type_id.role(), Role::Command | Role::Parameter | Role::Unknown)
        || matches!(type_id, TypeId::TEST | TypeId::TIMED_TEST | TypeId::RESET_PROCESS)
}
