//! The points of a station, from YAML or from a list. Both go through the same readers.

pub mod derived;
mod entries;
mod extras;
mod lists;
pub mod mirrors;
pub mod modbus;
pub mod numbering;
mod overlap;
mod shapes;
mod slips;

pub use self::entries::Given;
pub use self::lists::Lists;
pub use self::lists::check_list;
