//! When a point's changes go up: at once, at the next check-in, or only when interrogated.

use std::collections::BTreeMap;

use crate::asdu::{Asdu, Cause, Ioa, TypeId};
use crate::gateway::message::{Output, Refusal, Request};
use crate::gateway::source::{Scope, Source};
use crate::settings::Report;

/// The private qualifiers of a parameter activation, which are also what is stored.
const QUALIFIERS: [(u8, Report); 3] =
    [(128, Report::AtOnce), (129, Report::CheckIn), (130, Report::Interrogation)];

fn report_for(qualifier: u8) -> Option<Report> {
    QUALIFIERS.iter().find(|(given, _)| *given == qualifier).map(|&(_, report)| report)
}

pub struct Reporting {
    /// Only the points that do not report at once.
    configured: BTreeMap<Ioa, Report>,
    /// A master's qualifier, which goes before the file.
    chosen: BTreeMap<Ioa, u8>,
    /// An outstation may have its own use for the qualifiers, so it gets them unless its station
    /// is set up for classes.
    takes_choices: bool,
}

impl Reporting {
    pub fn new(source: &dyn Source, scope: &Scope) -> Self {
        let derived = scope.image.settings.derived.iter().map(|(&ioa, it)| (ioa, it.extras.report));
        let is_special = |(_, report): &(Ioa, Report)| *report != Report::AtOnce;
        let configured: BTreeMap<_, _> =
            source.reports().into_iter().chain(derived).filter(is_special).collect();
        let entry =
            |&[a, b, c, qualifier]: &[u8; 4]| (Ioa(u32::from_le_bytes([a, b, c, 0])), qualifier);
        let mut chosen: BTreeMap<_, _> =
            scope.restore("reporting").as_chunks().0.iter().map(entry).collect();
        // A choice for a point that once had this address must not silence the status word.
        chosen.retain(|&ioa, _| !scope.image.settings.is_service_object(ioa));
        let is_set_up =
            scope.image.settings.service.is_some() || !configured.is_empty() || !chosen.is_empty();
        Self { configured, chosen, takes_choices: is_set_up || !source.takes_parameters() }
    }

    fn of(&self, ioa: Ioa) -> Report {
        let chosen = self.chosen.get(&ioa).copied().and_then(report_for);
        chosen.or(self.configured.get(&ioa).copied()).unwrap_or(Report::AtOnce)
    }

    /// Leaves of an event or a change what goes up unasked, and is worth a call.
    pub fn apply(&self, output: Output) -> Option<Output> {
        Some(match output {
            _ if self.configured.is_empty() && self.chosen.is_empty() => output,
            Output::Event { asdu, is_urgent, said } => {
                let (asdu, at_once) = self.sift(asdu)?;
                Output::Event { asdu, is_urgent: is_urgent && at_once, said }
            }
            Output::Change { asdu, is_urgent } => {
                let (asdu, at_once) = self.sift(asdu)?;
                Output::Change { asdu, is_urgent: is_urgent && at_once }
            }
            _ => output,
        })
    }

    /// The objects that go up, and whether any reports at once.
    fn sift(&self, asdu: Asdu) -> Option<(Asdu, bool)> {
        if !asdu.type_id.is_monitored() {
            return Some((asdu, true));
        }
        let asked = asdu.cause.is_interrogated();
        let goes_up = |ioa: &Ioa| asked || self.of(*ioa) != Report::Interrogation;
        let asdu = asdu.renumbered(|ioa| Some(ioa).filter(goes_up))?;
        let at_once = asdu.objects().any(|object| self.of(object.ioa) == Report::AtOnce);
        Some((asdu, at_once))
    }

    pub fn is_choice(&self, request: &Asdu) -> bool {
        self.takes_choices
            && request.type_id == TypeId::PARAMETER_ACTIVATION
            && report_for(request.qualifier()).is_some()
    }

    /// An activation sets the point's class, and a deactivation returns it to the file's.
    pub fn choose(&mut self, request: &Request, scope: &mut Scope) -> Result<(), Refusal> {
        let (asdu, points) = (&request.asdu, &scope.image.points);
        let ioa = asdu.first().ioa;
        let key = points.key_at(ioa).ok_or(Refusal::UnknownObject)?;
        if asdu.test {
            return Err(Refusal::Test);
        }
        let was_silent = self.of(ioa) == Report::Interrogation;
        match asdu.cause {
            Cause::ACTIVATION => self.chosen.insert(ioa, asdu.qualifier()),
            _ => self.chosen.remove(&ioa),
        };
        let entry = |(ioa, &qualifier): (&Ioa, &u8)| u32::from(qualifier) << 24 | ioa.0;
        scope.out.save_first(
            "reporting",
            self.chosen.iter().map(entry).flat_map(u32::to_le_bytes).collect(),
        );
        scope.out.confirm(request);
        // From now on the masters take silence for no change, so they need the present value.
        if was_silent && !key.is_counter() && !points.is_unheard(key) {
            scope.publish_present(&[key]);
        }
        Ok(())
    }
}
