//! Read commands. The outstation is asked first; the image stands in for one that cannot read.

use std::time::{Duration, Instant};

use crate::asdu::{Asdu, Ioa};
use crate::gateway::hub::Hub;
use crate::gateway::picture::Picture;
use crate::gateway::request::{Refusal, Request};

const MAX_READS: usize = 64;
const WAIT_FOR_KNOWN_POINT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Reads(Vec<(Request, Instant)>);

impl Reads {
    pub fn open(&mut self, request: &Request, picture: &Picture, hub: &Hub) -> Result<(), Refusal> {
        if self.0.len() >= MAX_READS {
            return Err(Refusal::Busy);
        }
        let known = picture.image.find(request.asdu.first().ioa).is_some();
        let deadline = if known { hub.now.instant + WAIT_FOR_KNOWN_POINT } else { hub.answer_by() };
        self.0.push((request.clone(), deadline));
        Ok(())
    }

    pub fn handle_data(&mut self, data: &Asdu, hub: &mut Hub) {
        for object in data.objects() {
            for (request, _) in self.0.extract_if(.., |read| read.0.asdu.first().ioa == object.ioa)
            {
                hub.reply(&request, data.header_as(data.type_id).with(object.ioa, object.data));
            }
        }
    }

    /// Ends the chosen reads with the image's value, or else with `refusal`.
    pub fn fall_back(
        &mut self,
        chosen: impl Fn(Ioa, Instant) -> bool,
        refusal: &Refusal,
        picture: &Picture,
        hub: &mut Hub,
    ) {
        for (request, _) in self.0.extract_if(.., |read| chosen(read.0.asdu.first().ioa, read.1)) {
            if picture.read(&request, hub).is_err() {
                hub.refuse(&request, refusal);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().map(|read| read.1).min()
    }
}
