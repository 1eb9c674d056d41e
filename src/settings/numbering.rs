//! How an outstation's points become those that masters see. IOAs are one to one in both directions.

use std::collections::BTreeMap;

use super::point::Report;
use super::shape::Shape;
use crate::asdu::{Asdu, Ioa, Role, TypeId};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Numbering {
    /// For every object that is not listed.
    offset: i32,
    /// By the outstation's IOA; `None` hides it.
    up: BTreeMap<Ioa, Option<Ioa>>,
    /// By the masters' IOA.
    listed: BTreeMap<Ioa, Listed>,
    has_shapes: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listed {
    pub source: Ioa,
    pub name: Box<str>,
    pub unit: Box<str>,
    pub report: Report,
    /// It has its IOA only as the input of a derived point.
    pub is_hidden: bool,
    /// A command may share its IOA with the point that reports its effect.
    pub monitored: Option<Box<Shape>>,
    pub control: Option<Box<Shape>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unmapped {
    #[error("its IOA {0} is out of range after ioa_offset")]
    OutOfRange(Ioa),
    #[error("its IOA {0} would show as {1}, which `points` gives to another; renumber or hide it")]
    Taken(Ioa, Ioa),
}

pub fn shifted(ioa: Ioa, offset: i32) -> Option<Ioa> {
    ioa.0.checked_add_signed(offset).filter(|ioa| (1..=Ioa::MAX.0).contains(ioa)).map(Ioa)
}

impl Numbering {
    pub fn new(offset: i32) -> Self {
        Self { offset, ..Self::default() }
    }

    pub fn offset(&self) -> i32 {
        self.offset
    }

    /// Each listed IOA of the outstation, and what it shows as unless it is hidden.
    pub fn entries(&self) -> impl Iterator<Item = (Ioa, Option<(Ioa, &Listed)>)> + Clone {
        let listing = |ioa: Option<Ioa>| ioa.and_then(|ioa| Some((ioa, self.listed.get(&ioa)?)));
        self.up.iter().map(move |(&source, &ioa)| (source, listing(ioa)))
    }

    pub fn listed(&self, ioa: Ioa) -> Option<&Listed> {
        self.listed.get(&ioa)
    }

    pub fn has_shapes(&self) -> bool {
        self.has_shapes
    }

    /// Of the monitored point that masters have at this address.
    pub fn shape(&self, ioa: Ioa) -> Option<&Shape> {
        self.listed.get(&ioa)?.monitored.as_deref()
    }

    /// The same, if the outstation has sent the point in the type that is expected.
    pub fn shape_for(&self, type_id: TypeId, ioa: Ioa) -> Option<&Shape> {
        self.shape(ioa).filter(|shape| shape.source == type_id.point_family())
    }

    pub fn command(&self, ioa: Ioa) -> Option<&Shape> {
        self.listed.get(&ioa)?.control.as_deref()
    }

    pub fn is_hidden(&self, ioa: Ioa) -> bool {
        self.listed.get(&ioa).is_some_and(|listed| listed.is_hidden)
    }

    pub fn hide(&mut self, source: Ioa) {
        self.up.insert(source, None);
    }

    pub fn list(&mut self, ioa: Ioa, listed: Listed) {
        self.has_shapes |= listed.monitored.is_some() || listed.control.is_some();
        self.up.insert(listed.source, Some(ioa));
        self.listed.insert(ioa, listed);
    }

    /// Whether the later objects of a private type, which cannot be found, may pass as they are.
    fn is_identity(&self) -> bool {
        self.offset == 0 && self.up.iter().all(|(source, ioa)| Some(*source) == *ioa)
    }

    pub fn can_map(&self, asdu: &Asdu) -> bool {
        asdu.type_id.role() != Role::Unknown || asdu.count() <= 1 || self.is_identity()
    }

    /// Whether the monitored point at this address is converted as in `other`.
    pub fn converts_like(&self, other: &Self, ioa: Ioa) -> bool {
        let [own, others] = [self, other].map(|it| it.shape(ioa).map(Shape::conversion));
        own == others
    }

    /// Whether every object keeps its address and its meaning, whatever has become of its name.
    pub fn maps_like(&self, other: &Self) -> bool {
        let mut listed = self.up.keys().chain(other.up.keys());
        self.offset == other.offset
            && listed.all(|&source| self.ioa_upward(source) == other.ioa_upward(source))
            && self
                .listed
                .keys()
                .chain(other.listed.keys())
                .all(|&it| self.converts_like(other, it))
    }

    pub fn ioa_upward(&self, source: Ioa) -> Result<Option<Ioa>, Unmapped> {
        match (self.up.get(&source), shifted(source, self.offset)) {
            _ if source == Ioa::NONE => Ok(Some(source)),
            (Some(&listed), _) => Ok(listed),
            (None, Some(ioa)) if self.listed.contains_key(&ioa) => {
                Err(Unmapped::Taken(source, ioa))
            }
            (None, ioa) => ioa.map(Some).ok_or(Unmapped::OutOfRange(source)),
        }
    }

    /// `None` for an object that is hidden, or that has moved away from this address.
    pub fn ioa_downward(&self, ioa: Ioa) -> Option<Ioa> {
        self.source_of(ioa).filter(|_| !self.is_hidden(ioa))
    }

    /// The same, but also for the hidden input of a derived point.
    pub fn source_of(&self, ioa: Ioa) -> Option<Ioa> {
        match self.listed.get(&ioa) {
            _ if ioa == Ioa::NONE => Some(ioa),
            Some(listed) => Some(listed.source),
            None => shifted(ioa, -self.offset).filter(|source| !self.up.contains_key(source)),
        }
    }

    /// Converts data that has the masters' IOAs. It gives one ASDU for each run of one type, with
    /// the positions of its objects.
    pub fn shaped(&self, data: &Asdu) -> Vec<(Asdu, Vec<usize>)> {
        let mut runs = Vec::<(Asdu, Vec<usize>)>::new();
        for (position, object) in data.objects().enumerate() {
            let (type_id, elements) = match self.shape_for(data.type_id, object.ioa) {
                Some(shape) => shape.upward(data.type_id, object),
                None => (data.type_id, object.data.to_vec()),
            };
            match runs.last_mut().filter(|(run, _)| run.type_id == type_id) {
                Some((run, positions)) => {
                    run.push(object.ioa, &elements);
                    positions.push(position);
                }
                None => {
                    runs.push((data.header_as(type_id).with(object.ioa, &elements), vec![position]))
                }
            }
        }
        runs
    }

    /// `None` if no object is left.
    pub fn upward(&self, asdu: Asdu, mut complain: impl FnMut(Unmapped)) -> Option<Asdu> {
        if self.offset == 0 && self.up.is_empty() {
            return Some(asdu);
        }
        asdu.renumbered(|source| self.ioa_upward(source).map_err(&mut complain).ok().flatten())
    }
}
