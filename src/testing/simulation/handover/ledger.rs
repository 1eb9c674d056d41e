//! Every setpoint of both masters, from its arrival to its answer. Each has its own value.

use std::ops::Range;

use super::keys::{COMMAND_TIMEOUT, SELECT_TIMEOUT};
use super::rtu::{SETPOINT, obeys};
use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

/// Further apart than an outstation may round them.
const STEP: u16 = 101;
/// A command that has no trouble this near must be carried out.
const CALM: Ms = 12_000;

#[derive(Debug, Default)]
struct Command {
    is_olds: bool,
    rtu: usize,
    is_select: bool,
    /// The first and the last time that the gateway was given its frame.
    arrived: Option<(Ms, Ms)>,
    is_permitted: bool,
    reached_at: Option<Ms>,
    answer: Option<bool>,
}

#[derive(Default)]
pub struct Ledger {
    commands: Vec<Command>,
    troubles: Vec<Range<Ms>>,
    pub log: Vec<String>,
}

impl Ledger {
    /// Returns the value and the qualifier.
    pub fn begin(&mut self, is_olds: bool, rtu: usize, is_select: bool) -> [u8; 3] {
        self.commands.push(Command { is_olds, rtu, is_select, ..Command::default() });
        let [low, high] = (self.commands.len() as u16 * STEP).to_le_bytes();
        [low, high, u8::from(is_select) << 7]
    }

    pub fn note_trouble(&mut self, time: Range<Ms>) {
        self.troubles.push(time);
    }

    fn is_troubled(&self, time: Range<Ms>) -> bool {
        self.troubles.iter().any(|it| it.start <= time.end && time.start <= it.end)
    }

    /// The setpoint's place, and its value.
    fn find(asdu: &[u8]) -> (usize, u16) {
        let value = u16::from_le_bytes([asdu[asdu.len() - 3], asdu[asdu.len() - 2]]);
        (usize::from(value / STEP) - 1, value)
    }

    pub fn arrive(&mut self, asdu: &[u8], is_permitted: bool, now: Ms) {
        let command = &mut self.commands[Self::find(asdu).0];
        command.arrived.get_or_insert((now, now)).1 = now;
        command.is_permitted |= is_permitted;
    }

    pub fn reach(&mut self, asdu: &[u8], rtu: usize, now: Ms) -> Result<(), Breach> {
        let place = Self::find(asdu).0;
        let it = &self.commands[place];
        require!(3, it.reached_at.is_none(), "{it:?} is carried out twice");
        require!(3, it.rtu == rtu && asdu[4] == SETPOINT, "{it:?} goes astray: {asdu:?}");
        require!(3, it.is_permitted, "{it:?} is of a read-only master");
        require!(3, it.answer.is_none(), "{it:?} follows its answer");
        let (first, last) = it.arrived.expect("it is permitted");
        require!(3, now <= last + COMMAND_TIMEOUT, "{it:?} is late at {now}");
        let holds = |select: &&Command| {
            let since =
                select.reached_at.filter(|_| select.is_select && select.answer == Some(true));
            since.is_some_and(|at| {
                at < first && now < at + SELECT_TIMEOUT && !self.is_troubled(at..now)
            })
        };
        // Any further command of its own ends a master's select.
        let others =
            self.commands.iter().filter(|other| other.rtu == rtu && other.is_olds != it.is_olds);
        let last_of_other = others.max_by_key(|other| other.arrived);
        require!(3, last_of_other.filter(holds).is_none(), "{it:?} gets past {last_of_other:?}");
        self.commands[place].reached_at = Some(now);
        Ok(())
    }

    pub fn answer(&mut self, asdu: &[u8], is_olds: bool) -> Result<(), Breach> {
        let ((place, value), cause) = (Self::find(asdu), asdu[2]);
        let it = &mut self.commands[place];
        require!(3, it.is_olds == is_olds, "the answer to {it:?} goes to the other master");
        let is_positive = cause & 0x40 == 0;
        let is_true = !is_positive || (it.reached_at.is_some() && obeys(value));
        require!(3, is_true, "{it:?} gets cause {cause}");
        if cause & 0x3F != 10 {
            require!(3, it.answer.is_none(), "{it:?} is answered twice");
            it.answer = Some(is_positive);
        }
        Ok(())
    }

    pub fn check_the_end(&self) -> Result<(), Breach> {
        for (place, it) in self.commands.iter().enumerate() {
            let Some((at, _)) = it.arrived else { continue };
            let (value, near) = ((place as u16 + 1) * STEP, at.saturating_sub(CALM)..at + CALM);
            let is_audited = |line: &String| {
                line.contains("audit:")
                    && line.contains(&format!(" {value}"))
                    && line.contains("refused")
            };
            require!(
                5,
                it.answer != Some(false) || self.log.iter().any(is_audited),
                "{it:?} is not audited"
            );
            if self.is_troubled(near.clone()) {
                continue;
            }
            require!(3, it.answer.is_some(), "{it:?} has no answer");
            let is_near = |other: &&Command| {
                other.rtu == it.rtu && other.arrived.is_some_and(|it| near.contains(&it.0))
            };
            let is_alone = self.commands.iter().filter(is_near).count() == 1;
            let must_succeed = is_alone && it.is_permitted && obeys(value);
            require!(4, it.answer == Some(true) || !must_succeed, "{it:?} has failed");
        }
        Ok(())
    }
}
