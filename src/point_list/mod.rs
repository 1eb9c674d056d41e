//! Point lists in CSV files and workbooks, read into rows of keys. What may be misread is refused.

mod cells;
pub mod delimited;
mod file;
pub mod grid;
mod headings;
mod rows;
pub mod sheet;
mod source;
mod suspicions;
pub mod workbook;
pub mod xml;

pub use self::cells::is_placeholder;
pub use self::file::{open, read, read_from};
pub use self::headings::MADE_BY_GATEWAY;
pub use self::source::{Source, encoding};
