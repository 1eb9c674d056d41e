//! Simulated devices and a simulated master.

pub mod bay;
mod io;
mod master;
pub mod meter;
mod modbus_device;
mod modbus_server;
mod outstations;
mod rtu;
#[cfg(test)]
mod tests;
mod wire;

pub use master::{Master, MasterError};
pub use modbus_device::ModbusDevice;
pub use outstations::{SimulatedOutstation, serve_outstations};
pub use rtu::Tag;
pub use wire::Wire;
