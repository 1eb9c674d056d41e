//! Simulated devices and a simulated master.

mod modbus_device;

pub use modbus_device::ModbusDevice;
