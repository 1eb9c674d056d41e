//! The points of a 101 station, which only name, renumber or hide what is learned.

use super::claims::Claims;
use super::points::{check_indicators, ioa};
use super::section::Section;
use super::values::{boolean, label};
use crate::asdu::Ioa;
use crate::gateway::settings::{Indicator, Listed, Numbering, shifted};

pub fn read(
    sections: Vec<Section<'_>>,
    offset: i32,
    highest: Ioa,
    indicators: &[(Indicator, Ioa)],
) -> Numbering {
    let mut numbering = Numbering::new(offset);
    let (mut sources, mut targets) = (Claims::default(), Claims::default());
    for mut section in sections {
        let (given, source) = (section.optional("ioa", ioa), section.optional("source_ioa", ioa));
        let name = section.or("name", String::new(), label).into();
        let unit = section.or("unit", String::new(), label).into();
        let hidden = section.or("hide", false, boolean);
        section.close();
        if !section.trusts(&["ioa", "source_ioa"]) {
            continue;
        }
        let key = if source.is_some() { "source_ioa" } else { "ioa" };
        if given.or(source).is_none() {
            section.reject(key, "the object is missing; add `ioa`, `source_ioa` or both");
        }
        let source = source.or(given.and_then(|ioa| shifted(ioa, -offset)));
        let Some(source) = source.filter(|&source| source <= highest) else {
            let message = format!(
                "on the line it must be 1 to {highest}; check `source_ioa`, `ioa_offset` and `ioa_size`"
            );
            section.reject(key, message);
            continue;
        };
        sources.unique(source, &mut section, key);
        match given.or(shifted(source, offset)) {
            _ if hidden => numbering.hide(source),
            Some(ioa) => {
                targets.unique(ioa, &mut section, "ioa");
                check_indicators(ioa, indicators, &mut section);
                numbering.list(ioa, Listed { source, name, unit });
            }
            None => section.reject(key, "`ioa_offset` moves it out of range; add its `ioa`"),
        }
    }
    numbering
}
