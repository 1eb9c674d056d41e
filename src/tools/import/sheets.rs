//! The cells of the one sheet that holds the list, from any kind of file.

use std::io::Cursor;
use std::ops::ControlFlow;
use std::path::Path;

use super::findings::Findings;
use super::headings::{MAX_TITLE_ROWS, find_headings};
use super::legacy;
use super::options::Options;
use super::rows::{MAX_ROWS, Row, Sheet};
use crate::keys::problems::Report;
use crate::point_list::grid::Visit;
use crate::point_list::workbook::Workbook;
use crate::point_list::{delimited, sheet};
use crate::util::text::{flag, quoted, shortened};

/// Of the cells' text, with a share for each cell.
const MAX_BYTES: usize = 512 << 20;
const BYTES_OF_A_CELL: usize = 32;

/// All the rows that `walk` gives, or only those among which headings are looked for.
fn collect(
    only_top: bool,
    walk: impl FnOnce(Visit<'_>) -> Result<(), String>,
) -> Result<Vec<Row>, String> {
    let (mut rows, mut bytes) = (Vec::new(), 0);
    let most = if only_top { MAX_TITLE_ROWS } else { MAX_ROWS };
    walk(&mut |row| {
        let row = Row::of(row);
        bytes += row.cells.iter().map(|cell| cell.len() + BYTES_OF_A_CELL).sum::<usize>();
        rows.extend(Some(row).filter(|row| row.filled().next().is_some()));
        if rows.len() > most || bytes > MAX_BYTES {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    if rows.len() > MAX_ROWS || bytes > MAX_BYTES {
        return Err(format!("the list is too long; {MAX_ROWS} rows fit"));
    }
    Ok(rows)
}

/// `fit` tells how well the top rows read under a separator.
pub fn of_text(text: &str, fit: impl Fn(&[Row]) -> usize) -> Result<Vec<Row>, String> {
    let rows =
        |separator, only_top| collect(only_top, |visit| delimited::rows(text, separator, visit));
    let likeliest =
        || b"|\t;,".iter().copied().max_by_key(|&it| rows(it, true).map_or(0, |top| fit(&top)));
    rows(delimited::declared_separator(text).or_else(likeliest).unwrap_or(b','), false)
}

pub fn read(content: &[u8], options: &Options, findings: &mut Findings) -> Result<Sheet, String> {
    if legacy::is_legacy(content) {
        let mut sheets = legacy::read(content)?;
        return Ok(sheets.swap_remove(choose(&sheets, options, findings)?));
    } else if content.starts_with(b"PK\x03\x04") {
        return of_workbook(content, options, findings);
    } else if options.sheet.is_some() {
        return Err("this is a text file, which has no sheets; leave out --sheet".into());
    }
    let report = Report::new(Path::new(""));
    let text = delimited::decode(content, options.encoding, &report)
        .map_err(|why| why.replace("set `encoding`", "give --encoding"))?;
    if report.finish().is_ok_and(|notices| !notices.is_empty()) {
        findings
            .assume(None, "the text's code page is a guess; if names look wrong, give --encoding");
    }
    let rows = of_text(&text, |top| find_headings(top, options).map_or(0, |(_, fit)| fit))?;
    Ok(Sheet { rows, ..Sheet::default() })
}

fn of_workbook(
    content: &[u8],
    options: &Options,
    findings: &mut Findings,
) -> Result<Sheet, String> {
    let mut workbook = Workbook::open(Cursor::new(content))?;
    let (all, mut tops) = (workbook.sheets.clone(), Vec::new());
    for it in &all {
        let rows =
            collect(true, |visit| sheet::rows(&mut workbook, it, Default::default(), visit))?;
        // Only its headings are needed, if it has any.
        let rows = Vec::from_iter(find_headings(&rows, options).map(|(at, _)| rows[at].clone()));
        tops.push(Sheet { name: it.name.clone(), is_hidden: it.hidden, rows });
    }
    let chosen = choose(&tops, options, findings)?;
    let survey = sheet::survey(&mut workbook, &all[chosen])?;
    let rows = collect(false, |visit| sheet::rows(&mut workbook, &all[chosen], survey, visit))?;
    Ok(Sheet { rows, ..tops.swap_remove(chosen) })
}

fn choose(sheets: &[Sheet], options: &Options, findings: &mut Findings) -> Result<usize, String> {
    let flags = |chosen: &[usize]| {
        let flags = chosen
            .iter()
            .take(30)
            .map(|&at| flag("sheet", &shortened(&sheets[at].name.replace(char::is_control, " "))));
        flags.collect::<Vec<_>>().join(" or ")
    };
    let all = Vec::from_iter(0..sheets.len());
    if let Some(wanted) = &options.sheet {
        let found = sheets
            .iter()
            .position(|it| it.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        return found
            .ok_or_else(|| format!("there is no sheet {}; give {}", quoted(wanted), flags(&all)));
    }
    let has_list =
        |&at: &usize| !sheets[at].is_hidden && find_headings(&sheets[at].rows, options).is_some();
    match (&Vec::from_iter(all.iter().copied().filter(has_list))[..], &all[..]) {
        (_, []) => Err("the workbook has no sheet".into()),
        (_, [only]) => Ok(*only),
        ([only], _) => {
            findings.assume(
                None,
                &format!(
                    "the list is on sheet {}, the only one with such headings",
                    quoted(&sheets[*only].name)
                ),
            );
            Ok(*only)
        }
        ([], _) => Err(format!("no sheet has headings that are known; give {}", flags(&all))),
        (several, _) => Err(format!("several sheets hold lists; give {}", flags(several))),
    }
}
