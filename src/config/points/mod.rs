//! The points of a station, from YAML or from a list. Both go through the same readers.

pub mod derived;
mod entries;
mod export;
mod extras;
mod lists;
pub mod mirrors;
pub mod modbus;
pub mod numbering;
mod overlap;
mod shapes;
mod slips;

pub use self::entries::Given;
pub use self::export::Cells;
pub use self::lists::Lists;
pub use self::lists::check_list;
pub use self::lists::read_outstation_list;
