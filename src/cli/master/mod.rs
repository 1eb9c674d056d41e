//! `gw104 master`: a 104 client for commissioning and for scripts.

mod action;
mod answers;
mod command;
mod output;
mod server;
mod session;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::{block_on, fail};
use crate::asdu::CommonAddress;
use crate::config::values::{self, DAY, HOUR, millis};
use crate::runtime::termination;
use action::{Action, Step};
use output::Output;
use server::{Dialler, Server, TlsArgs};
use session::Session;

const STATUSES: &str = "\
It takes over from a started master of the same group, and consumes that group's events.
Give it a group of its own.

Exit status: 0 confirmed, 1 local fault, 2 wrong usage, 3 refused, 4 no answer, 5 no connection.";

#[derive(clap::Args)]
#[command(subcommand_precedence_over_arg = true, after_help = STATUSES)]
#[command(subcommand_value_name = "ACTION", subcommand_help_heading = "Actions")]
pub struct Args {
    /// The servers; the port is 2404, or 19998 with TLS
    #[arg(required = true, value_name = "HOST[:PORT]")]
    servers: Vec<Server>,
    /// Without one, it watches
    #[command(subcommand)]
    action: Option<Action>,
    /// The station; 65535 is every station
    #[arg(short = 'a', long, global = true, value_name = "N")]
    #[arg(value_parser = |text: &str| values::integer(1..=u16::MAX)(text))]
    common_address: Option<u16>,
    /// The originator address of requests
    #[arg(long, global = true, value_name = "N", default_value = "0")]
    #[arg(value_parser = |text: &str| values::integer(0..=u8::MAX)(text))]
    originator: u8,
    /// Of the time tags that are sent: UTC, +01:00 or Europe/Prague
    #[arg(long, global = true, value_name = "ZONE", default_value = "UTC")]
    #[arg(value_parser = values::time_zone, allow_hyphen_values = true)]
    time_zone: TimeZone,
    /// How long to wait for the connection, and for each answer
    #[arg(long, global = true, value_name = "TIME", default_value = "15s")]
    #[arg(value_parser = |text: &str| values::duration(millis(1)..=HOUR)(text))]
    timeout: Duration,
    /// Watch for this long; with an action, after its answer
    #[arg(long, global = true, value_name = "TIME")]
    #[arg(value_parser = |text: &str| values::duration(millis(1)..=DAY * 365)(text))]
    duration: Option<Duration>,
    /// Watch without interrogating
    #[arg(long)]
    no_interrogation: bool,
    /// Append a row for each object to this file
    #[arg(long, global = true, value_name = "FILE")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    tls: TlsArgs,
}

/// The exit status. Of several servers, the highest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Confirmed = 0,
    LocalFault = 1,
    Usage = 2,
    Refused = 3,
    NoAnswer = 4,
    NoConnection = 5,
}

/// What the sessions with all servers share.
struct Job {
    args: Args,
    /// Each is sent only when the one before is confirmed.
    steps: Vec<Step>,
    station: CommonAddress,
    dialler: Dialler,
    output: Output,
}

pub fn run(args: Args) -> ExitCode {
    let (steps, station) = match action::plan(&args) {
        Ok(plan) => plan,
        Err(mistake) => {
            _ = writeln!(io::stderr(), "error: {mistake}");
            return ExitCode::from(Status::Usage as u8);
        }
    };
    let opened = Dialler::new(&args.tls, args.timeout)
        .and_then(|dialler| Ok((dialler, Output::open(args.csv.as_deref())?)));
    match opened {
        Ok((dialler, output)) => block_on(serve(Job { args, steps, station, dialler, output })),
        Err(error) => fail(error),
    }
}

async fn serve(job: Job) -> ExitCode {
    let signal = match termination() {
        Ok(signal) => signal,
        Err(error) => return fail(format_args!("cannot catch signals: {error}")),
    };
    let (job, (stop, stopped)) = (Arc::new(job), watch::channel(false));
    tokio::spawn(async move {
        signal.await;
        stop.send(true)
    });
    let mut sessions = JoinSet::new();
    for server in &job.args.servers {
        sessions.spawn(Session::new(job.clone(), server.clone()).run(stopped.clone()));
    }
    let mut worst = Status::Confirmed;
    while let Some(status) = sessions.join_next().await {
        worst = worst.max(status.unwrap_or(Status::LocalFault));
    }
    ExitCode::from(worst as u8)
}
