//! The row of headings: which column holds which key.

use super::grid::{Row, letters, plain};
use super::source::List;
use crate::keys::problems::closest;
use crate::keys::section::Key;
use crate::util::text::quoted;

pub const MAX_TITLE_ROWS: usize = 100;
pub const ADVICE: &str = "head the columns with keys such as `ioa` and `name`, or map your own \
                          headings with `columns`, such as `columns: {ioa: IEC address}`";

/// Parts of headings such as `Scale factor`. To ignore their columns would change values.
const TELLING: [(&str, Key); 13] = [
    ("division_factor", "divisor"),
    ("scale", "scale"),
    ("scaling", "scale"),
    ("multiplier", "scale"),
    ("factor", "scale"),
    ("offset", "offset"),
    ("bit", "bit"),
    ("inverted", "invert"),
    ("format", "format"),
    ("data_type", "format"),
    ("datatype", "format"),
    ("byte_order", "order"),
    ("word_order", "order"),
];
/// A heading such as `Division` is close to one of these by chance.
const NEVER_MISSPELT: [Key; 4] = ["divisor", "exponent_address", "on_value", "off_value"];
/// One of these shows that the list of an outstation is meant to convert its points.
const CONVERTING: [Key; 3] = ["source_type", "source_select", "chatter_limit"];

/// Columns of `gw104 points` that tell people about a point, and are no keys.
pub const FOR_PEOPLE: [&str; 4] = ["station", "common_address", "iec_type", "origin"];
/// The `origin` of a row that is not read back, since no list makes such a point.
pub const MADE_BY_GATEWAY: &str = "made by gw104";

pub struct Column {
    pub index: usize,
    pub key: Key,
    pub heading: String,
}

/// With the index of its column.
pub type Heading = (usize, String);

enum Meaning {
    Key(Key),
    Ignored,
    Unknown,
}

/// Lists in the field have columns such as `Source type` and `Timed` for people to read. So these
/// keys count only as they are spelt in YAML, or through `columns`.
fn must_be_exact(key: Key, list: List<'_>) -> bool {
    match list.keys.contains(&"table") {
        true => matches!(key, "hide" | "timed" | "chatter_limit" | "chatter_window"),
        false => CONVERTING.contains(&key),
    }
}

fn meaning(given: &str, list: List<'_>) -> Meaning {
    let (heading, mapped) = (plain(given), &list.source.columns);
    if let Some((_, key)) = mapped.iter().find(|(own, _)| plain(own) == heading) {
        return key.map_or(Meaning::Ignored, Meaning::Key);
    }
    if FOR_PEOPLE.contains(&given) {
        return Meaning::Ignored;
    }
    // A key that is mapped to another heading is not this column's.
    let free = |key: Key| !mapped.iter().any(|(_, taken)| *taken == Some(key));
    let key = list.keys.iter().copied().find(|&key| key == heading && free(key));
    let is_exact = |key: Key| {
        key == given.trim() || (key.contains('_') && key.eq_ignore_ascii_case(given.trim()))
    };
    let key = key.filter(|&key| is_exact(key) || !must_be_exact(key, list));
    key.map_or(Meaning::Unknown, Meaning::Key)
}

fn is_address(key: Key) -> bool {
    matches!(key, "ioa" | "source_ioa")
}

/// The list with the keys that count under this row of headings. An outstation's own signal list
/// often has columns such as `type` and `scale`, which describe its points and must not change them.
pub fn in_force<'a>(row: &Row<'_>, list: List<'a>) -> List<'a> {
    let Some(first) = list.keys.iter().position(|&key| key == CONVERTING[0]) else { return list };
    let (naming, converting) = list.keys.split_at(first);
    let asks_for_it = |heading: &str| matches!(meaning(heading, list), Meaning::Key(key) if CONVERTING.contains(&key));
    let mut mapped = list.source.columns.iter().filter_map(|(_, key)| *key);
    let converts = mapped.any(|key| converting.contains(&key))
        || row.filled().any(|(_, cell)| asks_for_it(&cell.text()));
    if converts { list } else { List { keys: naming, ..list } }
}

/// The number of keys in `row` if it is the row of headings, otherwise 0.
pub fn recognised(row: &Row<'_>, list: List<'_>) -> usize {
    let list = in_force(row, list);
    let key = |(_, cell): (_, &super::grid::Cell<'_>)| match meaning(&cell.text(), list) {
        Meaning::Key(key) => Some(key),
        _ => None,
    };
    let keys: Vec<Key> = row.filled().filter_map(key).collect();
    let enough = keys.len() >= if keys.iter().copied().any(is_address) { 2 } else { 3 };
    if enough { keys.len() } else { 0 }
}

/// The columns that hold keys and the other headings, or `None` after a mistake. `place` names the row.
pub fn columns(row: &Row<'_>, list: List<'_>, place: &str) -> Option<(Vec<Column>, Vec<Heading>)> {
    let (all_keys, list) = (list.keys, in_force(row, list));
    let (mut columns, mut unknown) = (Vec::<Column>::new(), Vec::new());
    let mut sound = true;
    let mut refuse = |column: Option<usize>, message: String| {
        let column = column.map(|index| format!(", column {}", letters(index))).unwrap_or_default();
        list.report.problem(row.number, &format!("{place}{column}"), message);
        sound = false;
    };
    for (index, cell) in row.filled() {
        let heading = cell.text().into_owned();
        match meaning(&heading, list) {
            Meaning::Key(key) => match columns.iter().find(|other| other.key == key) {
                Some(other) => {
                    let other = letters(other.index);
                    refuse(Some(index), format!("`{key}` is also in column {other}; rename one"));
                }
                None => columns.push(Column { index, key, heading }),
            },
            Meaning::Unknown if !heading.is_empty() => unknown.push((index, heading)),
            _ => {}
        }
    }
    let has = |key: Key| columns.iter().any(|column| column.key == key);
    let mut explained = Vec::new();
    for (heading, key) in &list.source.columns {
        if let Some(key) = key.filter(|key| !has(key)) {
            refuse(
                None,
                format!("no column is headed {}; correct `{key}` in `columns`", quoted(heading)),
            );
            explained.push(key);
        }
    }
    let scales = |key: &str| matches!(key, "scale" | "divisor");
    let is_given = |key: Key| has(key) || (scales(key) && (has("scale") || has("divisor")));
    let may_be_meant = |key: Key| !(must_be_exact(key, list) && list.keys.contains(&"table"));
    let absent: Vec<Key> =
        list.keys.iter().copied().filter(|key| !is_given(key) && may_be_meant(key)).collect();
    for (index, heading) in &unknown {
        let Some(key) = near_miss(&plain(heading), &absent) else { continue };
        let message = format!(
            "the heading {} may mean `{key}`; if so, rename it or add `{key}: HEADING` to \
             `columns`, and if not, add `HEADING: ignore`",
            quoted(heading)
        );
        refuse(Some(*index), message);
        explained.push(key);
    }
    let needed: &[&[Key]] = if list.keys.contains(&"table") {
        &[&["ioa"], &["type"], &["table", "reference"], &["address", "reference"]]
    } else {
        &[&["ioa", "source_ioa"]]
    };
    for choice in needed {
        if !choice.iter().any(|key| has(key) || explained.contains(key)) {
            let keys = choice.join("` or `");
            refuse(None, format!("no column holds `{keys}`; add one, or name it in `columns`"));
        }
    }
    if !unknown.is_empty() {
        let names: Vec<_> = unknown.iter().map(|(_, heading)| quoted(heading)).collect();
        let key_of = |(_, it): &Heading| all_keys.iter().copied().find(|&key| key == plain(it));
        let hint = match unknown.iter().find_map(key_of) {
            Some(key) if !list.keys.contains(&key) => {
                "; points are converted only if a column is headed exactly `source_type`".into()
            }
            Some(key) if must_be_exact(key, list) => {
                format!("; to use one, head it exactly `{key}`")
            }
            _ => String::new(),
        };
        list.report.notice(
            row.number,
            place,
            &format!("columns ignored: {}{hint}", names.join(", ")),
        );
    }
    sound.then_some((columns, unknown))
}

fn near_miss(heading: &str, absent: &[Key]) -> Option<Key> {
    // Without a remark such as the unit in `poll (ms)`.
    let bare =
        heading.split(['(', '[', ':', '*', '?']).next().unwrap_or_default().trim_matches('_');
    let padded = format!("_{bare}_");
    let telling = |(part, key): &(&str, Key)| {
        (absent.contains(key) && padded.contains(&format!("_{part}_"))).then_some(*key)
    };
    closest(bare, absent.iter().copied().filter(|key| !NEVER_MISSPELT.contains(key)))
        .or_else(|| TELLING.iter().find_map(telling))
}
