//! `gw104 run`: the gateway itself.

use std::process::ExitCode;

use super::config_file::ConfigFile;
use super::{block_on, fail, logging};
use crate::config;
use crate::runtime::{self, Runtime};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    logging: logging::Args,
}

pub fn run(args: Args) -> ExitCode {
    block_on(async {
        let reloads = runtime::reload::on_hangup(args.config.path.clone());
        let (termination, reloads) = match runtime::termination().and_then(|it| Ok((it, reloads?)))
        {
            Ok(signals) => signals,
            Err(error) => return fail(format_args!("cannot catch signals: {error}")),
        };
        let config = match config::load(&args.config.path) {
            Ok(config) => config,
            Err(problems) => return fail(problems),
        };
        let _log = logging::start(&args.logging);
        config.notices.iter().for_each(|notice| tracing::warn!("{notice}"));
        match Runtime::start(config).await {
            Ok(runtime) => runtime.run(termination, reloads).await,
            Err(error) => return fail(error),
        }
        ExitCode::SUCCESS
    })
}
