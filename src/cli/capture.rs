//! `gw104 capture`: the frames of a running gateway, into a file for Wireshark.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::config_file::ConfigFile;
use super::exit::{block_on, status};
use crate::tools::capture::{self, Capture};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// The pcapng file to write; it must not exist
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Stop before the file grows past this many kilobytes
    #[arg(long, value_name = "KB", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    max_size: u32,
    /// Stop after this many seconds [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    seconds: Option<u32>,
    /// Of the field lines and old masters, take only this one. 104 is always taken
    #[arg(long, value_name = "NAME")]
    line: Option<String>,
}

pub fn run(args: Args) -> ExitCode {
    let Args { config, output, max_size, seconds, line } = args;
    let duration = seconds.map_or(Duration::MAX, |seconds| Duration::from_secs(seconds.into()));
    let wanted = Capture {
        output,
        max_octets: u64::from(max_size) * 1000,
        duration,
        line,
        gives_advice: true,
    };
    match config.leniently() {
        Ok((state_dir, config)) => {
            block_on(async { status(capture::run(wanted, &state_dir, config.as_ref()).await) })
        }
        Err(status) => status,
    }
}
