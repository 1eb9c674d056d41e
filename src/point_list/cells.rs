//! From a cell to the text that the same value has in YAML.

use std::borrow::Cow;

use super::grid::Cell;
use super::sheet;
use crate::keys::aliases;
use crate::keys::node::{Entry, Node, Value};
use crate::keys::point_values::point_type;
use crate::keys::section::Key;
use crate::keys::values::{boolean, is_digits, real};
use crate::util::text::{is_cell_error, quoted, unguarded};

const PLACEHOLDERS: [&str; 5] = ["-", "--", "–", "—", "n/a"];

pub fn is_placeholder(text: &str) -> bool {
    PLACEHOLDERS.iter().any(|it| it.eq_ignore_ascii_case(text))
}

/// A reading that holds only if the rest of the list bears it out.
pub enum Doubt {
    /// Such as `1,250`, read as a decimal. It is `round` if it ends in `000`.
    Grouped { comma: bool, round: bool },
    /// A reference of five digits, which may be one of six that lost its zero.
    Short,
}

/// Reads cells, and learns how the list writes its numbers.
#[derive(Default)]
pub struct Notation {
    decimal_comma: bool,
    decimal_point: bool,
    six_digit_references: bool,
    /// Of the last cell.
    pub doubt: Option<Doubt>,
}

impl Notation {
    /// `None` for a cell that says nothing.
    pub fn value<'a>(&mut self, key: Key, cell: &'a Cell<'_>) -> Result<Option<Value<'a>>, String> {
        let text = match cell {
            Cell::Empty => return Ok(None),
            Cell::Unusable(cause) => return Err((*cause).into()),
            Cell::Number(_, digits) if key == "reference" => {
                format!("{:0>digits$}", cell.text()).into()
            }
            _ => cell.text(),
        };
        if is_cell_error(&text) {
            return Err(sheet::ERROR.into());
        }
        if matches!(key, "name" | "unit") {
            let may_be_guarded = text.contains('\'');
            return Ok(Some(Value::Text(if may_be_guarded {
                unguarded(&text).into()
            } else {
                text
            })));
        }
        if is_placeholder(&text) {
            return Ok(None);
        }
        if let Some(word) = aliases::word(key, &text) {
            return Ok(Some(Value::Text(word.into())));
        }
        let text = match key {
            "reference" => self.reference(whole(key, text)?)?,
            _ if matches!(cell, Cell::Number(..)) => text,
            "ioa" | "source_ioa" | "feedback_ioa" | "address" | "on_address" | "bit" | "group"
            | "wrap" | "type" | "exponent_address" | "source_type" | "off_ioa" | "on_ioa"
            | "chatter_limit" => whole(key, text)?,
            "on_value" | "off_value" if text.ends_with(".0") => {
                text[..text.len() - 2].to_owned().into()
            }
            "any_of" | "all_of" => return inputs(key, &text).map(Some),
            "invalid_when" => return Ok(Some(self.codes(&text))),
            _ => self.decimal(text),
        };
        Ok(Some(Value::Text(text)))
    }

    fn reference<'a>(&mut self, text: Cow<'a, str>) -> Result<Cow<'a, str>, String> {
        match text.as_bytes() {
            _ if !is_digits(&text) => {}
            [_, b'0', _, _, _, _] => self.six_digit_references = true,
            [b'1'..=b'9', _, _, _, _] => self.doubt = Some(Doubt::Short),
            digits if digits.len() < 5 => {
                return Err(format!(
                    "`reference` {text} may have lost its zeros; for a coil, format the cell as \
                     text and type {text:0>5}, or use `table` and `address`"
                ));
            }
            _ => {}
        }
        Ok(text)
    }

    fn codes(&mut self, text: &str) -> Value<'static> {
        let codes = text.trim_matches(['[', ']']).split([';', '|']).flat_map(|it| it.split(", "));
        let node = |code: &str| {
            let code = self.decimal(code.trim().into());
            let code = code.strip_suffix(".0").unwrap_or(&code).to_owned();
            Node { line: 0, value: Value::Text(code.into()) }
        };
        Value::List(codes.map(node).collect())
    }

    /// A number, perhaps with an exponent or a unit after it.
    fn decimal<'a>(&mut self, text: Cow<'a, str>) -> Cow<'a, str> {
        let text = if text.starts_with('−') { text.replacen('−', "-", 1).into() } else { text };
        let Some((head, rest)) = text.trim_start_matches(['-', '+']).split_once([',', '.']) else {
            return text;
        };
        let tail = rest.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
        if !(head.is_empty() || is_digits(head)) || tail.is_empty() || rest.contains([',', '.']) {
            return text;
        }
        let comma = text.contains(',');
        if may_be_thousands(head, tail) && !rest[tail.len()..].starts_with(['e', 'E']) {
            self.doubt = Some(Doubt::Grouped { comma, round: tail == "000" });
        } else if comma {
            self.decimal_comma = true;
        } else {
            self.decimal_point = true;
        }
        if comma { text.replace(',', ".").into() } else { text }
    }

    /// What is wrong with a doubted cell, now that the whole list is known.
    pub fn verdict(&self, doubt: &Doubt, text: &str, separator: Option<u8>) -> Option<String> {
        match *doubt {
            Doubt::Short => self.six_digit_references.then(|| {
                format!(
                    "`reference` {text} has five digits and others have six, so it may be coil \
                     0{text}; write them all with six"
                )
            }),
            Doubt::Grouped { comma, round } => {
                let (same, other, usual) = match comma {
                    true => (self.decimal_comma, self.decimal_point, b';'),
                    false => (self.decimal_point, self.decimal_comma, b','),
                };
                let settled = !other && (same || (!round && separator == Some(usual)));
                (!settled).then(|| {
                    format!(
                        "{} may be a decimal or have a thousands separator; \
                         leave the separator out, or add a fourth decimal",
                        quoted(text)
                    )
                })
            }
        }
    }
}

/// IOAs with commas, semicolons, bars or spaces between them.
fn inputs(key: Key, text: &str) -> Result<Value<'static>, String> {
    // `1,200` may be one IOA or two.
    whole(key, text.into())?;
    let ioas =
        text.trim_matches(['[', ']']).split([',', ';', '|', ' ']).filter(|it| !it.is_empty());
    let node = |ioa: &str| {
        Ok(Node { line: 0, value: Value::Text(whole(key, ioa.into())?.into_owned().into()) })
    };
    ioas.map(node).collect::<Result<_, _>>().map(Value::List)
}

fn may_be_thousands(head: &str, tail: &str) -> bool {
    let grouped = is_digits(head) && is_digits(tail) && head.len() <= 3 && tail.len() == 3;
    grouped && !head.starts_with('0')
}

/// Takes `100.0` and `64h`. Whatever else is no whole number is left to the key's own reader.
fn whole(key: Key, text: Cow<'_, str>) -> Result<Cow<'_, str>, String> {
    if is_digits(&text) {
        return Ok(text);
    }
    let hex =
        text.strip_suffix(['h', 'H']).or(text.strip_prefix("16#")).or(text.strip_prefix("&H"));
    if let Some(digits) = hex.filter(|digits| u32::from_str_radix(digits, 16).is_ok()) {
        return Ok(format!("0x{digits}").into());
    }
    let grouped = match text.split([',', '.']).collect::<Vec<_>>()[..] {
        [head, tail] if may_be_thousands(head, tail) => true,
        [head, tail] if is_digits(head) && tail.bytes().all(|digit| digit == b'0') => {
            return Ok(head.to_owned().into());
        }
        // Three octets, unless it is as good a number of millions.
        [head, middle, tail] => {
            may_be_thousands(head, middle)
                && may_be_thousands(head, tail)
                && head.parse().is_ok_and(|millions: u8| millions <= 16)
        }
        _ => false,
    };
    if grouped {
        let text = quoted(&text);
        return Err(format!("`{key}` {text} may have a thousands separator; write digits alone"));
    }
    Ok(text)
}

/// Drops what people fill a whole column with, where it changes nothing.
pub fn drop_fillers(entries: &mut Vec<Entry<'_>>) {
    let text = |key| entries.iter().find(|it| it.key == key).and_then(|it| it.node.text());
    let is = |text: &str, words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let on_bits = text("table").is_some_and(|table| is(table, &["coil", "discrete"]))
        || text("reference").is_some_and(|reference| reference.starts_with(['0', '1']));
    let has_bit = text("bit").is_some();
    let control =
        text("poll").and(text("type")).is_some_and(|it| point_type(it).is_ok_and(|it| it.control));
    let number = |key| text(key).and_then(|text| real(text).ok());
    let says_it_twice =
        number("scale").zip(number("divisor")).is_some_and(|(a, b)| (a * b - 1.0).abs() < 1e-9);
    // The names of the states, or what their bits are anyway.
    let are_no_codes = match ["on_value", "off_value"].map(number) {
        [None, None] => true,
        [Some(1.0), Some(0.0)] | [Some(2.0), Some(1.0)] => on_bits || has_bit,
        _ => false,
    };
    entries.retain(|entry| {
        let Some(text) = entry.node.text() else { return true };
        let filler = match entry.key.as_ref() {
            "scale" => real(text) == Ok(1.0),
            "divisor" => real(text) == Ok(1.0) || says_it_twice,
            "on_value" | "off_value" => are_no_codes,
            "offset" | "deadband" => real(text) == Ok(0.0),
            "invert" | "incremental" | "select_required" | "source_select" | "hide" => {
                boolean(text) == Ok(false)
            }
            "order" => is(text, &["abcd"]) || (on_bits && is(text, &["cdab", "badc", "dcba"])),
            "format" => (on_bits && is(text, &["u16", "bool"])) || (has_bit && text == "bool"),
            "bit" => on_bits && text == "0",
            "report" => is(text, &["at-once"]),
            "poll" => control,
            _ => false,
        };
        !filler
    });
}
