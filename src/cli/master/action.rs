//! The actions, and the requests that each stands for.

use jiff::Timestamp;

use super::Args;
use super::command::{Command, Measure, ioa};
use crate::asdu::{Asdu, Cause, CommonAddress, Cp56, Ioa, TypeId};

const WHOLE_STATION: u8 = 20;
const ALL_COUNTERS: u8 = 5;
/// Its two octets differ, so that a server which swaps them shows it.
const TEST_COUNTER: u16 = 0x55AA;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Ask for the present values
    Interrogate {
        /// Only this group, from 1 to 16
        #[arg(long, value_parser = clap::value_parser!(u8).range(1..=16))]
        group: Option<u8>,
    },
    /// Read, freeze or reset the counters
    Counters {
        /// Only this group, from 1 to 4
        #[arg(long, value_parser = clap::value_parser!(u8).range(1..=4))]
        group: Option<u8>,
        /// Freeze them instead of reading
        #[arg(long)]
        freeze: bool,
        /// Reset them instead of reading
        #[arg(long)]
        reset: bool,
    },
    /// Read one object
    Read {
        #[arg(value_parser = ioa)]
        ioa: Ioa,
    },
    /// Set the station's clock to this machine's
    Clock,
    /// Send a test command
    Test,
    /// Load a parameter of a measurement
    #[command(allow_negative_numbers = true)]
    Parameter {
        #[arg(value_name = "TYPE")]
        measure: Measure,
        #[arg(value_parser = ioa)]
        ioa: Ioa,
        kind: ParameterKind,
        value: String,
    },
    /// Send a command or a setpoint, once
    Command(Command),
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum ParameterKind {
    Threshold = 1,
    Smoothing = 2,
    LowLimit = 3,
    HighLimit = 4,
}

/// One request, without its header and its time tag.
#[derive(Clone)]
pub struct Step {
    pub type_id: TypeId,
    pub cause: Cause,
    pub test: bool,
    pub ioa: Ioa,
    pub data: Vec<u8>,
    /// It is not over until its termination.
    pub terminated: bool,
}

impl Step {
    pub fn new(type_id: TypeId, ioa: Ioa, data: &[u8]) -> Self {
        let (cause, data) = (Cause::ACTIVATION, data.to_vec());
        Self { type_id, cause, test: false, ioa, data, terminated: false }
    }

    fn interrogation(group: Option<u8>) -> Self {
        let qualifier = WHOLE_STATION + group.unwrap_or(0);
        Self { terminated: true, ..Self::new(TypeId::INTERROGATION, Ioa::NONE, &[qualifier]) }
    }

    pub fn stamped(&self, station: CommonAddress, args: &Args, now: Timestamp) -> Asdu {
        let mut data = self.data.clone();
        if self.type_id.tag().is_some() {
            data.extend(Cp56::new(now, &args.time_zone).0);
        }
        let mut asdu = Asdu::new(self.type_id, self.cause, station).with(self.ioa, &data);
        (asdu.test, asdu.originator) = (self.test, args.originator);
        asdu
    }
}

/// What to send, and to which station.
pub fn plan(args: &Args) -> Result<(Vec<Step>, CommonAddress), String> {
    args.tls.check()?;
    let given = args.common_address.map(CommonAddress);
    let any_station = given.unwrap_or(CommonAddress::BROADCAST);
    let Some(action) = &args.action else {
        let steps = (!args.no_interrogation).then(|| Step::interrogation(None));
        return Ok((steps.into_iter().collect(), any_station));
    };
    if matches!(action, Action::Command(_) | Action::Parameter { .. }) && args.servers.len() > 1 {
        return Err("a command or a parameter goes to exactly one server".into());
    }
    let station = match action {
        Action::Interrogate { .. } | Action::Counters { freeze: false, reset: false, .. } => {
            any_station
        }
        Action::Counters { .. } | Action::Clock => given
            .ok_or("this changes the station; give --common-address, or 65535 for every station")?,
        _ => given
            .filter(|&station| station != CommonAddress::BROADCAST)
            .ok_or("this goes to one station; give --common-address, from 1 to 65534")?,
    };
    Ok((action.steps()?, station))
}

impl Action {
    fn steps(&self) -> Result<Vec<Step>, String> {
        Ok(vec![match *self {
            Self::Interrogate { group } => Step::interrogation(group),
            Self::Counters { group, freeze, reset } => {
                let operation = match (freeze, reset) {
                    (false, false) => 0,
                    (true, false) => 1,
                    (true, true) => 2,
                    (false, true) => 3,
                };
                let qualifier = operation << 6 | group.unwrap_or(ALL_COUNTERS);
                let step = Step::new(TypeId::COUNTER_INTERROGATION, Ioa::NONE, &[qualifier]);
                // Many stations do not terminate a freeze or a reset.
                Step { terminated: operation == 0, ..step }
            }
            Self::Read { ioa } => {
                Step { cause: Cause::REQUEST, ..Step::new(TypeId::READ, ioa, &[]) }
            }
            Self::Clock => Step::new(TypeId::CLOCK, Ioa::NONE, &[]),
            Self::Test => Step::new(TypeId::TIMED_TEST, Ioa::NONE, &TEST_COUNTER.to_le_bytes()),
            Self::Parameter { measure, ioa, kind, ref value } => {
                let type_id = match measure {
                    Measure::Normalized => TypeId::NORMALIZED_PARAMETER,
                    Measure::Scaled => TypeId::SCALED_PARAMETER,
                    Measure::Float => TypeId::FLOAT_PARAMETER,
                };
                Step::new(type_id, ioa, &[measure.encode(value)?, vec![kind as u8]].concat())
            }
            Self::Command(ref command) => return command.steps(),
        }])
    }
}
