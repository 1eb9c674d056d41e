//! Which of an outstation's measurements are news, for the points that `points` gives a type.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::time::Instant;

use crate::asdu::{Asdu, Cause, Ioa, Role, TypeId};
use crate::gateway::image::{Key, Points, Value};
use crate::gateway::message::{Refusal, Request};
use crate::gateway::source::cycles::Cycles;
use crate::gateway::source::interface::Scope;
use crate::gateway::source::parameters::{Parameters, Tuning};
use crate::gateway::source::reading::Reading;
use crate::settings::{Numbering, Shape, StationSettings};

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    /// The outstation decides when the point is sent.
    Unfiltered,
    /// Only the image gets it.
    Quiet,
    /// It has left the deadband around what masters have, or some of them may not have it.
    Moved,
    /// There is nothing good to compare it with.
    First,
}

/// What masters have of a point, and the newer reading that they have not been sent.
struct Sent {
    reported: Reading,
    held_back: Option<Reading>,
}

pub struct Deadbands {
    parameters: Parameters,
    cycles: Cycles,
    sent: BTreeMap<Ioa, Sent>,
}

impl Deadbands {
    pub fn new(scope: &Scope) -> Self {
        Self {
            parameters: Parameters::new(scope),
            cycles: Cycles::new(scope),
            sent: BTreeMap::new(),
        }
    }

    /// Call it when the image has lost the points that the reload has altered.
    pub fn configure(&mut self, numbering: &Numbering, scope: &mut Scope) {
        let old = std::mem::replace(self, Self::new(scope));
        self.cycles.carry_on_from(&old.cycles);
        self.sent = old.sent;
        self.send_held_back(.., numbering, scope);
        self.sent.retain(|&ioa, _| numbering.shape(ioa).is_some());
    }

    pub fn handle_parameter(
        &mut self,
        request: &Request,
        numbering: &Numbering,
        scope: &mut Scope,
    ) -> Result<(), Refusal> {
        self.parameters.handle(request, scope)?;
        let ioa = request.asdu.first().ioa;
        self.send_held_back(ioa..=ioa, numbering, scope);
        Ok(())
    }

    /// An activation of all parameters is for the gateway's too, unless the outstation refuses it.
    /// One that knows no parameters has nothing to refuse, and its answer becomes a confirmation.
    pub fn handle_answer(&mut self, answer: &mut Asdu, numbering: &Numbering, scope: &mut Scope) {
        if !self.parameters.are_all_meant_by(answer) {
            return;
        }
        let Some(asked) = scope.commands.awaiting(answer).map(|sent| sent.cause) else { return };
        if answer.cause == Cause::UNKNOWN_TYPE {
            *answer = answer.reply(asked.confirmation());
        }
        if answer.cause == asked.confirmation() && !answer.negative {
            self.parameters.operate_all(asked == Cause::ACTIVATION, scope);
            self.send_held_back(.., numbering, scope);
        }
    }

    pub fn parameter_in_force(&self, request: &Asdu, station: &StationSettings) -> Option<Asdu> {
        self.parameters.in_force(request, station)
    }

    /// Those that a narrower deadband has made news. The outstation may never send them again.
    fn send_held_back(
        &mut self,
        ioas: impl RangeBounds<Ioa>,
        numbering: &Numbering,
        scope: &mut Scope,
    ) {
        let mut keys = Vec::new();
        for (&ioa, sent) in self.sent.range_mut(ioas) {
            let (shape, tuning) =
                (numbering.shape(ioa), self.parameters.tuning(ioa).map(|it| &*it));
            let is_news = |held: &mut Reading| {
                shape.is_none_or(|it| has_moved(held, &sent.reported, it, tuning))
            };
            // A value in doubt stays held back, so that the next reading goes up even if it is equal.
            let key = sent.held_back.and_then(|held| Key::of(held.value.type_id, ioa));
            let Some(key) = key.filter(|&key| scope.image.points.is_fresh(key)) else { continue };
            if let Some(held) = sent.held_back.take_if(is_news) {
                sent.reported = held;
                keys.push(key);
            }
        }
        keys.iter().for_each(|&key| scope.image.points.note_change(key));
        scope.publish_present(&keys);
    }

    /// One verdict for each object of `shown`, which was made from `said`. Masters get the points
    /// for which `goes_anyway` holds, whatever their value.
    pub fn judge(
        &mut self,
        (shown, said): (&Asdu, &Asdu),
        goes_anyway: impl Fn(Ioa) -> bool,
        numbering: &Numbering,
        points: &mut Points,
    ) -> Vec<Verdict> {
        let mut verdicts = vec![Verdict::Unfiltered; shown.count()];
        if shown.type_id.role() != Role::Measurement {
            return verdicts;
        }
        for ((object, own), verdict) in shown.objects().zip(said.objects()).zip(&mut verdicts) {
            let Some(shape) = numbering.shape(object.ioa) else { continue };
            let Some(key) = Key::of(shown.type_id, object.ioa) else { continue };
            let reading = Reading {
                number: shape.number(said.type_id, own),
                value: Value::of(shown, object),
            };
            let tuning = self.parameters.tuning(object.ioa).map(|it| &*it);
            let is_filtered = tuning
                .map_or(shape.deadband > 0.0, |it| it.holds_back(shape.deadband))
                || shape.extras().cyclic.is_some();
            *verdict = match self.sent.get_mut(&object.ioa).filter(|_| points.is_fresh(key)) {
                _ if !is_filtered || goes_anyway(object.ioa) => Verdict::Unfiltered,
                // A group that missed that cycle waits for the next, and none is passed on now.
                _ if points.is_from_cycle(key) => Verdict::Moved,
                None => Verdict::First,
                Some(sent) if has_moved(&reading, &sent.reported, shape, tuning) => Verdict::Moved,
                Some(sent) => {
                    sent.held_back = Some(reading);
                    Verdict::Quiet
                }
            };
            if *verdict != Verdict::Quiet {
                let was = self.sent.insert(object.ioa, Sent { reported: reading, held_back: None });
                // The image has the value already, so only this shows that masters do not.
                let is_owed = was.is_some_and(|it| it.held_back.is_some());
                if is_owed && (*verdict == Verdict::First || !is_filtered) {
                    *verdict = Verdict::Moved;
                }
            }
            // It goes up even if the image has it, so an older event is no longer the last word.
            if *verdict == Verdict::Moved
                || (*verdict == Verdict::First && shown.cause.is_repeated())
            {
                points.note_change(key);
            }
        }
        verdicts
    }

    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        self.cycles.proceed(&self.parameters, scope)
    }
}

fn has_moved(
    reading: &Reading,
    reported: &Reading,
    shape: &Shape,
    tuning: Option<&Tuning>,
) -> bool {
    let is_f32 = shape.source == TypeId::FLOAT;
    match tuning {
        Some(tuning) => tuning.is_news(reading, reported, shape.deadband, is_f32),
        None => reading.has_moved_from(reported, shape.deadband, is_f32),
    }
}
