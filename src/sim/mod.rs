//! Simulated devices and a simulated master.
