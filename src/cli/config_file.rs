//! The `--config` argument, which is the same in every subcommand that has it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::exit::fail;
use crate::config;
use crate::settings::Config;

const INSTALLED: &str = "/etc/gw104/config.yaml";

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(id = "config", short, long, value_name = "FILE", default_value = INSTALLED, global = true)]
    pub path: PathBuf,
}

impl ConfigFile {
    /// For tools that look at a running gateway, which a mistake in the file has not stopped.
    /// Gives `state_dir`, and the other settings if they can be read.
    pub fn leniently(&self) -> Result<(PathBuf, Option<Config>), ExitCode> {
        match config::load(&self.path) {
            Ok(config) => Ok((config.state_dir.clone(), Some(config))),
            Err(problems) => {
                let state_dir = config::state_dir(&self.path).map_err(fail)?;
                _ = writeln!(io::stderr(), "{problems}\ngoing on with `state_dir` alone");
                Ok((state_dir, None))
            }
        }
    }

    /// All that a tool needs to find the running gateway.
    pub fn state_dir(&self) -> Result<PathBuf, String> {
        config::state_dir(&self.path).map_err(|problems| problems.to_string())
    }

    /// Runs `work` on the file's settings, or else prints its mistakes.
    pub fn with_loaded(&self, work: impl FnOnce(Config) -> ExitCode) -> ExitCode {
        config::load(&self.path).map_or_else(fail, work)
    }
}
