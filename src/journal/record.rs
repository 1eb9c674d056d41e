//! A record of events, and what it says of itself so that later settings cannot change its meaning.

use std::sync::Arc;

use jiff::Timestamp;

use super::format::field::{OFFSETS, SAID, STATION, VERBATIM};
use super::format::{put_field, take_field};
use crate::asdu::{Asdu, Sizes};

/// One ASDU of events, as it went to the masters when it was new.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Counts up from 1 across all stations and classes.
    pub seq: u64,
    pub asdu: Arc<Asdu>,
    /// `None` in a record of version 1.
    pub description: Option<Arc<Description>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    /// The name under which its station was first known.
    pub station: Arc<str>,
    /// For each time tag, the seconds by which it is ahead of UTC. The last stands for the rest.
    pub offsets: Vec<i32>,
    /// The same objects in the outstation's own words. `None` if the gateway made the events.
    pub said: Option<Arc<Asdu>>,
    /// Only of a record for old masters, whose ASDU is as the outstation sent it: when its oldest
    /// event happened, by the system clock.
    pub verbatim_since: Option<Timestamp>,
}

impl Description {
    pub fn offset(&self, object: usize) -> Option<i32> {
        self.offsets.get(object).or(self.offsets.last()).copied()
    }

    /// Of the objects at these positions, which are in order.
    pub fn of_objects(&self, positions: &[usize]) -> Self {
        Self {
            station: Arc::clone(&self.station),
            offsets: positions.iter().filter_map(|&at| self.offset(at)).collect(),
            said: self.said.as_ref().and_then(|said| said.only(positions)).map(Arc::new),
            verbatim_since: self.verbatim_since,
        }
    }
}

impl Record {
    /// Whether it is for old masters alone.
    pub fn is_verbatim(&self) -> bool {
        self.description.as_ref().is_some_and(|it| it.verbatim_since.is_some())
    }

    /// The same events in as many records as it takes to stay within `max_len` octets.
    pub fn split(self, max_len: usize) -> Vec<Self> {
        if !self.asdu.sequence && self.asdu.encoded_len(Sizes::IEC104) <= max_len {
            return vec![self];
        }
        let mut first = 0;
        let part = |asdu: Asdu| {
            let positions = Vec::from_iter(first..first + asdu.objects().count());
            first += positions.len();
            let description = self.description.as_ref().map(|it| it.of_objects(&positions).into());
            Self { seq: self.seq, asdu: Arc::new(asdu), description }
        };
        Asdu::clone(&self.asdu).split(Sizes::IEC104, max_len).into_iter().map(part).collect()
    }

    /// The fields that follow the ASDU.
    pub(super) fn fields(&self) -> Vec<u8> {
        let Some(Description { station, offsets, said, verbatim_since }) =
            self.description.as_deref()
        else {
            return Vec::new();
        };
        let mut octets = Vec::new();
        let mut put = |kind, content: &[u8]| put_field(&mut octets, kind, content);
        put(STATION, station.as_bytes());
        if let Some(last) = offsets.last() {
            let needed = offsets.iter().rposition(|offset| offset != last).map_or(1, |at| at + 2);
            put(OFFSETS, &Vec::from_iter(offsets[..needed].iter().flat_map(|it| it.to_le_bytes())));
        }
        if let Some(said) = said {
            let mut content = Vec::new();
            if *said != self.asdu {
                said.encode_104(&mut content);
            }
            put(SAID, &content);
        }
        if let Some(since) = verbatim_since {
            put(VERBATIM, &since.as_millisecond().to_le_bytes());
        }
        octets
    }

    pub(super) fn decode(seq: u64, asdu: &[u8], mut fields: &[u8]) -> Option<Self> {
        let decode = |octets| Asdu::decode(octets, Sizes::IEC104).ok().map(Arc::new);
        let asdu = decode(asdu)?;
        let mut description = (!fields.is_empty()).then(Description::default);
        while let Some(description) = description.as_mut().filter(|_| !fields.is_empty()) {
            let (kind, content) = take_field(&mut fields)?;
            match kind {
                STATION => description.station = str::from_utf8(content).ok()?.into(),
                OFFSETS => {
                    let offsets = content.as_chunks().0.iter().copied();
                    description.offsets = offsets.map(i32::from_le_bytes).collect();
                }
                SAID if content.is_empty() => description.said = Some(Arc::clone(&asdu)),
                SAID => description.said = decode(content),
                VERBATIM => {
                    let since = i64::from_le_bytes(content.try_into().ok()?);
                    description.verbatim_since = Some(Timestamp::from_millisecond(since).ok()?);
                }
                _ => {}
            }
        }
        Some(Self { seq, asdu, description: description.map(Arc::new) })
    }
}
