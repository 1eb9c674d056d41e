//! What about a station needs attention, as far as its image shows it.

use std::time::{Duration, Instant};

use tracing::error;

use super::{Image, Presence};
use crate::gateway::context::Context;
use crate::gateway::message::Misfit;
use crate::util::text::counted;

/// For an outstation that also gives usable data, a misfit needs attention for this long.
const AFTER_A_MISFIT: Duration = Duration::from_secs(5 * 60);
const AFTER_A_KEPT_FRAME: Duration = Duration::from_secs(24 * 3600);

/// Frames that the link confirmed and that did not fit the settings, since the station was added.
#[derive(Clone, Copy, Default)]
pub struct Misfits {
    pub count: u64,
    /// They may have held events, and found no room among the kept ones.
    pub lost: u64,
    has_kept: bool,
}

impl Image {
    pub fn handle_misfit(&mut self, misfit: &Misfit, is_kept: bool, now: Instant) {
        self.misfits.count += 1;
        let Misfit { cause, remedy } = misfit;
        let fate = if is_kept { "the frame is kept" } else { "the frame is dropped" };
        self.warn(now, format_args!("{cause}; {remedy}; {fate}"));
        self.raise_misfit(misfit, is_kept, now);
    }

    pub fn raise_misfit(&mut self, Misfit { cause, remedy }: &Misfit, is_kept: bool, now: Instant) {
        // The first one changes what is said of flagged points.
        self.reviewed_flagged.take_if(|_| !self.concerns.has("misfit"));
        self.misfits.has_kept |= is_kept;
        let kept =
            if self.misfits.has_kept { ", and its events are kept until that fits" } else { "" };
        self.concerns.raise("misfit", format!("{cause}{kept}"), remedy, now);
    }

    /// After a reload. While nothing usable has come, the last misfit is still the best hint.
    pub fn forget_misfits(&mut self) {
        if self.vouching.has_given_data {
            self.misfits.has_kept = false;
            self.concerns.clear("misfit");
            self.reviewed_flagged = None;
        }
    }

    pub fn handle_kept_frames_lost(&mut self, count: usize, now: Instant) {
        if count > 0 {
            self.misfits.lost += count as u64;
            let cause =
                format!("{} kept frames have been dropped for lack of room", self.misfits.lost);
            error!("station {}: {cause}", self.settings.name);
            self.concerns.raise("misfits_lost", cause, "make the settings fit its frames", now);
            self.concerns.limit("misfits_lost", AFTER_A_KEPT_FRAME);
        }
    }

    /// Follows every input, so it does little unless something has changed.
    pub fn review(&mut self, context: &Context) {
        let (now, has_given_data) = (context.now.instant, self.vouching.has_given_data);
        if has_given_data {
            let lasts = if self.misfits.has_kept { AFTER_A_KEPT_FRAME } else { AFTER_A_MISFIT };
            self.concerns.limit("misfit", lasts);
        }
        let is_explained = self.presence == Presence::Offline || self.vouching.is_mute;
        if has_given_data || is_explained {
            self.concerns.clear("no_data");
        } else if !self.concerns.has("no_data") {
            let remedy = "wait for its turn on the line";
            self.concerns.raise("no_data", "it has given no data yet".into(), remedy, now);
        }
        let flagged = if is_explained || !has_given_data { 0 } else { self.points.flagged() };
        if flagged == 0 {
            self.concerns.clear("stale");
            self.reviewed_flagged = None;
        } else if self.reviewed_flagged != Some((flagged, self.is_gathering())) {
            self.reviewed_flagged = Some((flagged, self.is_gathering()));
            self.raise_stale(flagged, now);
        }
    }

    fn raise_stale(&mut self, count: usize, now: Instant) {
        let points = counted(count, "point");
        let Some(first) = (!self.is_gathering()).then(|| self.points.first_flagged()).flatten()
        else {
            let cause = format!("{points} flagged until given again");
            return self.concerns.raise("stale", cause, "wait for its turn on the line", now);
        };
        let cause = format!(
            "{points} flagged because it does not give them{}, the first IOA {}",
            if self.concerns.has("misfit") { ", or in frames that do not fit" } else { "" },
            first.ioa()
        );
        let remedy = match self.settings.outstation().is_some_and(|it| it.is_overheard) {
            true => "have its old master interrogate it",
            false => "put them into the outstation's interrogation, or hide them in `points`",
        };
        self.concerns.raise("stale", cause, remedy, now);
    }
}
