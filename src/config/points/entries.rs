//! The points of a station, given inline or as a file, one section for each.

use std::io::Cursor;
use std::path::Path;

use crate::keys::problems::Report;
use crate::keys::section::{Key, Section};
use crate::point_list::{self, Source};

/// What a station has under `points`, or under `derived`.
pub enum Given<'a> {
    Inline(Vec<Section<'a>>),
    File(Source),
}

impl<'a> Given<'a> {
    pub fn read(station: &mut Section<'a>, folder: &Path, keys: fn() -> Vec<Key>) -> Self {
        match Source::read(station, folder, keys) {
            Some(source) => Self::File(source),
            None if !station.trusts(&["points"]) => Self::Inline(Vec::new()),
            None => Self::Inline(station.sections("points", "point", "ioa").collect()),
        }
    }

    pub fn derived(station: &mut Section<'a>, folder: &Path, keys: fn() -> Vec<Key>) -> Self {
        match Source::under("derived", station, folder, keys) {
            Some(source) => Self::File(source),
            None if !station.trusts(&["derived"]) => Self::Inline(Vec::new()),
            None => Self::Inline(station.sections("derived", "derived point", "ioa").collect()),
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Inline(sections) if sections.is_empty())
    }
}

/// The keys of each point in turn.
pub struct Entries<'a> {
    /// Of the file that holds the points.
    pub report: &'a Report,
    pub origin: Origin<'a>,
}

pub enum Origin<'a> {
    Inline(Vec<Section<'a>>),
    File { source: &'a Source, keys: Vec<Key>, count: &'a mut usize },
    Bytes { data: &'a [u8], keys: Vec<Key> },
}

impl Entries<'_> {
    pub fn for_each(self, mut visit: impl FnMut(Section<'_>)) {
        match self.origin {
            Origin::Inline(sections) => sections.into_iter().for_each(visit),
            Origin::File { source, keys, count } => {
                *count = point_list::read(source, &keys, self.report, &mut visit);
            }
            Origin::Bytes { data, keys } => {
                point_list::read_from(
                    Cursor::new(data),
                    &Source::default(),
                    &keys,
                    self.report,
                    &mut visit,
                );
            }
        }
    }
}
