//! The table of standard types, which coding, conversion and display all read.

use std::fmt;

use super::element::Element::{self, *};
use Role::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TypeId(pub u8);

/// What a type is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    State,
    Measurement,
    Counter,
    Protection,
    Command,
    Initialisation,
    System,
    Parameter,
    File,
    /// Private, or not in the standard.
    Unknown,
}

#[derive(Debug)]
pub struct TypeInfo {
    pub id: TypeId,
    /// The type that carries the same information with the least time tag.
    family: TypeId,
    pub mnemonic: &'static str,
    pub meaning: &'static str,
    pub role: Role,
    pub elements: &'static [Element],
    /// Octets of one object, without its IOA.
    pub size: usize,
}

/// Number, family, mnemonic, meaning, role, elements.
pub static TYPES: [TypeInfo; 67] = [
    row(1, 1, "M_SP_NA_1", "single point", State, &[Siq]),
    row(2, 1, "M_SP_TA_1", "single point", State, &[Siq, Cp24]),
    row(3, 3, "M_DP_NA_1", "double point", State, &[Diq]),
    row(4, 3, "M_DP_TA_1", "double point", State, &[Diq, Cp24]),
    row(5, 5, "M_ST_NA_1", "step position", State, &[Vti, Qds]),
    row(6, 5, "M_ST_TA_1", "step position", State, &[Vti, Qds, Cp24]),
    row(7, 7, "M_BO_NA_1", "bitstring", State, &[Bsi, Qds]),
    row(8, 7, "M_BO_TA_1", "bitstring", State, &[Bsi, Qds, Cp24]),
    row(9, 9, "M_ME_NA_1", "normalized value", Measurement, &[Nva, Qds]),
    row(10, 9, "M_ME_TA_1", "normalized value", Measurement, &[Nva, Qds, Cp24]),
    row(11, 11, "M_ME_NB_1", "scaled value", Measurement, &[Sva, Qds]),
    row(12, 11, "M_ME_TB_1", "scaled value", Measurement, &[Sva, Qds, Cp24]),
    row(13, 13, "M_ME_NC_1", "float value", Measurement, &[Float, Qds]),
    row(14, 13, "M_ME_TC_1", "float value", Measurement, &[Float, Qds, Cp24]),
    row(15, 15, "M_IT_NA_1", "counter", Counter, &[Bcr]),
    row(16, 15, "M_IT_TA_1", "counter", Counter, &[Bcr, Cp24]),
    row(17, 17, "M_EP_TA_1", "protection event", Protection, &[Sep, Cp16, Cp24]),
    row(18, 18, "M_EP_TB_1", "protection start", Protection, &[Spe, Qdp, Cp16, Cp24]),
    row(19, 19, "M_EP_TC_1", "protection output", Protection, &[Oci, Qdp, Cp16, Cp24]),
    row(20, 20, "M_PS_NA_1", "packed single points", State, &[Scd, Qds]),
    row(21, 21, "M_ME_ND_1", "value without quality", Measurement, &[Nva]),
    row(30, 1, "M_SP_TB_1", "single point", State, &[Siq, Cp56]),
    row(31, 3, "M_DP_TB_1", "double point", State, &[Diq, Cp56]),
    row(32, 5, "M_ST_TB_1", "step position", State, &[Vti, Qds, Cp56]),
    row(33, 7, "M_BO_TB_1", "bitstring", State, &[Bsi, Qds, Cp56]),
    row(34, 9, "M_ME_TD_1", "normalized value", Measurement, &[Nva, Qds, Cp56]),
    row(35, 11, "M_ME_TE_1", "scaled value", Measurement, &[Sva, Qds, Cp56]),
    row(36, 13, "M_ME_TF_1", "float value", Measurement, &[Float, Qds, Cp56]),
    row(37, 15, "M_IT_TB_1", "counter", Counter, &[Bcr, Cp56]),
    row(38, 17, "M_EP_TD_1", "protection event", Protection, &[Sep, Cp16, Cp56]),
    row(39, 18, "M_EP_TE_1", "protection start", Protection, &[Spe, Qdp, Cp16, Cp56]),
    row(40, 19, "M_EP_TF_1", "protection output", Protection, &[Oci, Qdp, Cp16, Cp56]),
    row(45, 45, "C_SC_NA_1", "single command", Command, &[Sco]),
    row(46, 46, "C_DC_NA_1", "double command", Command, &[Dco]),
    row(47, 47, "C_RC_NA_1", "step command", Command, &[Rco]),
    row(48, 48, "C_SE_NA_1", "normalized setpoint", Command, &[Nva, Qos]),
    row(49, 49, "C_SE_NB_1", "scaled setpoint", Command, &[Sva, Qos]),
    row(50, 50, "C_SE_NC_1", "float setpoint", Command, &[Float, Qos]),
    row(51, 51, "C_BO_NA_1", "bitstring command", Command, &[Bsi]),
    row(58, 45, "C_SC_TA_1", "single command", Command, &[Sco, Cp56]),
    row(59, 46, "C_DC_TA_1", "double command", Command, &[Dco, Cp56]),
    row(60, 47, "C_RC_TA_1", "step command", Command, &[Rco, Cp56]),
    row(61, 48, "C_SE_TA_1", "normalized setpoint", Command, &[Nva, Qos, Cp56]),
    row(62, 49, "C_SE_TB_1", "scaled setpoint", Command, &[Sva, Qos, Cp56]),
    row(63, 50, "C_SE_TC_1", "float setpoint", Command, &[Float, Qos, Cp56]),
    row(64, 51, "C_BO_TA_1", "bitstring command", Command, &[Bsi, Cp56]),
    row(70, 70, "M_EI_NA_1", "end of initialisation", Initialisation, &[Coi]),
    row(100, 100, "C_IC_NA_1", "interrogation", System, &[Qoi]),
    row(101, 101, "C_CI_NA_1", "counter interrogation", System, &[Qcc]),
    row(102, 102, "C_RD_NA_1", "read", System, &[]),
    row(103, 103, "C_CS_NA_1", "clock synchronisation", System, &[Cp56]),
    row(104, 104, "C_TS_NA_1", "test", System, &[Fbp]),
    row(105, 105, "C_RP_NA_1", "reset process", System, &[Qrp]),
    row(106, 106, "C_CD_NA_1", "delay acquisition", System, &[Cp16]),
    row(107, 104, "C_TS_TA_1", "test", System, &[Tsc, Cp56]),
    row(110, 110, "P_ME_NA_1", "normalized parameter", Parameter, &[Nva, Qpm]),
    row(111, 111, "P_ME_NB_1", "scaled parameter", Parameter, &[Sva, Qpm]),
    row(112, 112, "P_ME_NC_1", "float parameter", Parameter, &[Float, Qpm]),
    row(113, 113, "P_AC_NA_1", "parameter activation", Parameter, &[Qpa]),
    row(120, 120, "F_FR_NA_1", "file ready", File, &[Nof, Lof, Frq]),
    row(121, 121, "F_SR_NA_1", "section ready", File, &[Nof, Nos, Lof, Srq]),
    row(122, 122, "F_SC_NA_1", "call file or directory", File, &[Nof, Nos, Scq]),
    row(123, 123, "F_LS_NA_1", "last section or segment", File, &[Nof, Nos, Lsq, Chs]),
    row(124, 124, "F_AF_NA_1", "acknowledge file", File, &[Nof, Nos, Afq]),
    row(125, 125, "F_SG_NA_1", "segment", File, &[Nof, Nos, Los]),
    row(126, 126, "F_DR_TA_1", "directory", File, &[Nof, Lof, Sof, Cp56]),
    row(127, 127, "F_SC_NB_1", "query log", File, &[Nof, Cp56, Cp56]),
];

const fn row(
    id: u8,
    family: u8,
    mnemonic: &'static str,
    meaning: &'static str,
    role: Role,
    elements: &'static [Element],
) -> TypeInfo {
    let (mut size, mut index) = (0, 0);
    while index < elements.len() {
        size += elements[index].size();
        index += 1;
    }
    TypeInfo { id: TypeId(id), family: TypeId(family), mnemonic, meaning, role, elements, size }
}

static BY_NUMBER: [Option<&TypeInfo>; 256] = {
    let (mut by_number, mut index) = ([None; 256], 0);
    while index < TYPES.len() {
        by_number[TYPES[index].id.0 as usize] = Some(&TYPES[index]);
        index += 1;
    }
    by_number
};

impl TypeId {
    pub const SINGLE: Self = Self(1);
    pub const DOUBLE: Self = Self(3);
    pub const STEP: Self = Self(5);
    pub const BITSTRING: Self = Self(7);
    pub const NORMALIZED: Self = Self(9);
    pub const SCALED: Self = Self(11);
    pub const FLOAT: Self = Self(13);
    pub const COUNTER: Self = Self(15);
    pub const NORMALIZED_WITHOUT_QUALITY: Self = Self(21);
    pub const TIMED_COUNTER: Self = Self(37);
    pub const SINGLE_COMMAND: Self = Self(45);
    pub const DOUBLE_COMMAND: Self = Self(46);
    pub const STEP_COMMAND: Self = Self(47);
    pub const NORMALIZED_SETPOINT: Self = Self(48);
    pub const SCALED_SETPOINT: Self = Self(49);
    pub const FLOAT_SETPOINT: Self = Self(50);
    pub const BITSTRING_COMMAND: Self = Self(51);
    pub const END_OF_INITIALISATION: Self = Self(70);
    pub const INTERROGATION: Self = Self(100);
    pub const COUNTER_INTERROGATION: Self = Self(101);
    pub const READ: Self = Self(102);
    pub const CLOCK: Self = Self(103);
    pub const TEST: Self = Self(104);
    pub const RESET_PROCESS: Self = Self(105);
    pub const DELAY_ACQUISITION: Self = Self(106);
    pub const TIMED_TEST: Self = Self(107);
    pub const NORMALIZED_PARAMETER: Self = Self(110);
    pub const SCALED_PARAMETER: Self = Self(111);
    pub const FLOAT_PARAMETER: Self = Self(112);
    pub const PARAMETER_ACTIVATION: Self = Self(113);
    pub const FILE_READY: Self = Self(120);
    pub const CALL_FILE: Self = Self(122);
    pub const LAST_SECTION: Self = Self(123);
    pub const ACKNOWLEDGE_FILE: Self = Self(124);
    pub const SEGMENT: Self = Self(125);
    pub const DIRECTORY: Self = Self(126);
    pub const QUERY_LOG: Self = Self(127);

    pub fn info(self) -> Option<&'static TypeInfo> {
        BY_NUMBER[usize::from(self.0)]
    }

    /// Of the monitored types, the standard gives the two packed ones of protection only one object.
    pub fn takes_several_objects(self) -> bool {
        matches!(self.role(), State | Measurement | Counter) || self.family() == Self(17)
    }

    pub fn role(self) -> Role {
        self.info().map_or(Unknown, |info| info.role)
    }

    pub fn elements(self) -> &'static [Element] {
        self.info().map_or(&[], |info| info.elements)
    }

    /// The type that carries the same information with the least time tag: 1 for 1, 2 and 30.
    pub fn family(self) -> Self {
        self.info().map_or(self, |info| info.family)
    }

    /// The family of the point that it reports. Outstations send one point both ways: with quality
    /// when asked, without in a cycle.
    pub fn point_family(self) -> Self {
        if self == Self::NORMALIZED_WITHOUT_QUALITY { Self::NORMALIZED } else { self.family() }
    }

    /// The member of this family with a seven-octet time tag.
    pub fn with_full_tag(self) -> Option<Self> {
        let family = self.family();
        TYPES
            .iter()
            .find(|info| info.family == family && info.elements.last() == Some(&Cp56))
            .map(|info| info.id)
    }

    /// The time tag that ends each object, if there is one.
    pub fn tag(self) -> Option<Element> {
        self.elements().last().copied().filter(|last| matches!(last, Cp24 | Cp56))
    }

    /// Process information in the monitor direction.
    pub fn is_monitored(self) -> bool {
        matches!(self.role(), State | Measurement | Counter | Protection)
    }
}

impl fmt::Display for TypeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.info() {
            Some(info) => write!(f, "{}({})", info.mnemonic, self.0),
            None => write!(f, "type {}", self.0),
        }
    }
}
