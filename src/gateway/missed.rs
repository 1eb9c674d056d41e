//! Answers to commands that never reach their master, which was away for too long.

use std::collections::BTreeSet;
use std::fmt::Display;

use tracing::warn;

use crate::asdu::{Asdu, Cause, Role};
use crate::util::text::counted;

const MAX_REMEMBERED: usize = 4096;

#[derive(Default)]
pub struct Missed {
    /// The serial numbers of the newest commands whose outcome was given up.
    commands: BTreeSet<u64>,
    /// Since the log last said so.
    unreported: usize,
}

fn is_success(answer: &Asdu) -> bool {
    answer.cause == Cause::TERMINATION && !answer.negative
}

impl Missed {
    /// Takes any answer that will not be sent.
    pub fn note(&mut self, answer: &Asdu, serial: Option<u64>) {
        if answer.type_id.role() == Role::Command && !is_success(answer) {
            self.unreported += usize::from(serial.is_none_or(|it| self.commands.insert(it)));
        }
        if self.commands.len() > MAX_REMEMBERED {
            self.commands.pop_first();
        }
    }

    /// `earlier` reports its own.
    pub fn inherit(&mut self, earlier: &Self) {
        let all = self.commands.union(&earlier.commands).copied().collect::<Vec<_>>();
        self.commands = all.into_iter().rev().take(MAX_REMEMBERED).collect();
    }

    /// A positive termination without its confirmation could pass for that of the next command.
    pub fn withholds(&self, answer: &Asdu, serial: u64) -> bool {
        is_success(answer) && self.commands.contains(&serial)
    }

    pub fn report(&mut self, master: impl Display) {
        if let missed @ 1.. = std::mem::take(&mut self.unreported) {
            let commands = counted(missed, "command");
            warn!("{master} may have missed the outcome of {commands}; see the audit");
        }
    }
}
