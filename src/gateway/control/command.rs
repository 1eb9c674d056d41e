//! One request that has gone to the field, and what its master is told of it.

use std::time::Instant;

use super::operation::Operation;
use crate::asdu::{Asdu, Cause, Role};
use crate::gateway::message::{Outputs, Request, Ticket, is_select};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Its pulse's off-write is on its way to the disk.
    Storing,
    /// With the line, and not yet on the wire.
    Queued,
    /// On the wire, or past it.
    Sent,
    /// Confirmed; a termination may follow.
    Running,
    /// The master has been told "no", but the outstation may yet answer.
    Abandoned,
    /// Confirmed too late for the master. Its termination must not be taken for another's.
    RunningUnseen,
}

/// How well an answer fits a command. The better is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// With a rounded setpoint or a rewritten qualifier. "Off" never fits "on".
    Altered,
    Mirror,
}

/// What follows when the outstation has confirmed the gateway's own select.
pub struct Execute {
    pub asdu: Asdu,
    /// It does not leave after this.
    pub expires: Instant,
    /// By a deactivation, or by a reload that has changed the point.
    pub is_cancelled: bool,
}

pub struct Command {
    pub ticket: Ticket,
    pub request: Request,
    /// As an outstation gets it, and answers it.
    pub sent: Asdu,
    pub stage: Stage,
    /// `None` while a 101 link keeps the time.
    pub deadline: Option<Instant>,
    /// Until when its answer is looked for, once it is abandoned.
    pub late_until: Option<Instant>,
    /// When its own time for an answer ends, once the outstation's link has it.
    pub answer_by: Option<Instant>,
    /// An older command has taken a confirmation that may have been this one's, and fitted it so.
    pub lost_confirmation: Option<Fit>,
    /// A forgotten command's answers are known to be mixed with its own, which mirror it.
    pub follows_a_forgotten_one: bool,
    /// The outstation has it in other terms than its master, who gets only its own back.
    pub is_converted: bool,
    /// If this is the gateway's own select.
    pub execute: Option<Execute>,
    /// If the gateway carries it out itself.
    pub operation: Option<Operation>,
}

impl Command {
    pub fn new(ticket: Ticket, request: &Request, sent: Asdu) -> Self {
        Self {
            ticket,
            request: request.clone(),
            sent,
            stage: Stage::Queued,
            answer_by: None,
            deadline: None,
            late_until: None,
            lost_confirmation: None,
            follows_a_forgotten_one: false,
            is_converted: false,
            execute: None,
            operation: None,
        }
    }

    /// Whether its master still waits for a yes or a no.
    pub fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Storing | Stage::Queued | Stage::Sent)
    }

    pub fn is_confirmed(&self) -> bool {
        matches!(self.stage, Stage::Running | Stage::RunningUnseen)
    }

    pub fn may_be_terminated(&self) -> bool {
        self.sent.cause == Cause::ACTIVATION && !is_select(&self.sent)
    }

    /// An outstation's answer under the type, address and time tag that the master used.
    pub fn in_masters_terms(&self, answer: &Asdu) -> Asdu {
        let asked = &self.request.asdu;
        if self.is_converted {
            let mut reply = asked.reply(answer.cause);
            reply.negative = answer.negative;
            return reply;
        }
        let ioa = asked.first().ioa;
        let mut reply = match answer.clone().renumbered(|_| Some(ioa)) {
            Some(same) if same.type_id == asked.type_id && same.type_id.tag().is_none() => same,
            _ => {
                let mut data = asked.first().data.to_vec();
                if asked.type_id.role() == Role::Command {
                    let said = answer.first().untimed(answer.type_id);
                    data.iter_mut().zip(said).for_each(|(octet, said)| *octet = *said);
                }
                answer.header_as(asked.type_id).with(ioa, &data)
            }
        };
        reply.common_address = asked.common_address;
        reply
    }

    /// The outstation's termination for the master, unless that has been told "no".
    pub fn take_termination(&self, termination: &Asdu) -> Option<Asdu> {
        if termination.negative {
            self.request.warn("the outstation terminated it negatively");
        }
        (self.stage == Stage::Running).then(|| self.in_masters_terms(termination))
    }

    /// Gives the gateway's own termination.
    pub fn terminate(&self, outcome: Result<(), &str>, out: &mut Outputs) {
        let request = &self.request;
        match outcome {
            Ok(()) => out.reply(request, request.asdu.reply(Cause::TERMINATION)),
            Err(reason) => {
                request.warn(format_args!("terminated negatively: {reason}"));
                out.reply(request, request.asdu.refusal(Cause::TERMINATION));
            }
        }
    }
}
