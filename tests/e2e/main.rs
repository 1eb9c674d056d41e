//! The real binary between simulated peers, on pseudo-terminals and loopback.
//!
//! Unless a test says otherwise, an ASDU on a line reads type, count, cause, common address, IOA
//! (two octets), value. On 104 it reads type, count, cause, originator, common address (two
//! octets), IOA (three octets), value.

mod attention;
mod bad_input;
mod commands;
mod conversion;
mod dial;
mod files;
mod functions;
mod gas_transmission;
mod import;
mod interop_list;
mod journal;
mod kills;
mod lines;
mod master_tool;
mod masters;
mod modbus;
mod modbus_habits;
mod old_masters;
mod on_the_box;
mod point_test;
mod ports;
mod probe;
mod process;
mod quality;
mod quirks;
mod redundancy;
mod released;
mod reload;
mod rtu;
mod scan;
mod serial;
mod service;
mod stored;
mod support;
mod systemd;
mod wire;
