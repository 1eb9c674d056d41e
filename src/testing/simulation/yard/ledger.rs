//! What the yard's masters and devices saw and did, and the promises that follow from it.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::testing::simulation::Ms;
use crate::testing::simulation::promises::{Breach, require};

/// For a link to come back. Probes of 350 ms get a tenth of the line, and two links may share it.
const RECOVERY: Ms = 8000;
/// How long an abandoned command can leave its successors in doubt.
const DOUBT: Ms = 75_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// Of an outstation, by its index.
    Breaker(usize),
    Setpoint(usize),
    PulsedCoil,
    PulsedBit,
    /// A coil with feedback.
    Valve,
    Limit,
}

impl Target {
    /// The index of its outstation, or 2 for the PLC.
    pub fn station(self) -> usize {
        match self {
            Self::Breaker(station) | Self::Setpoint(station) => station,
            _ => 2,
        }
    }

    pub fn is_pulsed(self) -> bool {
        matches!(self, Self::PulsedCoil | Self::PulsedBit)
    }
}

/// Its originator address is its index, plus one.
#[derive(Debug)]
pub struct Command {
    pub group: usize,
    pub target: Target,
    pub value: f32,
    pub type_id: u8,
    pub at: Ms,
    /// The file that was in force bars it.
    pub is_forbidden: bool,
    /// By that file, if its target is pulsed.
    pub pulse_length: Ms,
    pub left: bool,
    /// The process that had it has ended.
    pub is_forgotten: bool,
    pub execution: Option<Execution>,
    /// When, and whether positive.
    pub answer: Option<(Ms, bool)>,
    pub termination: Option<(Ms, bool)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Execution {
    pub at: Ms,
    pub obeyed: bool,
    /// Its confirmation was ready in time.
    pub is_punctual: bool,
    pub is_terminated: bool,
    /// When its confirmation was last sent, or its pulse went off.
    pub ended: Option<Ms>,
}

impl Command {
    pub fn is_open(&self) -> bool {
        self.answer.is_none() && !self.is_forgotten
    }
}

#[derive(Default)]
pub struct Ledger {
    pub commands: Vec<Command>,
    /// By station: stalls, slow disks, and reloads that changed the way to it.
    pub troubles: [Vec<Range<Ms>>; 3],
    /// From the signal or the crash until the next start.
    pub downtimes: Vec<Range<Ms>>,
    pub crashes: Vec<Ms>,
    /// When the valve's feedback was read, and its state.
    pub valve: Vec<(Ms, bool)>,
    /// When each was raised: those that the first outstation has seen confirmed, and the north got.
    pub confirmed_events: Vec<Ms>,
    pub heard_events: BTreeSet<Ms>,
    /// What was wrong the moment it happened.
    pub faults: Vec<String>,
    pub log: Vec<String>,
}

impl Ledger {
    /// Notes that the gateway has sent this. Commands to one object leave in their order.
    pub fn note_leaving(&mut self, is_it: impl Fn(&Command) -> bool, now: Ms) -> Option<usize> {
        let waits = |it: &Command| !it.left && it.is_open();
        let index = self.commands.iter().position(|it| waits(it) && is_it(it));
        match index {
            Some(index) => self.commands[index].left = true,
            None => self.faults.push(format!("at {now}, a command left that nobody waits for")),
        }
        index
    }

    pub fn note_execution(&mut self, index: Option<usize>, execution: Execution) {
        let Some(command) = index.map(|index| &mut self.commands[index]) else { return };
        if command.execution.replace(execution).is_some() {
            self.faults.push(format!("carried out twice: {command:?}"));
        } else if command.answer.is_some() {
            self.faults.push(format!("carried out after its refusal: {command:?}"));
        }
    }

    pub fn note_end(&mut self, index: Option<usize>, now: Ms) {
        if let Some(execution) = index.and_then(|index| self.commands[index].execution.as_mut()) {
            execution.ended = Some(now);
        }
    }

    fn is_calm(&self, station: usize, period: Range<Ms>) -> bool {
        let mut all = self.troubles[station].iter().chain(&self.downtimes);
        all.all(|trouble| trouble.start > period.end || trouble.end + RECOVERY < period.start)
    }

    pub fn check(&self) -> Result<(), Breach> {
        require!(3, self.faults.is_empty(), "{}", self.faults[0]);
        let lost = self.confirmed_events.iter().find(|it| !self.heard_events.contains(it));
        require!(1, lost.is_none(), "lost event: {lost:?}");
        let aged = self.log.iter().find(|line| line.contains("max_command_age"));
        require!(4, aged.is_none(), "another group's clock has moved a station: {aged:?}");
        self.commands.iter().try_for_each(|command| {
            require!(3, !(command.is_forbidden && command.left), "not barred: {command:?}");
            self.answer_is_true(command)?;
            self.what_is_accepted_is_confirmed(command)?;
            self.termination_is_true(command)
        })?;
        let audited =
            |word| self.log.iter().filter(|it| it.contains("C_") && it.contains(word)).count();
        let left = self.commands.iter().filter(|command| command.left).count();
        require!(5, audited(": sending") >= left, "not all {left} were audited as they left");
        let answered = self.commands.iter().filter(|command| command.answer.is_some()).count();
        let outcomes = audited(": confirmed") + audited(": refused");
        require!(5, outcomes >= answered, "{outcomes} audit lines for {answered} answers");
        Ok(())
    }

    /// A restart forgets the history, so an answer that the outstation still had for the same
    /// object may then be taken for this command's.
    fn follows_a_forgotten_command(&self, command: &Command) -> bool {
        self.commands.iter().filter(|it| it.target == command.target).any(|earlier| {
            let is_unheard = |it: Execution| it.ended.is_none_or(|ended| ended >= command.at);
            let is_between = |down: &Range<Ms>| earlier.at <= down.end && down.start <= command.at;
            command.target.station() < 2
                && earlier.execution.is_some_and(is_unheard)
                && self.downtimes.iter().any(is_between)
        })
    }

    fn answer_is_true(&self, command: &Command) -> Result<(), Breach> {
        let Some((_, positive)) = command.answer else {
            let crashed =
                self.crashes.iter().any(|at| (command.at..command.at + 20_000).contains(at));
            require!(3, crashed, "no answer: {command:?}");
            return Ok(());
        };
        let obeyed = command.execution.is_some_and(|it| it.obeyed);
        let is_founded = !positive || obeyed || self.follows_a_forgotten_command(command);
        require!(3, is_founded, "confirmed but not done: {command:?}");
        Ok(())
    }

    fn what_is_accepted_is_confirmed(&self, command: &Command) -> Result<(), Breach> {
        let Some((at, false)) = command.answer else { return Ok(()) };
        let earlier = || {
            let recent = command.at.saturating_sub(DOUBT)..=command.at;
            let all = self.commands.iter().filter(|it| !std::ptr::eq(*it, command));
            all.filter(move |it| it.target == command.target && recent.contains(&it.at))
        };
        let is_in_doubt = |it: &Command| {
            let is_refused = it.execution.is_some_and(|it| !it.obeyed && it.is_punctual);
            let is_clear = is_refused && self.is_calm(it.target.station(), it.at..it.at + 5000);
            it.left && it.answer.is_none_or(|(_, positive)| !positive && !is_clear)
        };
        let is_owed = match command.execution {
            Some(done) if command.target.station() == 2 => done.obeyed,
            Some(done) => done.obeyed && done.is_punctual && !earlier().any(is_in_doubt),
            None if command.is_forbidden => false,
            // Only a rival, or a pulse that is still on, may stand in its way.
            None => earlier().all(|it| it.at + 20_000 < command.at),
        };
        let is_calm = self.is_calm(command.target.station(), command.at..at);
        require!(3, !(is_owed && is_calm), "refused for no reason: {command:?}");
        Ok(())
    }

    fn termination_is_true(&self, command: &Command) -> Result<(), Breach> {
        let (Some((confirmed, true)), Some(done)) = (command.answer, command.execution) else {
            let is_confirmed = command.answer.is_some_and(|(_, positive)| positive);
            require!(3, is_confirmed || command.termination.is_none(), "stray end: {command:?}");
            return Ok(());
        };
        let station = command.target.station();
        let is_calm = self.is_calm(station, command.at..confirmed + 10_000);
        let is_alone = self.commands.iter().filter(|it| it.target == command.target).all(|it| {
            it.answer.is_some_and(|(_, positive)| positive)
                && self.is_calm(station, it.at..it.at + 10_000)
        });
        if is_calm && done.is_terminated && (station == 2 || is_alone) {
            require!(3, command.termination.is_some(), "never terminated: {command:?}");
        }
        if is_calm && command.target.is_pulsed() {
            let is_whole = done.ended.is_some_and(|off| off >= done.at + command.pulse_length);
            require!(3, is_whole, "the pulse was cut short: {command:?}");
        }
        if let (Target::Valve, Some((ended, true))) = (command.target, command.termination) {
            // The gateway's last reading may be a poll old.
            let since = self.valve.iter().rposition(|(at, _)| at + 1000 < command.at).unwrap_or(0);
            let mut states = self.valve[since..].iter().take_while(|(at, _)| *at <= ended);
            let has_arrived = states.any(|(_, is_open)| *is_open == (command.value == 1.0));
            require!(3, has_arrived || !is_calm, "terminated without its feedback: {command:?}");
        }
        Ok(())
    }
}
