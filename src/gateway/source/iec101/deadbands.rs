//! Which of an outstation's measurements are news, for the points that `points` gives a type.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::asdu::{Asdu, Ioa, Role, TypeId};
use crate::gateway::image::{Key, Points, Value};
use crate::gateway::source::cycles::Cycles;
use crate::gateway::source::interface::Scope;
use crate::gateway::source::parameters::Parameters;
use crate::gateway::source::reading::Reading;
use crate::settings::Numbering;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    /// The outstation decides when the point is sent.
    Unfiltered,
    /// Only the image gets it.
    Quiet,
    /// It has left the deadband around what masters have.
    Moved,
    /// There is nothing good to compare it with.
    First,
}

pub struct Deadbands {
    pub parameters: Parameters,
    cycles: Cycles,
    reported: BTreeMap<Ioa, Reading>,
}

impl Deadbands {
    pub fn new(scope: &Scope) -> Self {
        Self {
            parameters: Parameters::new(scope),
            cycles: Cycles::new(scope),
            reported: BTreeMap::new(),
        }
    }

    pub fn configure(&mut self, numbering: &Numbering, scope: &Scope) {
        let old = std::mem::replace(self, Self::new(scope));
        self.cycles.carry_on_from(&old.cycles);
        self.reported = old.reported;
        self.reported.retain(|&ioa, _| numbering.shape(ioa).is_some());
    }

    /// One verdict for each object of `shown`, which was made from `said`. Masters get the points
    /// for which `goes_anyway` holds, whatever their value.
    pub fn judge(
        &mut self,
        (shown, said): (&Asdu, &Asdu),
        goes_anyway: impl Fn(Ioa) -> bool,
        numbering: &Numbering,
        points: &Points,
    ) -> Vec<Verdict> {
        let mut verdicts = vec![Verdict::Unfiltered; shown.count()];
        if shown.type_id.role() != Role::Measurement {
            return verdicts;
        }
        for ((object, own), verdict) in shown.objects().zip(said.objects()).zip(&mut verdicts) {
            let Some(shape) = numbering.shape(object.ioa) else { continue };
            let reading = Reading {
                number: shape.number(said.type_id, own),
                value: Value::of(shown, object),
            };
            let (deadband, is_f32) = (shape.deadband, shape.source == TypeId::FLOAT);
            let tuning = self.parameters.tuning(object.ioa).map(|it| &*it);
            let has_moved = |reported: &Reading| match tuning {
                Some(tuning) => tuning.is_news(&reading, reported, deadband, is_f32),
                None => reading.has_moved_from(reported, deadband, is_f32),
            };
            let is_filtered = tuning.map_or(deadband > 0.0, |it| it.holds_back(deadband))
                || shape.extras().cyclic.is_some();
            let is_fresh =
                Key::of(shown.type_id, object.ioa).is_some_and(|key| points.is_fresh(key));
            *verdict = match self.reported.get(&object.ioa).filter(|_| is_fresh) {
                _ if !is_filtered || goes_anyway(object.ioa) => Verdict::Unfiltered,
                None => Verdict::First,
                Some(reported) if has_moved(reported) => Verdict::Moved,
                Some(_) => Verdict::Quiet,
            };
            if *verdict != Verdict::Quiet {
                self.reported.insert(object.ioa, reading);
            }
        }
        verdicts
    }

    pub fn proceed(&mut self, scope: &mut Scope) -> Option<Instant> {
        self.cycles.proceed(&self.parameters, scope)
    }
}
