//! What people call a station's objects.

use std::collections::HashMap;

use super::stations::StationSettings;
use crate::asdu::Ioa;

pub struct Labels<'a> {
    station: &'a StationSettings,
    /// Of a Modbus station: name and unit, by IOA and by whether it is a command.
    of_device: HashMap<(Ioa, bool), (&'a str, &'a str)>,
}

impl<'a> Labels<'a> {
    pub fn of(station: &'a StationSettings) -> Self {
        let points = station.device().into_iter().flat_map(|device| device.points.iter());
        Self {
            station,
            of_device: points.map(|it| ((it.ioa, it.control), (&*it.name, &*it.unit))).collect(),
        }
    }

    /// The name and the unit; either may be empty.
    pub fn get(&self, ioa: Ioa, is_command: bool) -> (&'a str, &'a str) {
        self.of_device
            .get(&(ioa, is_command))
            .copied()
            .unwrap_or_else(|| self.station.labels_beside_device(ioa))
    }
}

impl StationSettings {
    /// Of one object. For many, `Labels` is quicker.
    pub fn name_of(&self, ioa: Ioa, is_command: bool) -> &str {
        let mut points = self.device().into_iter().flat_map(|device| device.points.iter());
        let point = points.find(|it| (it.ioa, it.control) == (ioa, is_command));
        point.map_or_else(|| self.labels_beside_device(ioa).0, |it| &it.name)
    }

    /// The name and the unit of any object but a Modbus device's own.
    pub fn labels_beside_device(&self, ioa: Ioa) -> (&str, &str) {
        let listed = self.outstation().and_then(|own| own.numbering.listed(ioa));
        let derived = || self.derived.get(&ioa).map(|derived| (&*derived.name, ""));
        let indicator = || (self.indicator_at(ioa).map_or("", |indicator| indicator.key()), "");
        listed.map(|it| (&*it.name, &*it.unit)).or_else(derived).unwrap_or_else(indicator)
    }
}
