//! Columns that would give wrong values without a word: those that are ignored though they scale or
//! type the values, and those that mean something else than their key does. The cells decide, so a
//! column that changes nothing is left alone.

use super::cells::is_placeholder;
use super::grid::{Row, letters, plain};
use super::headings::{Column, Heading};
use super::source::List;
use crate::keys::node::Entry;
use crate::keys::point_values::{format, order, point_type, reference, table};
use crate::keys::section::Key;
use crate::keys::values::{is_digits, real, whole_number};
use crate::modbus::{Coding, Format, Order};
use crate::settings::Kind;
use crate::util::text::quoted;

#[derive(Clone, Copy, PartialEq)]
enum Suspicion {
    Scale,
    Divisor,
    Exponent,
    Format,
    Order,
    /// The rows are of several devices.
    Unit,
    /// A number without `0x` stands under a heading that says hex.
    Hex,
}

/// How a word of a heading begins, or two words together.
const STEMS: [(&str, Suspicion); 20] = [
    ("divis", Suspicion::Divisor),
    ("divid", Suspicion::Divisor),
    ("teiler", Suspicion::Divisor),
    ("exponent", Suspicion::Exponent),
    ("decimals", Suspicion::Exponent),
    ("decimalplaces", Suspicion::Exponent),
    ("gain", Suspicion::Scale),
    ("scal", Suspicion::Scale),
    ("skal", Suspicion::Scale),
    ("factor", Suspicion::Scale),
    ("faktor", Suspicion::Scale),
    ("multipl", Suspicion::Scale),
    ("coefficient", Suspicion::Scale),
    ("resolution", Suspicion::Scale),
    ("endian", Suspicion::Order),
    ("byteorder", Suspicion::Order),
    ("wordorder", Suspicion::Order),
    ("swap", Suspicion::Order),
    ("typ", Suspicion::Format),
    ("encoding", Suspicion::Format),
];
/// Whole headings, without their spaces.
const HEADINGS: [(&[&str], Suspicion); 4] = [
    (&["sf"], Suspicion::Exponent),
    (&["datatype", "datentyp", "valuetype"], Suspicion::Format),
    (&["slave", "slaveid", "slaveno", "slavenumber", "slaveaddress"], Suspicion::Unit),
    (&["unitid", "deviceid", "serverid"], Suspicion::Unit),
];
/// Words that make a heading speak of a range, or of what becomes of the value later.
const OTHER_MATTERS: [&str; 9] =
    ["full", "min", "max", "range", "display", "scada", "hmi", "iec", "104"];

impl Suspicion {
    fn of(heading: &str) -> Option<Self> {
        let heading = heading.to_lowercase();
        let words: Vec<_> = heading.split(|it: char| !it.is_alphanumeric()).collect();
        let whole = words.concat();
        let has = |stem: &str| (0..words.len()).any(|at| words[at..].concat().starts_with(stem));
        let by_stem = || STEMS.iter().find(|it| has(it.0)).map(|it| it.1);
        let named = HEADINGS.iter().find(|it| it.0.contains(&whole.trim_start_matches("modbus")));
        named
            .map(|it| it.1)
            .or_else(by_stem)
            .filter(|_| !words.iter().any(|it| OTHER_MATTERS.contains(it)))
    }

    /// A list that gives one of these keys says by itself what the column would.
    fn is_settled_by(self, key: &str) -> bool {
        match self {
            Self::Scale | Self::Divisor | Self::Exponent => {
                ["scale", "divisor", "exponent_address"].contains(&key)
            }
            Self::Format => key == "format",
            Self::Order => key == "order",
            Self::Unit | Self::Hex => false,
        }
    }
}

struct Suspect {
    heading: Heading,
    suspicion: Suspicion,
    /// Its first cell, for a column that must be the same throughout.
    first: Option<String>,
    finding: Option<Finding>,
}

/// A column `offset` that moves in step with the addresses is their offset, and not the values'.
#[derive(Default)]
struct Offsets {
    column: usize,
    first_row: Option<usize>,
    /// The last row's address and offset.
    last: Option<(f64, f64)>,
    /// How often the address has moved, and the offset with it, in registers or in bytes.
    moves: usize,
    moves_in_step: usize,
}

#[derive(Default)]
pub struct Suspicions {
    suspects: Vec<Suspect>,
    offsets: Option<Offsets>,
}

/// A row and a column, and what is wrong there.
pub type Finding = (usize, usize, String);

impl Suspicions {
    pub fn new(columns: &[Column], unknown: Vec<Heading>, list: List<'_>) -> Self {
        let is_modbus = list.keys.contains(&"table") && columns.iter().any(|it| it.key == "type");
        let ignored = unknown
            .into_iter()
            .filter(|_| is_modbus)
            .filter_map(|heading| Suspicion::of(&heading.1).map(|suspicion| (heading, suspicion)));
        let says_hex = |it: &&Column| {
            let heading = plain(&it.heading);
            (it.key.ends_with("address") || it.key.ends_with("ioa"))
                && heading.contains("hex")
                && !heading.replace("hexadec", "").contains("dec")
        };
        let hex = columns
            .iter()
            .filter(says_hex)
            .map(|it| ((it.index, it.heading.clone()), Suspicion::Hex));
        let is_vouched_for = list.source.columns.iter().any(|(_, key)| *key == Some("offset"));
        let offset = columns.iter().find(|it| it.key == "offset" && !is_vouched_for);
        Self {
            suspects: ignored
                .chain(hex)
                .map(|(heading, suspicion)| Suspect {
                    heading,
                    suspicion,
                    first: None,
                    finding: None,
                })
                .collect(),
            offsets: offset.map(|it| Offsets { column: it.index, ..Offsets::default() }),
        }
    }

    pub fn review(&mut self, row: &Row<'_>, entries: &[Entry<'_>]) {
        let point = Given(entries);
        if let Some(offsets) = &mut self.offsets {
            offsets.review(row, point);
        }
        self.suspects
            .retain(|it| !entries.iter().any(|entry| it.suspicion.is_settled_by(&entry.key)));
        for suspect in self.suspects.iter_mut().filter(|it| it.finding.is_none()) {
            let (column, cell) = (suspect.heading.0, row.cell(suspect.heading.0).text());
            if suspect.is_at_fault(&cell, point) {
                suspect.finding = Some((row.number, column, suspect.message(&cell)));
            }
        }
    }

    /// Each column is found at fault once.
    pub fn finish(self) -> impl Iterator<Item = Finding> {
        let offsets = self.offsets.and_then(|it| it.finding());
        self.suspects.into_iter().filter_map(|it| it.finding).chain(offsets)
    }
}

/// The keys of one row.
#[derive(Clone, Copy)]
struct Given<'a>(&'a [Entry<'a>]);

impl<'a> Given<'a> {
    fn text(self, key: Key) -> Option<&'a str> {
        self.0.iter().find(|entry| entry.key == key)?.node.text()
    }

    fn address(self) -> Option<f64> {
        let referred = || Some(reference(self.text("reference")?).ok()?.1.into());
        self.text("address").and_then(whole_number).or_else(referred).map(|it| it as f64)
    }

    fn is_on_bits(self) -> bool {
        let referred = || Some(reference(self.text("reference")?).ok()?.0);
        let table = self.text("table").and_then(|it| table(it).ok()).or_else(referred);
        table.is_some_and(|table| table.holds_bits())
    }

    fn format(self) -> Format {
        let is_float = self
            .text("type")
            .and_then(|it| point_type(it).ok())
            .is_some_and(|it| it.kind == Kind::Float);
        let given = self.text("format").and_then(|it| format(it).ok());
        given.unwrap_or(if is_float { Format::F32 } else { Format::U16 })
    }
}

impl Offsets {
    fn review(&mut self, row: &Row<'_>, point: Given<'_>) {
        let cell = row.cell(self.column).text();
        let Some((address, offset)) = point.address().zip(real(&cell).ok()) else { return };
        self.first_row.get_or_insert(row.number);
        if let Some(last) = self.last.replace((address, offset)).filter(|it| it.0 != address) {
            self.moves += 1;
            self.moves_in_step +=
                usize::from([1.0, 2.0].contains(&((offset - last.1) / (address - last.0))));
        }
    }

    fn finding(&self) -> Option<Finding> {
        let (address, offset) = self.last?;
        let follows = match self.moves {
            0 => offset > 1.0 && (offset - address).abs() <= 1.0,
            moves => 2 * self.moves_in_step > moves,
        };
        let message = "`offset` follows the addresses, and would be added to the values; if that is meant, add `offset: offset` to `columns`, and if not, `offset: ignore`";
        follows.then_some((self.first_row?, self.column, message.into()))
    }
}

/// Whether a manual's word, which may have several meanings, has none that is this format.
fn rules_out(word: &str, used: Format) -> bool {
    let word = plain(word).replace('_', "");
    let says = |parts: &[&str]| parts.iter().any(|it| word.contains(it));
    let is_integer = says(&["signed", "word", "short", "long"])
        || ["int", "uint", "sint"]
            .iter()
            .any(|it| word.starts_with(it) && !says(&["integra", "inter"]));
    match format(&word) {
        Ok(named) => named != used,
        Err(_) if used == Format::F32 => is_integer || says(&["double"]) && says(&["precision"]),
        Err(_) => {
            is_integer && (says(&["32", "64", "dword", "long"]) || word.starts_with(['s', 'i']))
        }
    }
}

impl Suspect {
    fn is_at_fault(&mut self, cell: &str, point: Given<'_>) -> bool {
        let bare = cell.trim_start_matches(['x', 'X', '×', '*', '/', '÷', ' ']).replace(',', ".");
        // A unit may follow, or a power.
        let leading = bare.split(|it: char| !it.is_ascii_digit() && !".-".contains(it)).next();
        let number =
            real(&bare).ok().or_else(|| real(leading?).ok().filter(|_| !bare.contains("bit")));
        let is_factor = || {
            number.is_some_and(|it| it != 1.0 && it != 0.0)
                || cell.starts_with("1/")
                || cell.ends_with("_SF")
        };
        let is_integer = point.format().coding() != Coding::Float;
        match self.suspicion {
            _ if cell.is_empty() || is_placeholder(cell) => false,
            Suspicion::Unit => self.first.get_or_insert_with(|| cell.into()) != cell,
            Suspicion::Hex => is_digits(cell) && cell.len() > 1,
            _ if point.is_on_bits() => false,
            Suspicion::Scale | Suspicion::Divisor => is_factor(),
            Suspicion::Exponent => {
                is_integer && (number.is_some_and(|it| it != 0.0) || cell.ends_with("_SF"))
            }
            Suspicion::Format => rules_out(cell, point.format()),
            Suspicion::Order => {
                let is_usual = ["big", "be", "no", "none", "false", "0", "msb", "msw"]
                    .contains(&plain(cell).as_str());
                point.format().registers() > 1 && !is_usual && order(cell) != Ok(Order::Abcd)
            }
        }
    }

    fn message(&self, cell: &str) -> String {
        let (index, heading) = &self.heading;
        let (cell, column) =
            (quoted(cell), format!("column {} {}", letters(*index), quoted(heading)));
        let otherwise = format!("or add `{heading}: ignore`");
        let mapped = |what: &str, key: Key| {
            format!(
                "{cell} in {column} would change the {what}; add `{key}: {heading}` to `columns`, {otherwise}"
            )
        };
        match self.suspicion {
            Suspicion::Scale => format!(
                "{cell} in {column} would change the value; add to `columns` `scale: {heading}` if it multiplies, `divisor: {heading}` if it divides, or `{heading}: ignore`"
            ),
            Suspicion::Divisor => mapped("value", "divisor"),
            Suspicion::Format => mapped("format", "format"),
            Suspicion::Order => mapped("byte order", "order"),
            Suspicion::Exponent => format!(
                "{cell} in {column} would change the value; give it as `scale` or `divisor`, {otherwise} to `columns`"
            ),
            Suspicion::Unit => format!(
                "{column} names several devices, and a station reads one; give each its own list, {otherwise} to `columns`"
            ),
            Suspicion::Hex => format!(
                "{cell} would be read as decimal, though its heading says hex; write 0x before it, or rename the heading"
            ),
        }
    }
}
