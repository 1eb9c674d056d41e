//! A Modbus TCP device that knows which of its outputs are on.

use std::collections::{BTreeMap, BTreeSet};

use super::keys::HIGHEST_SETPOINT;
use super::ledger::{Execution, Ledger, Target};
use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;

const VALVE: u16 = 5;
/// The pulsed bit of holding register 0, whose other bits must stay as they are.
const BIT: u16 = 1 << 3;
const OTHER_BITS: u16 = 0x5101;
/// Stands for that bit among the coils.
pub const BIT_OUTPUT: u16 = 100;

/// A unit, and a coil of it.
type Output = (u8, u16);

#[derive(Default)]
pub struct Plc {
    pub closes_after_each_reply: bool,
    /// The pulsed outputs that are on, each with its command.
    pub on: BTreeMap<Output, Option<usize>>,
    /// Those that some command has been given for.
    pub commanded: BTreeSet<Output>,
    is_open: bool,
    /// When the valve arrives where.
    travel: Option<(Ms, bool)>,
}

/// The object and the value of a request that a command, and not a pulse's end, must be behind.
pub fn commanded_by(request: &[u8]) -> Option<(Target, Option<f32>)> {
    match request[7..] {
        [5, 0, address, state, 0] if u16::from(address) == VALVE => {
            Some((Target::Valve, Some(f32::from(state & 1))))
        }
        [5, _, _, 0xFF, 0] => Some((Target::PulsedCoil, None)),
        [6, 0, 0, _, low] if u16::from(low) & BIT != 0 => Some((Target::PulsedBit, None)),
        [6, 0, 1, _, _] => Some((Target::Limit, None)),
        _ => None,
    }
}

impl Plc {
    pub fn hear(
        &mut self,
        request: &[u8],
        command: Option<usize>,
        (now, random, ledger): (Ms, &mut Random, &mut Ledger),
    ) -> Vec<u8> {
        if let Some((_, is_open)) = self.travel.take_if(|(at, _)| *at <= now) {
            self.is_open = is_open;
        }
        let [unit, function, _, address, high, low] = request[6..] else {
            panic!("{request:02X?}")
        };
        let (address, value) = (u16::from(address), u16::from_be_bytes([high, low]));
        let obeyed = command.is_none() || random.percent(90);
        let done =
            Execution { at: now, obeyed, is_punctual: true, is_terminated: true, ended: None };
        ledger.note_execution(command, done);
        let mut pdu = request[7..].to_vec();
        match (function, address) {
            _ if !obeyed => pdu = vec![function | 0x80, 3],
            (2, _) => {
                ledger.valve.push((now, self.is_open));
                pdu = vec![2, 1, u8::from(self.is_open)];
            }
            (3, _) => {
                let register =
                    OTHER_BITS | if self.on.contains_key(&(unit, BIT_OUTPUT)) { BIT } else { 0 };
                pdu = [[3, 2], register.to_be_bytes()].concat();
            }
            (4, _) => pdu = [vec![4, 2 * low], vec![0; 2 * usize::from(low)]].concat(),
            (5, VALVE) => {
                self.travel =
                    random.percent(70).then(|| (now + random.within(0..1500), value != 0));
            }
            (5, _) => self.switch((unit, address), value != 0, command, now, ledger),
            (6, 0) if value & !BIT == OTHER_BITS => {
                self.switch((unit, BIT_OUTPUT), value & BIT != 0, command, now, ledger);
            }
            (6, 1) if value * 10 <= HIGHEST_SETPOINT => {}
            _ => ledger.faults.push(format!("at {now}, a wrong write: {request:02X?}")),
        }
        [&request[..5], &[pdu.len() as u8 + 1, unit], &pdu].concat()
    }

    fn switch(
        &mut self,
        output: Output,
        on: bool,
        command: Option<usize>,
        now: Ms,
        ledger: &mut Ledger,
    ) {
        if !self.commanded.contains(&output) {
            ledger
                .faults
                .push(format!("at {now}, output {output:?} was touched without a command"));
        } else if on {
            self.on.insert(output, command);
        } else {
            ledger.note_end(self.on.remove(&output).flatten(), now);
        }
    }
}
