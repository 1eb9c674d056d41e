//! The `--config` argument, which is the same in every subcommand that has it.

use std::path::PathBuf;

const INSTALLED: &str = "/etc/gw104/config.yaml";

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(id = "config", short, long, value_name = "FILE", default_value = INSTALLED, global = true)]
    pub path: PathBuf,
}
