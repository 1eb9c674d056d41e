//! Reads the keys of one map, and reports those that are wrong, missing or unknown.
//!
//! A reader first asks for every key that it knows, then calls `close`, then checks the values
//! against each other. A key that was reported once is in doubt, and checks that rest on it keep
//! silent, so one mistake makes one message.

use super::aliases;
use super::node::{Entry, Node, Value};
use super::problems::{Report, alternatives, closest};
use super::values::Parser;
use crate::util::text::{quoted, shortened};

pub type Key = &'static str;

pub struct Section<'a> {
    /// Such as `station meter, point 100`.
    place: String,
    line: usize,
    entries: &'a [Entry<'a>],
    /// In a row of a point list, what messages call the column of each key.
    columns: &'a [(Key, String)],
    report: &'a Report,
    /// It was no map, and that has been reported.
    malformed: bool,
    known: Vec<Key>,
    /// With what would be right. Told on closing, unless a misspelt key explains it.
    missing: Vec<(Key, &'static str)>,
    doubted: Vec<Key>,
}

impl<'a> Section<'a> {
    pub fn new(node: &'a Node<'a>, place: String, report: &'a Report) -> Self {
        let mut section = Self::empty(node.line, place, report);
        match &node.value {
            Value::Map(entries) => section.entries = entries,
            Value::Empty => {}
            other => {
                let message = format!("{} in place of keys; write `key: value`", describe(other));
                section.problem(node.line, message);
                section.malformed = true;
            }
        }
        section
    }

    /// A row of a point list.
    pub fn row(
        entries: &'a [Entry<'a>],
        line: usize,
        place: String,
        columns: &'a [(Key, String)],
        report: &'a Report,
    ) -> Self {
        Self { entries, columns, ..Self::empty(line, place, report) }
    }

    /// The keys that `reader` asks for.
    pub fn keys_of(reader: impl FnOnce(&mut Section<'_>)) -> Vec<Key> {
        let report = Report::new("".as_ref());
        let mut section = Section::empty(0, String::new(), &report);
        reader(&mut section);
        section.known
    }

    fn empty(line: usize, place: String, report: &'a Report) -> Self {
        Self {
            place,
            line,
            entries: &[],
            columns: &[],
            report,
            malformed: false,
            known: Vec::new(),
            missing: Vec::new(),
            doubted: Vec::new(),
        }
    }

    /// A map within this one, which messages call `label`.
    pub fn nested(&self, node: &'a Node<'a>, label: &str) -> Self {
        Self::new(node, self.place_of(label), self.report)
    }

    /// The map under `key`; an empty one if the key is absent.
    pub fn section(&mut self, key: Key) -> Self {
        match self.ask(key) {
            Some(entry) => Self { line: entry.line, ..self.nested(&entry.node, key) },
            None => Self::empty(self.line, self.place_of(key), self.report),
        }
    }

    /// The maps listed under `key`, each called `noun` and the value of its key `name_key`.
    pub fn sections(
        &mut self,
        key: Key,
        noun: &'static str,
        name_key: Key,
    ) -> impl Iterator<Item = Self> + use<'a> {
        let nodes = match self.ask(key).map(|entry| &entry.node.value) {
            Some(Value::List(nodes)) => nodes.as_slice(),
            None | Some(Value::Empty) => &[],
            Some(_) => {
                self.reject(key, format!("`{key}` is not a list; start each {noun} with `- `"));
                &[]
            }
        };
        let (prefix, report) = (self.place_of(noun), self.report);
        nodes.iter().zip(1..).map(move |(node, position): (_, usize)| {
            let name = node.text_of(name_key).map(shortened);
            let name = name.unwrap_or_else(|| format!("#{position}"));
            Self::new(node, format!("{prefix} {name}"), report)
        })
    }

    /// The entries of a map whose keys are names that the user chose.
    pub fn named(&mut self, key: Key) -> &'a [Entry<'a>] {
        let section = self.section(key);
        if section.malformed {
            self.doubted.push(key);
        }
        section.entries
    }

    pub fn optional<T>(&mut self, key: Key, parser: impl Parser<T>) -> Option<T> {
        let entry = self.ask(key)?;
        self.parse(key, entry.line, &entry.node.value, &parser)
    }

    pub fn or<T>(&mut self, key: Key, default: T, parser: impl Parser<T>) -> T {
        self.optional(key, parser).unwrap_or(default)
    }

    /// `advice` says what to add when the key is missing.
    pub fn required<T>(
        &mut self,
        key: Key,
        advice: &'static str,
        parser: impl Parser<T>,
    ) -> Option<T> {
        self.require(key, advice);
        self.optional(key, parser)
    }

    pub fn require(&mut self, key: Key, advice: &'static str) {
        if !self.has(key) {
            self.missing.push((key, advice));
        }
    }

    /// One value or a list of them, each with its line. `None` if the key is absent.
    pub fn list<T>(&mut self, key: Key, parser: impl Parser<T>) -> Option<Vec<(usize, T)>> {
        let entry = self.ask(key)?;
        let items = match &entry.node.value {
            Value::List(nodes) => nodes.iter().map(|node| (node.line, &node.value)).collect(),
            value => vec![(entry.line, value)],
        };
        if items.is_empty() {
            self.reject(key, format!("`{key}` is an empty list; give at least one value"));
        }
        let parse = |(line, value)| Some((line, self.parse(key, line, value, &parser)?));
        Some(items.into_iter().filter_map(parse).collect())
    }

    /// Takes `key` as known without reading it.
    pub fn allow(&mut self, key: Key) {
        self.known.push(key);
    }

    /// Takes `key` as known and silences its checks, after a mistake that is reported elsewhere.
    pub fn doubt(&mut self, key: Key) {
        self.known.push(key);
        self.doubted.push(key);
    }

    /// Reports the keys that nobody asked for, and those that are missing.
    pub fn close(&mut self) {
        for entry in self.entries {
            let key = entry.key.as_ref();
            if self.known.contains(&key) {
                continue;
            }
            let absent = self.known.iter().copied().filter(|key| !self.has(key));
            let named =
                aliases::keys_meant_by(key).find(|meant| absent.clone().any(|it| it == *meant));
            let meant = named.or_else(|| closest(key, absent));
            let joined = self.known.iter().copied().find(|known| {
                key.strip_prefix(known).is_some_and(|rest| rest.starts_with([':', '=']))
            });
            let advice = match (joined, meant) {
                (Some(known), _) => format!("write `{known}: ` with a space after the colon"),
                (_, Some(meant)) => format!("did you mean `{meant}`?"),
                _ if self.follows_comma(entry) => {
                    "a comma ends a value: write decimals with a point, and text in quotes".into()
                }
                _ => format!("use {}", alternatives(self.known.iter().copied())),
            };
            self.problem(entry.line, format!("unknown key {}; {advice}", quoted(key)));
            self.doubted.extend(joined.or(meant).filter(|key| !self.doubted.contains(key)));
        }
        for (key, advice) in std::mem::take(&mut self.missing) {
            self.reject(key, format!("`{key}` is missing; add {advice}"));
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    pub fn has_more_than(&self, keys: &[Key]) -> bool {
        self.entries.iter().any(|entry| !keys.contains(&entry.key.as_ref()))
    }

    pub fn has_map(&self, key: Key) -> bool {
        self.entry(key).is_some_and(|entry| matches!(entry.node.value, Value::Map(_)))
    }

    pub fn is_row(&self) -> bool {
        !self.columns.is_empty()
    }

    pub fn report(&self) -> &'a Report {
        self.report
    }

    /// The place, with the column of `key` if it has one.
    pub fn place_at(&self, key: Key) -> String {
        let column = self.columns.iter().find(|(known, _)| *known == key);
        column.map_or_else(|| self.place.clone(), |(_, label)| self.place_of(label))
    }

    /// The value of `key`, if it is a single one.
    pub fn text(&self, key: Key) -> Option<&'a str> {
        self.entry(key)?.node.text()
    }

    /// Whether these keys hold what the user meant, or their defaults.
    pub fn trusts(&self, keys: &[Key]) -> bool {
        !self.malformed && !keys.iter().any(|key| self.doubted.contains(key))
    }

    /// Reports a mistake at `key`, unless it has one already.
    pub fn reject(&mut self, key: Key, message: impl Into<String>) {
        if self.trusts(&[key]) {
            self.report.problem(self.line_of(key), &self.place_at(key), message.into());
            self.doubted.push(key);
        }
    }

    /// Refuses those of `keys` that are given, as they mean nothing `there`.
    pub fn forbid(&mut self, keys: &[Key], there: &str) {
        for key in keys {
            if self.has(key) {
                self.reject(key, format!("`{key}` means nothing {there}; remove it"));
            }
        }
    }

    pub fn problem(&self, line: usize, message: String) {
        self.report.problem(line, &self.place, message);
    }

    pub fn notice(&self, line: usize, message: &str) {
        self.report.notice(line, &self.place, message);
    }

    /// The line of `key`, or of the section if it is absent.
    pub fn line_of(&self, key: Key) -> usize {
        self.entry(key).map_or(self.line, |entry| entry.line)
    }

    pub fn place(&self) -> &str {
        &self.place
    }

    fn place_of(&self, label: &str) -> String {
        if self.place.is_empty() { label.to_owned() } else { format!("{}, {label}", self.place) }
    }

    fn entry(&self, key: &str) -> Option<&'a Entry<'a>> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    fn ask(&mut self, key: Key) -> Option<&'a Entry<'a>> {
        self.known.push(key);
        self.entry(key)
    }

    /// Between braces, the rest of `scale: 0,1` becomes a key with no value.
    fn follows_comma(&self, entry: &Entry<'_>) -> bool {
        matches!(entry.node.value, Value::Empty)
            && (entry.line == self.line || entry.key.starts_with(|c: char| c.is_ascii_digit()))
    }

    fn parse<T>(
        &mut self,
        key: Key,
        line: usize,
        value: &Value<'_>,
        parser: &impl Parser<T>,
    ) -> Option<T> {
        let message = match value {
            Value::Text(text) => match parser(text.trim()) {
                Ok(parsed) => return Some(parsed),
                Err(advice) => format!("`{key}` cannot be {}; {advice}", quoted(text)),
            },
            Value::Empty => format!("`{key}` has no value; give one"),
            other => format!("`{key}` cannot be {}; give one value", describe(other)),
        };
        self.report.problem(line, &self.place_at(key), message);
        if self.trusts(&[key]) {
            self.doubted.push(key);
        }
        None
    }
}

fn describe(value: &Value<'_>) -> String {
    match value {
        Value::Empty => "nothing".into(),
        Value::Text(text) => quoted(text),
        Value::List(_) => "a list".into(),
        Value::Map(_) => "a set of keys".into(),
    }
}
