//! `gw104 status`: the overview of a running gateway.

use std::io::{self, Write};
use std::process::ExitCode;

use super::config_file::ConfigFile;
use super::exit::fail;
use crate::engine::{Attention, Overview};
use crate::tools::table;
use crate::util::faults::Report;
use crate::web;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Print it as /api/status does
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> ExitCode {
    let overview = args.config.state_dir().and_then(|state_dir| web::overview(&state_dir));

    let mut out = io::BufWriter::new(io::stdout());
    match overview {
        Ok(overview) if args.json => _ = serde_json::to_writer_pretty(out, &overview),
        Ok(overview) => _ = write(&mut out, &overview),
        Err(message) => return fail(message),
    }
    ExitCode::SUCCESS
}

fn span(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

fn last_error(faults: &Report) -> String {
    faults
        .last_error
        .as_ref()
        .map_or(String::new(), |last| format!("{} ago: {}", span(last.age_s), last.text))
}

fn write(out: &mut impl Write, overview: &Overview) -> io::Result<()> {
    let Overview { version, time, journal, .. } = overview;
    let (uptime, set) =
        (span(overview.uptime_s.into()), if overview.clock_set { "" } else { " (not set)" });
    if !overview.site.is_empty() {
        writeln!(out, "{}", overview.site)?;
    }
    writeln!(out, "gw104 {version}, up for {uptime}, clock {time}{set}")?;
    writeln!(out, "{}", Attention::headline(&overview.attention))?;
    for entry in &overview.attention {
        let entry_text = entry.to_string().replace(char::is_control, " ");
        writeln!(out, "  {entry_text} (for {})", span(entry.age_s))?;
    }
    let (states, measurements) = (journal.states, journal.measurements);
    writeln!(
        out,
        "Journal: {states} states and {measurements} measurements wait; {} dropped",
        journal.dropped
    )?;
    let kept: usize = overview.stations.iter().map(|it| it.kept_frames).sum();
    if kept > 0 {
        writeln!(out, "Kept: {kept} frames wait for settings that fit them")?;
    }
    if let Some(fault) = &journal.fault {
        writeln!(out, "Journal fault: {fault}")?;
    }

    let lines = overview.lines.iter().map(|line| {
        let status = &line.status;
        let [sent, received, timeouts, errors] =
            [status.frames_sent, status.frames_received, status.timeouts, status.faults.errors]
                .map(|n| n.to_string());
        let listening = status.gaps.map(|gaps| format!("listening, {gaps} missed"));
        let notes = status.role.iter().chain(&listening);
        [
            line.name.clone(),
            notes.fold(status.state.clone(), |state, note| format!("{state}, {note}")),
            sent,
            received,
            timeouts,
            errors,
            last_error(&status.faults),
        ]
    });
    writeln!(out)?;
    table::write(
        out,
        ["Line", "State", "Sent", "Received", "Timeouts", "Errors", "Last error"],
        lines,
    )?;

    let stations = overview.stations.iter().map(|it| {
        let (address, errors) = (it.common_address.to_string(), it.faults.errors.to_string());
        let [points, stale] = [it.points, it.stale_points].map(|count| count.to_string());
        let concerns_it = |entry: &&Attention| entry.kind == "station" && entry.subject == it.name;
        let cause = overview.attention.iter().find(concerns_it).map(|entry| entry.cause.clone());
        let trouble = cause.unwrap_or_else(|| last_error(&it.faults));
        [it.name.clone(), it.state.clone(), address, points, stale, errors, trouble]
    });
    writeln!(out)?;
    table::write(
        out,
        ["Station", "State", "Address", "Points", "Stale", "Errors", "Last error"],
        stations,
    )?;

    let groups = overview.groups.iter().map(|it| {
        let peers: Vec<_> =
            it.connections.iter().map(|connection| connection.peer.as_str()).collect();
        let [backlog, errors] = [it.backlog, it.faults.errors].map(|count| count.to_string());
        [
            it.name.clone(),
            it.state.clone(),
            peers.join(" "),
            backlog,
            errors,
            last_error(&it.faults),
        ]
    });
    writeln!(out)?;
    table::write(out, ["Group", "State", "Connections", "Backlog", "Errors", "Last error"], groups)
}
