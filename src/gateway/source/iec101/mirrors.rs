//! Mirrors that a master waits for, as the confirmation of its command.
//!
//! The outstation is asked to read the point. Whatever it next says of it is the mirror, and the
//! image stands in for one that cannot read.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::asdu::{Asdu, Cause, Ioa};
use crate::gateway::message::{Order, Ticket};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;

const WAIT_FOR_READING: Duration = Duration::from_secs(1);

struct Debt {
    /// How many commands have been answered.
    count: u8,
    read: Ticket,
}

/// By the mirror's IOA, as masters have it.
#[derive(Default)]
pub struct Mirrors(BTreeMap<Ioa, Debt>);

impl Mirrors {
    /// Returns the ticket for a read, unless one is on its way.
    pub fn owe(&mut self, mirror: Ioa, scope: &mut Scope) -> Option<Ticket> {
        let debt = self.0.entry(mirror).or_insert_with(|| Debt { count: 0, read: scope.ticket() });
        debt.count = debt.count.saturating_add(1);
        (debt.count == 1).then_some(debt.read)
    }

    pub fn is_owed(&self, mirror: Ioa) -> bool {
        self.0.contains_key(&mirror)
    }

    pub fn handle_acknowledged(&self, ticket: Ticket, scope: &mut Scope) {
        if self.0.values().any(|debt| debt.read == ticket) {
            scope.await_answer(ticket, Awaited::Unlikely, WAIT_FOR_READING);
        }
    }

    /// The image has the data. If that went up as events, each is a mirror itself.
    pub fn handle_data(&mut self, data: &Asdu, went_up_as_events: bool, scope: &mut Scope) {
        for object in data.objects() {
            if let Some(debt) = self.0.remove(&object.ioa) {
                settle(
                    object.ioa,
                    Debt { count: debt.count - u8::from(went_up_as_events), ..debt },
                    scope,
                );
            }
        }
    }

    /// Gives up the chosen reads, and sends what the image has.
    pub fn fall_back(&mut self, chosen: impl Fn(Ioa, Ticket) -> bool, scope: &mut Scope) {
        for (mirror, debt) in self.0.extract_if(.., |&mirror, debt| chosen(mirror, debt.read)) {
            settle(mirror, debt, scope);
        }
    }
}

fn settle(mirror: Ioa, Debt { count, read }: Debt, scope: &mut Scope) {
    let Scope { image, context, out, .. } = scope;
    out.order(read, Order::Withdraw);
    // Without a value that the outstation vouches for, silence is the true answer.
    let key = image.points.keys_at(mirror).find(|&key| image.points.is_fresh(key));
    if let Some((key, value)) = key.and_then(|key| Some((key, image.points.unblocked(key)?))) {
        for _ in 0..count {
            image.publish_events(&[(key, value)], Cause::SPONTANEOUS, context, out);
        }
    }
}
