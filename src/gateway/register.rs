//! Who each station is, through every edit of the configuration. What is stored belongs to a
//! station's identity, and is put into the terms now in force when it is sent.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::terms::{Homeless, in_zone, renumbered, reshaped};
use crate::asdu::{CommonAddress, Ioa};
use crate::journal::{Description, Record};
use crate::settings::{GroupSettings, SourceSettings, StationId, StationSettings};

pub const SAVED_REGISTER: &str = "stations";
/// Of the stations that have been removed, the newest so many are remembered.
const MAX_REMOVED: usize = 1024;
/// In characters. Every record carries the name.
const LONGEST_NAME: usize = 40;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Identity {
    /// The name under which the station was first known. Its records carry it.
    pub first_name: Arc<str>,
    /// Names its saved files. It is its first common address, unless another station had that.
    pub number: u32,
}

/// A station as it was last configured.
#[derive(Clone, Deserialize, Serialize)]
struct Entry {
    first_name: String,
    number: u32,
    name: String,
    common_address: u16,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    first_ioa: Option<u32>,
    /// `PORT link N address N` or `PORT unit N`.
    place: String,
    #[serde(default)]
    seen_by: Vec<String>,
}

impl Entry {
    fn id(&self) -> StationId {
        let alone = StationId::alone(CommonAddress(self.common_address));
        StationId { first_ioa: self.first_ioa.map_or(alone.first_ioa, Ioa), ..alone }
    }
}

/// A station of the configuration that comes into force.
pub struct Enrolment {
    pub settings: Arc<StationSettings>,
    /// Its port, and its addresses there.
    pub place: String,
    /// The names of the groups.
    pub seen_by: Vec<String>,
}

#[derive(Default)]
pub struct Register {
    /// Those that are configured come last.
    entries: Vec<Entry>,
    present: BTreeMap<StationId, (Identity, Arc<StationSettings>)>,
    /// Indices into `entries`.
    by_first_name: BTreeMap<String, usize>,
    by_number: BTreeMap<u32, usize>,
    /// Some outstation's points are converted.
    has_shapes: bool,
}

impl Register {
    pub fn restore(stored: &[u8]) -> Self {
        let entries = serde_json::from_slice(stored).unwrap_or_default();
        let mut register = Self { entries, ..Self::default() };
        register.index();
        register
    }

    fn index(&mut self) {
        let entries = || self.entries.iter().zip(0..);
        self.by_first_name = entries().map(|(it, index)| (it.first_name.clone(), index)).collect();
        self.by_number = entries().map(|(it, index)| (it.number, index)).collect();
    }

    pub fn to_octets(&self) -> Vec<u8> {
        serde_json::to_vec(&self.entries).unwrap_or_default()
    }

    /// Takes all the stations of a configuration.
    pub fn enrol(&mut self, stations: Vec<Enrolment>) {
        let known = self.recognise(&stations);
        let mut old: Vec<_> = std::mem::take(&mut self.entries).into_iter().map(Some).collect();
        let mut names: BTreeSet<_> = old.iter().flatten().map(|it| it.first_name.clone()).collect();
        let mut numbers: BTreeSet<_> = old.iter().flatten().map(|it| it.number).collect();
        let mut configured = Vec::new();
        self.present.clear();
        for (Enrolment { settings, place, seen_by }, known) in stations.into_iter().zip(known) {
            let (name, address) = (settings.name.clone(), settings.common_address);
            let (first_name, number) = match known.and_then(|index| old[index].take()) {
                Some(entry) => (entry.first_name, entry.number),
                None => (claim_name(&name, &mut names), claim_number(address, &mut numbers)),
            };
            let identity = Identity { first_name: first_name.as_str().into(), number };
            let first_ioa =
                (settings.id() != StationId::alone(address)).then(|| settings.ioas.start().0);
            self.present.insert(settings.id(), (identity, settings));
            configured.push(Entry {
                first_name,
                number,
                name,
                common_address: address.0,
                first_ioa,
                place,
                seen_by,
            });
        }
        self.entries = old.into_iter().flatten().collect();
        self.entries.drain(..self.entries.len().saturating_sub(MAX_REMOVED));
        self.entries.append(&mut configured);
        let mut outstations = self.present.values().filter_map(|(_, it)| it.outstation());
        self.has_shapes = outstations.any(|it| it.numbering.has_shapes());
        self.index();
    }

    /// For each station, its entry. That is the one with which it shares the most of name, place
    /// and common address. The address alone is not enough: it may have been given to another.
    fn recognise(&self, stations: &[Enrolment]) -> Vec<Option<usize>> {
        let mut by_word: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (index, entry) in self.entries.iter().enumerate() {
            for word in [&entry.name, &entry.place] {
                by_word.entry(word).or_default().push(index);
            }
        }
        let mut pairs = Vec::new();
        for (station, Enrolment { settings, place, .. }) in stations.iter().enumerate() {
            let alike = [&settings.name, place].map(|word| by_word.get(word.as_str()));
            for &index in alike.into_iter().flatten().flatten() {
                let entry = &self.entries[index];
                let likeness = usize::from(entry.name == settings.name)
                    + usize::from(entry.place == *place)
                    + usize::from(entry.common_address == settings.common_address.0);
                let is_only_the_place = likeness == 1 && entry.name != settings.name;
                // Among equals, the one that was configured last.
                pairs.push((Reverse(likeness), is_only_the_place, Reverse(index), station));
            }
        }
        pairs.sort_unstable();
        let (mut known, mut taken) = (vec![None; stations.len()], BTreeSet::new());
        for (_, _, Reverse(index), station) in pairs {
            if known[station].is_none() && taken.insert(index) {
                known[station] = Some(index);
            }
        }
        known
    }

    pub fn identity(&self, station: StationId) -> Identity {
        self.present.get(&station).map(|(identity, _)| identity.clone()).unwrap_or_default()
    }

    /// `None` if the station is no longer configured.
    pub fn address(&self, identity: &Identity) -> Option<CommonAddress> {
        let entry = self.numbered(identity.number)?;
        self.holds_address(entry).then_some(CommonAddress(entry.common_address))
    }

    fn numbered(&self, number: u32) -> Option<&Entry> {
        self.entries.get(*self.by_number.get(&number)?)
    }

    fn holds_address(&self, entry: &Entry) -> bool {
        self.settings_of(entry).is_some()
    }

    fn entry_of(&self, record: &Record) -> Option<&Entry> {
        let index = match &record.description {
            Some(description) => self.by_first_name.get(&*description.station),
            // Version 1 knew a station by its common address, which became its number.
            None => self.by_number.get(&record.asdu.common_address.0.into()),
        };
        self.entries.get(*index?)
    }

    /// The last name of the record's station.
    pub fn station_of(&self, record: &Record) -> Option<&str> {
        Some(&self.entry_of(record)?.name)
    }

    /// Whether the group is to have the record. A station that is gone can be in no `stations`, so
    /// it is for those that saw it last.
    pub fn is_for(&self, record: &Record, group: &GroupSettings) -> bool {
        match group.stations.as_ref().and_then(|_| self.entry_of(record)) {
            _ if record.is_verbatim() => false,
            Some(gone) if !self.holds_address(gone) => gone.seen_by.contains(&group.name),
            Some(entry) => group.sees(CommonAddress(entry.common_address)),
            None => group.sees(record.asdu.common_address),
        }
    }

    pub fn rename_group(&mut self, old: &str, new: &str) {
        let names = self.entries.iter_mut().flat_map(|entry| &mut entry.seen_by);
        names.filter(|name| *name == old).for_each(|name| *name = new.into());
    }

    pub fn place_of(&self, identity: &Identity) -> &str {
        self.numbered(identity.number).map_or("", |it| &it.place)
    }

    /// Whether the station with this number is gone, and no other is on its link.
    pub fn is_stranded(&self, number: u32) -> bool {
        let mut present = self.present.values().map(|(identity, _)| identity.number);
        !present.any(|other| other == number || self.has_left_link_of(number, other))
    }

    /// Whether the station with this number is gone, and was on the same link as `heir`.
    pub fn has_left_link_of(&self, number: u32, heir: u32) -> bool {
        let link = |number| Some(self.numbered(number)?.place.rsplit_once(" address ")?.0);
        self.numbered(number).is_some_and(|it| !self.holds_address(it))
            && link(number).is_some()
            && link(number) == link(heir)
    }

    /// The last name of the station whose saved files have this number.
    pub fn name_of(&self, number: u32) -> Option<&str> {
        Some(&self.numbered(number)?.name)
    }

    /// The record with its station's present addresses, and its times in `zone`. `None` if all its
    /// points are hidden now.
    pub fn restate(&self, record: Record, zone: &TimeZone) -> Result<Option<Record>, Homeless> {
        let known = self.entry_of(&record);
        let own = known.and_then(|entry| self.settings_of(entry));
        let Some(record) = self.in_terms_of(record, known, own, zone)? else { return Ok(None) };
        let address = record.asdu.common_address;
        let is_elsewhere = |ioa| known.is_some() && own.is_none_or(|it| !it.owns(address, ioa));
        let mut strays = record.asdu.objects().map(|it| it.ioa).filter(|&ioa| is_elsewhere(ioa));
        let heir = strays.find_map(|ioa| {
            let mut sharing = self.present.range(StationId::all_at(address));
            sharing.find(|(_, (_, other))| other.owns(address, ioa))
        });
        drop(strays);
        match heir {
            Some((_, (_, other))) => Err(Homeless::AddressTaken(other.name.clone())),
            None => Ok(Some(record)),
        }
    }

    /// A restated record in the types and scales now in force, unless it has them.
    pub fn reshape(&self, record: &Record) -> Option<Vec<Record>> {
        let said = record.description.as_ref()?.said.as_ref()?;
        if Arc::ptr_eq(said, &record.asdu) && !self.has_shapes {
            return None;
        }
        reshaped(record, &self.settings_of(self.entry_of(record)?)?.outstation()?.numbering)
    }

    /// `None` if the station is no longer configured.
    fn settings_of(&self, entry: &Entry) -> Option<&StationSettings> {
        let (identity, settings) = self.present.get(&entry.id())?;
        (identity.number == entry.number).then_some(settings)
    }

    fn in_terms_of(
        &self,
        mut record: Record,
        known: Option<&Entry>,
        own: Option<&StationSettings>,
        zone: &TimeZone,
    ) -> Result<Option<Record>, Homeless> {
        let address = known.map_or(record.asdu.common_address, |it| it.id().address);
        let description = record.description.clone();
        if address != record.asdu.common_address {
            Arc::make_mut(&mut record.asdu).common_address = address;
        }
        // Without a description it could not be told from a record that has not been restated.
        let Some(description) = description else {
            let station = known.map_or("", |it| &it.first_name).into();
            record.description = Some(Arc::new(Description { station, ..Description::default() }));
            return Ok(Some(record));
        };
        let record = in_zone(record, &description, zone);
        match own.map(|it| (&it.name, &it.source)) {
            Some((name, SourceSettings::Outstation(own))) => {
                renumbered(record, &own.numbering, name)
            }
            _ => Ok(Some(record)),
        }
    }
}

fn claim_name(name: &str, taken: &mut BTreeSet<String>) -> String {
    let short: String = name.chars().take(LONGEST_NAME).collect();
    let mut names = std::iter::once(short.clone()).chain((2..).map(|n| format!("{short}#{n}")));
    names.find(|name| taken.insert(name.clone())).unwrap_or_default()
}

fn claim_number(address: CommonAddress, taken: &mut BTreeSet<u32>) -> u32 {
    let mut numbers = std::iter::once(address.0.into()).chain(0x1_0000..);
    numbers.find(|&number| taken.insert(number)).unwrap_or_default()
}
