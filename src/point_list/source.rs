//! Which file a station's points are in, and how to read it.

use std::path::{Path, PathBuf};

use encoding_rs::Encoding;

use super::grid::plain;
use crate::keys::problems::Report;
use crate::keys::section::{Key, Section};
use crate::keys::values::{label, path, word};
use crate::util::text::quoted;

const OPTIONS: [Key; 4] = ["sheet", "columns", "encoding", "separator"];
const SEPARATORS: [(&str, u8); 7] = [
    ("comma", b','),
    ("semicolon", b';'),
    ("tab", b'\t'),
    ("pipe", b'|'),
    (",", b','),
    (";", b';'),
    ("|", b'|'),
];

#[derive(Default, PartialEq, Eq, Hash)]
pub struct Source {
    pub path: PathBuf,
    pub sheet: Option<String>,
    /// The user's headings, each with its key, or with none if it is to be ignored.
    pub columns: Vec<(String, Option<Key>)>,
    pub encoding: Option<&'static Encoding>,
    pub separator: Option<u8>,
}

impl Source {
    /// `None` if `points` names no file, or names it with a mistake. `keys` are those of a point.
    pub fn read(station: &mut Section<'_>, folder: &Path, keys: fn() -> Vec<Key>) -> Option<Self> {
        if !station.has_map("points") && station.text("points").is_none() {
            station.forbid(&OPTIONS, "unless `points` is a file");
            OPTIONS.into_iter().for_each(|key| station.allow(key));
            return None;
        }
        let mut source = Self::under("points", station, folder, keys);
        let long = station.has_map("points").then(|| station.section("points"));
        for key in OPTIONS {
            if long.as_ref().is_some_and(|long| long.has(key)) && station.has(key) {
                station.reject(key, format!("`{key}` is also under `points`; keep one"));
            }
        }
        source.as_mut().unwrap_or(&mut Self::default()).read_options(station, keys);
        if !station.trusts(&OPTIONS) {
            station.doubt("points");
            return None;
        }
        source
    }

    /// The same for any key of the station. It takes only the options under that key.
    pub fn under(
        key: Key,
        station: &mut Section<'_>,
        folder: &Path,
        keys: fn() -> Vec<Key>,
    ) -> Option<Self> {
        let mut source = Self::default();
        let file = if station.has_map(key) {
            let mut long = station.section(key);
            if long.has("ioa") || long.has("source_ioa") {
                station.reject(key, format!("`{key}` is not a list; start each point with `- `"));
                return None;
            }
            let file = long.required("file", "the path of the list", path);
            source.read_options(&mut long, keys);
            long.close();
            file.filter(|_| long.trusts(&OPTIONS))
        } else {
            station.text(key)?;
            station.optional(key, path)
        };
        if file.is_none() {
            station.doubt(key);
        }
        Some(Self { path: folder.join(file?), ..source })
    }

    fn read_options(&mut self, section: &mut Section<'_>, keys: fn() -> Vec<Key>) {
        self.sheet = section.optional("sheet", label).or(self.sheet.take());
        self.encoding = section.optional("encoding", encoding).or(self.encoding);
        self.separator = section.optional("separator", separator).or(self.separator);
        let pairs: Vec<_> = (section.named("columns").iter())
            .map(|entry| (entry.key.trim(), entry.node.text().unwrap_or_default()))
            .collect();
        if !pairs.is_empty() {
            match columns(&pairs, &keys()) {
                Ok(columns) => self.columns = columns,
                Err(message) => section.reject("columns", message),
            }
        }
    }
}

fn separator(text: &str) -> Result<u8, String> {
    // Values are trimmed, so a tab itself arrives as nothing.
    if text.is_empty() || text == "\\t" { Ok(b'\t') } else { word(&SEPARATORS)(text) }
}

pub fn encoding(text: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(text.as_bytes())
        .ok_or("use a name such as utf-8, utf-16le, windows-1250 or shift_jis".into())
}

/// Takes `key: heading` throughout, or else `heading: key` throughout.
fn columns(pairs: &[(&str, &str)], keys: &[Key]) -> Result<Vec<(String, Option<Key>)>, String> {
    if pairs.len() > super::grid::MAX_COLUMNS {
        return Err("`columns` names more columns than a list can have".into());
    }
    let key = |word: &str| keys.iter().copied().find(|key| *key == word);
    let (ignored, mapped): (Vec<_>, Vec<_>) =
        pairs.iter().copied().partition(|pair| pair.1 == "ignore");
    let oriented = |pair: (&str, &str)| Some((pair.1.to_owned(), Some(key(pair.0)?)));
    let forward: Option<Vec<_>> = mapped.iter().copied().map(oriented).collect();
    let backward = || mapped.iter().map(|pair| oriented((pair.1, pair.0))).collect();
    let Some(mut columns) = forward.or_else(backward) else {
        let stray = mapped.iter().find(|pair| key(pair.0).or(key(pair.1)).is_none());
        let cause = stray.map_or("`columns` runs both ways".into(), |pair| {
            format!("neither {} nor {} is a key of a point", quoted(pair.0), quoted(pair.1))
        });
        return Err(format!("{cause}; write each as `key: heading`, such as `ioa: IEC address`"));
    };
    columns.extend(ignored.iter().map(|pair| (pair.0.to_owned(), None)));
    for (index, (heading, key)) in columns.iter().enumerate() {
        let wanted = plain(heading);
        if wanted.is_empty() {
            return Err("a heading is missing in `columns`; give one for each key".into());
        }
        if columns[..index].iter().any(|other| plain(&other.0) == wanted) {
            return Err(format!("`columns` names {} twice; keep one", quoted(heading)));
        }
        if let Some(key) = key.filter(|_| columns[..index].iter().any(|other| other.1 == *key)) {
            return Err(format!("`columns` gives `{key}` two headings; keep one"));
        }
    }
    Ok(columns)
}

/// A list that is being read.
#[derive(Clone, Copy)]
pub struct List<'a> {
    pub source: &'a Source,
    pub keys: &'a [Key],
    pub report: &'a Report,
}
