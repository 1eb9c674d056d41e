//! A command that the gateway carries out itself, by writes to a device.
//!
//! It is confirmed when its last write is, and terminated when its pulse and its feedback are over.

use std::time::{Duration, Instant};

use crate::asdu::{Ioa, Object};
use crate::gateway::image::{Key, Points};
use crate::gateway::message::{Order, PulseEnd};
use crate::modbus::Write;

pub struct Plan {
    /// Each must succeed before the next leaves, so that two coils are never on together.
    pub writes: Vec<Write>,
    pub pulse: Option<Shape>,
}

pub struct Shape {
    pub length: Duration,
    pub off: Write,
}

/// The point that shows a command's effect.
pub struct Feedback {
    pub key: Key,
    /// The state that a switch is to reach. For the rest any change will do.
    pub target: Option<f64>,
    /// A setpoint that was already in force changes nothing.
    pub required: bool,
    /// Since the write. An older reading may not yet show the command before.
    pub is_read: bool,
}

pub struct Operation {
    writes: std::vec::IntoIter<Write>,
    pub takes_two_writes: bool,
    /// The first of two writes has been carried out.
    pub has_begun: bool,
    /// No write leaves after this.
    pub expires: Instant,
    pub is_pulsing: bool,
    pulse_length: Option<Duration>,
    /// Until it has shown the effect.
    pub feedback: Option<Feedback>,
    /// Why it can no longer end well.
    pub failure: Option<&'static str>,
}

pub enum Progress {
    Pulsing,
    AwaitingFeedback,
    Ended(Result<(), &'static str>),
}

impl Operation {
    pub fn new(plan: Plan, feedback: Option<Feedback>, expires: Instant) -> Self {
        Self {
            takes_two_writes: plan.writes.len() > 1,
            has_begun: false,
            writes: plan.writes.into_iter(),
            expires,
            is_pulsing: plan.pulse.is_some(),
            pulse_length: plan.pulse.map(|shape| shape.length),
            feedback,
            failure: None,
        }
    }

    pub fn next_write(&mut self) -> Option<Order> {
        let write = self.writes.next()?;
        Some(Order::Write { write, expires: self.expires, pulse: self.pulse_length })
    }

    pub fn handle_pulse_end(&mut self, end: PulseEnd) {
        self.is_pulsing = false;
        self.failure = match end {
            PulseEnd::Whole => self.failure,
            PulseEnd::CutShort => Some("the gateway is stopping, and has cut the pulse short"),
            PulseEnd::Stuck => Some("the pulse could not be switched off"),
        };
    }

    /// `is_overdue`: the feedback has had its time.
    pub fn review(&mut self, points: &Points, is_overdue: bool) -> Progress {
        let state = |key| {
            let value = points.get(key).filter(|value| value.quality() == 0)?;
            Object { ioa: Ioa::NONE, data: value.data() }.number(value.type_id)
        };
        self.feedback.take_if(|it| it.is_read && it.target.is_some() && it.target == state(it.key));
        match (self.failure, &self.feedback) {
            (Some(failure), _) => Progress::Ended(Err(failure)),
            _ if self.is_pulsing => Progress::Pulsing,
            (_, Some(_)) if !is_overdue => Progress::AwaitingFeedback,
            (_, Some(Feedback { required: true, .. })) => {
                Progress::Ended(Err("no feedback within command_timeout"))
            }
            _ => Progress::Ended(Ok(())),
        }
    }
}
