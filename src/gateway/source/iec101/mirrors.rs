//! Mirrors that a master waits for, as the confirmation of its command.
//!
//! A mirror must be newer than its command, and what waits in an outstation may be older. So each
//! command has a read of its own. An outstation that cannot read is interrogated.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::asdu::{Asdu, Cause, Ioa};
use crate::gateway::image::{Image, Value};
use crate::gateway::message::{Order, Ticket};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;

const WAIT_FOR_READING: Duration = Duration::from_secs(1);
/// Of one point. Commands beyond them share an interrogation.
const MAX_READS: usize = 16;

/// What stands in for a read that has failed.
#[derive(Clone, Copy, Default, PartialEq)]
enum Fallback {
    #[default]
    None,
    /// One that is running may have taken its values before the command.
    NextInterrogation,
    ThisInterrogation,
    /// The interrogation lacks the point, and has left nothing older in the outstation.
    NextCycle,
}

#[derive(Default)]
struct Debt {
    /// Oldest first.
    reads: VecDeque<Ticket>,
    fallback: Fallback,
    /// The outstation's own event since the last command. It need not be said again.
    told: Option<Value>,
}

#[derive(Default)]
pub struct Mirrors {
    /// By the mirror's IOA, as masters have it.
    debts: BTreeMap<Ioa, Debt>,
    needs_interrogation: bool,
}

impl Mirrors {
    /// Returns the ticket for a read.
    pub fn owe(&mut self, mirror: Ioa, scope: &mut Scope) -> Option<Ticket> {
        let debt = self.debts.entry(mirror).or_default();
        debt.told = None;
        if debt.reads.len() >= MAX_READS || debt.fallback != Fallback::None {
            debt.fallback = Fallback::NextInterrogation;
            self.needs_interrogation = true;
        }
        if debt.reads.len() >= MAX_READS {
            return None;
        }
        debt.reads.push_back(scope.ticket());
        debt.reads.back().copied()
    }

    pub fn is_owed(&self, mirror: Ioa) -> bool {
        self.debts.contains_key(&mirror)
    }

    /// Whether data with this cause will go up as the mirror.
    pub fn takes(&self, mirror: Ioa, cause: Cause) -> bool {
        self.debts.get(&mirror).is_some_and(|debt| match cause {
            Cause::REQUEST => !debt.reads.is_empty(),
            Cause::INTERROGATED => debt.fallback == Fallback::ThisInterrogation,
            _ => debt.fallback == Fallback::NextCycle && cause.is_repeated(),
        })
    }

    /// A station interrogation goes on the wire.
    pub fn handle_interrogation_leaving(&mut self) {
        let waiting = self.debts.values_mut().filter(|it| it.fallback != Fallback::None);
        waiting.for_each(|debt| debt.fallback = Fallback::ThisInterrogation);
    }

    /// The outstation has given all that it gives to a station interrogation.
    pub fn handle_interrogated(&mut self, image: &Image) {
        for (&mirror, debt) in &mut self.debts {
            if debt.fallback == Fallback::ThisInterrogation {
                let is_cyclic = image.points.keys_at(mirror).any(|key| image.is_cyclic(key));
                debt.fallback = if is_cyclic { Fallback::NextCycle } else { Fallback::None };
            }
        }
        self.drop_settled();
    }

    pub fn take_need_for_interrogation(&mut self) -> bool {
        std::mem::take(&mut self.needs_interrogation)
    }

    pub fn handle_acknowledged(&self, ticket: Ticket, scope: &mut Scope) {
        if self.debts.values().any(|debt| debt.reads.contains(&ticket)) {
            scope.await_answer(ticket, Awaited::Unlikely, WAIT_FOR_READING);
        }
    }

    /// The image has the data.
    pub fn handle_data(&mut self, data: &Asdu, went_up_as_events: bool, scope: &mut Scope) {
        for object in data.objects() {
            let is_mirror = self.takes(object.ioa, data.cause);
            let Some(debt) = self.debts.get_mut(&object.ioa) else { continue };
            let value = Value::of(data, object);
            if is_mirror && debt.told.take() != Some(value) {
                send(object.ioa, scope);
            }
            if went_up_as_events {
                debt.told = Some(value);
            } else if is_mirror && data.cause != Cause::REQUEST {
                debt.fallback = Fallback::None;
            } else if is_mirror && let Some(read) = debt.reads.pop_front() {
                scope.out.order(read, Order::Withdraw);
            }
        }
        self.drop_settled();
    }

    /// Gives up the chosen reads.
    pub fn fall_back(&mut self, chosen: impl Fn(Ioa, Ticket) -> bool, scope: &mut Scope) {
        for (&mirror, debt) in &mut self.debts {
            let (failed, rest): (VecDeque<_>, _) =
                debt.reads.iter().partition(|&&it| chosen(mirror, it));
            debt.reads = rest;
            failed.iter().for_each(|&read| scope.out.order(read, Order::Withdraw));
            if !failed.is_empty() {
                debt.fallback = Fallback::NextInterrogation;
                self.needs_interrogation = true;
            }
        }
        self.drop_settled();
    }

    /// Without a value that the outstation vouches for, silence is the true answer.
    pub fn forget(&mut self, scope: &mut Scope) {
        self.fall_back(|_, _| true, scope);
        *self = Self::default();
    }

    fn drop_settled(&mut self) {
        self.debts.retain(|_, debt| debt.fallback != Fallback::None || !debt.reads.is_empty());
    }
}

/// Sends what the image has, as an event.
pub fn send(mirror: Ioa, Scope { image, context, out, .. }: &mut Scope) {
    let key = image.points.keys_at(mirror).find(|&key| image.points.is_fresh(key));
    if let Some(change) = key.and_then(|key| Some((key, image.points.unblocked(key)?))) {
        image.publish_events(&[change], Cause::SPONTANEOUS, context, out);
    }
}
