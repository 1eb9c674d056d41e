//! From the YAML file to validated settings.

mod claims;
pub mod dial;
mod document;
mod line_hardware;
mod lines;
mod list;
mod masters;
mod mirrors;
mod model;
mod network;
mod numbering;
mod overlap;
mod passive;
mod pem;
mod point_extras;
mod point_values;
mod points;
mod problems;
mod restart;
mod section;
mod service;
mod shape;
mod stations;
#[cfg(test)]
mod tests;
mod text;
mod tls;
mod tls_client;
mod tree;
pub mod values;
mod web;
mod x509;

use std::path::{Path, PathBuf};

#[cfg(any(test, fuzzing))]
pub use list::fuzz as fuzz_list;
pub use model::*;
pub use network::{master_for, range_for};
pub use points::ioa;
pub use problems::{Problems, unknown_name};
pub use tls::{Identity, Tls};
pub use tls_client::tls_client;
pub use values::show_duration;
pub use web::{WEB_PORT, Web};

use problems::Report;

/// Reads and validates a file. It opens no port and creates nothing.
pub fn load(path: &Path) -> Result<Config, Problems> {
    let text = text::read(path).map_err(|problem| Problems::single(path, problem))?;
    parse(&text, path)
}

/// Reads only `state_dir`, so that a running gateway can be found while its file is being edited.
pub fn state_dir(path: &Path) -> Result<PathBuf, Problems> {
    let single = |problem| Problems::single(path, problem);
    let (text, report) = (text::normalise(&text::read(path).map_err(single)?), Report::new(path));
    let root = tree::parse(&text, &report).map_err(single)?;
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
    Ok(Config { notices, ..config })
}
