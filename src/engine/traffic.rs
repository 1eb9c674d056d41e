//! Whole frames, for the log and for whoever watches.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracing::trace;

use super::{Context, Engine, FRAMES, Output};
use crate::asdu::CommonAddress;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Wire {
    Iec101,
    Iec104,
    ModbusTcp,
    ModbusRtu,
}

#[derive(Debug)]
pub struct Traffic {
    pub wire: Wire,
    /// The line's name, or the master's address.
    pub source: String,
    pub sent: bool,
    /// Whom it concerns. One link address may carry several.
    pub stations: Vec<CommonAddress>,
    pub text: String,
    pub octets: Vec<u8>,
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.wire == Wire::Iec104 { "master" } else { "line" };
        write!(f, "{side} {} {} {}", self.source, if self.sent { "<-" } else { "->" }, self.text)
    }
}

impl Context {
    /// Decoding costs time, so the machines report frames only while this holds.
    pub(super) fn wants_traffic(&self) -> bool {
        self.watched || tracing::enabled!(target: FRAMES, tracing::Level::TRACE)
    }

    pub(super) fn note_traffic(&mut self, traffic: Traffic) {
        trace!(target: FRAMES, "{traffic}");
        if self.watched {
            self.outputs.push_back(Output::Traffic(Box::new(traffic)));
        }
    }
}

impl Engine {
    /// Turns `Output::Traffic` on or off.
    pub fn watch(&mut self, watched: bool) {
        if std::mem::replace(&mut self.context.watched, watched) != watched {
            let wanted = self.context.wants_traffic();
            self.lines.values_mut().for_each(|line| line.watch(wanted));
            self.sessions.watch(wanted);
        }
    }
}
