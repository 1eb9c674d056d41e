//! Why a request is not carried out. The text goes to the log, and the cause to the master.

use std::time::Duration;

use crate::asdu::{Asdu, Cause};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("the type is not supported here")]
    UnknownType,
    #[error("the cause does not go with the type")]
    UnknownCause,
    #[error("the group has no such station")]
    UnknownStation,
    #[error("this type may not be broadcast")]
    Broadcast,
    #[error("the station has no such object")]
    UnknownObject,
    #[error("the IOA does not fit the line's address field")]
    IoaTooWide,
    #[error("a request must hold exactly one object")]
    ObjectCount,
    #[error("the group is read-only")]
    ReadOnly,
    #[error("the station's line only listens")]
    OnlyListening,
    #[error("the station is offline")]
    Offline,
    #[error("the qualifier is not supported")]
    Qualifier,
    #[error("the value is out of range")]
    OutOfRange,
    #[error("the value is outside the point's min and max")]
    Limits,
    #[error("the point must be selected first, and within select_timeout")]
    NotSelected,
    #[error("the outstation did not confirm the gateway's select in time, so it is not executed")]
    SelectFailed,
    #[error("a deactivation or a reload came before the gateway's execute, so it is not executed")]
    Cancelled,
    #[error("the point is still carrying out a command")]
    Operating,
    #[error("the device is under local control, or has not said that it is not")]
    LocalControl,
    #[error("the counters are frozen by the clock (modes A and B)")]
    FrozenLocally,
    #[error("the point has no cyclic period")]
    NotCyclic,
    #[error("the station is in a dry run, which rehearses only commands")]
    DryRun,
    #[error("the gateway is stopping")]
    Stopping,
    #[error("the time tag is invalid")]
    InvalidTime,
    #[error("the time tag is {0:.1?} off the gateway's clock, more than max_command_age")]
    Age(Duration),
    #[error("another group has selected the object, or is operating it")]
    Owned,
    #[error("the execute does not match the select")]
    Mismatch,
    #[error("nothing is selected or running that could be cancelled")]
    NothingToCancel,
    #[error("the test bit is set, so nothing is written")]
    Test,
    #[error("too many requests are waiting")]
    Busy,
    #[error("it could not be sent within half of command_timeout, and never will be")]
    NotSent,
    #[error("no answer within command_timeout; in doubt: it may have been carried out")]
    Timeout,
    #[error("the outstation took the request, and did not answer within command_timeout")]
    Unanswered,
    #[error("the answer may be incomplete, with {points} points: {why}")]
    Incomplete { points: usize, why: &'static str },
    #[error("the station went offline before it had given all its points")]
    CutOff,
    #[error("the station went offline before it answered; in doubt: it may have been carried out")]
    Interrupted,
    #[error("an answer fits both it and another command; in doubt: it may have been carried out")]
    Ambiguous,
    #[error("its pulse could not be noted in state_dir in time, so nothing is written")]
    PulseNotStored,
    #[error("the group may give only commands with a time tag")]
    Untimed,
    #[error("the outstation refused it ({0})")]
    ByOutstation(Cause),
    #[error("{0}")]
    Field(String),
}

impl Refusal {
    pub fn field(error: &dyn std::fmt::Display, in_doubt: bool) -> Self {
        Self::Field(format!(
            "{error}{}",
            if in_doubt { "; in doubt: it may have been carried out" } else { "" }
        ))
    }

    pub fn cause(&self, request: &Asdu) -> Cause {
        match self {
            Self::UnknownType | Self::Untimed => Cause::UNKNOWN_TYPE,
            Self::UnknownCause => Cause::UNKNOWN_CAUSE,
            Self::UnknownStation | Self::Broadcast => Cause::UNKNOWN_STATION,
            Self::UnknownObject | Self::IoaTooWide => Cause::UNKNOWN_OBJECT,
            Self::ByOutstation(cause) => *cause,
            _ => request.cause.confirmation(),
        }
    }
}
