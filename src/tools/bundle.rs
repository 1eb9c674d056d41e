//! One archive for support. It is made from a list of what may go in, so no key ever does.

use std::collections::BTreeSet;
use std::fs::{self, OpenOptions};
use std::io::{self, Cursor, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use serde_yaml::Value;
use zip::write::SimpleFileOptions;
use zip::{DateTime, ZipWriter};

use super::capture::{self, Capture};
use super::signals;
use crate::settings::Config;
use crate::web;

const REMOVED: &str = "(removed)";
const MAX_CAPTURE: u64 = 2_000_000;
const BEARER_COMMANDS: [&str; 4] = ["up", "down", "restart", "firewall"];
/// What follows one of these in a message may quote a bearer's command or its output, a modem's
/// `init`, or any line of a file with mistakes.
const BEFORE_SECRETS: [&str; 4] = ["bearer ", "not reloaded", "wake-up ", "modem "];

pub struct Bundle<'a> {
    pub version: &'a str,
    pub config_file: &'a Path,
    pub state_dir: &'a Path,
    /// `None` if the file has mistakes.
    pub config: Option<Config>,
    pub capture: Duration,
}

/// A name in the archive, and the content or why there is none.
type Part = (String, Result<Vec<u8>, String>);

/// Returns what is missing from it.
pub async fn write(bundle: Bundle<'_>, output: &Path) -> Result<Vec<String>, String> {
    let unwritable = |error: io::Error| format!("cannot write {}: {error}", output.display());
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(output)
        .map_err(unwritable)?;
    let Bundle { version, config_file, state_dir, config, capture } = bundle;

    // In a file with mistakes, a password may stand under any key.
    let mut parts = match config {
        Some(_) => configuration(config_file),
        None => vec![("config.yaml".into(), Err("it has mistakes; see `gw104 check`".into()))],
    };
    parts.push(("status.json".into(), status(state_dir)));
    parts.push(("log.txt".into(), log(state_dir)));
    parts.push((
        "points.csv".into(),
        signals::fetch(state_dir, None).map(|it| signals::to_csv(&it)),
    ));
    let site = config.as_ref().map_or(String::new(), |it| it.site.clone());
    if !capture.is_zero() {
        parts.push(("capture.pcapng".into(), frames(state_dir, capture).await));
    }

    let missing: Vec<_> = parts
        .iter()
        .filter_map(|(name, it)| Some(format!("{name} is missing: {}", it.as_ref().err()?)))
        .collect();
    let about = format!(
        "gw104 {version}\nsite: {site}\nmade: {:.0}\n{}\n",
        jiff::Timestamp::now(),
        missing.join("\n")
    );
    parts.insert(0, ("about.txt".into(), Ok(about.into_bytes())));
    archive(parts).and_then(|content| file.write_all(&content)).map_err(unwritable)?;
    Ok(missing)
}

fn archive(parts: Vec<Part>) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().unix_permissions(0o600).last_modified_time(today());
    for (name, content) in parts {
        if let Ok(content) = content {
            zip.start_file(name, options)?;
            zip.write_all(&content)?;
        }
    }
    Ok(zip.finish()?.into_inner())
}

/// In UTC. The format has no date before 1980, which a box without a clock may have.
fn today() -> DateTime {
    let now = jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now());
    let [month, day, hour, minute] =
        [now.month(), now.day(), now.hour(), now.minute()].map(|it| it as u8);
    DateTime::from_date_and_time(now.year() as u16, month, day, hour, minute, 0).unwrap_or_default()
}

/// The file without its comments and secrets, and the lists that it names.
fn configuration(path: &Path) -> Vec<Part> {
    let read = || {
        let text = fs::read_to_string(path).ok()?;
        let mut root: Value = serde_yaml::from_str(text.trim_start_matches('\u{FEFF}')).ok()?;
        root.apply_merge().ok()?;
        redact(&mut root, false);
        Some((serde_yaml::to_string(&root).ok()?, root))
    };
    let Some((text, root)) = read() else {
        return vec![(
            "config.yaml".into(),
            Err("its secrets cannot be told from the rest".into()),
        )];
    };

    let stations = root["stations"].as_sequence().into_iter().flatten();
    let lists = stations.flat_map(|station| [&station["points"], &station["derived"]]);
    let lists: BTreeSet<_> =
        lists.filter_map(|list| list.as_str().or(list["file"].as_str())).collect();
    let list = |(number, list): (usize, &str)| {
        let name = Path::new(list).file_name().unwrap_or_default().display();
        (
            format!("lists/{number}-{name}"),
            fs::read(path.with_file_name("").join(list)).map_err(|it| it.to_string()),
        )
    };
    [("config.yaml".into(), Ok(text.into_bytes()))]
        .into_iter()
        .chain((1..).zip(lists).map(list))
        .collect()
}

/// Of a bearer's command only the program stays. A modem's `init` may hold its PIN.
fn redact(value: &mut Value, is_bearer: bool) {
    match value {
        Value::Sequence(items) => items.iter_mut().for_each(|item| redact(item, false)),
        Value::Tagged(tagged) => redact(&mut tagged.value, is_bearer),
        Value::Mapping(entries) => {
            for (key, value) in entries {
                match key.as_str().unwrap_or_default().trim().to_lowercase().as_str() {
                    "init" => *value = REMOVED.into(),
                    key if is_bearer && BEARER_COMMANDS.contains(&key) => {
                        let first = value
                            .as_str()
                            .or(value[0].as_str())
                            .and_then(|it| it.split_whitespace().next());
                        *value = Vec::from_iter(first.into_iter().chain([REMOVED])).into();
                    }
                    key => redact(value, key == "bearer"),
                }
            }
        }
        _ => {}
    }
}

fn without_secrets(text: &str) -> String {
    let is_a_name = |at: usize| ["station ", "line "].iter().any(|it| text[..at].ends_with(it));
    let marks = BEFORE_SECRETS.iter().flat_map(|mark| text.match_indices(mark));
    let end = marks.filter(|&(at, _)| !is_a_name(at)).map(|(at, mark)| at + mark.len()).min();
    // A message without a colon quotes nothing.
    let end = end.and_then(|end| Some(end + text[end..].find(':')?));
    end.map_or(text.into(), |end| format!("{}: {REMOVED}", &text[..end]))
}

fn status(state_dir: &Path) -> Result<Vec<u8>, String> {
    fn clean(value: &mut serde_json::Value) {
        match value {
            serde_json::Value::String(text) => *text = without_secrets(text),
            serde_json::Value::Array(items) => items.iter_mut().for_each(clean),
            serde_json::Value::Object(fields) => fields.values_mut().for_each(clean),
            _ => {}
        }
    }
    let mut status =
        serde_json::to_value(web::overview(state_dir)?).map_err(|it| it.to_string())?;
    clean(&mut status);
    Ok(format!("{status:#}\n").into_bytes())
}

fn log(state_dir: &Path) -> Result<Vec<u8>, String> {
    let mut text = String::new();
    web::fetch(state_dir, "/log")?.read_to_string(&mut text).map_err(|it| it.to_string())?;
    Ok(String::from_iter(text.lines().map(|line| without_secrets(line) + "\n")).into_bytes())
}

async fn frames(state_dir: &Path, duration: Duration) -> Result<Vec<u8>, String> {
    let folder = tempfile::tempdir().map_err(|error| error.to_string())?;
    let output = folder.path().join("capture.pcapng");
    let wanted = Capture {
        output: output.clone(),
        max_octets: MAX_CAPTURE,
        duration,
        line: None,
        gives_advice: false,
    };
    capture::run(wanted, state_dir, None).await?;
    fs::read(output).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_of_an_archive_are_not_dated_1980() {
        let content = archive(vec![("about.txt".into(), Ok(Vec::new()))]).unwrap();
        let mut zip = zip::ZipArchive::new(Cursor::new(content)).unwrap();
        assert!(zip.by_index(0).unwrap().last_modified().unwrap().year() > 1980);
    }

    #[test]
    fn a_stations_name_is_not_taken_for_the_start_of_a_secret() {
        let offline = "station modem room: offline: no answer";
        assert_eq!(without_secrets(offline), offline);
        assert_eq!(without_secrets("group a: modem init: PIN"), "group a: modem init: (removed)");
    }
}
