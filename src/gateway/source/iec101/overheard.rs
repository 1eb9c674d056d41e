//! An outstation on a line that only listens. Its old master's interrogations stand in for the
//! gateway's own, and whatever may have been missed leaves no point good.

use super::{Outstation, convert, learned};
use crate::asdu::{Asdu, Cause, Role, TypeId};
use crate::gateway::message::{Refusal, Sent, Ticket, WHOLE_STATION};
use crate::gateway::source::interface::Scope;

impl Outstation {
    /// Tells whether the ASDU concerns only its old master.
    pub fn overhear(&mut self, said: &Asdu, scope: &mut Scope) -> bool {
        let is_confirmation = said.cause == Cause::CONFIRMATION && !said.negative;
        match (said.type_id, said.type_id.role()) {
            (TypeId::INTERROGATION, _)
                if is_confirmation && !self.interrogations.awaits_confirmation(said) =>
            {
                self.follow_interrogation(said, scope);
            }
            (TypeId::INTERROGATION | TypeId::CLOCK, _) => {}
            (_, Role::File) => return !self.files.is_announcement(said),
            _ if is_confirmation => learned::note_command(said, scope),
            _ => {}
        }
        convert::is_answer(said.cause)
            && !matches!(said.type_id, TypeId::INTERROGATION | TypeId::CLOCK)
    }

    /// An outstation may answer it without a confirmation, or not at all.
    pub fn overhear_request(&mut self, request: &Asdu, scope: &mut Scope) {
        if (request.type_id, request.cause) == (TypeId::INTERROGATION, Cause::ACTIVATION)
            && request.qualifier() == WHOLE_STATION
            && scope.image.is_online()
            && !self.interrogations.has_whole_station()
            && let Some(ticket) = self.follow_interrogation(request, scope)
        {
            self.handle_sent(ticket, Sent::AtFirstTry, scope);
        }
    }

    /// `heard` is its request or its confirmation.
    fn follow_interrogation(&mut self, heard: &Asdu, scope: &mut Scope) -> Option<Ticket> {
        self.interrogations.abort(&Refusal::OnlyListening, scope);
        _ = self.interrogations.push(heard.reply(Cause::ACTIVATION), None, scope);
        let (ticket, _) = self.interrogations.start_next(scope)?;
        self.interrogations.handle_leaving(ticket);
        if self.interrogations.has_whole_station() {
            scope.image.gather_again();
        }
        Some(ticket)
    }

    pub fn handle_missed_frame(&mut self, scope: &mut Scope) {
        self.interrogations.handle_gap();
        scope.image.make_all_stale(scope.context, scope.out);
    }

    /// Follows every input. Masters need not wait for an interrogation that may be hours away.
    pub fn stop_gathering_in_vain(&mut self, scope: &mut Scope) {
        let Scope { image, context, out, .. } = scope;
        if image.is_online() && image.is_gathering() && !self.interrogations.has_whole_station() {
            let why = "its line only listens, and its old master has not interrogated it yet";
            image.complete(Err(Refusal::Field(why.into())), context, out);
        }
    }
}
