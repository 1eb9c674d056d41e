//! `gw104 check`: validates a configuration without opening a port or creating a file.

use std::io::{self, Write};
use std::process::ExitCode;

use super::config_file::ConfigFile;
use super::exit::{complain, fail};
use super::journald;
use crate::config;
use crate::settings::{Config, SourceSettings};
use crate::tools::resolved;
use crate::util::text::counted;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Print each station's points: IOA, type, table and wire address
    #[arg(long)]
    points: bool,
    /// Print the requests that read each Modbus station
    #[arg(long)]
    plan: bool,
}

pub fn run(args: Args) -> ExitCode {
    // The status tells the result even when nobody reads the output, as after `| head`.
    match config::load(&args.config.path) {
        Ok(config) => {
            for notice in &config.notices {
                complain(journald::WARNING, notice);
            }
            let _ = report(&args, &config);
            ExitCode::SUCCESS
        }
        Err(problems) => fail(problems),
    }
}

fn report(args: &Args, config: &Config) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    for station in &config.stations {
        if args.points {
            resolved::write_points(&mut out, station)?;
        }
        if args.plan {
            resolved::write_plan(&mut out, station)?;
        }
    }
    writeln!(out, "{} is valid: {}", args.config.path.display(), summary(config))?;
    out.flush()
}

fn summary(config: &Config) -> String {
    let points = config.stations.iter().map(|station| match &station.settings.source {
        SourceSettings::Modbus(device) => device.points.len(),
        SourceSettings::Outstation(_) => 0,
    });
    let counts = [
        (config.stations.len(), "station"),
        (config.lines.len(), "line"),
        (points.sum(), "Modbus point"),
        (config.masters.len(), "master group"),
    ];
    let old_masters = Some((config.old_masters.len(), "old master")).filter(|it| it.0 > 0);
    let counts = counts.into_iter().chain(old_masters).map(|(count, noun)| counted(count, noun));
    Vec::from_iter(counts).join(", ")
}
