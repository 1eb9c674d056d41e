//! The link layer of a plain outstation on an unbalanced line. All its data is of one class.

use std::collections::VecDeque;

use super::wire::{E5, frame, take_frame};

#[derive(Default)]
pub struct Secondary {
    /// Of the last frame. Until the link is reset there is none.
    fcb: Option<bool>,
    last_reply: Vec<u8>,
    /// The ASDUs that wait. The first stays until it is confirmed.
    pub queue: VecDeque<Vec<u8>>,
    is_on_its_way: bool,
    /// The application neither takes nor gives anything.
    pub is_mute: bool,
}

impl Secondary {
    /// Whom the frame is for.
    pub fn link_of(mut request: &[u8]) -> u8 {
        take_frame(&mut request).expect("a sound frame").address
    }

    /// The reply, and the ASDU for the application if the frame brings a new one.
    pub fn hear<'a>(&mut self, mut request: &'a [u8]) -> (Vec<u8>, Option<&'a [u8]>) {
        let request = take_frame(&mut request).expect("a sound frame");
        let (function, fcb) = (request.control & 0x0F, request.control & 0x20 != 0);
        match (function, self.fcb) {
            (9, _) => return (frame(11, request.address, &[]), None),
            (0, _) => {
                self.fcb = Some(false);
                self.is_on_its_way = false;
                return (vec![E5], None);
            }
            (_, None) => return (Vec::new(), None),
            (_, Some(last)) if last == fcb => return (self.last_reply.clone(), None),
            _ => self.fcb = Some(fcb),
        }
        if std::mem::take(&mut self.is_on_its_way) {
            self.queue.pop_front();
        }
        let data = self.queue.front().filter(|_| function != 3 && !self.is_mute);
        self.is_on_its_way = data.is_some();
        self.last_reply = data.map_or(vec![E5], |asdu| frame(0x28, request.address, asdu));
        (self.last_reply.clone(), (function == 3 && !self.is_mute).then_some(request.asdu))
    }

    /// Queues the request's mirror, on a line with one octet for the cause.
    pub fn answer(&mut self, request: &[u8], cause: u8) {
        self.queue.push_back([&request[..2], &[cause], &request[3..]].concat());
    }
}
