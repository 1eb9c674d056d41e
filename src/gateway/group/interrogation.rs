//! The answer to an interrogation, read from the image as the window opens.

use std::collections::VecDeque;

use crate::asdu::{Asdu, Cause, Sizes};
use crate::gateway::image::{Image, Key};

/// From this length on, a run saves more in addresses than its own APDU costs.
const WORTHWHILE_RUN: usize = 5;
const MAX_OBJECTS: usize = 127;

pub struct Interrogation {
    pub request: Asdu,
    next: Key,
    /// Points in no long run, gathered to fill an ASDU. They are read when it is sent.
    loose: VecDeque<Key>,
}

impl Interrogation {
    pub fn new(request: Asdu) -> Self {
        Self { request, next: Key::FIRST, loose: VecDeque::new() }
    }

    /// The next ASDU of data, or `None` when only the termination is left.
    pub fn next(&mut self, image: &Image, max_len: usize) -> Option<Asdu> {
        let mut asdu = loop {
            let run = self.next_run(image, max_len);
            let same_type = |run: &(Key, Asdu)| {
                self.loose.front().is_none_or(|loose| loose.family() == run.0.family())
            };
            let Some((first, run)) =
                run.filter(|run| same_type(run) && self.loose.len() < MAX_OBJECTS)
            else {
                break self.take_loose(image, max_len)?;
            };
            let keys = || std::iter::successors(Some(first), |key| Some(key.next()));
            self.next = keys().nth(run.count())?;
            if run.count() >= WORTHWHILE_RUN {
                break run;
            }
            self.loose.extend(keys().take(run.count()));
        };
        asdu.originator = self.request.originator;
        asdu.test |= self.request.test;
        Some(asdu)
    }

    fn cause(&self) -> Cause {
        Cause(self.request.qualifier())
    }

    /// The next points with consecutive addresses, as many as one ASDU holds.
    fn next_run(&self, image: &Image, max_len: usize) -> Option<(Key, Asdu)> {
        let group = self.cause().0 - Cause::INTERROGATED.0;
        let mut points = image.values_from(self.next).filter(|(key, _)| {
            !key.is_counter() && (group == 0 || image.groups.get(key) == Some(&group))
        });
        let (first, form) = points.next()?;
        let mut run = form.header(self.cause(), self.request.common_address);
        run.sequence = true;
        run.push(first.ioa(), form.data());
        for (key, value) in points {
            let fits = key.family() == first.family()
                && value.has_form_of(&form)
                && run.has_room_for(key.ioa(), Sizes::IEC104, max_len);
            if !fits {
                break;
            }
            run.push(key.ioa(), value.data());
        }
        Some((first, run))
    }

    fn take_loose(&mut self, image: &Image, max_len: usize) -> Option<Asdu> {
        let station = self.request.common_address;
        let (asdu, used) = image.pack(self.loose.iter().copied(), self.cause(), station, max_len);
        self.loose.drain(..used);
        let mut asdu = asdu?;
        let span = asdu.objects().next_back()?.ioa.0 - asdu.first().ioa.0;
        asdu.sequence = span > 0 && span as usize + 1 == asdu.count();
        Some(asdu)
    }
}
