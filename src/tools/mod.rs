//! What the subcommands do, apart from their arguments.

pub mod bundle;
pub mod capture;
pub mod demo;
mod files;
pub mod import;
pub mod interop;
pub mod journal;
pub mod master;
mod pcap;
pub mod point_test;
pub mod practice;
pub mod probe;
pub mod resolved;
pub mod scan;
mod shaping;
pub mod signals;
pub mod simulate;
pub mod site;
pub mod table;
