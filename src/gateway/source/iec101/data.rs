//! An outstation's process data: into the image, and to whoever is to have it.

use jiff::Timestamp;
use tracing::debug;

use super::deadbands::Verdict;
use super::laps::Reader;
use super::quirks::Quirk;
use super::{Outstation, convert};
use crate::asdu::{Asdu, Cause, Role, TypeId};
use crate::gateway::image::{Key, MAX_LEARNED_POINTS, Told, Update, Value};
use crate::gateway::source::interface::Scope;

impl Outstation {
    /// `asdu` is what was `said`, with the masters' addresses and time tags.
    pub fn handle_data(
        &mut self,
        asdu: Asdu,
        said: Asdu,
        kept_since: Option<Timestamp>,
        scope: &mut Scope,
    ) {
        // The outstation's own threshold is in other units, and is not the one that masters set.
        let type_id = asdu.type_id;
        let asdu = match type_id.role() {
            Role::Parameter => {
                asdu.renumbered(|it| (!self.keeps_parameter(type_id, it)).then_some(it))
            }
            _ => Some(asdu),
        };
        let Some(asdu) = asdu else { return };

        let numbering = &self.settings.numbering;
        let is_counted =
            self.settings.counters_every.is_some() && asdu.type_id.role() == Role::Counter;
        if !(asdu.type_id.is_monitored() && (numbering.has_shapes() || is_counted)) {
            return self.relay(asdu, said, &[], kept_since, scope);
        }
        // From here on the two have the same objects.
        let Some(said) = said.renumbered(|own| numbering.ioa_upward(own).ok()?.map(|_| own)) else {
            return;
        };
        for (asdu, positions) in numbering.shaped(&asdu) {
            let Some(said) = said.only(&positions) else { continue };
            match asdu.type_id.role() {
                Role::Counter => self.handle_counts(&asdu, said, kept_since, scope),
                _ => self.handle_values(asdu, said, kept_since, scope),
            }
        }
    }

    fn handle_counts(
        &mut self,
        readings: &Asdu,
        said: Asdu,
        kept_since: Option<Timestamp>,
        scope: &mut Scope,
    ) {
        let is_claimed = kept_since.is_none() && self.counters.claims(readings);
        let reader = if kept_since.is_some() {
            Some(Reader::OF_EVENTS)
        } else {
            self.reader_of(readings, scope)
        };
        let readings = self.laps.wrapped(readings, reader, &self.settings.numbering, scope);
        if !is_claimed {
            if readings.cause == Cause::SPONTANEOUS {
                self.counters.note_events(&said);
            }
            return self.relay(readings, said, &[], kept_since, scope);
        }
        self.offer(TypeId::COUNTER_INTERROGATION, &readings, scope);
        if let Some((events, positions)) = self.counters.events(&readings, &said) {
            learn(&events, Told::ByEvent, &[], scope);
            self.inventory.went_up = true;
            scope.out.relay_event(events, said.only(&positions));
        }
    }

    /// Who will get these counts, if anyone.
    fn reader_of(&self, readings: &Asdu, scope: &Scope) -> Option<Reader> {
        match readings.cause {
            cause if !is_requested(cause) || self.are_events_in_disguise(readings) => {
                Some(Reader::OF_EVENTS)
            }
            Cause::REQUEST => self.reads.asker_of(readings.first().ioa).map(Reader::of_answer_to),
            cause if cause < Cause::COUNTERS_INTERROGATED => {
                self.interrogations.asker_of(cause, scope).map(Reader::of_answer_to)
            }
            cause => {
                let asker = self.counter_interrogations.asker_of(cause, scope);
                Some(asker.map_or(Reader::OF_EVENTS, Reader::of_answer_to))
            }
        }
    }

    fn handle_values(
        &mut self,
        asdu: Asdu,
        said: Asdu,
        kept_since: Option<Timestamp>,
        scope: &mut Scope,
    ) {
        let goes_anyway = |ioa| kept_since.is_some() || self.mirrors.is_owed(ioa);
        let (numbering, points) = (&self.settings.numbering, &mut scope.image.points);
        let mut verdicts = self.deadbands.judge((&asdu, &said), goes_anyway, numbering, points);
        let is_requested = is_requested(asdu.cause) && !self.are_events_in_disguise(&asdu);
        if is_requested {
            // A mirror goes up once, as an event.
            let owed = asdu
                .objects()
                .zip(&mut verdicts)
                .filter(|(it, _)| self.mirrors.takes(it.ioa, asdu.cause));
            owed.for_each(|(_, verdict)| *verdict = Verdict::Quiet);
            self.relay(asdu.clone(), said, &verdicts, kept_since, scope);
        } else {
            self.relay_news(&asdu, &said, &verdicts, kept_since, scope);
        }
        let is_timed = asdu.type_id.tag().is_some() || self.settings.stamp_events;
        if kept_since.is_none() {
            self.mirrors.handle_data(
                &asdu,
                is_timed && !is_requested && !asdu.cause.is_repeated(),
                scope,
            );
        }
    }

    /// Of data that nobody asked for, leaves out what is within its deadband.
    fn relay_news(
        &mut self,
        asdu: &Asdu,
        said: &Asdu,
        verdicts: &[Verdict],
        kept_since: Option<Timestamp>,
        scope: &mut Scope,
    ) {
        let is_quiet = |verdict: Verdict| verdict == Verdict::Quiet;
        // The gateway keeps the cycle of a point that it filters, and reports its changes.
        let leaves_cycle =
            |verdict: Verdict| verdict != Verdict::Unfiltered && asdu.cause.is_repeated();
        let mut first = 0;
        for run in verdicts
            .chunk_by(|&a, &b| (is_quiet(a), leaves_cycle(a)) == (is_quiet(b), leaves_cycle(b)))
        {
            let positions = Vec::from_iter(first..first + run.len());
            first += run.len();
            let Some((mut part, said)) = asdu.only(&positions).zip(said.only(&positions)) else {
                continue;
            };
            if is_quiet(run[0]) || leaves_cycle(run[0]) {
                learn(&part, Told::Not, &[], scope);
                part.cause = Cause::SPONTANEOUS;
            }
            if !is_quiet(run[0]) {
                self.relay(part, said, &[], kept_since, scope);
            }
        }
    }

    /// `verdicts` are of its objects, if they have any.
    fn relay(
        &mut self,
        mut asdu: Asdu,
        said: Asdu,
        verdicts: &[Verdict],
        kept_since: Option<Timestamp>,
        scope: &mut Scope,
    ) {
        if self.interrogations.is_answered_with(Cause::INTERROGATED) {
            self.overtaking.handle_data(&asdu, &scope.image.points);
        }
        if asdu.type_id.role() == Role::Counter && kept_since.is_some() {
            // Whoever asked for it has long stopped waiting.
            self.handle_unrequested(asdu, said, scope);
        } else if self.are_events_in_disguise(&asdu) {
            self.notice(Quirk::InterrogatedEvents, scope.image);
            asdu.cause = Cause::SPONTANEOUS;
            self.handle_unrequested(asdu, said, scope);
        } else if is_requested(asdu.cause) {
            self.handle_requested(asdu, said, verdicts, scope);
        } else if self.settings.stamp_events {
            self.handle_unrequested(convert::stamped(asdu, kept_since, scope), said, scope);
        } else {
            self.handle_unrequested(asdu, said, scope);
        }
    }

    /// Whether data has the cause of an interrogation that is not running, and is more than values.
    pub fn are_events_in_disguise(&self, data: &Asdu) -> bool {
        let is_value = matches!(data.type_id.role(), Role::State | Role::Measurement);
        let is_interrogated =
            data.cause.is_interrogated() && data.cause < Cause::COUNTERS_INTERROGATED;
        is_interrogated
            && !self.is_being_interrogated(data.cause)
            && !(is_value && data.type_id.tag().is_none())
    }

    /// Data goes to whoever asked for it. What it shows to have changed goes to everyone.
    fn handle_requested(
        &mut self,
        asdu: Asdu,
        said: Asdu,
        verdicts: &[Verdict],
        scope: &mut Scope,
    ) {
        let role = asdu.type_id.role();
        let news = learn(&asdu, Told::ByChange, verdicts, scope);
        if asdu.cause == Cause::REQUEST {
            self.reads.handle_data(&asdu, scope);
            if role == Role::Unknown {
                scope.out.change(asdu);
            }
        } else if asdu.cause >= Cause::COUNTERS_INTERROGATED {
            // Readings that come after their asker has given up may be all that is left of a period.
            if !self.offer(TypeId::COUNTER_INTERROGATION, &asdu, scope) {
                scope.out.relay_event(asdu, Some(said));
            }
        } else {
            let asdu = if role == Role::Counter { asdu } else { asdu.untimed() };
            if !self.offer(TypeId::INTERROGATION, &asdu, scope)
                && Key::of(asdu.type_id, asdu.first().ioa).is_none()
            {
                debug!("station {}: the image has no place for {asdu}", scope.image.settings.name);
            }
        }
        self.inventory.went_up |= !news.is_empty();
        scope.publish_present(&news);
    }

    fn handle_unrequested(&mut self, asdu: Asdu, said: Asdu, scope: &mut Scope) {
        let is_value = matches!(asdu.type_id.role(), Role::State | Role::Measurement);
        let only_present = asdu.cause.is_repeated() || (is_value && asdu.type_id.tag().is_none());
        let known = scope.image.points.counts().0;
        let told = match asdu.cause {
            Cause::CYCLIC => Told::ByCycle,
            _ if only_present => Told::ByChange,
            _ => Told::ByEvent,
        };
        learn(&asdu, told, &[], scope);
        let points = &scope.image.points;
        // Only an interrogation tells a change of type from two points at one address.
        if points.counts().0 > known && asdu.objects().any(|it| points.keys_at(it.ioa).count() > 1)
        {
            self.refresh.request_another(scope.now());
        }
        if only_present { scope.out.change(asdu) } else { scope.out.relay_event(asdu, Some(said)) }
    }

    /// Some outstations answer an interrogation in time-tagged types, and those are no events.
    fn is_being_interrogated(&self, cause: Cause) -> bool {
        self.experience.is_answering || self.interrogations.is_answered_with(cause)
    }

    /// Tells whether a group had asked for the data.
    fn offer(&mut self, kind: TypeId, data: &Asdu, scope: &mut Scope) -> bool {
        let mut was_asked_for = false;
        self.interrogating(kind, scope, |queue, experience, scope| {
            was_asked_for = queue.handle_data(data, experience, scope);
            None
        });
        self.inventory.went_up |= was_asked_for;
        was_asked_for
    }
}

fn is_requested(cause: Cause) -> bool {
    cause.is_interrogated() || cause == Cause::REQUEST
}

/// Puts the values into the image, and returns the points for which they are news.
fn learn(asdu: &Asdu, told: Told, verdicts: &[Verdict], scope: &mut Scope) -> Vec<Key> {
    let mut news = Vec::new();
    for (position, object) in asdu.objects().enumerate() {
        let verdict = verdicts.get(position).copied().unwrap_or(Verdict::Unfiltered);
        let told = if verdict == Verdict::Quiet { Told::Not } else { told };
        let Some(key) = Key::of(asdu.type_id, object.ioa) else { break };
        let indicator = scope.image.settings.indicator_at(object.ioa);
        if let Some(own) = indicator.filter(|_| scope.image.is_own(key)) {
            scope.warn(format_args!(
                "it uses IOA {} itself; choose another {}",
                object.ioa,
                own.key()
            ));
            continue;
        }
        let update = scope.image.points.update(key, Value::of(asdu, object), told);
        if asdu.cause == Cause::INTERROGATED && !key.is_counter() {
            scope.image.mark_interrogated(key);
        } else if asdu.cause.is_repeated() {
            scope.image.mark_cyclic(key);
        }
        if update == Update::NotLearned {
            scope.warn(format_args!(
                "IOA {} not learned: over {MAX_LEARNED_POINTS} points",
                object.ioa
            ));
        }
        let is_news = verdict == Verdict::Moved || scope.image.is_news(update);
        if told == Told::ByChange && !key.is_counter() && is_news {
            news.push(key);
        }
    }
    news
}
