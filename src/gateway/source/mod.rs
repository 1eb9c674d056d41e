//! What differs by kind of device. Each kind is a folder that implements `Source`, and
//! the files beside them are what both kinds use.

mod beat;
mod cycles;
mod iec101;
mod interface;
mod modbus;
mod parameters;
mod reading;

use std::sync::Arc;

pub use self::iec101::learned_commands;
pub use self::interface::{Handling, Scope, Source};
pub use self::modbus::describe_reading;
use crate::settings::SourceSettings;

pub fn open(scope: &mut Scope) -> Box<dyn Source> {
    match &Arc::clone(&scope.image.settings).source {
        SourceSettings::Outstation(own) => Box::new(iec101::Outstation::new(own.clone(), scope)),
        SourceSettings::Modbus(own) => Box::new(modbus::Device::new(own, scope)),
    }
}
