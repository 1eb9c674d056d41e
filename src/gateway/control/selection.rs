//! A group's hold on an object. An object has one owner at a time.

use std::time::{Duration, Instant};

use crate::asdu::{Cause, TypeId};
use crate::gateway::context::Context;
use crate::gateway::message::{GroupId, Refusal, Request, Ticket, is_select, operation};

/// With `strict`, an execute is refused for this long after its select has lapsed.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

struct Hold {
    group: GroupId,
    operation: (TypeId, bool, Vec<u8>),
    /// `None` until the outstation has answered, which may take long on a slow line.
    lapses: Option<Instant>,
    /// Of the select, once that has gone to the field.
    ticket: Option<Ticket>,
    /// A reload has changed what its address stands for.
    is_revoked: bool,
}

#[derive(Default)]
pub struct Selection(Option<Hold>);

impl Selection {
    /// Lets a select take the object, and an execute or a deactivation give it back.
    /// Tells whether the group had it selected before.
    pub fn admit(&mut self, command: &Request, context: &Context) -> Result<bool, Refusal> {
        let (asdu, group, now) = (&command.asdu, command.asker.group, context.now.instant);
        let lapsed = self.0.take_if(|hold| hold.lapses.is_some_and(|lapses| lapses <= now));
        if self.0.as_ref().is_some_and(|hold| hold.group != group) {
            return Err(Refusal::Owned);
        }
        let held = self.0.take();
        if asdu.cause == Cause::DEACTIVATION {
            return Ok(held.is_some());
        }
        if is_select(asdu) {
            let lapses = Some(now + context.settings.select_timeout);
            self.0 = Some(Hold {
                group,
                operation: operation(asdu),
                lapses,
                ticket: None,
                is_revoked: false,
            });
        } else if held.as_ref().is_some_and(|held| held.is_revoked) {
            return Err(Refusal::NotSelected);
        } else if held.as_ref().is_some_and(|held| held.operation != operation(asdu)) {
            return Err(Refusal::Mismatch);
        } else if context.settings.strict && lapsed.is_some_and(|lapsed| lapsed.group == group) {
            return Err(Refusal::NotSelected);
        }
        Ok(held.is_some())
    }

    /// The select that was just admitted goes to the field.
    pub fn bind(&mut self, select: Ticket) {
        if let Some(hold) = &mut self.0 {
            hold.ticket = Some(select);
            hold.lapses = None;
        }
    }

    pub fn handle_confirmed(&mut self, select: Ticket, context: &Context) {
        if let Some(hold) = self.0.as_mut().filter(|hold| hold.ticket == Some(select)) {
            hold.lapses = Some(context.now.instant + context.settings.select_timeout);
        }
    }

    /// A select that failed holds nothing. One that its group has given since still does.
    pub fn handle_failed(&mut self, select: Ticket) {
        self.0.take_if(|hold| hold.ticket == Some(select));
    }

    /// Takes the hold, if there is one, as one that admits no execute.
    pub fn revoke(&mut self, context: &Context) -> Option<Self> {
        let lapses = Some(context.now.instant + context.settings.select_timeout);
        Some(Self(Some(Hold { is_revoked: true, ticket: None, lapses, ..self.0.take()? })))
    }

    pub fn pass_on(&mut self, group: GroupId, heir: GroupId) {
        if let Some(hold) = self.0.as_mut().filter(|hold| hold.group == group) {
            hold.group = heir;
        }
    }

    pub fn clear(&mut self) {
        self.0 = None;
    }

    pub fn holds(&self, now: Instant) -> bool {
        self.0.as_ref().is_some_and(|hold| hold.lapses.is_none_or(|lapses| now < lapses))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Forgets a hold that no longer matters, and returns when the present one will not.
    pub fn proceed(&mut self, context: &Context) -> Option<Instant> {
        let memory = if context.settings.strict { REMEMBERED_FOR } else { Duration::ZERO };
        let end = self.0.as_ref()?.lapses? + memory;
        self.0.take_if(|_| end <= context.now.instant).is_none().then_some(end)
    }
}
