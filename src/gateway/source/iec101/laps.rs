//! `wrap`: an outstation's count, shown so that it starts again from zero sooner.

use std::collections::BTreeMap;

use crate::asdu::{Asdu, Ioa, quality};
use crate::gateway::message::Request;
use crate::gateway::source::interface::Scope;
use crate::settings::Numbering;

/// Each entry has four numbers of four octets: the IOA, the reader, the wrap and the lap.
const SAVED: &str = "laps";
const CARRY: u8 = 0x20;
const ADJUSTED: u8 = 0x40;

/// Who gets a reading. A master may go by events or by its own answers, and must see each carry once.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reader(u32);

impl Reader {
    pub const OF_EVENTS: Self = Self(0);

    pub fn of_answer_to(request: &Request) -> Self {
        Self::of_group(&request.group_name)
    }

    /// By its name, which outlasts a restart.
    fn of_group(name: &str) -> Self {
        let crc = crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISCSI);
        Self(crc.checksum(name.as_bytes()).max(1))
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Lap {
    wrap: u32,
    /// How often the count held `wrap`.
    number: u32,
}

/// Where each count stood when each reader last got it.
pub struct Laps(BTreeMap<(Ioa, Reader), Lap>);

impl Laps {
    pub fn restore(scope: &Scope) -> Self {
        let entry = |entry: &[[u8; 4]; 4]| {
            let [ioa, reader, wrap, number] = entry.map(u32::from_le_bytes);
            ((Ioa(ioa), Reader(reader)), Lap { wrap, number })
        };
        Self(scope.restore(SAVED).as_chunks().0.as_chunks().0.iter().map(entry).collect())
    }

    /// Without a reader the readings go only into the image, and use up no carry.
    pub fn wrapped(
        &mut self,
        readings: &Asdu,
        reader: Option<Reader>,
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
                if let Some(reader) = reader.filter(|_| *flags & quality::INVALID == 0) {
                    let lap = Lap { wrap, number: whole / wrap };
                    let before = self.0.insert((object.ioa, reader), lap);
                    has_changed |= before != Some(lap);
                    *flags = flags_after(*flags, before.unwrap_or(lap), lap);
                }
            }
            wrapped.push(object.ioa, &data);
        }
        if has_changed {
            self.0.retain(|&(ioa, _), _| numbering.shape(ioa).is_some());
            self.save(scope);
        }
        wrapped
    }

    pub fn rename_group(&mut self, old: &str, new: &str, scope: &mut Scope) {
        let (old, new) = (Reader::of_group(old), Reader::of_group(new));
        let own = Vec::from_iter(self.0.extract_if(.., |(_, reader), _| *reader == old));
        if !own.is_empty() {
            self.0.extend(own.into_iter().map(|((ioa, _), lap)| ((ioa, new), lap)));
            self.save(scope);
        }
    }

    fn save(&self, scope: &mut Scope) {
        let numbers =
            self.0.iter().flat_map(|((ioa, reader), lap)| [ioa.0, reader.0, lap.wrap, lap.number]);
        scope.out.save(SAVED, numbers.flat_map(u32::to_le_bytes).collect());
    }
}

fn flags_after(flags: u8, before: Lap, lap: Lap) -> u8 {
    if lap.number < before.number || lap.wrap != before.wrap {
        // The outstation's own count has started again, or `wrap` is new, so the shown one has jumped.
        flags & !CARRY | ADJUSTED
    } else if lap.number > before.number && flags & ADJUSTED == 0 {
        flags | CARRY
    } else {
        flags
    }
}
