//! What the engineer's answer is worth, by the gateway's evidence.

use std::time::Duration;

use super::plan::Action;
use super::record::{Entry, UNKNOWN, Verdict};
use super::{Run, say, wait_for};
use crate::asdu::TypeId;
use crate::gateway::{Evidence, Trial};
use crate::tools::shaping::type_name;

const UNTIL_SENT: Duration = Duration::from_secs(2);

impl Run {
    fn receipt(&self, number: u64) -> Result<Evidence, String> {
        self.ask(&Trial::Receipt { group: self.test.group.clone(), number })
    }

    /// `yes_to` is `None` for a no.
    pub(super) fn tick(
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
            self.check(&self.entries[index], action, &evidence)?;
        }

        let entry = &mut self.entries[index];
        entry.result = if is_yes { Verdict::Unacknowledged } else { Verdict::Failed };
        // The gateway has learned it now, so the next run knows it by its type.
        if self.test.is_live && yes_to == Some(&Action::AwaitCommand) {
            entry.iec_type = type_name(TypeId(evidence.type_id));
        }
        entry.ticked_at = format!("{:.0}", jiff::Timestamp::now());
        (entry.tester, entry.remark) = (self.test.tester.clone(), remark);
        if self.test.is_live && !is_yes && entry.step == "command" {
            entry.note_live_failure();
        }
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
    fn check(&self, entry: &Entry, action: &Action, evidence: &Evidence) -> Result<(), String> {
        let (step, sent, wanted) = (entry.step.as_str(), &evidence.sent, &entry.iec_type);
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
            _ if is_command
                && wanted != UNKNOWN
                && *wanted != type_name(TypeId(evidence.type_id)) =>
            {
                format!("this step is for {wanted}, and what was sent is {sent}")
            }
            "on" | "off" if !says(step) => {
                format!("this step is for {step}, and what was sent is {sent}")
            }
            _ => return Ok(()),
        })
    }

    /// Unless it `is_last`, a live command waits for its termination.
    pub(super) fn collect_acknowledgements(&mut self, is_last: bool) {
        for (index, number) in std::mem::take(&mut self.ticked) {
            let Ok(evidence) = self.receipt(number) else { continue };
            let entry = &mut self.entries[index];
            if evidence.sent.ends_with(" refused") {
                say(format_args!("The command to IOA {} has failed after all.", entry.ioa));
                (entry.result, entry.sent) = (Verdict::Failed, evidence.sent);
                if self.test.is_live {
                    entry.note_live_failure();
                }
                continue;
            }
            let may_yet_fail =
                self.test.is_live && entry.step == "command" && !evidence.is_terminated && !is_last;
            if evidence.acknowledged_at.is_empty() || may_yet_fail {
                self.ticked.push((index, number));
            } else {
                (entry.result, entry.sent_at, entry.acknowledged_at) =
                    (Verdict::Passed, evidence.sent_at, evidence.acknowledged_at);
            }
        }
    }
}
