//! Read commands. The outstation is asked first; the image stands in for one that cannot read.

use std::time::Duration;

use crate::asdu::{Asdu, Ioa};
use crate::gateway::message::{Order, Refusal, Request, Ticket};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;

const MAX_READS: usize = 64;
const WAIT_FOR_KNOWN_POINT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Reads(Vec<(Request, Ticket)>);

impl Reads {
    /// The caller sends the request under the ticket.
    pub fn open(&mut self, request: &Request, scope: &mut Scope) -> Result<Ticket, Refusal> {
        if self.0.len() >= MAX_READS {
            return Err(Refusal::Busy);
        }
        let ticket = scope.ticket();
        self.0.push((request.clone(), ticket));
        Ok(ticket)
    }

    pub fn handle_acknowledged(&self, ticket: Ticket, scope: &mut Scope) {
        let Some((request, _)) = self.0.iter().find(|read| read.1 == ticket) else { return };
        let known = scope.image.points.find(request.asdu.first().ioa).is_some();
        if known {
            scope.await_answer(ticket, Awaited::Unlikely, WAIT_FOR_KNOWN_POINT);
        } else {
            scope.await_answer(ticket, Awaited::Answer, scope.context.settings.command_timeout);
        }
    }

    pub fn asker_of(&self, ioa: Ioa) -> Option<&Request> {
        self.0.iter().map(|(request, _)| request).find(|it| it.asdu.first().ioa == ioa)
    }

    pub fn handle_data(&mut self, data: &Asdu, scope: &mut Scope) {
        for object in data.objects() {
            let asks_for_it = |read: &mut (Request, _)| read.0.asdu.first().ioa == object.ioa;
            for (request, ticket) in self.0.extract_if(.., asks_for_it) {
                scope.out.order(ticket, Order::Withdraw);
                scope
                    .out
                    .reply(&request, data.header_as(data.type_id).with(object.ioa, object.data));
            }
        }
    }

    /// Ends the chosen reads with the image's value, or else with `refusal`.
    pub fn fall_back(
        &mut self,
        chosen: impl Fn(Ioa, Ticket) -> bool,
        refusal: &Refusal,
        scope: &mut Scope,
    ) {
        for (request, ticket) in
            self.0.extract_if(.., |read| chosen(read.0.asdu.first().ioa, read.1))
        {
            scope.out.order(ticket, Order::Withdraw);
            if scope.image.answer_read(&request, scope.out).is_err() {
                scope.out.refuse(&request, refusal);
            }
        }
    }
}
