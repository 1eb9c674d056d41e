//! From the YAML file to validated settings.

mod model;

pub use model::*;
