//! Puts the frames of two wires back into their order. One port may deliver later than the other,
//! so a frame that is out of turn waits a moment for the one that should have come first.
//!
//! A frame that was never heard looks the same at first. What tells them apart is the link address,
//! and how long replies usually take. A wrong guess must not pair all later frames wrongly.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::iec101::frame::Frame;
use crate::iec101::settings::{LinkAddress, Settings};

/// USB adapters pass on what they receive every 16 ms.
pub const SKEW: Duration = Duration::from_millis(50);
const MAX_WAITING: usize = 32;
const DELAYS_KEPT: usize = 64;
/// So many replies in a row that suit the next request as well show that one was missed.
const MAX_DOUBTFUL: u32 = 8;

/// A frame, and when its end came.
type Heard = (Frame, Instant);

#[derive(Default)]
pub struct Merging {
    requests: VecDeque<Heard>,
    replies: VecDeque<Heard>,
    /// Of the last replies that came in their turn, in seconds.
    delays: VecDeque<f64>,
    doubtful: u32,
}

fn address_of(frame: &Frame) -> Option<LinkAddress> {
    if let Frame::Addressed { address, .. } = frame { Some(*address) } else { None }
}

/// From the end of a request to the start of the reply. A port's lag can make it negative.
fn delay(asked: Instant, (reply, came): &Heard, settings: &Settings) -> f64 {
    let on_the_wire = settings.wire_time(reply.encode(settings.link_address_size).len());
    let start = asked + on_the_wire;
    came.saturating_duration_since(start).as_secs_f64()
        - start.saturating_duration_since(*came).as_secs_f64()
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
                came < sent && address_of(reply).is_some_and(|it| Some(it) != address_of(request))
            }
            (Some(asked), Some((_, sent)), Some((_, came))) if sent < came => {
                self.is_late_reply(asked, settings)?
            }
            (Some((_, since)), _, Some(reply)) => {
                self.delays.truncate(DELAYS_KEPT - 1);
                self.delays.push_front(delay(since, reply, settings));
                self.doubtful = 0;
                true
            }
        };
        if is_replys_turn { self.replies.pop_front() } else { self.requests.pop_front() }
    }

    /// Whether the first reply is that to the unanswered request, though a further one came before it.
    fn is_late_reply(
        &mut self,
        (link, since): (LinkAddress, Instant),
        settings: &Settings,
    ) -> Option<bool> {
        let ((next, sent), reply) = (self.requests.front()?, self.replies.front()?);
        if let Some(sender) = address_of(&reply.0).filter(|_| address_of(next) != Some(link)) {
            self.doubtful = 0;
            return Some(sender == link);
        }
        let usual = || self.delays.iter().copied();
        let slowest = usual().reduce(f64::max);
        let slowest = slowest.unwrap_or(settings.response_timeout.as_secs_f64() / 2.0);
        let suits_this = delay(since, reply, settings) <= slowest + SKEW.as_secs_f64();
        let suits_next = usual().any(|usual| usual <= delay(*sent, reply, settings));
        self.doubtful += u32::from(suits_next);
        Some(suits_this && self.doubtful < MAX_DOUBTFUL)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let firsts = self.requests.front().into_iter().chain(self.replies.front());
        firsts.map(|(_, came)| *came + SKEW).min()
    }
}
