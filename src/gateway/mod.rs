//! The application layer: stations, their image, and the groups that see them.

pub mod settings;
