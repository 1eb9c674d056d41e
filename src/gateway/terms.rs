//! A record of events in the terms now in force: its zone, its IOAs, and its types and scales.

use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::asdu::{Asdu, Cp56, Element, Role, quality};
use crate::journal::{Description, Record};
use crate::settings::{Numbering, SourceSettings, StationSettings, Unmapped};

/// Why events cannot be put into the present terms.
#[derive(Debug, thiserror::Error)]
pub enum Homeless {
    #[error("their addresses now belong to {0}, which is another station")]
    AddressTaken(String),
    #[error("`ioa_offset` and `points` of {0} leave no IOA for them")]
    Unmapped(String),
}

fn tags(asdu: &Asdu) -> impl Iterator<Item = Cp56> {
    let is_timed = asdu.type_id.tag() == Some(Element::Cp56);
    asdu.objects().filter(move |_| is_timed).filter_map(|object| Cp56::at_end_of(object.data))
}

fn offsets(asdu: &Asdu, zone: &TimeZone) -> Vec<i32> {
    tags(asdu).map(|tag| tag.offset_in(zone).unwrap_or(0)).collect()
}

/// Of an event that a station has just yielded. `said` is the whole ASDU that caused it.
pub fn describe(
    event: &Arc<Asdu>,
    said: Option<&Asdu>,
    (first_name, settings): (&Arc<str>, &StationSettings),
    zone: &TimeZone,
) -> Description {
    let said = match (said, &settings.source) {
        (Some(said), _) if said == &**event => Some(Arc::clone(event)),
        (Some(said), SourceSettings::Outstation(own)) => {
            let mut ioas = event.objects().map(|object| object.ioa).peekable();
            let mut went_up = |ioa| ioas.next_if_eq(&own.numbering.ioa_upward(ioa).ok()??);
            said.clone().renumbered(|ioa| went_up(ioa).map(|_| ioa)).map(Arc::new)
        }
        _ => None,
    };
    let (station, offsets) = (Arc::clone(first_name), offsets(event, zone));
    Description { station, offsets, said, verbatim_since: None }
}

pub fn in_zone(record: Record, description: &Description, zone: &TimeZone) -> Record {
    let asdu = &record.asdu;
    let moved =
        |(at, tag): (usize, Cp56)| description.offset(at).map_or(tag, |it| tag.moved(it, zone));
    if tags(asdu).enumerate().all(|(at, tag)| moved((at, tag)) == tag) {
        return record;
    }
    let mut converted = asdu.header_as(asdu.type_id);
    for (object, tag) in asdu.objects().zip(tags(asdu).enumerate().map(moved)) {
        converted.push(object.ioa, &[object.untimed(asdu.type_id), &tag.0].concat());
    }
    let description = Description { offsets: offsets(&converted, zone), ..description.clone() };
    Record { seq: record.seq, asdu: Arc::new(converted), description: Some(Arc::new(description)) }
}

/// `None` if all its points are hidden.
pub fn renumbered(
    record: Record,
    numbering: &Numbering,
    station: &str,
) -> Result<Option<Record>, Homeless> {
    let Some(description) = record.description.clone() else { return Ok(Some(record)) };
    let Some(said) = &description.said else { return Ok(Some(record)) };
    let shown = |own| Ok(numbering.ioa_upward(own)?.filter(|&ioa| !numbering.is_hidden(ioa)));
    let wanted = || said.objects().map(|object| -> Result<_, Unmapped> { shown(object.ioa) });
    if wanted().eq(record.asdu.objects().map(|object| Ok(Some(object.ioa)))) {
        return Ok(Some(record));
    }
    let positions = wanted().enumerate().filter(|(_, ioa)| matches!(ioa, Ok(Some(_))));
    let positions: Vec<_> = positions.map(|(at, _)| at).collect();
    let mut ioas = wanted();
    let Some(asdu) = Asdu::clone(&record.asdu).renumbered(|_| ioas.next()?.ok()?) else {
        let is_hidden = wanted().all(|ioa| ioa.is_ok());
        return is_hidden.then_some(None).ok_or_else(|| Homeless::Unmapped(station.into()));
    };
    let description = Some(Arc::new(description.of_objects(&positions)));
    Ok(Some(Record { seq: record.seq, asdu: Arc::new(asdu), description }))
}

/// Converts anew what the outstation said. `None` if that gives what the record has.
pub fn reshaped(record: &Record, numbering: &Numbering) -> Option<Vec<Record>> {
    let (event, description) = (&record.asdu, record.description.as_ref()?);
    let said = description.said.as_ref().filter(|said| said.count() == event.count())?;
    let is_value = matches!(said.type_id.role(), Role::State | Role::Measurement);
    let is_as_said = !numbering.has_shapes()
        && said
            .objects()
            .zip(event.objects())
            .all(|(a, b)| a.untimed(said.type_id) == b.untimed(event.type_id))
        && said.type_id.family() == event.type_id.family();
    let timed = said
        .type_id
        .point_family()
        .with_full_tag()
        .filter(|_| is_value && !is_as_said && event.type_id.tag().is_some())?;
    let mut source = event.header_as(timed);
    for (own, stored) in said.objects().zip(event.objects()) {
        let (value, tag) = stored.data.split_at(stored.untimed(event.type_id).len());
        let mut data = own.untimed(said.type_id).to_vec();
        data.resize(timed.family().info()?.size, 0);
        // What contradicts the present `source_type` has no other meaning than the stored one.
        if numbering.shape(stored.ioa).is_some_and(|shape| shape.source != timed.family()) {
            return None;
        }
        // The chatter filter's word stands.
        *data.last_mut()? |= value.last()? & quality::BLOCKED;
        source.push(stored.ioa, &[&data, tag].concat());
    }
    let runs = numbering.shaped(&source);
    if matches!(&runs[..], [(only, _)] if *only == **event) {
        return None;
    }
    let part = |(asdu, positions): (Asdu, Vec<usize>)| Record {
        seq: record.seq,
        asdu: Arc::new(asdu),
        description: Some(Arc::new(description.of_objects(&positions))),
    };
    Some(runs.into_iter().map(part).collect())
}
