//! An event or an untimed change of monitored points, in a form that can be taken apart.

use jiff::Timestamp;

use crate::asdu::{Asdu, Cp56, Object};
use crate::gateway::context::Context;
use crate::gateway::message::{Output, Outputs};

#[derive(Clone)]
pub struct News {
    pub asdu: Asdu,
    pub is_event: bool,
    pub is_urgent: bool,
    /// As in `Output::Event`.
    pub said: Option<Asdu>,
}

impl News {
    /// Gives back any other output.
    pub fn of(output: Output) -> Result<Self, Output> {
        match output {
            Output::Event { asdu, is_urgent, said } if asdu.type_id.is_monitored() => {
                Ok(Self { asdu, is_event: true, is_urgent, said })
            }
            Output::Change { asdu, is_urgent } if asdu.type_id.is_monitored() => {
                Ok(Self { asdu, is_event: false, is_urgent, said: None })
            }
            other => Err(other),
        }
    }

    pub fn send(self, out: &mut Outputs) {
        let Self { asdu, is_event, is_urgent, said } = self;
        out.push(match is_event {
            true => Output::Event { asdu, is_urgent, said },
            false => Output::Change { asdu, is_urgent },
        });
    }

    /// The objects at these positions, if there are any.
    pub fn only(&self, positions: &[usize]) -> Option<Self> {
        let asdu = self.asdu.only(positions)?;
        // One that has hidden objects too is sorted out by its IOAs, when it is stored.
        let said = self.said.as_ref().and_then(|said| match said.count() == self.asdu.count() {
            true => said.only(positions),
            false => Some(said.clone()),
        });
        Some(Self { asdu, said, ..*self })
    }

    pub fn send_only(&self, positions: &[usize], out: &mut Outputs) {
        self.only(positions).into_iter().for_each(|part| part.send(out));
    }

    /// Of one of its objects.
    pub fn tag(&self, object: Object<'_>) -> Option<Cp56> {
        Cp56::at_end_of(object.data).filter(|_| self.is_event && self.asdu.type_id.tag().is_some())
    }
}

/// Events that waited in an outstation come in a rush, so only their tags tell how far apart they were.
pub fn moment(tag: Option<Cp56>, context: &Context) -> Option<Timestamp> {
    tag?.timestamp(&context.settings.time_zone)
}
