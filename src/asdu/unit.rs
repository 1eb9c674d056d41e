//! An ASDU in memory, independent of field sizes.

use std::fmt;

use super::address::{CommonAddress, Ioa, Sizes};
use super::cause::Cause;
use super::element::Element;
use super::types::TypeId;

/// The seven bits of the variable structure qualifier.
const MAX_OBJECTS: usize = 127;
pub(super) const STORED_IOA: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Asdu {
    pub type_id: TypeId,
    pub cause: Cause,
    pub negative: bool,
    pub test: bool,
    pub originator: u8,
    pub common_address: CommonAddress,
    /// SQ=1: only the first IOA is sent, and the others count up from it.
    pub sequence: bool,
    pub(super) count: u8,
    /// Each object as a three-octet IOA and its elements. Objects of an unknown type cannot be
    /// told apart, so all that follows the first IOA is held as one.
    pub(super) body: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object<'a> {
    pub ioa: Ioa,
    pub data: &'a [u8],
}

impl Asdu {
    /// An ASDU with no objects yet.
    pub fn new(type_id: TypeId, cause: Cause, common_address: CommonAddress) -> Self {
        Self {
            type_id,
            cause,
            negative: false,
            test: false,
            originator: 0,
            common_address,
            sequence: false,
            count: 0,
            body: Vec::new(),
        }
    }

    /// An ASDU with this header in another type, and no objects yet.
    pub fn header_as(&self, type_id: TypeId) -> Self {
        Self { type_id, count: 0, body: Vec::new(), ..*self }
    }

    pub fn with(mut self, ioa: Ioa, data: &[u8]) -> Self {
        self.push(ioa, data);
        self
    }

    /// Adds an object; `has_room_for` tells whether it still fits a frame.
    pub fn push(&mut self, ioa: Ioa, data: &[u8]) {
        debug_assert!(self.object_size().is_none_or(|size| size == data.len()));
        self.body.extend_from_slice(&ioa.0.to_le_bytes()[..STORED_IOA]);
        self.body.extend_from_slice(data);
        self.count = self.count.saturating_add(1);
    }

    /// The number of objects.
    pub fn count(&self) -> usize {
        usize::from(self.count)
    }

    /// `None` where the type does not fix it.
    pub(super) fn object_size(&self) -> Option<usize> {
        self.type_id.info().filter(|info| info.id != TypeId::SEGMENT).map(|info| info.size)
    }

    pub fn objects(&self) -> impl DoubleEndedIterator<Item = Object<'_>> {
        let stride = self.object_size().map_or(self.body.len(), |size| STORED_IOA + size);
        self.body.chunks_exact(stride.max(STORED_IOA)).map(|stored| Object {
            ioa: Ioa(u32::from_le_bytes([stored[0], stored[1], stored[2], 0])),
            data: &stored[STORED_IOA..],
        })
    }

    /// The first object, which in a request is the only one.
    pub fn first(&self) -> Object<'_> {
        self.objects().next().unwrap_or(Object { ioa: Ioa::NONE, data: &[] })
    }

    /// The last octet of the first object, before any time tag: a request's qualifier.
    pub fn qualifier(&self) -> u8 {
        self.first().untimed(self.type_id).last().copied().unwrap_or_default()
    }

    /// This request mirrored with another cause.
    pub fn reply(&self, cause: Cause) -> Self {
        Self { cause, negative: false, ..self.clone() }
    }

    /// This request mirrored negatively.
    pub fn refusal(&self, cause: Cause) -> Self {
        Self { cause, negative: true, ..self.clone() }
    }

    /// The objects to which `map` gives an address, unless it drops them all.
    pub fn renumbered(self, mut map: impl FnMut(Ioa) -> Option<Ioa>) -> Option<Self> {
        let mut mapped = self.header_as(self.type_id);
        for object in self.objects() {
            let Some(ioa) = map(object.ioa) else { continue };
            let follows = mapped.objects().next_back().is_none_or(|last| last.ioa.0 + 1 == ioa.0);
            mapped.sequence &= follows;
            mapped.push(ioa, object.data);
        }
        if self.object_size().is_none() {
            mapped.count = self.count;
        }
        (self.body.is_empty() || !mapped.body.is_empty()).then_some(mapped)
    }

    /// The same values in the untimed type, where there is one.
    pub fn untimed(self) -> Self {
        let family = self.type_id.family();
        if family == self.type_id || family.tag().is_some() {
            return self;
        }
        let mut untimed = self.header_as(family);
        self.objects().for_each(|object| untimed.push(object.ioa, object.untimed(self.type_id)));
        untimed
    }

    /// The objects at these positions, which are in order.
    pub fn only(&self, positions: &[usize]) -> Option<Self> {
        let mut next = 0..;
        let is_chosen = |position| positions.binary_search(&position).is_ok();
        self.clone().renumbered(|ioa| next.next().is_some_and(is_chosen).then_some(ioa))
    }

    pub fn encoded_len(&self, sizes: Sizes) -> usize {
        let stored = self.objects().count();
        let addresses = if self.sequence { stored.min(1) } else { stored };
        sizes.header() + self.body.len() - stored * STORED_IOA + addresses * sizes.ioa
    }

    /// Whether one more object at `ioa` keeps the ASDU valid and within `max_len` octets.
    pub fn has_room_for(&self, ioa: Ioa, sizes: Sizes, max_len: usize) -> bool {
        let Some(last) = self.objects().next_back() else { return true };
        let Some(size) = self.object_size() else { return false };
        let address = if self.sequence { 0 } else { sizes.ioa };
        self.count() < MAX_OBJECTS
            && (!self.sequence || last.ioa.0 + 1 == ioa.0)
            && self.encoded_len(sizes) + address + size <= max_len
    }

    /// Whether the objects of `other` can follow its own, within `max_len` octets at the sizes of 104.
    pub fn can_append(&self, other: &Self, max_len: usize) -> bool {
        let sizes = Sizes::IEC104;
        self.header_as(self.type_id) == other.header_as(other.type_id)
            && self.type_id.takes_several_objects()
            && !self.sequence
            && self.count() + other.count() <= MAX_OBJECTS
            && sizes.header() + self.body.len() + other.body.len() <= max_len
    }

    pub fn append(&mut self, other: &Self) {
        self.body.extend_from_slice(&other.body);
        self.count += other.count;
    }

    /// The same objects in as many ASDUs as it takes to stay within `max_len` octets.
    pub fn split(self, sizes: Sizes, max_len: usize) -> Vec<Self> {
        let fits = self.encoded_len(sizes) <= max_len && self.count() <= MAX_OBJECTS;
        if self.object_size().is_none() || (fits && !self.sequence) {
            return vec![self];
        }
        let mut parts: Vec<Self> = Vec::new();
        for Object { ioa, data } in self.objects() {
            match parts.last_mut() {
                Some(part) if part.has_room_for(ioa, sizes, max_len) => part.push(ioa, data),
                _ => parts.push(self.header_as(self.type_id).with(ioa, data)),
            }
        }
        parts
    }
}

impl<'a> Object<'a> {
    /// The object's elements without its time tag.
    pub fn untimed(self, type_id: TypeId) -> &'a [u8] {
        let tag = type_id.tag().map_or(0, Element::size);
        &self.data[..self.data.len().saturating_sub(tag)]
    }

    /// Each element with its octets.
    pub fn elements(self, type_id: TypeId) -> impl Iterator<Item = (Element, &'a [u8])> {
        let mut rest = self.data;
        type_id.elements().iter().map_while(move |&element| {
            let octets;
            (octets, rest) = rest.split_at_checked(element.size())?;
            Some((element, octets))
        })
    }

    /// The value of a state, measurement, counter, command or parameter.
    pub fn number(self, type_id: TypeId) -> Option<f64> {
        self.elements(type_id).next().and_then(|(element, octets)| element.number(octets))
    }

    /// Every field in words, each behind a space.
    pub fn fields(self, type_id: TypeId) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            self.elements(type_id).try_for_each(|(element, octets)| element.describe(octets, f))?;
            let described = type_id.info().map_or(0, |info| info.size);
            self.data.iter().skip(described).try_for_each(|octet| write!(f, " {octet:02x}"))
        })
    }
}

impl fmt::Display for Asdu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.type_id, self.cause)?;
        f.write_str(if self.negative { " negative" } else { "" })?;
        f.write_str(if self.test { " test" } else { "" })?;
        if self.originator != 0 {
            write!(f, " originator={}", self.originator)?;
        }
        write!(f, " CA={}", self.common_address)?;
        self.objects().try_for_each(|object| {
            write!(f, " [IOA {}{}]", object.ioa, object.fields(self.type_id))
        })
    }
}
