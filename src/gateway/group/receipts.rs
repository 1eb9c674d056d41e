//! Evidence for a point test: what a group was sent for a point, and when it acknowledged that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::asdu::{Asdu, Cause, CommonAddress, Ioa, Object, Role, quality};
use crate::gateway::image::Value;
use crate::gateway::message::is_select;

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
    opened: Instant,
    /// In words, and when.
    pub sent: Option<(String, Instant)>,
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
        let is_forced = is_data && Value::of(asdu, object).quality() & quality::SUBSTITUTED != 0;
        let is_change =
            matches!(asdu.cause, Cause::SPONTANEOUS | Cause::REMOTE_COMMAND | Cause::LOCAL_COMMAND);
        match self {
            Self::Forced => is_forced && is_change,
            Self::Change => is_data && !is_forced && (is_change || role == Role::Counter),
            Self::Command => {
                role == Role::Command && asdu.cause == Cause::CONFIRMATION && !is_select(asdu)
            }
        }
    }
}

impl Receipts {
    /// Returns its number, which is `least` or more.
    pub fn open(
        &mut self,
        point: (CommonAddress, Ioa),
        sign: Sign,
        least: u64,
        now: Instant,
    ) -> u64 {
        let number = self.0.last_key_value().map_or(least, |(last, _)| least.max(last + 1));
        if self.0.len() >= MAX_RECEIPTS {
            self.0.pop_first();
        }
        self.0.insert(
            number,
            Receipt { point, sign, opened: now, sent: None, acknowledged: None, position: 0 },
        );
        number
    }

    pub fn get(&self, number: u64) -> Option<&Receipt> {
        self.0.get(&number)
    }

    /// `position`: how many frames are now unacknowledged.
    pub fn handle_sent(&mut self, asdu: &Asdu, position: usize, now: Instant) {
        self.0.retain(|_, receipt| now < receipt.opened + KEPT_FOR);
        for receipt in self.0.values_mut().filter(|it| it.sent.is_none()) {
            let mut own =
                asdu.objects().filter(|it| (asdu.common_address, it.ioa) == receipt.point);
            if let Some(object) = own.find(|&object| receipt.sign.is_in(asdu, object)) {
                let refused = if asdu.negative { " refused" } else { "" };
                let test = if asdu.test { " test" } else { "" };
                let words =
                    format!("{}{}{refused}{test}", asdu.type_id, object.fields(asdu.type_id));
                (receipt.sent, receipt.position) = (Some((words, now)), position);
            }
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
