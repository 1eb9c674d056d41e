//! Points that the gateway makes from a station's own indications.

use std::time::Duration;

use super::point::Extras;
use crate::asdu::{Ioa, TypeId};

#[derive(Clone, Debug, PartialEq)]
pub struct Derived {
    pub name: Box<str>,
    pub rule: Rule,
    /// Higher than that of any derived point among its inputs.
    pub rank: usize,
    pub extras: Extras,
}

/// Inputs are IOAs as masters would see them.
#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    /// A double point. While both contacts agree for less than `transit`, it keeps its position.
    Contacts {
        off: Ioa,
        on: Ioa,
        transit: Duration,
    },
    AnyOf(Vec<Ioa>),
    AllOf(Vec<Ioa>),
}

impl Rule {
    pub fn type_id(&self) -> TypeId {
        if matches!(self, Self::Contacts { .. }) { TypeId::DOUBLE } else { TypeId::SINGLE }
    }

    pub fn inputs(&self) -> Vec<Ioa> {
        match self {
            Self::Contacts { off, on, .. } => vec![*off, *on],
            Self::AnyOf(inputs) | Self::AllOf(inputs) => inputs.clone(),
        }
    }
}
