//! The moments at which counters are frozen: each full period of the station's time of day.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use crate::asdu::Cp56;
use crate::gateway::context::Context;

/// A freeze that comes later than this, as after a step of the clock, carries its real time.
pub const PUNCTUAL: Duration = Duration::from_secs(5);

/// It has the number of the period that is running.
#[derive(Clone, Copy, Default)]
pub struct Beat(Option<i64>);

impl Beat {
    /// The time tag for a freeze, if one is due, and when the next will be.
    pub fn poll(&mut self, period: Duration, context: &Context) -> (Option<Cp56>, Instant) {
        let (time, zone) = (context.time(), &context.settings.time_zone);
        let length = period.as_millis() as i64;
        let ahead = i64::from(zone.to_offset(time).seconds()) * 1000;
        let local = time.as_millisecond() + ahead.rem_euclid(length);
        let (number, into) = (local.div_euclid(length), local.rem_euclid(length));
        let due = self.0.is_some_and(|running| number > running).then(|| {
            let late = if into < PUNCTUAL.as_millis() as i64 { into } else { 0 };
            let moment = Timestamp::from_millisecond(time.as_millisecond() - late).unwrap_or(time);
            Cp56::new(moment, zone).invalid_if(context.tag().is_invalid())
        });
        // A small correction backwards must not freeze twice for one moment.
        self.0 = self.0.filter(|&running| running == number + 1).or(Some(number));
        (due, context.now.instant + Duration::from_millis((length - into) as u64))
    }
}
