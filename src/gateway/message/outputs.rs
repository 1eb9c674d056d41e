//! All that a station can cause. It only lists them, and the facade routes them in that order.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;

use super::field::{Order, Ticket};
use super::refusal::Refusal;
use super::request::{Asker, GroupId, Peer, Request, is_select};
use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, TypeId};
use crate::modbus::Write;
use crate::settings::StationId;

#[derive(Clone)]
pub enum DroppedFile {
    OfTransfer,
    /// A directory or a late answer, for this master.
    Other(Peer),
}

/// What becomes of an ASDU that old masters get as the outstation sent it.
pub enum Verbatim {
    /// For the journal. Its oldest event happened then, by the system clock.
    Event(Timestamp),
    /// Only the newest matters.
    Value,
    Answer(Asker),
}

/// `is_urgent`: a group that the gateway dials is called for it.
pub enum Output {
    /// For the journal and every group, however long it takes.
    Event {
        asdu: Asdu,
        is_urgent: bool,
        /// The outstation's ASDU that it was made from.
        said: Option<Asdu>,
    },
    /// An ASDU in the line's own sizes, to be kept until the settings fit, and when it arrived.
    Keep(Vec<u8>, Timestamp),
    /// The last word on points that have left the image. Every group gets it, however late.
    Farewell(Asdu),
    /// For every group that keeps up; the others get the newest value later.
    Change {
        asdu: Asdu,
        is_urgent: bool,
    },
    Verbatim(Verbatim, Asdu),
    Initialisation(Asdu),
    Reply(Asker, Asdu),
    /// The image, as the group's window opens, and the termination of `request`.
    Interrogated {
        asker: Asker,
        request: Asdu,
        is_whole: bool,
    },
    /// If the group has no room for the message, the station gets `if_dropped` back.
    File {
        asker: Asker,
        asdu: Asdu,
        if_dropped: DroppedFile,
    },
    /// What the group has not been sent of the station's file transfer.
    DropFile(GroupId),
    /// What the group has not been sent of the station's events.
    DropEvents(GroupId),
    Order(Ticket, Order),
    /// Replaces what the station last stored of this kind.
    Save(&'static str, Vec<u8>),
    /// The replies that follow, to this input, wait until the saves before it are on the disk.
    AwaitSaves,
    /// The service objects get the request back when the saves before it are on the disk.
    Resume(Box<Request>),
    /// The station is told when the off-write is stored, and when the pulse has ended.
    Pulse {
        ticket: Ticket,
        ioa: Ioa,
        length: Duration,
        off: Write,
    },
    /// An output that an earlier release has left on.
    LeftOn(Ioa, Write),
}

#[derive(Default)]
pub struct Outputs {
    waiting: VecDeque<Output>,
    tickets: u64,
}

impl Outputs {
    pub fn push(&mut self, output: Output) {
        self.waiting.push_back(output);
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.waiting.pop_front()
    }

    pub fn take_all(&mut self) -> VecDeque<Output> {
        std::mem::take(&mut self.waiting)
    }

    pub fn ticket(&mut self, station: StationId) -> Ticket {
        self.tickets += 1;
        Ticket::new(station, self.tickets)
    }

    pub fn order(&mut self, ticket: Ticket, order: Order) {
        self.push(Output::Order(ticket, order));
    }

    pub fn save(&mut self, kind: &'static str, content: Vec<u8>) {
        self.push(Output::Save(kind, content));
    }

    /// For a setting that a master has made. Call it before the confirmation.
    pub fn save_first(&mut self, kind: &'static str, content: Vec<u8>) {
        self.save(kind, content);
        self.push(Output::AwaitSaves);
    }

    pub fn event(&mut self, asdu: Asdu) {
        self.relay_event(asdu, None);
    }

    pub fn relay_event(&mut self, asdu: Asdu, said: Option<Asdu>) {
        self.push(Output::Event { is_urgent: !asdu.cause.is_repeated(), asdu, said });
    }

    pub fn change(&mut self, asdu: Asdu) {
        self.push(Output::Change { is_urgent: !asdu.cause.is_repeated(), asdu });
    }

    pub fn reply(&mut self, request: &Request, mut asdu: Asdu) {
        // An old master gets the outstation's own data instead, and none of the gateway's.
        if request.is_verbatim && asdu.cause.is_interrogated() {
            return;
        }
        asdu.originator = request.asdu.originator;
        asdu.test |= request.is_rehearsed;
        self.push(Output::Reply(request.asker, asdu));
    }

    pub fn confirm(&mut self, request: &Request) {
        self.confirm_with(request, request.asdu.reply(request.asdu.cause.confirmation()));
    }

    pub fn confirm_with(&mut self, request: &Request, confirmation: Asdu) {
        if request.is_audited() {
            request.info("confirmed");
        }
        self.reply(request, confirmation);
    }

    /// Answers a command of a dry run as if it had been carried out.
    pub fn rehearse(&mut self, request: &Request) {
        self.confirm(request);
        if request.asdu.cause == Cause::ACTIVATION && !is_select(&request.asdu) {
            self.reply(request, request.asdu.reply(Cause::TERMINATION));
        }
    }

    pub fn refuse(&mut self, request: &Request, refusal: &Refusal) {
        self.refuse_with(request, refusal, &request.asdu);
    }

    pub fn refuse_with(&mut self, request: &Request, refusal: &Refusal, mirror: &Asdu) {
        request.warn(format_args!("refused: {refusal}"));
        self.reply(request, mirror.refusal(refusal.cause(&request.asdu)));
    }
}

pub fn end_of_initialisation(station: CommonAddress, reason: u8) -> Asdu {
    Asdu::new(TypeId::END_OF_INITIALISATION, Cause::INITIALISED, station).with(Ioa::NONE, &[reason])
}
