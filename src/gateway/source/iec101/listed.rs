//! The entries of `points` that the outstation has never mentioned: most often a slip of the pen.
//!
//! An entry without a type may be a command, so a command that was answered once is remembered.

use std::collections::BTreeSet;

use crate::asdu::Ioa;
use crate::gateway::source::interface::Scope;
use crate::settings::{Listed, Numbering};

const SAVED: &str = "commanded";

pub struct Unmentioned {
    /// By the outstation's own IOAs, as is `commanded`.
    ioas: BTreeSet<Ioa>,
    commanded: BTreeSet<Ioa>,
    /// An interrogation has ended, so the outstation has had its chance.
    is_due: bool,
}

impl Unmentioned {
    pub fn new(numbering: &Numbering, scope: &mut Scope) -> Self {
        let stored = scope.restore(SAVED).as_chunks().0.iter();
        let commanded: BTreeSet<_> = stored.map(|&it| Ioa(u32::from_le_bytes(it))).collect();
        let is_unknown = |own, ioa| {
            let was_heard = |key| !scope.image.points.is_unheard(key) || scope.image.is_untried();
            !commanded.contains(&own) && !scope.image.points.keys_at(ioa).any(was_heard)
        };
        let may_be_monitored =
            |(_, it): &(Ioa, &Listed)| it.control.is_none() || it.monitored.is_some();
        let listed = numbering
            .entries()
            .filter_map(|(own, visible)| Some((own, visible.filter(may_be_monitored)?.0)));
        let ioas = listed.filter(|&(own, ioa)| is_unknown(own, ioa)).map(|(own, _)| own).collect();
        let mut unmentioned = Self { ioas, commanded, is_due: !scope.image.is_gathering() };
        unmentioned.is_due &= scope.image.is_online();
        unmentioned.report(scope);
        unmentioned
    }

    pub fn handle_mentioned(&mut self, own: Ioa, is_command: bool, scope: &mut Scope) {
        if !self.ioas.remove(&own) {
            return;
        }
        if is_command {
            self.commanded.insert(own);
            scope
                .out
                .save(SAVED, self.commanded.iter().flat_map(|it| it.0.to_le_bytes()).collect());
        }
        self.report(scope);
    }

    pub fn handle_interrogated(&mut self, scope: &mut Scope) {
        self.is_due = true;
        self.report(scope);
    }

    fn report(&self, scope: &mut Scope) {
        let Some(first) = self.ioas.first().filter(|_| self.is_due) else {
            return scope.image.concerns.clear("unheard");
        };
        let cause = format!(
            "{} listed points have never been heard, the first its own IOA {first}",
            self.ioas.len()
        );
        let remedy = "correct or remove them in `points`; a command counts once the outstation has confirmed it";
        scope.image.concerns.raise("unheard", cause, remedy, scope.context.now.instant);
    }
}
