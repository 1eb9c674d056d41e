//! Puts the frames of two wires back into their order. One port may deliver later than the other,
//! so a frame that is out of turn waits a moment for the one that should have come first.
//!
//! A frame that was never heard looks the same at first. What tells them apart is the link address,
//! damage on the line, and how long replies usually take.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::iec101::frame::Frame;
use crate::iec101::settings::{LinkAddress, Settings};

/// USB adapters pass on what they receive every 16 ms.
pub const SKEW: Duration = Duration::from_millis(50);
const MAX_WAITING: usize = 32;
const DELAYS_KEPT: usize = 64;

/// A frame, and when its end came.
type Heard = (Frame, Instant);

#[derive(Default)]
pub struct Merging {
    requests: VecDeque<Heard>,
    replies: VecDeque<Heard>,
    /// Of the last replies that came in their turn.
    delays: VecDeque<Duration>,
    /// Since the last reply. The frame that should have come first may be what was damaged.
    pub has_heard_damage: bool,
}

fn address_of(frame: &Frame) -> Option<LinkAddress> {
    if let Frame::Addressed { address, .. } = frame { Some(*address) } else { None }
}

/// From the end of a request to the start of the reply.
fn delay(asked: Instant, (reply, came): &Heard, settings: &Settings) -> Duration {
    let on_the_wire = settings.wire_time(reply.encode(settings.link_address_size).len());
    came.saturating_duration_since(asked + on_the_wire)
}

impl Merging {
    pub fn push(&mut self, frame: Frame, now: Instant) {
        let is_request = matches!(frame, Frame::Addressed { control, .. } if control.is_request());
        if is_request { &mut self.requests } else { &mut self.replies }.push_back((frame, now));
    }

    /// `asked` has the link and the time of the request that is unanswered.
    pub fn take(
        &mut self,
        asked: Option<(LinkAddress, Instant)>,
        settings: &Settings,
        now: Instant,
    ) -> Option<Heard> {
        let has_waited = |queue: &VecDeque<Heard>| {
            queue.len() > MAX_WAITING || queue.front().is_some_and(|it| it.1 + SKEW <= now)
        };
        let is_replys_turn = match (asked, self.requests.front(), self.replies.front()) {
            (_, None, None) => return None,
            (Some(_), Some(_), None) => has_waited(&self.requests).then_some(false)?,
            (None, None, Some(_)) => has_waited(&self.replies).then_some(true)?,
            (None, Some(_), None) => false,
            (None, Some((request, sent)), Some((reply, came))) => {
                let is_anothers =
                    address_of(reply).is_some_and(|it| Some(it) != address_of(request));
                came < sent && (is_anothers || self.has_heard_damage)
            }
            (Some(asked), Some((_, sent)), Some((_, came))) if sent < came => {
                self.is_late_reply(asked, settings)?
            }
            (Some((_, since)), _, Some(reply)) => {
                self.delays.truncate(DELAYS_KEPT - 1);
                self.delays.push_front(delay(since, reply, settings));
                true
            }
        };
        self.has_heard_damage &= !is_replys_turn;
        if is_replys_turn { self.replies.pop_front() } else { self.requests.pop_front() }
    }

    /// Whether the first reply is that to the unanswered request, though a further one came before it.
    fn is_late_reply(
        &self,
        (link, since): (LinkAddress, Instant),
        settings: &Settings,
    ) -> Option<bool> {
        let ((next, _), reply) = (self.requests.front()?, self.replies.front()?);
        if let Some(sender) = address_of(&reply.0).filter(|_| address_of(next) != Some(link)) {
            return Some(sender == link);
        }
        let slowest = self.delays.iter().copied().max().unwrap_or(settings.response_timeout / 2);
        Some(!self.has_heard_damage && delay(since, reply, settings) <= slowest + SKEW)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let firsts = self.requests.front().into_iter().chain(self.replies.front());
        firsts.map(|(_, came)| *came + SKEW).min()
    }
}
