//! Some outstations take all their values when they are interrogated, and let events overtake
//! them. The older value would then be the last word, so such an outstation is asked once more.

use std::collections::BTreeSet;

use crate::asdu::{Asdu, Cause};
use crate::gateway::image::{Key, MAX_LEARNED_POINTS, Points, Value};

#[derive(Default)]
pub struct Overtaking {
    /// The points that have come in another way during the present station interrogation.
    reported: BTreeSet<Key>,
    is_contradicted: bool,
    is_second_try: bool,
}

impl Overtaking {
    /// Call it during a station interrogation, before the image has the data.
    pub fn handle_data(&mut self, data: &Asdu, points: &Points) {
        for object in data.objects().filter(|_| !data.cause.is_repeated()) {
            let Some(key) = Key::of(data.type_id, object.ioa) else { return };
            if data.cause == Cause::INTERROGATED {
                let differs = |it: Value| !it.says_the_same(&Value::of(data, object));
                self.is_contradicted |=
                    self.reported.remove(&key) && points.unblocked(key).is_some_and(differs);
            } else if self.reported.len() < MAX_LEARNED_POINTS {
                self.reported.insert(key);
            }
        }
    }

    /// Tells whether to ask again. Values that never rest must not keep that going.
    pub fn handle_interrogated(&mut self) -> bool {
        let asks_again = self.is_contradicted && !self.is_second_try;
        *self = Self { is_second_try: asks_again, ..Self::default() };
        asks_again
    }
}
