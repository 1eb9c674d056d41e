//! The wait for a reply, and the guard against replies that come after it.
//!
//! An acknowledgement does not say which frame it answers, and E5 not even who sent it. So while
//! a reply to a timed-out frame may still come, only that very frame may be sent. The one
//! exception is a command, which does not wait for a station that is offline.

use std::time::{Duration, Instant};

use super::settings::Settings;

struct Wait {
    link: usize,
    started: Instant,
    deadline: Instant,
    /// Input moves the deadline no further than this.
    limit: Instant,
    /// A late reply could be taken for the answer to another frame.
    ambiguous: bool,
    /// The reply came, but damaged.
    damaged: bool,
}

struct Guard {
    link: usize,
    until: Instant,
    /// How many replies may still come.
    owed: u32,
    /// The time between two tries, and a margin.
    length: Duration,
    /// Two replies at one moment may be copies of one, and count as one.
    last_reply: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Exchange {
    wait: Option<Wait>,
    guard: Option<Guard>,
    /// Until then a damaged frame may be a late reply, even to a probe that needs no guard.
    doubt_until: Option<Instant>,
}

impl Exchange {
    /// A request to `link` is sent `now`, and will have left the wire at `sent`.
    pub fn begin(
        &mut self,
        link: usize,
        ambiguous: bool,
        now: Instant,
        sent: Instant,
        settings: &Settings,
    ) {
        self.guard.take_if(|guard| now >= guard.until);
        let deadline = sent + settings.reply_time();
        // On a balanced line the reply may have to wait behind a whole frame.
        let limit = deadline + settings.longest_frame_time() * 2 + settings.stale_after();
        self.wait = Some(Wait { link, started: now, deadline, limit, ambiguous, damaged: false });
    }

    /// The link whose reply is awaited.
    pub fn awaited(&self) -> Option<usize> {
        self.wait.as_ref().map(|wait| wait.link)
    }

    pub fn was_reply_damaged(&self) -> bool {
        self.wait.as_ref().is_some_and(|wait| wait.damaged)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.wait.as_ref().map(|wait| wait.deadline)
    }

    /// The link that may still reply late, and until when.
    pub fn guard(&self, now: Instant) -> Option<(usize, Instant)> {
        self.guard.as_ref().filter(|guard| now < guard.until).map(|guard| (guard.link, guard.until))
    }

    /// Octets came that did not complete the answer.
    pub fn handle_input(&mut self, may_be_coming: bool, now: Instant, settings: &Settings) {
        let Some(wait) = &mut self.wait else { return };
        let deadline = if wait.damaged {
            now + settings.short_silence()
        } else if may_be_coming {
            wait.deadline.max(now + settings.stale_after())
        } else {
            wait.deadline
        };
        wait.deadline = deadline.min(wait.limit);
    }

    pub fn handle_damaged_reply(&mut self, now: Instant, settings: &Settings) {
        if let Some(wait) = &mut self.wait
            && self.doubt_until.is_none_or(|until| until <= now)
        {
            wait.damaged = true;
            self.handle_input(false, now, settings);
        }
    }

    /// `sender`: the link that the reply names, which E5 does not.
    pub fn handle_answer(&mut self, sender: Option<usize>, now: Instant) {
        self.wait = None;
        // If this was the reply to an earlier try, the next one is as late.
        if let Some(guard) = &mut self.guard
            && sender.is_none_or(|sender| sender == guard.link)
        {
            (guard.until, guard.last_reply) = (now + guard.length, Some(now));
        }
    }

    /// It lasts beyond the guard's time until the next request, since a long reply may end only then.
    pub fn is_reply_owed(&self) -> bool {
        self.guard.as_ref().is_some_and(|guard| guard.owed > 0)
    }

    /// A reply came from `link`, or as E5, when none was awaited.
    pub fn handle_late_reply(&mut self, link: Option<usize>, now: Instant) {
        let Some(guard) = &mut self.guard else { return };
        if link.is_none_or(|link| link == guard.link) && guard.last_reply.replace(now) != Some(now)
        {
            guard.owed = guard.owed.saturating_sub(1);
            guard.until = if guard.owed == 0 { now } else { now + guard.length };
        }
    }

    /// The link whose wait has run out, and how long it lasted.
    pub fn poll_timeout(&mut self, now: Instant, settings: &Settings) -> Option<(usize, Duration)> {
        let wait = self.wait.take_if(|wait| now >= wait.deadline)?;
        let lasted = wait.deadline.saturating_duration_since(wait.started);
        if wait.damaged {
            self.handle_answer(None, now);
            return Some((wait.link, lasted));
        }
        self.doubt_until = Some(now + settings.guard_time());
        if wait.ambiguous {
            let owed = self.guard.as_ref().map_or(0, |guard| guard.owed) + 1;
            let length = settings.guard_time() + lasted.saturating_sub(settings.response_timeout);
            self.guard = Some(Guard {
                link: wait.link,
                until: now + length,
                owed,
                length,
                last_reply: None,
            });
        }
        Some((wait.link, lasted))
    }
}
