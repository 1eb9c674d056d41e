//! From the YAML file to validated settings. One run reports every mistake, and opens no port.

mod document;
mod lines;
mod masters;
mod network;
mod old_masters;
mod points;
mod stations;
#[cfg(test)]
mod tests;
mod tls;
mod web;
mod yaml;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub use self::points::{Cells, check_list, read_outstation_list};
pub use self::tls::tls_client;
use self::yaml::{text, tree};
use crate::keys::problems::{Problems, Report};
use crate::keys::section;
use crate::settings::{Config, Endpoint, Line};

/// Reads and validates a file. It opens no port and creates nothing.
pub fn load(path: &Path) -> Result<Config, Problems> {
    let text = text::read(path).map_err(|problem| Problems::single(path, problem))?;
    parse(&text, path)
}

/// Reads only `state_dir`, so that a running gateway can be found while its file is being edited.
pub fn state_dir(path: &Path) -> Result<PathBuf, Problems> {
    let single = |problem| Problems::single(path, problem);
    let (text, report) = (text::normalise(&text::read(path).map_err(single)?), Report::new(path));
    // With a mistake of syntax elsewhere, its own line still reads.
    let own_line = text.lines().find(|line| line.starts_with("state_dir:"));
    let root = tree::parse(&text, &report)
        .or_else(|problem| match own_line {
            None if text.contains("state_dir") => Err(problem),
            _ => tree::parse(own_line.unwrap_or("version: 1"), &report),
        })
        .map_err(single)?;
    let mut root = section::Section::new(&root, String::new(), &report);
    Ok(document::state_dir(&mut root, path.parent().unwrap_or(Path::new(""))))
}

/// Validates `text` as the content of `path`, in whose folder relative paths start.
pub fn parse(text: &str, path: &Path) -> Result<Config, Problems> {
    let text = text::normalise(text);
    let report = Report::new(path);
    let root = tree::parse(&text, &report).map_err(|problem| Problems::single(path, problem))?;
    let config = document::read(&root, path.parent().unwrap_or(Path::new("")), &report);
    let notices = report.finish()?;
    Ok(Config { notices, devices: devices(&config.lines), ..config })
}

fn devices(lines: &[Line]) -> BTreeMap<String, String> {
    let device = |endpoint: &Endpoint| {
        let Endpoint::Serial(serial) = endpoint else { return None };
        Some((endpoint.name(), serial.path.canonicalize().ok()?.display().to_string()))
    };
    lines.iter().flat_map(|line| line.port.endpoints()).filter_map(device).collect()
}
