//! `gw104 force`, `dry-run` and `point-test`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::config_file::ConfigFile;
use super::exit::{fail, status};
use crate::asdu::Ioa;
use crate::gateway::{LONGEST_TRIAL, Subject, Trial};
use crate::keys::point_values::ioa;
use crate::keys::values::{duration, label, seconds};
use crate::tools::point_test::{self, PointTest, try_out};
use crate::util::text::{counted, show_duration};
use crate::web;

/// The exit status of a point test with steps that have failed or are open.
const UNFINISHED: u8 = 3;

/// For the gateway to find out whether its disk has taken a dry run.
const UNTIL_STORED: Duration = Duration::from_millis(300);

fn length(text: &str) -> Result<Duration, String> {
    duration(seconds(1)..=LONGEST_TRIAL)(text)
}

#[derive(clap::Args)]
pub struct Force {
    #[command(flatten)]
    config: ConfigFile,
    /// The station's name
    #[arg(long, value_name = "NAME")]
    station: String,
    /// The point, as masters have it
    #[arg(long, value_name = "N", value_parser = ioa, required_unless_present = "release")]
    ioa: Option<Ioa>,
    /// Such as on, off or 12.5
    #[arg(long, value_name = "V", allow_hyphen_values = true, required_unless_present = "release")]
    value: Option<String>,
    /// The one group that is shown it
    #[arg(long, value_name = "NAME", required_unless_present = "release")]
    group: Option<String>,
    /// How long, up to 24h
    #[arg(long = "for", value_name = "TIME", default_value = "10m", value_parser = length)]
    lasts: Duration,
    /// End the station's test values, or only those of --ioa and --group
    #[arg(long, conflicts_with_all = ["value", "lasts"])]
    release: bool,
}

#[derive(clap::Args)]
pub struct DryRun {
    #[command(flatten)]
    config: ConfigFile,
    /// The station's name
    #[arg(long, value_name = "NAME")]
    station: String,
    /// How long, up to 24h
    #[arg(long = "for", value_name = "TIME", default_value = "1h", value_parser = length)]
    lasts: Duration,
    /// End it, so that commands operate again
    #[arg(long, conflicts_with = "lasts")]
    release: bool,
}

#[derive(clap::Args)]
pub struct Test {
    #[command(flatten)]
    config: ConfigFile,
    /// The station's name
    #[arg(long, value_name = "NAME")]
    station: String,
    /// The control centre's group
    #[arg(long, value_name = "NAME")]
    group: String,
    /// The report goes to NAME.csv and NAME.html. If they exist, the test is resumed
    #[arg(short, long, value_name = "NAME")]
    output: PathBuf,
    /// Your name, for the report
    #[arg(long, value_name = "NAME", value_parser = label)]
    tester: Option<String>,
    /// Let commands operate, in place of a dry run
    #[arg(long)]
    live: bool,
}

pub fn force(Force { config, station, ioa, value, group, lasts, .. }: Force) -> ExitCode {
    let ioa = ioa.map(|it| it.0);
    match (ioa, value, group) {
        (Some(ioa), Some(value), Some(group)) => {
            let done = format!(
                "{group} is shown {value} at IOA {ioa} of {station} for {}",
                show_duration(lasts)
            );
            carry_out(
                &config,
                &Trial::Force { subject: Subject { station, group, ioa }, value, lasts },
                |_| done,
            )
        }
        (ioa, _, group) => carry_out(&config, &Trial::Release { station, group, ioa }, |ended| {
            format!("{} released", counted(ended, "test value"))
        }),
    }
}

pub fn dry_run(DryRun { config, station, lasts, release }: DryRun) -> ExitCode {
    let trial = Trial::DryRun { station: station.clone(), lasts: (!release).then_some(lasts) };
    let outcome = carry_out(&config, &trial, |ended| match (release, ended) {
        (false, _) => format!("commands to {station} are not sent for {}", show_duration(lasts)),
        (true, 0) => format!("{station} was in no dry run"),
        (true, _) => format!("commands to {station} operate again"),
    });
    std::thread::sleep(UNTIL_STORED);
    let overview = config.state_dir().and_then(|state_dir| web::overview(&state_dir));
    match overview.ok().and_then(|it| it.journal.fault).filter(|_| outcome == ExitCode::SUCCESS) {
        Some(fault) => fail(format_args!("it is in force, but a restart would undo it: {fault}")),
        None => outcome,
    }
}

/// `words` gets the number of trials that it has ended.
fn carry_out(config: &ConfigFile, trial: &Trial, words: impl FnOnce(usize) -> String) -> ExitCode {
    let evidence = config.state_dir().and_then(|state_dir| try_out(&state_dir, trial));
    status(evidence.map(|it| _ = writeln!(io::stdout(), "{}", words(it.ended))))
}

pub fn test(Test { config, station, group, mut output, tester, live }: Test) -> ExitCode {
    if output.extension().is_some_and(|it| it == "csv" || it == "html") {
        output.set_extension("");
    }
    let tester = tester.unwrap_or_default();
    let test = |state_dir| {
        let config_file = config.path.clone();
        point_test::run(PointTest {
            config_file,
            state_dir,
            station,
            group,
            output,
            tester,
            is_live: live,
        })
    };
    match config.state_dir().and_then(test) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(UNFINISHED),
        Err(message) => fail(message),
    }
}
