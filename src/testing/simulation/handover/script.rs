//! What happens in a run, and when.

use std::ops::Range;

use crate::testing::simulation::Ms;
use crate::testing::simulation::random::Random;

pub const SCRIPT: Range<Ms> = 3000..25_000;
pub const OUTAGE: Ms = 20_000;
/// An old master is missed after a minute.
const LONG_STALL: Ms = 65_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    Events {
        rtu: usize,
        count: u64,
    },
    Change {
        rtu: usize,
        cause: u8,
    },
    Interrogate(usize),
    Command {
        is_olds: bool,
        rtu: usize,
        is_select: bool,
    },
    /// The old Modbus master sends so many requests at once.
    Ask {
        count: u64,
        is_write: bool,
    },
    HandOver,
    Edit,
    Crash,
    SlowDisk(Ms),
    Noise(Ms),
    Stall(Ms),
    RestartOldMaster,
    ReopenPort,
    Flood(usize),
    Die(usize),
    KillMeter,
    ExpectSilence(usize),
    ExpectAttention,
}

/// The last first. A run has at most one of the long troubles, so that its checks know what to expect.
pub fn script(random: &mut Random) -> Vec<(Ms, Act)> {
    let (start, victim) = (random.within(SCRIPT), random.index(2));
    let mut script = match random.within(0..10) {
        0..3 => vec![(start, Act::Die(victim)), (start + OUTAGE, Act::ExpectSilence(victim))],
        3 => vec![
            (SCRIPT.end, Act::Stall(LONG_STALL)),
            (SCRIPT.end + LONG_STALL, Act::ExpectAttention),
        ],
        4 => vec![(start, Act::KillMeter)],
        _ => Vec::new(),
    };
    let kinds = if random.percent(30) { 20 } else { 30 };
    for _ in 0..random.within(5..40) {
        let (at, rtu) = (random.within(SCRIPT), random.index(2));
        let act = match random.within(0..kinds) {
            0..4 => Act::Events { rtu, count: random.pick(&[1, 1, 3, 20]) },
            4..8 => Act::Change { rtu, cause: random.pick(&[1, 3]) },
            8 | 9 => Act::Interrogate(rtu),
            10..14 => {
                Act::Command { is_olds: random.percent(60), rtu, is_select: random.percent(30) }
            }
            14..18 => Act::Ask { count: random.pick(&[1, 2, 12]), is_write: random.percent(40) },
            18 | 19 => Act::HandOver,
            20 => Act::Edit,
            21 | 22 => Act::Crash,
            23 => Act::SlowDisk(random.within(100..3000)),
            24 | 25 => Act::Noise(random.within(100..5000)),
            26 => Act::Stall(random.within(100..8000)),
            27 => Act::RestartOldMaster,
            28 => Act::ReopenPort,
            _ => Act::Flood(rtu),
        };
        script.push((at, act));
    }
    script.sort_by_key(|(at, _)| *at);
    script.reverse();
    script
}
