//! What the dialler tells the gateway, and asks of it.

use super::{BearerEvent, DialPolicy, Service};
use crate::asdu::CommonAddress;
use crate::gateway::hub::end_of_initialisation;
use crate::gateway::{Gateway, GroupId};

impl Gateway {
    /// What a master has written to service object 1, if one has.
    pub fn dial_policy(&self, station: CommonAddress) -> Option<DialPolicy> {
        self.service(station)?.policy.map(DialPolicy::from_bits)
    }

    /// What service object 1 shows until a master writes it.
    pub fn set_default_policy(&mut self, station: CommonAddress, policy: DialPolicy) {
        self.with_station(station, |station, _| {
            if let Some(service) = &mut station.service {
                service.default_policy = policy.to_bits();
            }
        });
    }

    /// Whether a change that dials at once waits for the group, unacknowledged.
    pub fn wants_call(&self, group: GroupId) -> bool {
        self.hub.groups.get(&group).is_some_and(|group| group.wants_call())
    }

    /// The group's next start opens with an end of initialisation for each of its stations.
    pub fn begin_exchange(&mut self, group: GroupId, reason: u8) {
        let Some(group) = self.hub.groups.get_mut(&group) else { return };
        let seen = self.stations.keys().copied().filter(|&station| group.sees(station));
        let opening = seen.map(|station| end_of_initialisation(station, reason)).collect();
        group.begin_exchange(opening);
    }

    pub fn handle_bearer(&mut self, station: CommonAddress, event: BearerEvent) {
        self.with_station(station, |station, hub| {
            if let Some(service) = &mut station.service {
                service.traffic.handle(event, hub);
            }
        });
    }

    /// Service object 4, if the station has it.
    pub fn firewall(&self, station: CommonAddress) -> Option<u32> {
        Some(self.service(station)?.access)
    }

    fn service(&self, station: CommonAddress) -> Option<&Service> {
        self.stations.get(&station)?.service.as_deref()
    }
}
