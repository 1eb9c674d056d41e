//! Relays file transfers between an outstation and one group at a time.

use std::time::{Duration, Instant};

use super::convert;
use crate::asdu::{Asdu, Cause, Cp56, TypeId};
use crate::gateway::control::timing;
use crate::gateway::message::{
    DroppedFile, FileQueue, GroupId, Output, Refusal, Request, Sent, Ticket, file,
};
use crate::gateway::source::interface::Scope;
use crate::iec101::Awaited;
use crate::settings::OutstationSettings;

const MAX_SILENCE: Duration = Duration::from_secs(60);

/// A group's claim on the station's transfers, or on its directory.
struct Claim {
    /// The group's latest message.
    request: Request,
    until: Instant,
    group_has_left: bool,
}

#[derive(Default)]
pub struct Files {
    transfer: Option<Claim>,
    awaits_file_ready: bool,
    /// The previous transfer was, so the outstation may still hold segments of it.
    was_aborted: bool,
    /// The master's last message in the previous transfer, which the outstation may yet refuse.
    ended: Option<Request>,
    /// Gets the answer however late it comes, unless another group has called since.
    directory: Option<Claim>,
    /// As the outstation has got it.
    directory_call: Option<Asdu>,
    waiting: FileQueue,
    /// The link holds one message at a time, so none expires behind the rest of its section.
    on_link: Option<(Ticket, Asdu)>,
    /// The transfer's time is up, and the link is finding out whether the outstation has more.
    last_call: Option<Ticket>,
}

impl Claim {
    fn new(request: &Request, until: Instant) -> Self {
        Self { request: request.clone(), until, group_has_left: false }
    }
}

fn relay(request: &Request, mut asdu: Asdu, is_of_transfer: bool, scope: &mut Scope) {
    asdu.originator = request.asdu.originator;
    let if_dropped = if is_of_transfer {
        DroppedFile::OfTransfer
    } else {
        DroppedFile::Other(request.peer.clone())
    };
    scope.out.push(Output::File { asker: request.asker, asdu, if_dropped });
}

impl Files {
    pub fn handle_request(
        &mut self,
        request: &Request,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) -> Result<(), Refusal> {
        let (asdu, now) = (&request.asdu, scope.now());
        let parts = downward(asdu, request, settings, scope)?;
        scope.image.check_online()?;
        let is_directory = file::is_directory_call(asdu);
        let claim = if is_directory { &self.directory } else { &self.transfer };
        if claim.as_ref().is_some_and(|Claim { request: owner, until, group_has_left }| {
            let stands = !is_directory || now < *until;
            owner.asker.group != request.asker.group && stands && !group_has_left
        }) {
            return Err(Refusal::Field("another group is using the station's files".into()));
        }
        if is_directory {
            let call = parts.first().cloned();
            self.waiting.push(parts).then_some(()).ok_or(Refusal::Busy)?;
            self.directory_call = call;
            self.directory = Some(Claim::new(request, timing::answer_by(scope.context)));
            return Ok(());
        }
        if self
            .transfer
            .as_ref()
            .is_none_or(|claim| claim.request.asker.group != request.asker.group)
        {
            if !file::may_start_transfer(asdu) {
                return self.handle_stray(request, scope);
            }
            self.abort("its group has no connection left", settings, scope);
            request.info("file transfer started");
        }
        let ends = file::ends_transfer(asdu);
        if ends {
            self.waiting.retain(|asdu| asdu.type_id != TypeId::SEGMENT);
        }
        self.transfer = Some(Claim::new(request, now + MAX_SILENCE));
        self.awaits_file_ready = file::asks_for_file_ready(asdu);
        if !self.waiting.push(parts) {
            self.abort("over 2 MiB wait for the line; send smaller sections", settings, scope);
        } else if ends {
            self.end(asdu);
        }
        Ok(())
    }

    /// The rest of an aborted section is not worth an answer and a log line for each segment.
    fn handle_stray(&self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let was_sending = |last: &Request| {
            last.asker.group == request.asker.group && !file::only_fetches(&last.asdu)
        };
        if request.asdu.type_id == TypeId::SEGMENT && self.ended.as_ref().is_some_and(was_sending) {
            scope.warn(format_args!("dropped a segment of a transfer that has ended"));
            return Ok(());
        }
        Err(Refusal::Field("the group has no file transfer running".into()))
    }

    /// Whether the outstation sends it unasked, so that it is for everyone.
    pub fn is_announcement(&self, asdu: &Asdu) -> bool {
        let is_offer = asdu.type_id == TypeId::FILE_READY && !file::ends_transfer(asdu);
        (asdu.type_id == TypeId::DIRECTORY && asdu.cause == Cause::SPONTANEOUS)
            || (is_offer && !self.awaits_file_ready)
    }

    fn answers_directory_call(&self, said: &Asdu) -> bool {
        // A mirror with cause 44 to 47 no longer shows which kind of call it was.
        let refuses = |call: &Asdu| {
            file::is_refusal(said) && said.type_id == call.type_id && said.first() == call.first()
        };
        said.type_id == TypeId::DIRECTORY || self.directory_call.as_ref().is_some_and(refuses)
    }

    pub fn is_for_old_master(&self, said: &Asdu) -> bool {
        let directory = self.directory.as_ref().filter(|_| self.answers_directory_call(said));
        let claim = directory.or(self.transfer.as_ref());
        let request = claim.map(|claim| &claim.request).or(self.ended.as_ref());
        !self.is_announcement(said) && request.is_some_and(|request| request.is_verbatim)
    }

    /// Takes what the outstation has `said`, and the same in the terms of the master that it is for.
    pub fn handle_asdu(&mut self, said: &Asdu, mut asdu: Asdu, scope: &mut Scope) {
        let refused = file::is_refusal(&asdu);
        let is_directory = asdu.type_id == TypeId::DIRECTORY;
        if self.is_announcement(&asdu) {
            asdu.originator = 0;
            return scope.out.event(asdu);
        }
        let is_for_directory = self.answers_directory_call(said);
        if let Some(claim) = self.directory.as_mut().filter(|_| is_for_directory) {
            let is_last = refused || file::ends_directory(&asdu);
            claim.until = if is_last { scope.now() } else { timing::answer_by(scope.context) };
            return relay(&claim.request, asdu, false, scope);
        }
        let Some(claim) = &mut self.transfer else {
            return match self.ended.as_ref().filter(|_| file::ends_transfer(&asdu)) {
                Some(request) => relay(request, asdu, false, scope),
                None => {
                    let type_id = asdu.type_id;
                    scope.warn(format_args!("dropped {type_id}: no file transfer is running"))
                }
            };
        };
        let is_of_a_section = matches!(asdu.type_id, TypeId::SEGMENT | TypeId::LAST_SECTION);
        let is_stale = self.was_aborted && self.awaits_file_ready && is_of_a_section;
        if is_stale && !file::ends_transfer(&asdu) {
            return scope.warn(format_args!("dropped the rest of a section that was given up"));
        }
        if asdu.type_id == TypeId::QUERY_LOG && claim.request.asdu.type_id == asdu.type_id {
            // The range goes back in the master's own time zone.
            let query = claim.request.asdu.first();
            asdu = asdu.header_as(asdu.type_id).with(query.ioa, query.data);
        }
        claim.until = scope.now() + MAX_SILENCE;
        self.awaits_file_ready &= is_directory;
        relay(&claim.request, asdu.clone(), true, scope);
        if file::ends_transfer(&asdu) {
            self.drop_waiting();
            self.end(&asdu);
        }
    }

    pub fn handle_dropped(
        &mut self,
        dropped: DroppedFile,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) {
        if let DroppedFile::Other(peer) = dropped {
            return scope.warn(format_args!("dropped a file message that {peer} does not take"));
        }
        // If the message was its last, the transfer has ended for the outstation alone.
        if self.transfer.is_none() {
            self.transfer = self.ended.as_ref().map(|request| Claim::new(request, scope.now()));
        }
        self.abort("over 2 MiB wait for the master", settings, scope);
    }

    pub fn handle_fetched(&mut self, group: GroupId, now: Instant) {
        if let Some(claim) = self.transfer.as_mut().filter(|it| it.request.asker.group == group) {
            claim.until = now + MAX_SILENCE;
        }
    }

    /// It may finish fetching, but an upload would only block the others.
    pub fn handle_read_only(
        &mut self,
        group: GroupId,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) {
        let last = self.transfer.as_ref().map(|claim| &claim.request);
        if last.is_some_and(|it| it.asker.group == group && !file::only_fetches(&it.asdu)) {
            self.abort("its master has become read-only", settings, scope);
        }
    }

    pub fn handle_group_left(&mut self, group: GroupId) {
        for claim in self.transfer.iter_mut().chain(&mut self.directory) {
            claim.group_has_left |= claim.request.asker.group == group;
        }
    }

    fn end(&mut self, last: &Asdu) {
        self.was_aborted = false;
        self.awaits_file_ready = false;
        self.ended = self.transfer.take().map(|claim| claim.request);
        if let Some(request) = &self.ended {
            request.info(format_args!("file transfer ended with {last}"));
        }
    }

    fn drop_waiting(&mut self) {
        self.waiting.retain(file::is_directory_call);
        self.on_link = None;
    }

    /// Ends the transfer, if there is one, and tells both sides.
    pub fn abort(&mut self, why: &str, settings: &OutstationSettings, scope: &mut Scope) {
        let Some(Claim { request, .. }) = self.transfer.take() else { return };
        request.warn(format_args!("file transfer aborted: {why}"));
        let (for_master, for_outstation) = file::aborts(&request.asdu);
        scope.out.push(Output::DropFile(request.asker.group));
        scope.out.reply(&request, for_master);
        self.drop_waiting();
        let parts = downward(&for_outstation, &request, settings, scope);
        _ = self.waiting.push(parts.unwrap_or_default());
        self.ended = Some(request);
        self.was_aborted = true;
        self.awaits_file_ready = false;
    }

    pub fn handle_offline(&mut self, settings: &OutstationSettings, scope: &mut Scope) {
        self.abort("the station went offline", settings, scope);
        if let Some(claim) = self.directory.take().filter(|claim| scope.now() < claim.until) {
            scope.out.refuse(&claim.request, &Refusal::Offline);
        }
        self.waiting = FileQueue::default();
        self.on_link = None;
        self.last_call = None;
    }

    pub fn handle_sent(
        &mut self,
        ticket: Ticket,
        sent: &Sent,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) {
        let Some((_, asdu)) = self.on_link.take_if(|(own, _)| *own == ticket) else { return };
        match sent {
            Sent::Failed { why: refusal, .. } if file::is_directory_call(&asdu) => {
                if let Some(claim) = self.directory.take() {
                    scope.out.refuse(&claim.request, refusal);
                }
            }
            Sent::Failed { why: refusal, .. } => self.abort(&refusal.to_string(), settings, scope),
            _ if file::is_directory_call(&asdu) => {}
            _ => {
                if let Some(claim) = &mut self.transfer {
                    claim.until = scope.now() + MAX_SILENCE;
                }
            }
        }
    }

    pub fn handle_silent(
        &mut self,
        ticket: Ticket,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) {
        let has_stood_still =
            self.transfer.as_ref().is_some_and(|claim| claim.until <= scope.now());
        if self.last_call.take_if(|own| *own == ticket).is_some() && has_stood_still {
            self.abort("nothing moved for 60 s", settings, scope);
        }
    }

    /// Ends a transfer that is given up, and returns the next message for the link.
    pub fn poll(
        &mut self,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) -> Option<(Ticket, Asdu)> {
        if let Some(Claim { until, group_has_left, .. }) = self.transfer {
            if group_has_left {
                self.abort("the group has no connection left", settings, scope);
            } else if until <= scope.now() && self.last_call.is_none() {
                let ticket = *self.last_call.insert(scope.ticket());
                scope.await_answer(ticket, Awaited::Answer, Duration::ZERO);
            }
        }
        if self.on_link.is_some() {
            return None;
        }
        let asdu = self.waiting.pop()?;
        let ticket = scope.ticket();
        self.on_link = Some((ticket, asdu.clone()));
        Some((ticket, asdu))
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.transfer.as_ref().filter(|_| self.last_call.is_none()).map(|claim| claim.until)
    }
}

/// A message of the master of `request`, as the outstation takes it.
fn downward(
    asdu: &Asdu,
    request: &Request,
    outstation: &OutstationSettings,
    scope: &Scope,
) -> Result<Vec<Asdu>, Refusal> {
    let mut asdu = asdu.clone();
    if asdu.type_id == TypeId::QUERY_LOG && !request.is_verbatim {
        let object = asdu.first();
        let mut data = object.data.to_vec();
        // Zeros leave that end of the range open.
        for tag in data.as_rchunks_mut().1.iter_mut().filter(|tag| **tag != [0; 7]) {
            *tag = Cp56(*tag)
                .convert(&scope.context.settings.time_zone, &scope.image.settings.time_zone)
                .0;
        }
        asdu = asdu.header_as(TypeId::QUERY_LOG).with(object.ioa, &data);
    }
    let parts = file::cut(asdu, outstation.sizes, outstation.max_asdu);
    let convert = if request.is_verbatim { convert::for_the_line } else { convert::downward };
    parts.iter().map(|part| convert(part, outstation)).collect()
}
