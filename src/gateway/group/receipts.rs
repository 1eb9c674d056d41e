//! Evidence for a point test: what a group was sent for a point, and when it acknowledged that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Object, Role, TypeId, quality};
use crate::gateway::image::Value;
use crate::gateway::message::is_select;

const ALL_FLAGS: u8 = 0xF0;
const MAX_RECEIPTS: usize = 256;
/// Each costs a little for every frame, so none stays for good.
const KEPT_FOR: Duration = Duration::from_secs(2 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Sign {
    /// A test value.
    Forced,
    /// A real change, or a counter's reading.
    Change,
    /// The answer to an execute.
    Command,
}

pub struct Receipt {
    point: (CommonAddress, Ioa),
    sign: Sign,
    /// Once this is known, no other value counts.
    data: Option<Vec<u8>>,
    /// For a change: the value that it must differ from. `None` once one has, or if any will do.
    before: Option<Value>,
    opened: Instant,
    pub is_terminated: bool,
    /// In words, and when.
    pub sent: Option<(String, Instant)>,
    pub type_id: Option<TypeId>,
    pub acknowledged: Option<Instant>,
    /// Of the frames that are not acknowledged, its own is this one, counting from 1.
    position: usize,
}

/// By a number that grows.
#[derive(Default)]
pub struct Receipts(BTreeMap<u64, Receipt>);

impl Sign {
    fn is_in(self, asdu: &Asdu, object: Object<'_>) -> bool {
        let (role, is_data) = (asdu.type_id.role(), asdu.type_id.is_monitored());
        let has = |flags| is_data && Value::of(asdu, object).quality() & flags != 0;
        let is_real =
            is_data && !has(quality::SUBSTITUTED | quality::INVALID | quality::NOT_TOPICAL);
        let is_change =
            matches!(asdu.cause, Cause::SPONTANEOUS | Cause::REMOTE_COMMAND | Cause::LOCAL_COMMAND);
        match self {
            Self::Forced => has(quality::SUBSTITUTED) && is_change,
            Self::Change => {
                is_real && (is_change || asdu.cause.is_repeated() || role == Role::Counter)
            }
            Self::Command => {
                role == Role::Command && asdu.cause == Cause::CONFIRMATION && !is_select(asdu)
            }
        }
    }
}

impl Receipt {
    fn handle_sent(&mut self, asdu: &Asdu, object: Object<'_>, position: usize, now: Instant) {
        let data = object.untimed(asdu.type_id);
        // The present value also goes up after a test value, an outage or a switchover.
        let differs = |before: &mut Value| {
            let [before, now] = [*before, Value::of(asdu, object)].map(|it| it.flagged(ALL_FLAGS));
            self.sign.is_in(asdu, object) && !before.says_the_same(&now)
        };
        self.before.take_if(differs);
        if self.before.is_some() || self.data.as_ref().is_some_and(|own| own != data) {
            return;
        }
        self.is_terminated |= self.sent.is_some() && asdu.cause == Cause::TERMINATION;
        let refused = if asdu.negative { " refused" } else { "" };
        match &mut self.sent {
            Some((words, _)) if asdu.cause == Cause::TERMINATION && !words.ends_with(refused) => {
                *words += refused
            }
            None if self.sign.is_in(asdu, object) => {
                let test = if asdu.test { " test" } else { "" };
                let words =
                    format!("{}{}{test}{refused}", asdu.type_id, object.fields(asdu.type_id));
                self.sent = Some((words, now));
                self.type_id = Some(asdu.type_id);
                self.data = Some(data.to_vec());
                self.position = position;
            }
            _ => {}
        }
    }
}

impl Receipts {
    /// Returns its number, which is `least` or more. `value` is the one that is wanted.
    pub fn open(
        &mut self,
        point: (CommonAddress, Ioa),
        (sign, value, before): (Sign, Option<Value>, Option<Value>),
        least: u64,
        now: Instant,
    ) -> u64 {
        let number = self.0.last_key_value().map_or(least, |(last, _)| least.max(last + 1));
        if self.0.len() >= MAX_RECEIPTS {
            self.0.pop_first();
        }
        self.0.insert(
            number,
            Receipt {
                point,
                sign,
                data: value.map(|it| it.data().to_vec()),
                before,
                opened: now,
                is_terminated: false,
                sent: None,
                type_id: None,
                acknowledged: None,
                position: 0,
            },
        );
        number
    }

    pub fn get(&self, number: u64) -> Option<&Receipt> {
        self.0.get(&number)
    }

    /// `position`: how many frames are now unacknowledged.
    pub fn handle_sent(&mut self, asdu: &Asdu, position: usize, now: Instant) {
        self.0.retain(|_, receipt| now < receipt.opened + KEPT_FOR);
        for receipt in self.0.values_mut().filter(|it| it.point.0 == asdu.common_address) {
            let ioa = receipt.point.1;
            let own = asdu.objects().filter(|object| object.ioa == ioa);
            own.for_each(|object| receipt.handle_sent(asdu, object, position, now));
        }
    }

    /// A command has failed even if its master never fetches that news.
    pub fn handle_reply(&mut self, reply: &Asdu, now: Instant) {
        if reply.cause == Cause::TERMINATION && reply.negative {
            self.handle_sent(reply, 0, now);
        }
    }

    pub fn handle_acknowledged(&mut self, frames: usize, now: Instant) {
        for receipt in self.0.values_mut().filter(|it| it.position > 0) {
            receipt.position = receipt.position.saturating_sub(frames);
            receipt.acknowledged = (receipt.position == 0).then_some(now);
        }
    }

    /// What the connection has not acknowledged may never have arrived.
    pub fn handle_taken_back(&mut self) {
        for receipt in self.0.values_mut().filter(|it| it.position > 0) {
            (receipt.sent, receipt.position) = (None, 0);
        }
    }
}
