//! What the dialler tells the gateway, and asks of it.

use std::sync::Arc;

use super::Gateway;
use super::message::{GroupId, end_of_initialisation};
use super::station::{BearerEvent, DialPolicy, Service};
use crate::asdu::CommonAddress;
use crate::settings::StationId;

impl Gateway {
    /// What a master has written to service object 1, if one has.
    pub fn dial_policy(&self, station: CommonAddress) -> Option<DialPolicy> {
        self.service(station)?.policy.map(DialPolicy::from_bits)
    }

    /// What service object 1 shows until a master writes it.
    pub fn set_default_policy(&mut self, station: CommonAddress, policy: DialPolicy) {
        self.with_station(StationId::alone(station), |parts, _| {
            if let Some(service) = &mut parts.service {
                service.default_policy = policy.to_bits();
            }
        });
    }

    /// Whether a change that dials at once waits for the group, unacknowledged.
    pub fn wants_call(&self, group: GroupId) -> bool {
        self.router.groups.get(&group).is_some_and(|group| group.wants_call())
    }

    /// The group's next start opens with an end of initialisation for each of its stations.
    pub fn begin_exchange(&mut self, group: GroupId, reason: u8) {
        let Some(group) = self.router.groups.get_mut(&group) else { return };
        let addresses = self.stations.keys().map(|station| station.address);
        let seen = addresses.filter(|&address| group.settings.sees(address));
        let opening =
            seen.map(|station| Arc::new(end_of_initialisation(station, reason))).collect();
        group.calls.opening = opening;
    }

    pub fn handle_bearer(&mut self, station: CommonAddress, event: BearerEvent) {
        self.with_station(StationId::alone(station), |parts, scope| {
            if let Some(service) = &mut parts.service {
                service.traffic.handle(event, scope);
            }
        });
    }

    /// Service object 4, if the station has it.
    pub fn firewall(&self, station: CommonAddress) -> Option<u32> {
        Some(self.service(station)?.access)
    }

    fn service(&self, station: CommonAddress) -> Option<&Service> {
        self.stations.get(&StationId::alone(station))?.parts.service.as_deref()
    }
}
