//! Sorts the rows of a list into titles, headings, remarks and points.

use std::ops::ControlFlow;

use super::cells::{self, Doubt, Notation};
use super::grid::{Cell, Row, letters};
use super::headings::{self, Column, MADE_BY_GATEWAY, MAX_TITLE_ROWS};
use super::source::List;
use super::suspicions::Suspicions;
use crate::keys::node::{Entry, Node, Value};
use crate::keys::point_values::ioa;
use crate::keys::section::{Key, Section};
use crate::util::text::{is_cell_error, quoted};

pub type Reader<'r> = &'r mut dyn FnMut(Section<'_>);

const MAX_ROWS: usize = 500_000;
/// Of each kind; enough to show what is wrong.
const MAX_DOUBTS: usize = 20;

/// The rows that one notice is about.
#[derive(Default)]
struct Tally {
    first: Vec<usize>,
    count: usize,
}

impl Tally {
    fn add(&mut self, row: &Row<'_>) {
        self.first.extend((self.count < 10).then_some(row.number));
        self.count += 1;
    }

    fn tell(&self, list: List<'_>, place: &str, what: &str) {
        let mut rows: Vec<_> = self.first.iter().map(usize::to_string).collect();
        rows.extend(
            (self.count > rows.len()).then(|| format!("and {} more", self.count - rows.len())),
        );
        if self.count > 0 {
            list.report.notice(0, place, &format!("{what}: {}", rows.join(", ")));
        }
    }
}

pub struct Rows<'a> {
    list: List<'a>,
    /// The sheet, if any.
    place: String,
    /// Only text files have one.
    separator: Option<u8>,
    reader: Reader<'a>,
    /// The rows above the headings, each with its columns that could hold an IOA.
    titles: Vec<(usize, Vec<usize>)>,
    columns: Vec<Column>,
    /// What messages call the column of each key.
    labels: Vec<(Key, String)>,
    /// For each cell in the row of headings, whether it has text.
    headed: Vec<bool>,
    /// The number and width of the first point's row.
    first: Option<(usize, usize)>,
    /// The column of that name.
    origin: Option<usize>,
    notation: Notation,
    suspicions: Suspicions,
    doubts: [Vec<(usize, usize, Doubt, String)>; 5],
    skipped: Tally,
    hidden: Tally,
    short: Tally,
    stray: Tally,
    points: usize,
    stopped: bool,
}

impl<'a> Rows<'a> {
    pub fn new(list: List<'a>, place: String, separator: Option<u8>, reader: Reader<'a>) -> Self {
        Self {
            list,
            place,
            separator,
            reader,
            titles: Vec::new(),
            columns: Vec::new(),
            labels: Vec::new(),
            headed: Vec::new(),
            first: None,
            origin: None,
            notation: Notation::default(),
            suspicions: Suspicions::default(),
            doubts: Default::default(),
            skipped: Tally::default(),
            hidden: Tally::default(),
            short: Tally::default(),
            stray: Tally::default(),
            points: 0,
            stopped: false,
        }
    }

    pub fn take(&mut self, row: &Row<'_>) -> ControlFlow<()> {
        if row.filled().next().is_none() {
            return ControlFlow::Continue(());
        }
        if self.columns.is_empty() {
            self.seek_headings(row);
        } else if self.points + self.skipped.count == MAX_ROWS {
            self.refuse(row.number, None, format!("the list is too long; {MAX_ROWS} rows fit"));
            self.stopped = true;
        } else if self.origin.is_some_and(|column| row.cell(column).text() == MADE_BY_GATEWAY) {
            // It comes from `derived`, or from another key of the station.
        } else if self.is_remark(row) {
            self.skipped.add(row);
        } else {
            self.points += 1;
            if self.is_aligned(row) {
                self.point(row);
            }
        }
        self.stopped |= self.list.report.is_full();
        let done = self.stopped || self.titles.len() > MAX_TITLE_ROWS;
        if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Returns the number of points.
    pub fn finish(mut self) -> usize {
        let (list, place) = (self.list, &self.place);
        if self.points == 0 && !self.stopped {
            let message = match self.columns[..] {
                [] => format!("there is no row of headings; {}", headings::ADVICE),
                _ => "there are no points under the headings; add a row for each".into(),
            };
            list.report.problem(0, place, message);
        }
        for (row, column, doubt, text) in self.doubts.iter().flatten() {
            if let Some(message) = self.notation.verdict(doubt, text, self.separator) {
                self.refuse(*row, Some(*column), message);
            }
        }
        for (row, column, message) in std::mem::take(&mut self.suspicions).finish() {
            self.refuse(row, Some(column), message);
        }
        self.skipped.tell(list, place, "rows skipped as titles or remarks");
        self.hidden.tell(list, place, "hidden rows, read like the others");
        self.short.tell(list, place, "rows with fewer cells than headings, read from the left");
        self.stray.tell(list, place, "rows with cells under no heading, which are ignored");
        self.points
    }

    fn seek_headings(&mut self, row: &Row<'_>) {
        if headings::recognised(row, self.list) == 0 {
            let numbers = row.filled().filter(|(_, cell)| ioa(&cell.text()).is_ok());
            let numbers: Vec<_> = numbers.map(|(index, _)| index).collect();
            // A row that only numbers the columns is no point.
            let (filled, least) = (row.filled().count(), 3);
            let point_like = filled >= least && numbers.len() < filled;
            self.titles.push((row.number, if point_like { numbers } else { Vec::new() }));
            return;
        }
        let Some((columns, unknown)) =
            headings::columns(row, self.list, &self.place_of(row.number))
        else {
            self.stopped = true;
            return;
        };
        let label = |it: &Column| format!("column {} {}", letters(it.index), quoted(&it.heading));
        self.labels = columns.iter().map(|column| (column.key, label(column))).collect();
        self.headed = row.cells.iter().map(|cell| !cell.is_empty()).collect();
        let address = columns.iter().find(|it| matches!(it.key, "ioa" | "source_ioa"));
        for (number, numbers) in &self.titles {
            if address.is_some_and(|column| numbers.contains(&column.index)) {
                let message = "this looks like a point above the headings; move it below them";
                self.refuse(*number, None, message.into());
            }
        }
        self.suspicions = Suspicions::new(&columns, unknown, self.list);
        self.origin =
            row.filled().find(|(_, cell)| cell.text() == "origin").map(|(index, _)| index);
        self.columns = columns;
    }

    /// A subtitle, a note, a row that is commented out, or the headings again.
    fn is_remark(&self, row: &Row<'_>) -> bool {
        let mut used = self.columns.iter().filter(|column| !row.cell(column.index).is_empty());
        if used.clone().all(|column| row.cell(column.index).text() == column.heading) {
            return true;
        }
        // A row of units, or a spare one with a name and filled-down defaults.
        let says_nothing = |column: &Column| match column.key {
            "ioa" | "source_ioa" | "hide" | "type" | "table" | "address" | "reference" => {
                let text = row.cell(column.index).text();
                text == "-" || text.starts_with(['(', '[']) && !text.contains(char::is_numeric)
            }
            _ => true,
        };
        if used.clone().all(says_nothing) {
            return true;
        }
        let Some(first) = used.next() else { return true };
        let text = row.cell(first.index).text();
        if text.is_empty() || is_cell_error(&text) {
            return false;
        }
        let leads = first.index == 0 && text.starts_with('#');
        let alone = used.next().is_none();
        // A row with another separator arrives as a single cell.
        let is_row = [',', ';', '\t', '|'].iter().any(|&it| match row.cell(first.index) {
            Cell::Text(raw) => raw.matches(it).count() + 1 >= self.columns.len().max(3),
            _ => false,
        });
        (leads && (alone || !matches!(first.key, "name" | "unit")))
            || (alone && !is_row && text.contains(char::is_alphabetic) && ioa(&text).is_err())
    }

    /// In a text file, one separator too many moves every later cell into the wrong column.
    fn is_aligned(&mut self, row: &Row<'_>) -> bool {
        let (width, headings) = (row.cells.len(), self.headed.len());
        let unheaded = |(index, _): (usize, _)| self.headed.get(index) != Some(&true);
        if row.cut || row.filled().any(unheaded) {
            self.stray.add(row);
        }
        if self.separator.is_none() {
            return true;
        }
        // Some programs end every row but the headings with a separator.
        let (first_row, first_width) = *self.first.get_or_insert((row.number, width));
        let culprit = if row.filled().any(|(index, _)| index >= headings)
            || width > first_width.max(headings)
        {
            Some((row.number, width))
        } else {
            (first_width > headings && width < first_width).then_some((first_row, first_width))
        };
        if let Some((number, width)) = culprit {
            let message = format!(
                "the row has {width} cells under {headings} headings; \
                 put text and decimals that hold the separator in quotes"
            );
            self.refuse(number, None, message);
        } else if self.headed.iter().skip(width).any(|&headed| headed) {
            self.short.add(row);
        }
        culprit.is_none_or(|(number, _)| number != row.number)
    }

    fn point(&mut self, row: &Row<'_>) {
        let line = row.number;
        if row.hidden {
            self.hidden.add(row);
        }
        let (mut entries, mut faults) = (Vec::with_capacity(self.columns.len()), Vec::new());
        for &Column { index, key, .. } in &self.columns {
            match self.notation.value(key, row.cell(index)) {
                Ok(Some(mut value)) => {
                    if let Value::List(nodes) = &mut value {
                        nodes.iter_mut().for_each(|node| node.line = line);
                    }
                    entries.push(Entry { key: key.into(), line, node: Node { line, value } });
                }
                Ok(None) => {}
                Err(message) => faults.push((key, message)),
            }
            if let Some(doubt) = self.notation.doubt.take() {
                let kind = match doubt {
                    Doubt::Grouped { comma, round } => 2 * usize::from(comma) + usize::from(round),
                    Doubt::Short => 4,
                };
                if self.doubts[kind].len() < MAX_DOUBTS {
                    self.doubts[kind].push((line, index, doubt, row.cell(index).text().into()));
                }
            }
        }
        self.suspicions.review(row, &entries);
        cells::drop_fillers(&mut entries);
        let place = self.place_of(line);
        let mut section = Section::row(&entries, line, place, &self.labels, self.list.report);
        for (key, message) in faults {
            section.reject(key, message);
        }
        (self.reader)(section);
    }

    fn place_of(&self, row: usize) -> String {
        let comma = if self.place.is_empty() { "" } else { ", " };
        format!("{}{comma}row {row}", self.place)
    }

    fn refuse(&self, row: usize, column: Option<usize>, message: String) {
        let known = self.columns.iter().position(|known| Some(known.index) == column);
        let label = known.map(|at| format!(", {}", self.labels[at].1)).unwrap_or_default();
        self.list.report.problem(row, &format!("{}{label}", self.place_of(row)), message);
    }
}
