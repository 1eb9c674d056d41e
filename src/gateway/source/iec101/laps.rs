//! `wrap`: an outstation's count, shown so that it starts again from zero sooner.

use std::collections::BTreeMap;

use crate::asdu::{Asdu, Ioa, quality};
use crate::gateway::source::interface::Scope;
use crate::settings::Numbering;

/// Each entry has the IOA in three octets, 1 for answers or 0, and the lap in four.
const SAVED: &str = "laps";
const CARRY: u8 = 0x20;
const ADJUSTED: u8 = 0x40;

/// How often each count held `wrap` when it was last sent, as an event and as an answer. A master
/// may go by either, and must see each carry once.
pub struct Laps(BTreeMap<(Ioa, bool), u32>);

impl Laps {
    pub fn restore(scope: &Scope) -> Self {
        let entry = |&[a, b, c, is_answer, lap @ ..]: &[u8; 8]| {
            ((Ioa(u32::from_le_bytes([a, b, c, 0])), is_answer != 0), u32::from_le_bytes(lap))
        };
        Self(scope.restore(SAVED).as_chunks().0.iter().map(entry).collect())
    }

    pub fn wrapped(
        &mut self,
        readings: &Asdu,
        is_answer: bool,
        numbering: &Numbering,
        scope: &mut Scope,
    ) -> Asdu {
        let (mut wrapped, mut has_changed) = (readings.header_as(readings.type_id), false);
        for object in readings.objects() {
            let mut data = object.data.to_vec();
            let wrap = numbering.shape(object.ioa).and_then(|it| it.extras().counting.wrap);
            if let Some((wrap, ([count @ .., flags], _))) =
                wrap.zip(data.split_first_chunk_mut::<5>())
            {
                let whole = u32::from_le_bytes(*count);
                *count = (whole % wrap).to_le_bytes();
                if *flags & quality::INVALID == 0 {
                    let (lap, before) =
                        (whole / wrap, self.0.insert((object.ioa, is_answer), whole / wrap));
                    has_changed |= before != Some(lap);
                    *flags = flags_after(*flags, before.unwrap_or(lap), lap);
                }
            }
            wrapped.push(object.ioa, &data);
        }
        if has_changed {
            self.0.retain(|&(ioa, _), _| numbering.shape(ioa).is_some());
            let entry = |(&(ioa, is_answer), &lap): (&(Ioa, bool), &u32)| {
                (u64::from(lap) << 32 | u64::from(is_answer) << 24 | u64::from(ioa.0)).to_le_bytes()
            };
            scope.out.save(SAVED, self.0.iter().flat_map(entry).collect());
        }
        wrapped
    }
}

fn flags_after(flags: u8, before: u32, lap: u32) -> u8 {
    if lap < before {
        // The outstation's own count has started again, so the shown one has jumped.
        flags & !CARRY | ADJUSTED
    } else if lap > before && flags & ADJUSTED == 0 {
        flags | CARRY
    } else {
        flags
    }
}
