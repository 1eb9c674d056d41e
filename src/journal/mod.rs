//! The log of events, and each group's place in it.

mod message;

use std::collections::VecDeque;

pub use message::{Reader, Record, Reply, Request};

/// The newest events, in memory.
pub struct Journal {
    records: VecDeque<Record>,
    capacity: u64,
}

impl Journal {
    pub fn new(capacity: u64) -> Self {
        Self { records: VecDeque::new(), capacity }
    }

    pub fn handle(&mut self, request: Request) -> Option<Reply> {
        match request {
            Request::Append(record) => {
                if self.records.len() as u64 >= self.capacity {
                    self.records.pop_front();
                }
                let seq = record.seq;
                self.records.push_back(record);
                Some(Reply::Stored(seq))
            }
            Request::Read { reader, from, until } => {
                let start = self.records.partition_point(|record| record.seq < from);
                let wanted = self.records.range(start..).take_while(|record| record.seq < until);
                let records: Vec<_> = wanted.take(256).cloned().collect();
                let next = records.last().map_or(until, |record| record.seq + 1);
                Some(Reply::Batch { reader, records, next })
            }
            Request::Acknowledge { .. } => None,
        }
    }
}
