//! A guided point-to-point test. A step passes when the engineer has ticked it, and the gateway has
//! the master's acknowledgement of what it sent.

mod interruption;
mod plan;
mod record;
mod report;
mod ticks;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use self::interruption::{Interruption, release};
use self::plan::Action;
use self::record::{Entry, Verdict};
use super::files::write_whole;
use super::signals;
use crate::engine::Overview;
use crate::gateway::{Evidence, Sign, Subject, Trial};
use crate::util::text::{flag, is_hidden};
use crate::web;

const FORCED_FOR: Duration = Duration::from_secs(10 * 60);
/// From the last command's step.
const DRY_RUN: Duration = Duration::from_secs(3600);
/// A master acknowledges within its t2, which is most often 10 s.
const LAST_ACKNOWLEDGEMENTS: Duration = Duration::from_secs(20);
const HELP: &str =
    "Answer y (seen as it should be), n (not so), s (skip) or q (quit); a remark may follow.
For a monitored point, v VALUE forces another value, and w waits for a real change.";

pub struct PointTest {
    /// For the commands that it suggests.
    pub config_file: PathBuf,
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
    /// At the earliest, unless somebody releases it.
    dry_run_ends: Timestamp,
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
    plan::complete(&mut entries, &list, &test.group);
    if test.is_live {
        entries.iter_mut().for_each(Entry::reopen_if_only_rehearsed);
    }
    let gateway = web::overview(&test.state_dir)?;
    if test.is_live && test.is_in_dry_run() {
        return Err(format!(
            "nothing can operate until you end the dry run with {}",
            test.release_hint()
        ));
    }
    let interruption = Interruption::watch(test.state_dir.clone());
    let planned_for = (list.common_address, list.place);
    let mut run = Run {
        test,
        gateway,
        entries,
        planned_for,
        ticked: Vec::new(),
        interruption,
        dry_run_ends: Timestamp::now(),
    };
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
        let file = flag("config", &self.config_file.to_string_lossy());
        format!("`gw104 dry-run {file} {} --release`", flag("station", &self.station))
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
            if !self.test.is_live && self.entries[index].has_failed_live() {
                say("It has failed live, so only a run with --live asks for it again.");
                continue;
            }
            let goes_on = self.step(index, action);
            self.release(index)?;
            self.collect_acknowledgements(false);
            self.save()?;
            if !goes_on? {
                break;
            }
        }
        Ok(())
    }

    /// Returns the number of the receipt.
    fn begin(&mut self, index: usize, action: &Action) -> Result<u64, String> {
        let subject = self.subject(index);
        if *action == Action::AwaitCommand && !self.test.is_live {
            self.dry_run_ends = Timestamp::now() + DRY_RUN;
            self.ask(&Trial::DryRunAtLeast { station: subject.station.clone(), lasts: DRY_RUN })?;
        }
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
        let begun = self.interruption.undoing_with(self.subject(index), || self.ask(&trial))?;
        if (begun.common_address, begun.place) != self.planned_for {
            return Err("a reload has moved the station; run the test again".into());
        }
        Ok(begun.number)
    }

    fn release(&self, index: usize) -> Result<(), String> {
        release(&self.test.state_dir, self.subject(index))
    }

    fn subject(&self, index: usize) -> Subject {
        let (station, group) = (self.test.station.clone(), self.test.group.clone());
        Subject { station, group, ioa: self.entries[index].ioa }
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
                format!(
                    "Dry run. Have the control centre give the command before {}. Was it confirmed?",
                    self.dry_run_ends.strftime("%H:%M UTC")
                )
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
                    self.entries[index].set_remark(rest);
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
                "w" if self.entries[index].iec_type == record::UNKNOWN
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

    fn finish(&mut self) -> Result<(), String> {
        if !self.ticked.is_empty() {
            say("\nWaiting for the last acknowledgements.");
        }
        wait_for(LAST_ACKNOWLEDGEMENTS, || {
            self.collect_acknowledgements(false);
            self.ticked.is_empty()
        });
        self.collect_acknowledgements(true);
        if let Ok(lists) = signals::fetch(&self.test.state_dir, Some(&self.test.station))
            && let Some(list) = lists.first()
        {
            plan::review(&mut self.entries, list, &self.test.group);
            plan::complete(&mut self.entries, list, &self.test.group);
        }
        self.save()?;

        let [csv, page] = ["csv", "html"].map(|it| self.test.file(it).display().to_string());
        say(format_args!(
            "\n{}.{} The report is in {csv} and {page}.",
            record::summary(&self.entries),
            record::caveat(&self.entries)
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
