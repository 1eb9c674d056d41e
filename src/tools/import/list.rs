//! A vendor's list, once it is known what each column holds.

use super::options::Role;
use super::rows::Row;
use crate::point_list::grid::letters;
use crate::point_list::is_placeholder;
use crate::util::text::quoted;
use crate::util::text::{flag, is_cell_error};

pub struct Column {
    pub index: usize,
    pub heading: String,
    pub role: Role,
    /// The user has named it.
    pub is_given: bool,
    /// Another column has the same heading.
    pub is_namesake: bool,
}

pub struct List {
    /// The sheet's name, and the rows above the headings.
    pub titles: Vec<String>,
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
}

impl Column {
    /// The flag that gives it this role.
    pub fn flag(&self, role: Role) -> String {
        let name = if self.is_namesake || self.heading.is_empty() {
            &letters(self.index)
        } else {
            &self.heading
        };
        flag("column", &format!("{}={name}", role.key()))
    }

    pub fn label(&self) -> String {
        format!("column {} {}", letters(self.index), quoted(&self.heading))
    }

    /// Empty also for a dash or `n/a`.
    pub fn cell<'a>(&self, row: &'a Row) -> &'a str {
        Some(row.cell(self.index)).filter(|cell| !is_placeholder(cell)).unwrap_or_default()
    }
}

impl List {
    pub fn all(&self, role: Role) -> impl Iterator<Item = &Column> + Clone {
        self.columns.iter().filter(move |column| column.role == role)
    }

    pub fn column(&self, role: Role) -> Option<&Column> {
        self.all(role).next()
    }

    pub fn cell<'a>(&self, row: &'a Row, role: Role) -> &'a str {
        self.column(role).map_or("", |column| column.cell(row))
    }

    /// The column's cells that say something, outside titles and remarks.
    pub fn filled<'a>(&'a self, column: &'a Column) -> impl Iterator<Item = &'a str> + Clone {
        let rows = self.rows.iter().filter(|row| row.filled().nth(1).is_some());
        rows.map(|row| column.cell(row)).filter(|cell| !cell.is_empty())
    }

    /// Why a cell that decides the row's value cannot be read.
    pub fn fault_in(&self, row: &Row) -> Option<String> {
        let matters = |it: &&Column| !matches!(it.role, Role::Ignore | Role::Name);
        self.columns.iter().filter(matters).find_map(|column| {
            let stated = row
                .unusable
                .iter()
                .find(|(index, _)| *index == column.index)
                .map(|it| it.1.as_str());
            let cause = stated
                .or(is_cell_error(row.cell(column.index)).then_some("the cell holds an error"))?;
            Some(format!("{}: {cause}; or give {}", column.label(), column.flag(Role::Ignore)))
        })
    }
}
