//! Tables and text for the lists.

use std::fmt::Display;

pub fn item(name: &str, value: impl Display) -> [String; 2] {
    [name.into(), value.to_string()]
}

pub fn joined(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: String = rows.into_iter().map(|row| format!("\n| {} |", row.join(" | "))).collect();
    format!("| {} |\n|{}{rows}", headings.join(" | "), "---|".repeat(N))
}

/// A name from the file, with nothing left that Markdown or HTML would act on.
pub fn plain(name: &str) -> String {
    let escaped = |c: char| match c {
        '-' | '/' | ',' => c.to_string(),
        '<' => "&lt;".into(),
        _ if c.is_ascii_punctuation() => format!("\\{c}"),
        _ if c.is_control() => " ".into(),
        _ => c.to_string(),
    };
    name.chars().map(escaped).collect()
}
