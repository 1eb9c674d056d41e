//! Changes of Modbus measurements that have gone to the groups, and not to the disk.
//!
//! A Modbus device is confirmed nothing, so such a change needs no disk while every group that sees
//! it keeps up. Whatever else happens, it is written before a group could ask the journal for it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::group::Group;
use super::message::GroupId;
use crate::journal::Record;

/// Only a very large `k` lets so many be under way.
const MAX_HELD: usize = 4096;

type Groups = BTreeMap<GroupId, Group>;

/// In the order of their numbers, each with the end of its time.
#[derive(Default)]
pub struct Held(VecDeque<(Record, Instant)>);

fn seeing<'a>(record: &Record, groups: &'a Groups) -> impl Iterator<Item = &'a Group> + use<'a> {
    let station = record.asdu.common_address;
    groups.values().filter(move |group| group.settings.sees(station))
}

fn is_delivered(record: &Record, groups: &Groups) -> bool {
    seeing(record, groups).all(|group| group.cursor() > record.seq)
}

impl Held {
    /// One that no group sees is written, for a group that may come.
    pub fn can_take(&self, record: &Record, groups: &Groups) -> bool {
        self.0.len() < MAX_HELD
            && seeing(record, groups).next().is_some()
            && seeing(record, groups).all(Group::keeps_up)
    }

    pub fn push(&mut self, record: Record, until: Instant) {
        self.0.push_back((record, until));
    }

    pub fn forget_delivered(&mut self, groups: &Groups) {
        while self.0.pop_front_if(|(record, _)| is_delivered(record, groups)).is_some() {}
    }

    /// Whether the group still needs one, and may not get it from memory.
    pub fn is_at_risk_for(&self, group: &Group) -> bool {
        let is_needed = |(record, _): &(Record, _)| {
            group.settings.sees(record.asdu.common_address) && group.cursor() <= record.seq
        };
        !group.keeps_up() && self.0.iter().any(is_needed)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.front().map(|(_, until)| *until)
    }

    /// Those that are to be written. None is held afterwards.
    pub fn release(&mut self, groups: &Groups) -> impl Iterator<Item = Record> {
        self.0.drain(..).map(|(record, _)| record).filter(|record| !is_delivered(record, groups))
    }
}
