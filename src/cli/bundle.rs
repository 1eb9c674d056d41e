//! `gw104 bundle`: one archive for support.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::config_file::ConfigFile;
use super::exit::{block_on, status};
use crate::tools::bundle::{self, Bundle};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// The archive to write; it must not exist
    #[arg(short, long, value_name = "FILE", default_value = "gw104-bundle.zip")]
    output: PathBuf,
    /// How long to capture traffic; 0 for no capture
    #[arg(long, value_name = "N", default_value_t = 10)]
    seconds: u16,
}

pub fn run(Args { config: file, output, seconds }: Args) -> ExitCode {
    let (state_dir, config) = match file.leniently() {
        Ok(read) => read,
        Err(status) => return status,
    };
    let capture = Duration::from_secs(seconds.into());
    let bundle = Bundle {
        version: super::VERSION,
        config_file: &file.path,
        state_dir: &state_dir,
        config,
        capture,
    };
    block_on(async {
        status(bundle::write(bundle, &output).await.map(|missing| {
            missing.iter().for_each(|line| _ = writeln!(io::stderr(), "{line}"));
            _ = writeln!(io::stdout(), "{} is written", output.display());
        }))
    })
}
