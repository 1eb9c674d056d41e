//! `gw104 points`: the signal list of the running gateway.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::config_file::ConfigFile;
use super::exit::status;
use crate::tools::signals;
use crate::util::text::counted;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Only this station. Its list can be loaded back as its `points`
    #[arg(long, value_name = "NAME")]
    station: Option<String>,
    /// Print how this point list differs from what the outstation sends
    #[arg(long, value_name = "FILE", requires = "station")]
    compare: Option<PathBuf>,
}

pub fn run(args: Args) -> ExitCode {
    status(print(args))
}

fn print(Args { config, station, compare }: Args) -> Result<(), String> {
    let lists = signals::fetch(&config.state_dir()?, station.as_deref())?;
    for station in lists.iter().filter(|it| it.is_incomplete).map(|it| &it.station) {
        _ = writeln!(io::stderr(), "{station} has not given all its points yet; try again later");
    }
    let Some(file) = compare else {
        return match io::stdout().write_all(&signals::to_csv(&lists)) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(format!("cannot print: {error}"))
            }
            _ => Ok(()),
        };
    };
    let differences = signals::compare(&lists[0], &file)?;
    differences.iter().for_each(|line| _ = writeln!(io::stdout(), "{line}"));
    if !differences.is_empty() {
        return Err(counted(differences.len(), "difference"));
    }
    _ = writeln!(io::stdout(), "The list and the outstation agree.");
    Ok(())
}
