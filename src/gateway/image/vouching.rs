//! Whether an outstation still stands behind its points. A link that acknowledges proves only that
//! its serial driver runs.

use std::collections::BTreeSet;

use tracing::{info, warn};

use super::points::Attendance;
use super::{Image, Key, Progress};
use crate::asdu::Cause;
use crate::gateway::context::Context;
use crate::gateway::message::{Outputs, Refusal};
use crate::settings::Indicator;
use crate::util::text::counted;

/// So many interrogations in a row must fail, with no data meanwhile. One may be bad luck.
const FAILURES_OF_THE_MUTE: u32 = 2;

const SAVED: &str = "interrogated";

#[derive(Default)]
pub struct Vouching {
    /// Its application has sent something, if only a refusal.
    has_spoken: bool,
    pub has_given_data: bool,
    /// It has answered a station interrogation, in this run or an earlier one.
    has_interrogation: bool,
    /// Since its last data.
    failures: u32,
    /// Since its last whole answer.
    unanswered: u32,
    /// Its link is up, and its application has stopped.
    pub is_mute: bool,
}

impl Vouching {
    pub fn restore(station: u32, context: &Context) -> Self {
        let stored = context.restore(SAVED, station);
        Self { has_spoken: !stored.is_empty(), has_interrogation: stored == [1], ..Self::default() }
    }

    /// A quiet outstation without an interrogation must not pass for a dead one after a restart.
    fn save_if_it_has_none(&self, out: &mut Outputs) {
        if self.has_spoken && self.failures > 0 && !self.has_interrogation {
            out.save(SAVED, vec![0]);
        }
    }
}

impl Image {
    /// The outstation has sent an ASDU. Tells whether that has ended its muteness.
    pub fn hear(&mut self, is_data: bool, context: &Context, out: &mut Outputs) -> bool {
        self.vouching.has_spoken = true;
        self.vouching.save_if_it_has_none(out);
        if !is_data {
            return false;
        }
        self.vouching.has_given_data = true;
        self.vouching.failures = 0;
        let was_mute = std::mem::take(&mut self.vouching.is_mute);
        if was_mute {
            info!("station {}: it gives data again", self.settings.name);
            self.concerns.clear("mute");
            self.indicate(Indicator::Link, self.is_online(), context, out);
        }
        was_mute
    }

    /// Whether its outstation has yet to give all that it has. One without an interrogation never will.
    pub fn may_lack_points(&self) -> bool {
        let has_none =
            self.is_online() && self.vouching.has_spoken && !self.vouching.has_interrogation;
        self.settings.outstation().is_some()
            && match self.progress {
                Progress::Gathering => true,
                Progress::CutShort(_) => !has_none,
                Progress::Complete => false,
            }
    }

    pub fn mark_interrogated(&mut self, key: Key) {
        self.points.set_attendance(key, Attendance::Present);
    }

    pub fn mark_cyclic(&mut self, key: Key) {
        if self.points.attendance(key) == Attendance::Unlisted && !key.is_counter() {
            self.points.set_attendance(key, Attendance::Cyclic);
        }
    }

    pub fn is_cyclic(&self, key: Key) -> bool {
        self.points.attendance(key) == Attendance::Cyclic
    }

    /// Masters' interrogations wait for the new picture. What is not in it is then stale.
    pub fn handle_restart(&mut self) {
        if self.is_online() {
            self.doubt(self.points.keys(false).collect());
            self.points.is_partial = true;
        }
    }

    /// These values are old. Those that the next interrogation does not give are then stale.
    pub fn doubt(&mut self, mut keys: Vec<Key>) {
        keys.retain(|&key| !self.is_own(key));
        keys.into_iter().for_each(|key| self.points.doubt(key));
        if self.is_online() {
            self.progress = Progress::Gathering;
        }
    }

    pub fn handle_whole_interrogation(&mut self, context: &Context, out: &mut Outputs) {
        self.hear(true, context, out);
        self.vouching.unanswered = 0;
        self.concerns.clear("interrogation");
    }

    /// A station interrogation has failed. An outstation that talks, and has never answered one,
    /// simply has no interrogation.
    pub fn handle_failed_interrogation(
        &mut self,
        why: &Refusal,
        context: &Context,
        out: &mut Outputs,
    ) {
        let (vouching, now) = (&mut self.vouching, context.now.instant);
        vouching.failures = vouching.failures.saturating_add(1);
        vouching.unanswered = vouching.unanswered.saturating_add(1);
        vouching.save_if_it_has_none(out);
        let should_answer = vouching.has_interrogation || !vouching.has_spoken;
        let cause = format!("its link is up, but it gives no data, and interrogations fail: {why}");
        let remedy = match self.settings.outstation().is_some_and(|it| it.is_overheard) {
            true => "restart the outstation; if its old master gets data, check the tap",
            false => {
                "restart the outstation; if it is new, check `iec101.common_address` and the \
                 line's field sizes with `gw104 scan`"
            }
        };
        if should_answer && vouching.failures >= FAILURES_OF_THE_MUTE {
            if !std::mem::replace(&mut vouching.is_mute, true) {
                warn!("station {}: {cause}; {remedy}", self.settings.name);
            }
            self.concerns.raise("mute", cause, remedy, now);
            self.concerns.clear("interrogation");
            self.indicate(Indicator::Link, false, context, out);
            self.make_all_stale(context, out);
        } else if !vouching.has_given_data {
            self.concerns.raise("no_data", cause, remedy, now);
        } else if should_answer && vouching.unanswered >= FAILURES_OF_THE_MUTE {
            let cause = format!("it gives data, but its interrogations fail: {why}");
            self.concerns.raise("interrogation", cause, "restart the outstation", now);
        }
    }

    /// The outstation has given all that it gives to a station interrogation. Tells whether a point
    /// is missing for the first time; it is flagged if the next answer lacks it too.
    pub fn call_roll(&mut self, context: &Context, out: &mut Outputs) -> bool {
        if !std::mem::replace(&mut self.vouching.has_interrogation, true) {
            out.save(SAVED, vec![1]);
        }
        self.drop_old_types(context, out);
        let (mut gone, mut has_doubt) = (BTreeSet::new(), false);
        self.points.move_attendance(|key, attendance| match attendance {
            Attendance::Present => Attendance::Expected,
            Attendance::Expected => {
                has_doubt = true;
                Attendance::MissedOnce
            }
            Attendance::MissedOnce => {
                gone.insert(key);
                Attendance::Unlisted
            }
            Attendance::Unlisted | Attendance::Cyclic => attendance,
        });
        if let Some(first) = gone.first() {
            let (count, ioa) = (counted(gone.len(), "point"), first.ioa());
            let message = format_args!("its interrogation has lost {count}, the first IOA {ioa}");
            self.warn(context.now.instant, message);
            self.make_stale(|key| gone.contains(&key), context, out);
        }
        has_doubt
    }

    /// A point that has come in another type is that point now. The new one has the last word.
    fn drop_old_types(&mut self, context: &Context, out: &mut Outputs) {
        let points = &self.points;
        let is_present = |key: &Key| points.attendance(*key) == Attendance::Present;
        let is_absent = |key: &Key| match points.attendance(*key) {
            Attendance::Present => false,
            Attendance::Unlisted | Attendance::Cyclic => {
                !points.is_fresh(*key) && !key.is_counter()
            }
            Attendance::Expected | Attendance::MissedOnce => true,
        };
        let absent = points.keys(false).filter(is_absent).filter(|&key| !self.is_own(key));
        let (old, new): (BTreeSet<_>, Vec<_>) = absent
            .filter_map(|key| Some((key, points.keys_at(key.ioa()).find(is_present)?)))
            .unzip();
        if !old.is_empty() {
            self.make_stale(|key| old.contains(&key), context, out);
            self.points.remove(|key| old.contains(&key));
            self.publish(&new, Cause::SPONTANEOUS, context, out);
        }
    }
}
