//! The gateway's own counter interrogation: on the clock, a freeze and then a read, whose readings
//! go to every group as type 37.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tracing::warn;

use super::interrogations::Interrogations;
use crate::asdu::{Asdu, Cause, Cp56, Ioa, TypeId};
use crate::gateway::image::MAX_LEARNED_POINTS;
use crate::gateway::message::Refusal;
use crate::gateway::source::beat::{Beat, PUNCTUAL};
use crate::gateway::source::interface::Scope;
use crate::settings::OutstationSettings;

/// Qualifiers, for all groups.
const READ: u8 = 0x05;
const FREEZE: u8 = 0x45;
const CONCERN: &str = "counters";

struct Round {
    /// Of the request that is with the outstation's interrogations.
    qualifier: u8,
    began: Instant,
    tag: Cp56,
    /// Its first request has gone on the wire, so readings from now on are of this period.
    has_left: bool,
    /// By the outstation's IOAs: the counts that it has given in answer, and its last time-tagged events.
    /// Some outstations send a reading after the freeze, and again when asked.
    given: BTreeMap<Ioa, Option<[u8; 4]>>,
    events: BTreeMap<Ioa, Vec<u8>>,
}

#[derive(Default)]
pub struct Counters {
    beat: Option<(Duration, Beat)>,
    /// A round that is due, while the outstation may hold the rest of an earlier read.
    waiting: Option<Round>,
    round: Option<Round>,
    /// The outstation has been interrogated since it came online.
    has_no_leftovers: bool,
}

impl Counters {
    /// Follows every input. `queue` has the outstation's counter interrogations.
    pub fn proceed(
        &mut self,
        queue: &mut Interrogations,
        settings: &OutstationSettings,
        scope: &mut Scope,
    ) -> Option<Instant> {
        if let Some(outcome) = queue.take_own_outcome() {
            self.handle_end(outcome, queue, scope);
        }
        let Some(period) = settings.counters_every else {
            self.waiting = None;
            self.beat.take().inspect(|_| scope.image.concerns.clear(CONCERN));
            return None;
        };
        self.beat.take_if(|(was, _)| *was != period);
        let (due, next) =
            self.beat.get_or_insert((period, Beat::default())).1.poll(period, scope.context);
        match due.filter(|_| scope.image.is_online() && !scope.context.is_stopping) {
            None => {}
            Some(_) if self.waiting.is_some() => {
                complain("its interrogation has not ended", "wait for its turn on the line", scope);
            }
            Some(_) if self.round.is_some() => {
                let remedy = "raise `iec101.counters_every`, or the line's speed";
                complain("the last ones are still being read", remedy, scope);
            }
            Some(tag) => {
                let qualifier = if settings.freezes_counters { FREEZE } else { READ };
                let (began, (given, events)) = (scope.now(), Default::default());
                self.waiting =
                    Some(Round { qualifier, began, tag, has_left: false, given, events });
            }
        }
        self.has_no_leftovers |= scope.image.is_online() && !scope.image.is_gathering();
        if let Some(round) = self.waiting.take_if(|_| self.has_no_leftovers) {
            queue.push_own_next(request(round.qualifier, scope), scope);
            self.round = Some(round);
        }
        Some(next)
    }

    fn handle_end(
        &mut self,
        outcome: Result<(), Refusal>,
        queue: &mut Interrogations,
        scope: &mut Scope,
    ) {
        let Some(round) = self.round.take() else { return };
        match outcome {
            _ if !scope.image.is_online() => {}
            // A read without its freeze would give an earlier period's counts.
            Ok(()) if round.qualifier == FREEZE => {
                self.round = Some(Round { qualifier: READ, ..round });
                queue.push_own_next(request(READ, scope), scope);
            }
            // A late freeze is better than none, and carries its real time.
            Err(Refusal::NotSent) if round.qualifier == FREEZE => {
                self.round = Some(round);
                queue.push_own_next(request(FREEZE, scope), scope);
            }
            Err(why) if round.qualifier == FREEZE => {
                let remedy = "if it cannot freeze, and gives running counts, set `iec101.freeze_counters: false`";
                complain(&format!("the freeze failed: {why}"), remedy, scope);
            }
            Err(why) if round.given.is_empty() => {
                let remedy = "if it has no counters, remove `iec101.counters_every`";
                complain(&format!("the read failed: {why}"), remedy, scope);
            }
            Err(why) => scope.warn(format_args!("its counters may not all have been read: {why}")),
            Ok(()) => scope.image.concerns.clear(CONCERN),
        }
    }

    pub fn is_busy(&self) -> bool {
        self.round.is_some()
    }

    pub fn break_off(&mut self, why: &Refusal, scope: &mut Scope) {
        self.has_no_leftovers = false;
        if self.round.take().or(self.waiting.take()).is_some() {
            // The station's throttle could hold it back until the process has ended.
            let name = &scope.image.settings.name;
            warn!("station {name}: a period's counter readings may be missing: {why}");
        }
    }

    /// One of the gateway's own requests goes on the wire.
    pub fn handle_leaving(&mut self, scope: &Scope) {
        if let Some(round) = self.round.as_mut().filter(|round| !round.has_left) {
            round.has_left = true;
            if scope.now() >= round.began + PUNCTUAL {
                round.tag = scope.context.tag();
            }
        }
    }

    /// Whether readings that come now are for the gateway's own interrogation.
    pub fn claims(&self, readings: &Asdu) -> bool {
        let Some(round) = self.round.as_ref().filter(|round| round.has_left) else { return false };
        // Some outstations answer the read of all counters with the causes of their groups.
        let is_of_a_group =
            readings.cause > Cause::COUNTERS_INTERROGATED && readings.cause.is_interrogated();
        readings.cause == Cause::COUNTERS_INTERROGATED || (is_of_a_group && round.qualifier == READ)
    }

    /// What the outstation sends of its own accord may be of any period, and goes up as it is.
    pub fn note_events(&mut self, said: &Asdu) {
        let round = self.round.as_mut().filter(|it| it.events.len() < MAX_LEARNED_POINTS);
        if let Some(round) = round.filter(|_| said.type_id.tag().is_some()) {
            round.events.extend(said.objects().map(|it| (it.ioa, it.data.to_vec())));
        }
    }

    /// Those of the claimed readings that are new, as events. An outstation's own time tag stays.
    pub fn events(&mut self, readings: &Asdu, said: &Asdu) -> Option<(Asdu, Vec<usize>)> {
        let Round { tag, given, events: told, .. } = self.round.as_mut()?;
        let is_timed = readings.type_id.tag().is_some();
        let mut events =
            Asdu::new(TypeId::TIMED_COUNTER, Cause::SPONTANEOUS, readings.common_address);
        events.test = readings.test;
        let mut positions = Vec::new();
        for (position, (object, own)) in readings.objects().zip(said.objects()).enumerate() {
            let count = own.data.first_chunk().copied();
            let is_new =
                given.len() >= MAX_LEARNED_POINTS || given.insert(own.ioa, count) != Some(count);
            if is_new && told.get(&own.ioa).is_none_or(|told| told != own.data) {
                events
                    .push(object.ioa, &[object.data, if is_timed { &[] } else { &tag.0 }].concat());
                positions.push(position);
            }
        }
        (!positions.is_empty()).then_some((events, positions))
    }
}

fn request(qualifier: u8, scope: &Scope) -> Asdu {
    let header = Asdu::new(TypeId::COUNTER_INTERROGATION, Cause::ACTIVATION, scope.address());
    header.with(Ioa::NONE, &[qualifier])
}

fn complain(why: &str, remedy: &str, scope: &mut Scope) {
    let cause = format!("a period's counter readings are missing: {why}");
    scope.warn(format_args!("{cause}; {remedy}"));
    scope.image.concerns.raise(CONCERN, cause, remedy, scope.context.now.instant);
}
