//! The validated settings. They are plain data, and know no file format.

mod config;
mod derived;
pub mod dial;
mod labels;
mod lines;
mod masters;
mod numbering;
mod old_masters;
mod point;
mod shape;
mod stations;

pub use self::config::{ClockSettings, ClockSource, Config, GatewaySettings, WEB_PORT, Web};
pub use self::derived::{Derived, Rule};
pub use self::labels::Labels;
pub use self::lines::{
    Endpoint, Line, Listening, Parity, Port, Protocol, Redundancy, Rts, RtsControl, SerialPort,
    Standby, Unit, character_time,
};
pub use self::masters::{GroupSettings, Master, Network, Pacing, masked, master_for, range_for};
pub use self::numbering::{Listed, Numbering, Unmapped, shifted};
pub use self::old_masters::{Access, OldMaster, Served, cursor_name, split_cursor_name};
pub use self::point::{
    Chatter, Codes, CounterMode, Counting, Extras, Kind, Monitored, NO_EXTRAS, Output, Point,
    Pulse, ReadBack, Report, SerialNumber,
};
pub use self::shape::Shape;
pub use self::stations::{
    ALL_IOAS, Alarm, Attachment, DeviceSettings, Indicator, OutstationSettings, ServiceSettings,
    SourceSettings, Station, StationId, StationSettings,
};
