//! A guided point-to-point test. A step passes when the engineer has ticked it, and the gateway has
//! the master's acknowledgement of what it sent.

mod interruption;
mod plan;
mod record;
mod report;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use self::interruption::Interruption;
use self::plan::Action;
use self::record::{Entry, Verdict};
use super::files::write_whole;
use super::signals;
use crate::engine::Overview;
use crate::gateway::{Evidence, Sign, Subject, Trial};
use crate::util::text::is_hidden;
use crate::web;

const FORCED_FOR: Duration = Duration::from_secs(10 * 60);
/// From the last command's step.
const DRY_RUN: Duration = Duration::from_secs(3600);
/// A master acknowledges within its t2, which is most often 10 s.
const LAST_ACKNOWLEDGEMENTS: Duration = Duration::from_secs(20);
const UNTIL_SENT: Duration = Duration::from_secs(2);
const HELP: &str =
    "Answer y (seen as it should be), n (not so), s (skip) or q (quit); a remark may follow.
For a monitored point, v VALUE forces another value, and w waits for a real change.";

pub struct PointTest {
    pub state_dir: PathBuf,
    pub station: String,
    pub group: String,
    /// Without an extension.
    pub output: PathBuf,
    pub tester: String,
    /// Commands operate.
    pub is_live: bool,
}

struct Run {
    test: PointTest,
    gateway: Overview,
    entries: Vec<Entry>,
    /// The station's common address and place, for which the steps were planned.
    planned_for: (u16, String),
    /// The entries that wait for an acknowledgement or a termination, each with its receipt.
    ticked: Vec<(usize, u64)>,
    interruption: Interruption,
}

pub fn try_out(state_dir: &Path, trial: &Trial) -> Result<Evidence, String> {
    web::ask::<Result<_, _>>(state_dir, "/trial", trial)?
}

fn say(text: impl std::fmt::Display) {
    _ = writeln!(io::stdout(), "{text}");
}

/// Tells whether every step has passed.
pub fn run(test: PointTest) -> Result<bool, String> {
    let list = signals::fetch(&test.state_dir, Some(&test.station))?.remove(0);
    let (mut entries, actions) = plan::of(&list, &test.group);
    if entries.is_empty() {
        return Err(format!("{} has no points yet; see `gw104 status`", test.station));
    }
    let _claim = claim(&test.file("csv"))?;
    record::resume(&mut entries, &test.file("csv"), (&test.station, &test.group))?;
    let gateway = web::overview(&test.state_dir)?;
    if test.is_live && test.is_in_dry_run() {
        return Err(format!(
            "nothing can operate until you end the dry run with {}",
            test.release_hint()
        ));
    }
    let interruption = Interruption::watch(test.state_dir.clone());
    let planned_for = (list.common_address, list.place);
    let mut run = Run { test, gateway, entries, planned_for, ticked: Vec::new(), interruption };
    // It shows a wrong name before any file is made.
    run.begin(0, &Action::AwaitChange)?;
    run.save()?;

    say(format_args!("{}: {}.\n{HELP}", run.test.station, record::summary(&run.entries)));
    let outcome = run.go_through(actions);
    run.finish()?;
    outcome.map(|()| run.entries.iter().all(|it| it.result.is_settled()))
}

/// Keeps a second run off the record. The name is abstract, so it goes with the process.
fn claim(record: &Path) -> Result<UnixListener, String> {
    let path = std::path::absolute(record).unwrap_or_default();
    let name =
        format!("gw104/record-{:x}", BuildHasherDefault::<DefaultHasher>::default().hash_one(path));
    let claim = SocketAddr::from_abstract_name(name).and_then(|it| UnixListener::bind_addr(&it));
    claim.map_err(|_| format!("another point test is writing {}", record.display()))
}

impl PointTest {
    fn is_in_dry_run(&self) -> bool {
        let attention = web::overview(&self.state_dir).map(|it| it.attention).unwrap_or_default();
        attention.iter().any(|it| it.code == "dry_run" && it.subject == self.station)
    }

    fn release_hint(&self) -> String {
        format!("`gw104 dry-run --station {} --release`", self.station)
    }

    fn file(&self, extension: &str) -> PathBuf {
        self.output.with_added_extension(extension)
    }
}

impl Run {
    fn ask(&self, trial: &Trial) -> Result<Evidence, String> {
        try_out(&self.test.state_dir, trial)
    }

    fn save(&self) -> Result<(), String> {
        let page =
            report::to_html(&self.entries, &self.gateway, (&self.test.station, &self.test.group));
        for (extension, content) in
            [("csv", record::to_csv(&self.entries)), ("html", page.into_bytes())]
        {
            let path = self.test.file(extension);
            write_whole(&path, &content)
                .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        }
        Ok(())
    }

    fn go_through(&mut self, actions: Vec<Action>) -> Result<(), String> {
        let steps = actions.len();
        for (index, action) in actions.into_iter().enumerate() {
            let Entry { ioa, name, iec_type, result, .. } = &self.entries[index];
            if *result == Verdict::Passed {
                continue;
            }
            say(format_args!("\n[{}/{steps}] IOA {ioa}, {iec_type} {name}", index + 1));
            let goes_on = self.step(index, action);
            self.release(index)?;
            self.collect_acknowledgements();
            self.save()?;
            if !goes_on? {
                break;
            }
        }
        Ok(())
    }

    /// Returns the number of the receipt.
    fn begin(&self, index: usize, action: &Action) -> Result<u64, String> {
        let (station, group) = (self.test.station.clone(), self.test.group.clone());
        if *action == Action::AwaitCommand && !self.test.is_live {
            self.ask(&Trial::DryRunAtLeast { station: station.clone(), lasts: DRY_RUN })?;
        }
        let subject = Subject { station, group, ioa: self.entries[index].ioa };
        let trial = match action {
            Action::Force(value) => {
                Trial::Force { subject, value: value.clone(), lasts: FORCED_FOR }
            }
            Action::AwaitChange => {
                let state =
                    Some(&self.entries[index].step).filter(|it| *it == "on" || *it == "off");
                Trial::Watch { subject, sign: Sign::Change, value: state.cloned() }
            }
            Action::AwaitCommand => Trial::Watch { subject, sign: Sign::Command, value: None },
        };
        let begun = self.interruption.undoing_with(self.release_of(index), || self.ask(&trial))?;
        if (begun.common_address, begun.place) != self.planned_for {
            return Err("a reload has moved the station; run the test again".into());
        }
        Ok(begun.number)
    }

    fn release_of(&self, index: usize) -> Trial {
        let (station, group) = (self.test.station.clone(), Some(self.test.group.clone()));
        Trial::Release { station, group, ioa: Some(self.entries[index].ioa) }
    }

    fn release(&self, index: usize) -> Result<(), String> {
        self.ask(&self.release_of(index)).map(drop)
    }

    fn prompt(&self, action: &Action, step: &str) -> String {
        let wanted = match step {
            "on" | "off" => format!("change to {step}"),
            "reading" => step.into(),
            _ => "change".into(),
        };
        match action {
            Action::Force(value) => {
                format!("Forced to {value}. Does the control centre show that?")
            }
            Action::AwaitChange => {
                format!(
                    "Waiting for a real {wanted}. When it has come: does the control centre show it?"
                )
            }
            Action::AwaitCommand if self.test.is_live => {
                "THIS OPERATES. Have the control centre give the command. Did it work?".into()
            }
            Action::AwaitCommand => {
                "Dry run. Have the control centre give the command. Was it confirmed?".into()
            }
        }
    }

    /// Tells whether to go on.
    fn step(&mut self, index: usize, mut action: Action) -> Result<bool, String> {
        let mut number = match self.begin(index, &action) {
            // A listed point that has never come cannot be forced, and must not end the test.
            Err(why) if matches!(action, Action::Force(_)) => {
                say(why);
                action = Action::AwaitChange;
                self.begin(index, &action)?
            }
            begun => begun?,
        };
        loop {
            _ = write!(io::stdout(), "{} ", self.prompt(&action, &self.entries[index].step))
                .and_then(|()| io::stdout().flush());
            let Some(Ok(line)) = io::stdin().lines().next() else { return Ok(false) };
            let (answer, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
            let rest = rest.trim().replace(is_hidden, " ");

            let other = match answer.to_lowercase().as_str() {
                "q" | "quit" => return Ok(false),
                "s" | "skip" if rest.is_empty() => return Ok(true),
                "s" | "skip" => {
                    self.entries[index].remark = rest;
                    return Ok(true);
                }
                word @ ("y" | "yes" | "n" | "no") => {
                    match self.tick(index, number, word.starts_with('y').then_some(&action), rest) {
                        Ok(()) => return Ok(true),
                        Err(why) => {
                            say(format_args!("Not passed: {why}."));
                            action.clone()
                        }
                    }
                }
                "v" if action != Action::AwaitCommand => Action::Force(rest),
                "w" if self.entries[index].iec_type == plan::UNKNOWN
                    || action != Action::AwaitCommand =>
                {
                    self.release(index)?;
                    Action::AwaitChange
                }
                _ => {
                    say(HELP);
                    continue;
                }
            };
            match self.begin(index, &other) {
                Ok(next) => (number, action) = (next, other),
                Err(why) => say(why),
            }
        }
    }

    fn receipt(&self, number: u64) -> Result<Evidence, String> {
        self.ask(&Trial::Receipt { group: self.test.group.clone(), number })
    }

    /// `yes_to` is `None` for a no.
    fn tick(
        &mut self,
        index: usize,
        number: u64,
        yes_to: Option<&Action>,
        remark: String,
    ) -> Result<(), String> {
        let is_yes = yes_to.is_some();
        let mut evidence = Evidence::default();
        wait_for(if is_yes { UNTIL_SENT } else { Duration::ZERO }, || {
            evidence = self.receipt(number).unwrap_or_default();
            !evidence.sent.is_empty()
        });
        if let Some(action) = yes_to {
            self.check(&self.entries[index].step, action, &evidence.sent)?;
        }

        let entry = &mut self.entries[index];
        entry.result = if is_yes { Verdict::Unacknowledged } else { Verdict::Failed };
        entry.ticked_at = format!("{:.0}", jiff::Timestamp::now());
        (entry.tester, entry.remark) = (self.test.tester.clone(), remark);
        Evidence {
            sent: entry.sent,
            sent_at: entry.sent_at,
            acknowledged_at: entry.acknowledged_at,
            ..
        } = evidence;
        self.ticked.extend(is_yes.then_some((index, number)));
        Ok(())
    }

    /// A yes counts only if what was sent is what the step is about.
    fn check(&self, step: &str, action: &Action, sent: &str) -> Result<(), String> {
        let says = |word| sent.split(' ').any(|it| it == word);
        let is_command = *action == Action::AwaitCommand;
        Err(match step {
            _ if sent.is_empty() => {
                format!("the gateway has sent {} nothing for this step", self.test.group)
            }
            _ if says("refused") => {
                "the command was refused or has failed, and the log says why".into()
            }
            _ if is_command && self.test.is_live && says("test") => {
                "it was only a test, and nothing operated".into()
            }
            _ if is_command && !self.test.is_live && !says("test") => {
                "the dry run had ended, so IT HAS OPERATED".into()
            }
            "on" | "off" if !says(step) => {
                format!("this step is for {step}, and what was sent is {sent}")
            }
            _ => return Ok(()),
        })
    }

    fn collect_acknowledgements(&mut self) {
        for (index, number) in std::mem::take(&mut self.ticked) {
            let Ok(evidence) = self.receipt(number) else { continue };
            let entry = &mut self.entries[index];
            if evidence.sent.ends_with(" refused") {
                say(format_args!("The command to IOA {} has failed after all.", entry.ioa));
                (entry.result, entry.sent) = (Verdict::Failed, evidence.sent);
                continue;
            }
            let may_yet_fail =
                self.test.is_live && entry.step == "command" && !evidence.is_terminated;
            if evidence.acknowledged_at.is_empty() || may_yet_fail {
                self.ticked.push((index, number));
            }
            if !evidence.acknowledged_at.is_empty() {
                (entry.result, entry.sent_at, entry.acknowledged_at) =
                    (Verdict::Passed, evidence.sent_at, evidence.acknowledged_at);
            }
        }
    }

    fn finish(&mut self) -> Result<(), String> {
        if !self.ticked.is_empty() {
            say("\nWaiting for the last acknowledgements.");
        }
        wait_for(LAST_ACKNOWLEDGEMENTS, || {
            self.collect_acknowledgements();
            self.ticked.is_empty()
        });
        self.save()?;

        let [csv, page] = ["csv", "html"].map(|it| self.test.file(it).display().to_string());
        say(format_args!(
            "\n{}. The report is in {csv} and {page}.",
            record::summary(&self.entries)
        ));
        // It is not ended here: a late repeat from the control centre would operate.
        if self.test.is_in_dry_run() {
            say(format_args!(
                "The station stays in its dry run for now; {} ends that.",
                self.test.release_hint()
            ));
        }
        Ok(())
    }
}

fn wait_for(patience: Duration, mut is_done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_done() && began.elapsed() < patience {
        std::thread::sleep(Duration::from_millis(50));
    }
}
