//! The command line. It parses arguments and prints; `tools` does the work.

mod bundle;
mod capture;
mod check;
mod completions;
mod config_file;
mod demo;
mod exit;
mod import;
mod interop;
mod journal;
mod journald;
mod logging;
mod manual;
mod master;
mod points;
mod probe;
mod run;
mod scan;
mod simulate;
mod status;
mod trials;

use std::process::ExitCode;

use clap::Parser;

const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (commit ", env!("GW104_COMMIT"), ")");

/// Shows IEC 60870-5-101 outstations and Modbus devices as IEC 60870-5-104 stations.
#[derive(Parser)]
#[command(name = "gw104", version, long_version = VERSION)]
enum Command {
    /// Run the gateway
    Run(run::Args),
    /// Validate a configuration without opening any port
    Check(check::Args),
    /// Show the lines, stations and groups of the running gateway
    Status(status::Args),
    /// Print the running gateway's signal list as CSV, or compare a list with it
    Points(points::Args),
    /// Show one group a test value, for a limited time
    Force(trials::Force),
    /// Check and answer a station's commands without sending them, for a limited time
    DryRun(trials::DryRun),
    /// Step through a station's points with the control centre, and write the report
    PointTest(trials::Test),
    /// Write an archive for support, without secrets
    Bundle(bundle::Args),
    /// Record the running gateway's traffic for Wireshark
    Capture(capture::Args),
    /// Show the stored events and each group's backlog, or clear them
    Journal(journal::Args),
    /// Turn a vendor's Modbus register list into a point list
    Import(Box<import::Args>),
    /// Print an .xls or .ods workbook's cells, for `import`
    #[command(hide = true)]
    Cells,
    /// Find Modbus units, or read registers or a station once
    Probe(Box<probe::Args>),
    /// Act as a 104 master: watch servers, or send one request
    Master(Box<master::Args>),
    /// Write the interoperability list of a configuration, as Markdown
    Interop(interop::Args),
    /// Find the 101 outstations on a line, and print their configuration
    Scan(scan::Args),
    /// Run simulated 101 outstations on a port, to test wiring and masters
    Simulate(simulate::Args),
    /// Show the gateway at work on simulated devices, with no hardware
    Demo(demo::Args),
    /// Print the completion script for a shell
    Completions(completions::Args),
    /// Write the man pages into a folder
    Manual(manual::Args),
}

/// Runs the `gw104` command with the arguments of the process.
pub fn main() -> ExitCode {
    if journald::takes_standard_error() {
        std::panic::set_hook(Box::new(|panic| exit::complain(journald::ERROR, panic)));
    }
    match Command::parse() {
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Status(args) => status::run(args),
        Command::Points(args) => points::run(args),
        Command::Force(args) => trials::force(args),
        Command::DryRun(args) => trials::dry_run(args),
        Command::PointTest(args) => trials::test(args),
        Command::Bundle(args) => bundle::run(args),
        Command::Capture(args) => capture::run(args),
        Command::Journal(args) => journal::run(args),
        Command::Import(args) => import::run(*args),
        Command::Cells => import::print_cells(),
        Command::Probe(args) => probe::run(*args),
        Command::Master(args) => master::run(*args),
        Command::Interop(args) => interop::run(args),
        Command::Scan(args) => scan::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Manual(args) => manual::run(args),
    }
}

#[test]
fn the_arguments_of_every_subcommand_are_consistent() {
    <Command as clap::CommandFactory>::command().debug_assert();
}
