//! `ioa_range`: several stations under one common address.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use crate::asdu::{CommonAddress, Ioa};
use crate::keys::section::Section;
use crate::settings::StationSettings;

struct Share {
    /// `None` for the whole common address.
    ioas: Option<RangeInclusive<Ioa>>,
    test_mode: bool,
    /// As a message names it.
    owner: String,
}

#[derive(Default)]
pub struct Shares(HashMap<CommonAddress, Vec<Share>>);

fn shown(range: &RangeInclusive<Ioa>) -> String {
    format!("{}-{}", range.start(), range.end())
}

impl Shares {
    /// Gives the station its part of the common address, or reports that it is taken.
    pub fn claim(
        &mut self,
        address: CommonAddress,
        ioas: Option<RangeInclusive<Ioa>>,
        test_mode: bool,
        section: &mut Section<'_>,
    ) {
        if !section.trusts(&["common_address", "ioa_range"]) {
            return;
        }
        let shares = self.0.entry(address).or_default();
        for Share { ioas: taken, test_mode: other_mode, owner } in &*shares {
            let Some((own, taken)) = ioas.as_ref().zip(taken.as_ref()) else {
                let message = format!(
                    "`common_address` is the same as that of {owner}; give each its own, or each an `ioa_range`"
                );
                return section.reject("common_address", message);
            };
            if own.start() <= taken.end() && taken.start() <= own.end() {
                let message =
                    format!("`ioa_range` overlaps {} of {owner}; keep them apart", shown(taken));
                return section.reject("ioa_range", message);
            } else if test_mode != *other_mode {
                let message =
                    format!("`test_mode` is not that of {owner}; a common address has one mode");
                return section.reject("test_mode", message);
            }
        }
        let owner = format!("{} at line {}", section.place(), section.line_of("common_address"));
        shares.push(Share { ioas, test_mode, owner });
    }
}

/// Every object that the settings name must lie in the station's range.
pub fn check_range(station: &StationSettings, section: &mut Section<'_>) {
    if !section.has("ioa_range") {
        return;
    }
    let of_device = station.device().into_iter().flat_map(|it| it.points.iter()).map(|it| it.ioa);
    let listed = station.outstation().into_iter().flat_map(|it| it.numbering.entries());
    let own = station.indicators.iter().map(|it| it.1).chain(station.derived.keys().copied());
    let all = of_device.chain(listed.filter_map(|(_, shown)| Some(shown?.0))).chain(own);
    let outside: Vec<_> = all.filter(|ioa| !station.ioas.contains(ioa)).collect();
    let range = shown(&station.ioas);
    if let Some(first) = outside.first() {
        let others = match outside.len() - 1 {
            0 => String::new(),
            count => format!(", like {count} more"),
        };
        let message = format!(
            "IOA {first} lies outside `ioa_range` {range}{others}; renumber it, or widen the range"
        );
        section.reject("ioa_range", message);
    } else if station.service.is_some()
        && !(station.ioas.contains(&Ioa(1)) && station.ioas.contains(&Ioa(4)))
    {
        section.reject(
            "ioa_range",
            format!("`ioa_range` {range} lacks IOAs 1 to 4, the service objects"),
        );
    }
}
