mod document;
mod export;
mod line_hardware;
mod lists;
mod old_masters;
mod point_extras;
mod points;
mod rtu;
mod service;
mod shaping;
mod stations;
mod vendors;
mod workbooks;
mod yaml;

use std::path::Path;

use super::*;

/// Two lines that every file needs.
const HEAD: &str = "version: 1\niec104: {masters: [{name: scada, allow: 192.0.2.1}]}\n";

fn good(text: &str) -> Config {
    parse(text, Path::new("site/gw.yaml")).unwrap_or_else(|problems| panic!("{problems}"))
}

fn problems(text: &str) -> Vec<String> {
    let problems = parse(text, Path::new("gw.yaml")).expect_err(text);
    problems.to_string().lines().map(str::to_owned).collect()
}

/// The file has exactly one mistake, and its message holds `expected`.
#[track_caller]
fn assert_refused(text: &str, expected: &str) {
    let problems = problems(text);
    assert!(problems.len() == 1 && problems[0].contains(expected), "{expected}: {problems:#?}");
}
