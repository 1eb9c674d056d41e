//! The secondary station of one link: tells new requests from repeats, and builds replies.

use super::frame::{Class, Control, Frame, reply, request};
use super::settings::LinkAddress;

/// What a request asks of the secondary station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demand {
    Status,
    Reset,
    /// An acknowledgement and nothing else.
    Acknowledge,
    Data,
    DataWithoutReply,
    Poll(Class),
    /// The last reply again.
    Repeat,
    Unknown,
}

#[derive(Default)]
pub(super) struct Secondary {
    /// Stay silent until the link is reset, so that a master notices an outstation's restart.
    pub needs_reset: bool,
    pub acknowledges_with_e5: bool,
    /// Its replies carry DFC.
    pub is_full: bool,
    was_reset: bool,
    /// The last request that counted frames, without its DIR bit.
    last: Option<(Control, Vec<u8>)>,
}

impl Secondary {
    pub fn was_reset(&self) -> bool {
        self.was_reset
    }

    /// The peer need not have noticed, and may still repeat its last frame.
    pub fn handle_close(&mut self) {
        self.was_reset = false;
    }

    /// `None` if the request gets no reply.
    pub fn demand(&self, control: Control, data: &[u8]) -> Option<Demand> {
        // A repeat is the very same frame. Going by the FCB alone would lose the data of peers
        // that count their frames in another way.
        let is_repeat = self
            .last
            .as_ref()
            .is_some_and(|last| last.0 == control.with_dir(false) && last.1 == data);
        Some(match control.function() {
            request::STATUS | request::ACCESS_DEMAND => Demand::Status,
            request::RESET_LINK => Demand::Reset,
            _ if self.needs_reset && !self.was_reset => return None,
            request::DATA_NO_REPLY => Demand::DataWithoutReply,
            _ if is_repeat => Demand::Repeat,
            request::RESET_PROCESS | request::TEST => Demand::Acknowledge,
            request::DATA => Demand::Data,
            request::CLASS_1 => Demand::Poll(Class::One),
            request::CLASS_2 => Demand::Poll(Class::Two),
            _ => Demand::Unknown,
        })
    }

    /// Whether a new request has the FCB of the last, as it would after one that was missed.
    pub fn skips_a_frame(&self, control: Control) -> bool {
        self.last.as_ref().is_some_and(|(last, _)| last.fcb() == control.fcb())
    }

    /// Notes a request that is acted on.
    pub fn accept(&mut self, control: Control, data: &[u8]) {
        if control.function() == request::RESET_LINK {
            self.was_reset = true;
            self.last = None;
        } else if control.fcb().is_some() {
            self.last = Some((control.with_dir(false), data.to_vec()));
        }
    }

    /// A request has got a NACK. The next is new, whichever bit it has.
    pub fn refuse(&mut self) {
        self.last = None;
    }

    /// A reply without user data.
    pub fn reply(&self, control: Control, address: LinkAddress) -> Frame {
        let control = control.with_dfc(control.dfc() || self.is_full);
        let is_plain = matches!(control.function(), reply::ACK | reply::NO_DATA)
            && !(control.acd() || control.dfc());
        if self.acknowledges_with_e5 && is_plain {
            Frame::Single
        } else {
            Frame::fixed(control, address)
        }
    }
}
