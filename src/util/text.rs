//! Users' text and durations, fit for a message.

use std::time::Duration;

const MAX_QUOTED: usize = 60;
/// A spreadsheet takes a cell that starts with one of these for a formula.
pub const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];
const CELL_ERRORS: [&str; 12] = [
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#NV",
    "#BEZUG!", "#WERT!", "###",
];
pub const UNITS: [(&str, u64); 6] =
    [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

/// Control characters, and those that are invisible, break a line or reverse its direction.
pub fn is_hidden(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200B}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}')
}

/// The user's text, short enough for a message.
pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

pub fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text))
}

/// `1 point`, `2 points`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Rising numbers, as in `1-3, 7`. A long list ends with how many it leaves out.
pub fn runs(numbers: &[usize]) -> String {
    const MAX_SHOWN: usize = 40;
    let mut runs = numbers.chunk_by(|a, b| a + 1 == *b);
    let show = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let mut shown: Vec<_> = runs.by_ref().take(MAX_SHOWN).map(show).collect();
    let more: usize = runs.map(<[usize]>::len).sum();
    shown.extend((more > 0).then(|| format!("and {more} more")));
    shown.join(", ")
}

pub fn show_duration(duration: Duration) -> String {
    let micros = duration.as_micros();
    let fits = |millis: u64| micros > 0 && micros.is_multiple_of(u128::from(millis) * 1000);
    match UNITS.iter().find(|(_, millis)| fits(*millis)) {
        Some((unit, millis)) => format!("{}{unit}", micros / 1000 / u128::from(*millis)),
        None => format!("{}ms", micros as f64 / 1000.0),
    }
}

/// A flag with its value, as a shell takes it.
pub fn flag(name: &str, value: &str) -> String {
    match value.chars().all(|it| it.is_alphanumeric() || "=_-./".contains(it))
        && !value.starts_with('-')
    {
        true => format!("--{name} {value}"),
        false => format!("--{name}='{}'", value.replace('\'', "'\\''")),
    }
}

/// What a spreadsheet shows for a formula that fails, or in a column that is too narrow.
pub fn is_cell_error(text: &str) -> bool {
    CELL_ERRORS.contains(&text) || (text.len() > 3 && text.bytes().all(|byte| byte == b'#'))
}

/// Text that looks guarded is guarded too, so that `unguarded` gives every text back.
fn needs_guard(text: &str) -> bool {
    let bare = text.trim_start_matches(|it: char| it == '\'' || it.is_whitespace());
    bare.starts_with(FORMULA_STARTS) || is_cell_error(bare)
}

/// A cell that no spreadsheet takes for a formula or an error. A negative number stays one.
/// In many countries a spreadsheet begins a new cell at each semicolon, whatever the quotes.
pub fn guarded(text: &str) -> String {
    let guard = |part: &str| {
        let is_number = part.parse::<f64>().is_ok_and(f64::is_finite) && part.starts_with('-');
        if needs_guard(part) && !is_number { format!("'{part}") } else { part.to_owned() }
    };
    Vec::from_iter(text.split(';').map(guard)).join(";")
}

pub fn unguarded(cell: &str) -> String {
    let parts = cell.split(';');
    let bare = parts.map(|it| it.strip_prefix('\'').filter(|text| needs_guard(text)).unwrap_or(it));
    Vec::from_iter(bare).join(";")
}

/// The first row has the headings. The byte-order mark tells Excel that it is UTF-8.
pub fn spreadsheet<Row: IntoIterator<Item = impl AsRef<str>>>(
    rows: impl IntoIterator<Item = Row>,
) -> Vec<u8> {
    let mut csv = csv::Writer::from_writer("\u{FEFF}".as_bytes().to_vec());
    for row in rows {
        _ = csv.write_record(row.into_iter().map(|cell| guarded(cell.as_ref())));
    }
    csv.into_inner().unwrap_or_default()
}

#[test]
fn every_text_comes_back_from_its_guard() {
    for (text, cell) in [
        ("=A1", "'=A1"),
        ("'=A1", "''=A1"),
        ("#REF!", "'#REF!"),
        ("-5", "-5"),
        ("a;=1;b", "a;'=1;b"),
        ("'s #1", "'s #1"),
    ] {
        assert_eq!([guarded(text), unguarded(cell)], [cell, text]);
    }
}

#[test]
fn a_cell_is_never_a_formula_and_a_negative_number_stays_one() {
    for formula in ["=1+1", "-5 IV", "-inf", "+A1", "@x", "\t=1"] {
        assert_eq!(guarded(formula), format!("'{formula}"));
    }
    for harmless in ["-5", "-0.25", "on", ""] {
        assert_eq!(guarded(harmless), harmless);
    }
}
