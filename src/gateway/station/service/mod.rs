//! The service objects of a station that dials out: its status, its bytes, and who may reach it.
//!
//! They are the gateway's own, so they stay good and writable while the station is offline.

mod status;
mod store;
mod traffic;

use std::time::Instant;

pub use self::status::DialPolicy;
use self::status::{OPEN, POLICY, RESTARTED, UNSYNCHRONISED};
pub use self::traffic::BearerEvent;
use self::traffic::Traffic;
use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Ioa, Role, TypeId};
use crate::gateway::control;
use crate::gateway::message::{Output, Refusal, Request, WHOLE_STATION};
use crate::gateway::source::Scope;
use crate::settings::ServiceSettings;
use crate::util::deadlines::earliest;

const STATUS: Ioa = Ioa(1);
const SENT: Ioa = Ioa(2);
const RECEIVED: Ioa = Ioa(3);
const ACCESS: Ioa = Ioa(4);
const TIMED_BITSTRING: TypeId = TypeId(33);

#[derive(Default)]
pub struct Service {
    /// What a master has written to object 1.
    pub policy: Option<u32>,
    pub default_policy: u32,
    alarms: u32,
    /// Until the first station interrogation.
    restarted: bool,
    pub traffic: Traffic,
    pub access: u32,
    /// Each object as the masters see it, with the time at which it took that value.
    reported: [Option<(u32, Cp56)>; 4],
    /// The first status waits for a timeout, by which the groups have been added.
    announce_at: Option<Instant>,
    stored: [(u32, i64); 4],
    save_at: Option<Instant>,
    /// Writes that are being stored. Their effect is not reported before their confirmation.
    unconfirmed: usize,
}

impl Service {
    pub fn new(scope: &Scope) -> Self {
        let mut service =
            Self { restarted: true, announce_at: Some(scope.now()), ..Self::default() };
        service.restore(scope);
        service
    }

    /// `None` for a request that is left to the station's source.
    pub fn handle_request(
        &mut self,
        request: &Request,
        scope: &mut Scope,
    ) -> Option<Result<(), Refusal>> {
        let asdu = &request.asdu;
        let ioa = asdu.first().ioa;
        if (asdu.type_id, asdu.cause) == (TypeId::INTERROGATION, Cause::ACTIVATION)
            && asdu.qualifier() == WHOLE_STATION
            && self.restarted
        {
            // Before the answer is queued, so that its termination is the last of the exchange.
            self.handle_timeout(scope);
            self.restarted = false;
            self.refresh(scope);
        }
        if !ServiceSettings::reserves(ioa) {
            return None;
        }
        Some(match (asdu.type_id.family(), asdu.type_id.role()) {
            (TypeId::READ, _) => {
                scope.out.reply(request, self.objects([ioa], Cause::REQUEST, scope.address()));
                Ok(())
            }
            (TypeId::BITSTRING_COMMAND, _) => self.write(request, scope).map(|()| {
                self.traffic.catch_up(scope);
                self.save(scope);
                self.unconfirmed += 1;
                scope.out.push(Output::AwaitSaves);
                scope.out.confirm(request);
                scope.out.push(Output::Resume(Box::new(request.clone())));
            }),
            (_, Role::Command | Role::Parameter) => Err(Refusal::UnknownObject),
            _ => return None,
        })
    }

    /// A write has been stored and confirmed. Its effect and its termination follow.
    pub fn handle_stored(&mut self, request: &Request, scope: &mut Scope) {
        self.unconfirmed = self.unconfirmed.saturating_sub(1);
        self.refresh(scope);
        if request.asdu.cause == Cause::ACTIVATION {
            scope.out.reply(request, request.asdu.reply(Cause::TERMINATION));
        }
    }

    fn write(&mut self, request: &Request, scope: &Scope) -> Result<(), Refusal> {
        let asdu = &request.asdu;
        let object = asdu.first();
        let value = u32::from_le_bytes(*object.data.first_chunk().ok_or(Refusal::OutOfRange)?);
        let [sent, received] = &mut self.traffic.counts;
        let count = match object.ioa {
            SENT => Some(sent),
            RECEIVED => Some(received),
            _ => None,
        };
        if asdu.test {
            return Err(Refusal::Test);
        }
        if asdu.cause == Cause::DEACTIVATION {
            let cancelled = count.and_then(|count| count.zero_at.take());
            return cancelled.map(drop).ok_or(Refusal::NothingToCancel);
        }
        let timed = asdu.type_id.tag().is_some();
        let moment = if timed {
            control::time_in(asdu, &scope.context.settings.time_zone)?
        } else {
            scope.context.time()
        };
        match control::check_command(asdu, scope.context) {
            Err(Refusal::Age(_)) if count.is_some() && moment > scope.context.time() => {}
            checked => checked?,
        }
        match count {
            Some(count) => count.zero_at = Some(moment),
            None if object.ioa == STATUS => self.policy = Some(value & POLICY),
            None => self.access = value,
        }
        Ok(())
    }

    pub fn handle_timeout(&mut self, scope: &mut Scope) {
        if self.announce_at.is_some() {
            self.refresh(scope);
            self.announce_at = None;
            scope.out.event(self.objects([STATUS], Cause::SPONTANEOUS, scope.address()));
        }
    }

    /// Reports what has changed, and returns the next deadline.
    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        self.refresh(scope);
        self.save_when_due(scope);
        let unsynchronised_at = scope.context.read_clock().expiry.filter(|&at| at > scope.now());
        earliest([
            self.announce_at,
            self.save_at,
            self.traffic.next_deadline(scope),
            unsynchronised_at,
        ])
    }

    fn status(&self, scope: &Scope) -> u32 {
        let own = [
            (RESTARTED, self.restarted),
            (UNSYNCHRONISED, !scope.context.read_clock().is_trusted),
            (OPEN, scope.image.settings.test_mode || self.access != 0),
        ];
        let others = self.policy.unwrap_or(self.default_policy) | self.alarms;
        own.iter().filter(|(_, on)| *on).fold(others, |bits, (bit, _)| bits | bit)
    }

    fn refresh(&mut self, scope: &mut Scope) {
        let Some(settings) = &scope.image.settings.service else { return };
        self.alarms = status::alarms(settings, &scope.image.points, self.alarms);
        self.traffic.catch_up(scope);
        let [sent, received] = self.traffic.counts.map(|count| count.reported);
        let values = [self.status(scope), sent, received, self.access];
        let before = self.reported.map(|reported| reported.map(|(value, _)| value));
        let is_unchanged = before == values.map(Some) || self.unconfirmed > 0;
        if is_unchanged && scope.image.points.service.is_some() {
            return;
        }
        for (reported, value) in self.reported.iter_mut().zip(values) {
            *reported = reported
                .filter(|reported| reported.0 == value)
                .or_else(|| Some((value, scope.context.tag())));
        }
        let all =
            self.objects([STATUS, SENT, RECEIVED, ACCESS], Cause::INTERROGATED, scope.address());
        scope.image.points.service = Some(Box::new(all));

        let changed = |index: usize| before[index].map_or(0, |before| before ^ values[index]);
        if changed(3) != 0 {
            scope.out.event(self.objects([ACCESS], Cause::SPONTANEOUS, scope.address()));
        }
        if changed(0) != 0 && self.announce_at.is_none() {
            let event = self.objects([STATUS], Cause::SPONTANEOUS, scope.address());
            scope.out.push(Output::Event {
                asdu: event,
                is_urgent: changed(0) & !POLICY != 0,
                said: None,
            });
        }
    }

    fn objects<const N: usize>(
        &self,
        ioas: [Ioa; N],
        cause: Cause,
        station: CommonAddress,
    ) -> Asdu {
        let mut asdu = Asdu::new(TIMED_BITSTRING, cause, station);
        for ioa in ioas {
            if let Some((value, tag)) = self.reported[ioa.0 as usize - 1] {
                asdu.push(ioa, &[&value.to_le_bytes()[..], &[0], &tag.0].concat());
            }
        }
        asdu
    }
}
