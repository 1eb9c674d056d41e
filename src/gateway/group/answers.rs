//! Replies to a group's requests, and the interrogations that it is being answered from the image.
//! Each remembers its place in the stream, so that it does not overtake what happened before it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::warn;

use super::interrogation::Interrogation;
use super::joint::Joints;
use super::stream::Position;
use super::view::{Images, View};
use super::window::{Item, Kind};
use crate::asdu::{Asdu, Cause, Role, TypeId};
use crate::gateway::message::Asker;
use crate::gateway::missed::Missed;
use crate::util::throttle::Throttle;

/// Beyond the two for each station that a broadcast needs.
const MAX_REPLIES: usize = 4096;

struct Reply {
    asdu: Arc<Asdu>,
    asker: Asker,
    position: Position,
    given: Instant,
}

#[derive(Default)]
pub struct Answers {
    replies: VecDeque<Reply>,
    interrogations: VecDeque<(Position, Interrogation)>,
    joints: Joints,
    pub missed: Missed,
    /// How many stations the gateway has.
    pub stations: usize,
    /// Counter readings that the group will not get as answers.
    pub undelivered: Vec<Arc<Asdu>>,
    log: Throttle,
}

/// A master that comes back expects no old answers, but it must hear what became of a command.
pub fn outlives_connection(answer: &Asdu) -> bool {
    answer.type_id.role() == Role::Command
}

pub fn is_counter_reading(answer: &Asdu) -> bool {
    answer.type_id.role() == Role::Counter && answer.cause.is_interrogated()
}

impl Answers {
    /// Takes an answer that will not be sent.
    pub fn discard(&mut self, answer: Arc<Asdu>) {
        self.undelivered.extend(Some(answer).filter(|it| is_counter_reading(it)));
    }

    /// The same for one that may tell a command's outcome.
    pub fn give_up(&mut self, asdu: Arc<Asdu>, serial: Option<u64>) {
        self.missed.note(&asdu, serial);
        self.discard(asdu);
    }

    pub fn retain(&mut self, is_kept: impl Fn(&Asdu, Instant) -> bool) {
        for reply in std::mem::take(&mut self.replies) {
            match is_kept(&reply.asdu, reply.given) {
                true => self.replies.push_back(reply),
                false => self.drop_reply(reply.asdu, reply.asker),
            }
        }
    }

    fn drop_reply(&mut self, asdu: Arc<Asdu>, asker: Asker) {
        asker.joint.inspect(|&joint| self.joints.handle_dropped(joint));
        self.give_up(asdu, Some(asker.serial));
    }

    /// The request goes to so many stations of one common address. Returns its number.
    pub fn open_joint(&mut self, request: &Asdu, stations: usize) -> u64 {
        self.joints.open(request, stations, self.max_replies())
    }

    fn max_replies(&self) -> usize {
        MAX_REPLIES + 2 * self.stations
    }

    pub fn push_reply(
        &mut self,
        asdu: Arc<Asdu>,
        asker: Asker,
        position: Position,
        group: &str,
        now: Instant,
    ) {
        if self.replies.len() >= self.max_replies() {
            let message = format_args!("group {group} does not take its answers; dropped {asdu}");
            self.log.warn(now, message);
            return self.drop_reply(asdu, asker);
        }
        self.replies.push_back(Reply { asdu, asker, position, given: now });
    }

    pub fn has_too_many_interrogations(&self) -> bool {
        self.interrogations.len() >= self.max_replies() / 2
    }

    pub fn push_interrogation(&mut self, interrogation: Interrogation, position: Position) {
        self.interrogations.push_back((position, interrogation));
    }

    /// Tells whether one was running.
    pub fn cancel_interrogation(&mut self, deactivation: &Asdu) -> bool {
        let before = self.interrogations.len();
        self.interrogations.retain(|(_, Interrogation { request, .. })| {
            request.common_address != deactivation.common_address
                || request.qualifier() != deactivation.qualifier()
        });
        let was_joint = self.joints.cancel_interrogation(deactivation);
        self.interrogations.len() < before || was_joint
    }

    /// After a long stop, keeps only replies that were given during it and are still of use.
    pub fn drop_old(&mut self, stopped: Instant, now: Instant, patience: Duration) {
        self.joints.clear();
        self.interrogations.clear();
        self.retain(|_, given| given > stopped && now - given <= patience);
    }

    pub fn handle_left(&mut self) {
        self.joints.clear();
        self.interrogations.clear();
        self.retain(|asdu, _| outlives_connection(asdu));
    }

    pub fn has_one_to_a_command(&self) -> bool {
        self.replies.iter().any(|reply| outlives_connection(&reply.asdu))
    }

    pub fn confirms_process_reset(&self) -> bool {
        self.replies.iter().any(|reply| reply.asdu.type_id == TypeId::RESET_PROCESS)
    }

    pub fn next_reply_at(&self) -> Option<Position> {
        self.replies.front().map(|reply| reply.position)
    }

    pub fn take_reply(&mut self) -> Option<Item> {
        loop {
            let Reply { asdu, asker, .. } = self.replies.pop_front()?;
            if self.missed.withholds(&asdu, asker.serial) {
                continue;
            }
            if let Some(asdu) = self.joints.merge(asdu, asker.joint) {
                return Some(Item::new(Kind::Answer(Some(asker.serial)), asdu));
            }
        }
    }

    /// The next data of the oldest interrogation, or its termination.
    pub fn take_interrogated(
        &mut self,
        is_due: impl Fn(Position) -> bool,
        group: &str,
        view: &View<impl Images>,
    ) -> Option<Arc<Asdu>> {
        loop {
            let (_, running) = self.interrogations.front_mut().filter(|it| is_due(it.0))?;
            // While the answer waited for the master, the station may have been replaced or come back.
            let points = view.images.of(running.station).map(|image| &image.points);
            let points = points.filter(|it| !it.is_partial || !running.is_whole);
            if let Some(data) = points.and_then(|points| running.next(points, view.max_len)) {
                return Some(Arc::new(data));
            }
            let (_, finished) = self.interrogations.pop_front()?;
            if points.is_none() && finished.is_whole {
                let (address, why) =
                    (finished.station.address, "the station is starting anew, or is gone");
                warn!(
                    "group {group}: the interrogation of common address {address} is broken off: {why}"
                );
            }
            let mut termination = finished.request.reply(Cause::TERMINATION);
            termination.negative = points.is_none() || !finished.is_whole;
            if let Some(termination) = self.joints.merge(Arc::new(termination), finished.joint) {
                return Some(termination);
            }
        }
    }
}
