//! The point list as a file. Only one that an import has made is ever replaced.

use std::fs;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::numbering::{Added, Earlier};
use super::points::{KEYS, Point, as_text};
use super::rows::Row;
use super::scaling::number;
use super::sheets;
use crate::keys::point_values::ioa;
use crate::keys::problems::Report;
use crate::point_list::grid::plain;
use crate::point_list::{self, delimited};
use crate::util::text::FORMULA_STARTS;

/// The first line. The number after it is the next IOA that has never been given.
const MARK: &str = "# Made by gw104 import. Next new IOA:";

/// So that no spreadsheet takes it for a formula.
fn guarded(text: String) -> String {
    if text.starts_with(FORMULA_STARTS) && number(&text).is_none() {
        format!("'{text}")
    } else {
        text
    }
}

pub fn to_csv(points: &[Point], added: &Added) -> Vec<u8> {
    let is_used =
        |key: &&str| *key == "name" || points.iter().any(|point| !point.get(key).is_empty());
    let keys: Vec<_> = KEYS.into_iter().filter(is_used).collect();
    // The byte-order mark tells Excel that it is UTF-8.
    let mut csv =
        csv::Writer::from_writer(format!("\u{FEFF}{MARK} {}\n", added.next_ioa).into_bytes());
    _ = csv.write_record(
        ["ioa"].iter().chain(&keys).copied().chain(added.headings.iter().map(String::as_str)),
    );
    let none = vec![String::new(); added.headings.len()];
    for point in points {
        let ioa = point.ioa.unwrap_or(0);
        let own = keys.iter().map(|key| guarded(as_text(point.get(key))));
        let users = added.cells.get(&(ioa, point.is_command())).unwrap_or(&none);
        _ = csv.write_record(
            [ioa.to_string()].into_iter().chain(own).chain(users.iter().cloned().map(guarded)),
        );
    }
    csv.into_inner().unwrap_or_default()
}

/// `None` if there is no such file yet.
pub fn read_earlier(path: &Path, input: &Path) -> Result<Option<Earlier>, String> {
    let refused = |why: &str| format!("{} {why}; give another --output", path.display());
    if fs::symlink_metadata(path).is_err() {
        return Ok(None);
    }
    let identity = |path| fs::metadata(path).ok().map(|it| (it.dev(), it.ino()));
    if identity(path).is_some() && identity(path) == identity(input) {
        return Err(refused("is the list that is being read"));
    }
    let mut content = Vec::new();
    let is_read =
        point_list::open(path).is_ok_and(|mut file| file.read_to_end(&mut content).is_ok());
    let earlier = is_read.then(|| parse_earlier(&content)).flatten();
    earlier.map(Some).ok_or_else(|| refused("exists, and is not as `gw104 import` makes it"))
}

/// A spreadsheet may have saved it since, with another separator or encoding.
pub fn parse_earlier(content: &[u8]) -> Option<Earlier> {
    let text = delimited::decode(content, None, &Report::new(Path::new(""))).ok()?;
    let has_ioa = |row: &Row| row.cells.iter().any(|cell| plain(cell) == "ioa");
    let rows = sheets::of_text(&text, |top| {
        top.iter().find(|row| has_ioa(row)).map_or(0, |row| row.cells.len())
    })
    .ok()?;
    let next_ioa = rows.first()?.cell(0).strip_prefix(MARK)?.trim().parse().ok()?;
    let (headings, rows) = rows[rows.iter().position(has_ioa)?..].split_first()?;
    let column = |key: &str| headings.cells.iter().position(|it| plain(it) == key);
    let is_users =
        |&at: &usize| !["", "ioa"].iter().chain(&KEYS).any(|key| *key == plain(headings.cell(at)));
    let users: Vec<_> = (0..headings.cells.len()).filter(is_users).collect();
    let (own, ioas) = (KEYS.map(column), column("ioa")?);
    let mut earlier = Earlier::default();
    earlier.added.next_ioa = next_ioa;
    earlier.added.headings = users.iter().map(|&at| guarded(as_text(headings.cell(at)))).collect();
    for row in rows {
        let Ok(ioa) = ioa(row.cell(ioas)) else { continue };
        let point = Point {
            ioa: Some(ioa.0),
            cells: own.map(|at| at.map_or("", |at| row.cell(at)).to_owned()),
        };
        let cells = users.iter().map(|&at| row.cell(at).to_owned()).collect();
        earlier.added.cells.insert((ioa.0, point.is_command()), cells);
        earlier.points.push(point);
    }
    Some(earlier)
}
