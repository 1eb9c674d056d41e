//! A guided point-to-point test. A step passes when the engineer has ticked it, and the gateway has
//! the master's acknowledgement of what it sent.

mod plan;
mod record;
mod report;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use self::plan::Action;
use self::record::{Entry, Verdict};
use super::{import, signals};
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
    /// The entries that wait for their acknowledgement, each with its receipt.
    ticked: Vec<(usize, u64)>,
    has_dry_run: bool,
}

pub fn try_out(state_dir: &std::path::Path, trial: &Trial) -> Result<Evidence, String> {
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
    record::resume(&mut entries, &test.file("csv"), (&test.station, &test.group))?;
    let gateway = web::overview(&test.state_dir)?;
    let mut run = Run { test, gateway, entries, ticked: Vec::new(), has_dry_run: false };
    // It shows a wrong name before any file is made.
    run.begin(0, &Action::AwaitChange)?;
    run.save()?;

    say(format_args!("{}: {}.\n{HELP}", run.test.station, record::summary(&run.entries)));
    let outcome = run.go_through(actions);
    run.finish()?;
    outcome.map(|()| {
        run.entries.iter().all(|it| matches!(it.result, Verdict::Passed | Verdict::Withdrawn))
    })
}

impl PointTest {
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
            import::write_whole(&path, &content)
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
    fn begin(&mut self, index: usize, action: &Action) -> Result<u64, String> {
        let (station, group) = (self.test.station.clone(), self.test.group.clone());
        if *action == Action::AwaitCommand && !self.test.is_live {
            self.ask(&Trial::DryRun { station: station.clone(), lasts: Some(DRY_RUN) })?;
            self.has_dry_run = true;
        }
        let subject = Subject { station, group, ioa: self.entries[index].ioa };
        let trial = match action {
            Action::Force(value) => {
                Trial::Force { subject, value: value.clone(), lasts: FORCED_FOR }
            }
            Action::AwaitChange => Trial::Watch { subject, sign: Sign::Change },
            Action::AwaitCommand => Trial::Watch { subject, sign: Sign::Command },
        };
        Ok(self.ask(&trial)?.number)
    }

    fn release(&self, index: usize) -> Result<(), String> {
        let (station, group) = (self.test.station.clone(), Some(self.test.group.clone()));
        self.ask(&Trial::Release { station, group, ioa: Some(self.entries[index].ioa) }).map(drop)
    }

    fn prompt(&self, action: &Action) -> String {
        match action {
            Action::Force(value) => {
                format!("Forced to {value}. Does the control centre show that?")
            }
            Action::AwaitChange => {
                "Make it change, or have it read. Does the control centre show that?".into()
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
            _ = write!(io::stdout(), "{} ", self.prompt(&action))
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
                    match self.tick(index, number, word.starts_with('y'), rest) {
                        Ok(()) => return Ok(true),
                        Err(why) => {
                            say(format_args!("Not passed: {why}."));
                            action.clone()
                        }
                    }
                }
                "v" if action != Action::AwaitCommand => Action::Force(rest),
                "w" if action != Action::AwaitCommand => {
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

    /// A yes counts only for something that was sent.
    fn tick(
        &mut self,
        index: usize,
        number: u64,
        is_yes: bool,
        remark: String,
    ) -> Result<(), String> {
        let mut evidence = Evidence::default();
        wait_for(if is_yes { UNTIL_SENT } else { Duration::ZERO }, || {
            evidence = self.receipt(number).unwrap_or_default();
            !evidence.sent.is_empty()
        });
        if is_yes && evidence.sent.is_empty() {
            return Err(format!("the gateway has sent {} nothing for this step", self.test.group));
        } else if is_yes && evidence.sent.contains(" refused") {
            return Err("the command was refused, and the log says why; have it given again".into());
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

    fn collect_acknowledgements(&mut self) {
        for (index, number) in std::mem::take(&mut self.ticked) {
            let Ok(Evidence { sent_at, acknowledged_at, .. }) = self.receipt(number) else {
                continue;
            };
            let entry = &mut self.entries[index];
            if acknowledged_at.is_empty() {
                self.ticked.push((index, number));
            } else {
                (entry.result, entry.sent_at, entry.acknowledged_at) =
                    (Verdict::Passed, sent_at, acknowledged_at);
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
        if self.has_dry_run {
            say(format_args!(
                "{} stays in its dry run for an hour; `gw104 dry-run --release` ends that.",
                self.test.station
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
