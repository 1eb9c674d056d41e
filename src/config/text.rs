//! From the bytes of a file to text that is safe to give to the YAML parser.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::problems::{Problem, quoted};

const MAX_MEBIBYTES: usize = 8;
const MAX_BYTES: usize = MAX_MEBIBYTES << 20;
const MAX_OPEN_BRACKETS: usize = 200;

pub fn read(path: &Path) -> Result<String, Problem> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(0, format!("cannot read the file: {error}")))?;
    if bytes.len() > MAX_BYTES {
        return Err(Problem::new(0, format!("the file is too large; {MAX_MEBIBYTES} MiB fit")));
    }
    decode(&bytes)
}

/// UTF-16 shows in its byte-order mark, or in the zero half of the first character.
fn decode(bytes: &[u8]) -> Result<String, Problem> {
    match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes)
            .map(str::to_owned)
            .map_err(|error| undecodable(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]))),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match character {
            Ok('\0') | Err(_) => return Err(undecodable(&text)),
            Ok(character) => text.push(character),
        }
    }
    if rest.is_empty() { Ok(text) } else { Err(undecodable(&text)) }
}

fn undecodable(good_part: &str) -> Problem {
    let line = normalise(good_part).split('\n').count();
    Problem::new(line, "the text is neither UTF-8 nor UTF-16; save the file as UTF-8")
}

/// Without byte-order mark or DOS end-of-file mark, and with one kind of line end.
pub fn normalise(text: &str) -> String {
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Refuses what the parser handles badly: it gives no line for a control character, takes
/// quadratic time over nested brackets, and may resolve a redefined anchor to another's value.
pub fn screen(text: &str) -> Result<(), Problem> {
    let mut anchors = HashMap::new();
    let mut open_brackets = 0_usize;
    for (number, line) in (1..).zip(text.lines()) {
        let refuse = |message: String| Err(Problem::new(number, message));
        if let Some(control) = line.chars().find(|&c| c.is_control() && c != '\t') {
            let code = u32::from(control);
            return refuse(format!("control character U+{code:04X} in the text; remove it"));
        }
        let code = without_comment(line);
        let indentation = &code[..code.len() - code.trim_start().len()];
        if !indentation.is_ascii() && !code.trim().is_empty() {
            return refuse("indented with no-break spaces; use ordinary spaces".into());
        }
        for (at, character) in code.char_indices() {
            match character {
                '[' | '{' => open_brackets += 1,
                ']' | '}' => open_brackets = open_brackets.saturating_sub(1),
                '&' => {
                    if let Some(name) = anchor_at(code, at)
                        && let Some(first) = anchors.insert(name, number)
                    {
                        let name = quoted(name);
                        return refuse(format!(
                            "anchor {name} is already defined at line {first}; rename one"
                        ));
                    }
                }
                _ => {}
            }
            if open_brackets > MAX_OPEN_BRACKETS {
                return refuse("too many open brackets; close each `[` and `{`".into());
            }
        }
    }
    Ok(())
}

/// A `#` after a quotation mark may be text, so such a line is kept whole.
fn without_comment(line: &str) -> &str {
    match line.split_once('#') {
        Some((code, _))
            if !code.contains(['"', '\'']) && (code.is_empty() || code.ends_with([' ', '\t'])) =>
        {
            code
        }
        _ => line,
    }
}

/// The name after the `&` at `at`, if a value can start there.
fn anchor_at(code: &str, at: usize) -> Option<&str> {
    let before = code[..at].trim_end();
    let spaced = before.len() < at;
    let starts_value = before.is_empty()
        || before.ends_with(['[', '{', ','])
        || (spaced && before.ends_with([':', '-']));
    let name = code[at + 1..].split(|c: char| !c.is_alphanumeric() && c != '-' && c != '_').next();
    name.filter(|name| starts_value && !name.is_empty())
}
