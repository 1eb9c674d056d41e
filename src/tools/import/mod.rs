//! Turns a vendor's register list into a point list. All guessing is here: each guess is printed,
//! and where a wrong one would give a wrong value, a flag must settle it.

mod addresses;
mod columns;
mod findings;
mod halves;
mod headings;
pub mod legacy;
mod list;
mod numbering;
mod options;
mod output;
mod points;
mod rows;
mod scaling;
mod sheets;
mod signals;
#[cfg(test)]
mod tests;
mod wording;
mod words;

use std::io::Read;
use std::path::Path;

use self::findings::Findings;
use self::list::List;
use self::numbering::Earlier;
pub use self::options::{Counting, Factors, Halves, Options, Role};
#[cfg(any(test, fuzzing))]
pub use self::output::parse_earlier;
use super::files::write_whole;
use crate::util::text::counted;
use crate::{config, point_list};

pub struct Imported {
    pub csv: Vec<u8>,
    /// What was assumed, skipped and changed.
    pub report: Vec<String>,
}

/// Returns the report, or else all that must be settled. Then nothing is written.
pub fn run(file: &Path, output: &Path, options: &Options) -> Result<Vec<String>, String> {
    let earlier = output::read_earlier(output, file)?;
    let mut content = Vec::new();
    let read = point_list::open(file)
        .and_then(|mut it| it.read_to_end(&mut content).map_err(|error| error.to_string()));
    let imported = read.and_then(|_| convert(&content, earlier, options));
    let Imported { csv, mut report } =
        imported.map_err(|why| format!("{}: {why}", file.display()))?;
    write_whole(output, &csv)
        .map_err(|error| format!("cannot write {}: {error}", output.display()))?;
    report.push(format!("wrote {}; give it to the station as `points`, and compare `gw104 probe` with the device's display", output.display()));
    Ok(report)
}

pub fn convert(
    content: &[u8],
    earlier: Option<Earlier>,
    options: &Options,
) -> Result<Imported, String> {
    let mut findings = Findings::default();
    let sheet = sheets::read(content, options, &mut findings)?;
    let list = List::new(sheet, options, &mut findings)?;
    let signals = signals::read(&list, options, &mut findings);
    let signals = halves::join(signals, options, &mut findings);
    let mut points = points::from_signals(&signals, options, &mut findings);
    findings.settled()?;
    if points.is_empty() {
        return Err(format!("no row gives a point\n{}", findings.report().join("\n")));
    }
    let numbered = numbering::number(&mut points, earlier, options.first_ioa, &mut findings)?;
    let csv = output::to_csv(&points, &numbered);
    config::check_list(&csv, Path::new("the result"), options.wide_registers.clone()).map_err(
        |problems| format!("the gateway would refuse the result, so it is not written\n{problems}"),
    )?;
    let mut report = findings.report();
    let commands = points.iter().filter(|point| point.is_command()).count();
    report.push(format!(
        "{} and {}",
        counted(points.len() - commands, "point"),
        counted(commands, "command")
    ));
    Ok(Imported { csv, report })
}
