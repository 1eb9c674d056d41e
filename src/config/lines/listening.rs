//! The keys of a line on which the gateway never sends.

use std::time::Duration;

use super::wiring::{Kind, Target, target};
use crate::keys::section::Section;
use crate::keys::values::{DAY, boolean, duration, millis, seconds};

/// The outstations' own wire, if they have one, and `silent_after`.
pub fn read(section: &mut Section<'_>, kind: Option<Kind>) -> Option<(Option<Target>, Duration)> {
    let only_listens = section.or("listen_only", false, boolean);
    let reply_port = section.optional("reply_port", target);
    let silent_after = section.or("silent_after", seconds(30), duration(millis(100)..=DAY));
    if !only_listens {
        if section.trusts(&["listen_only"]) {
            section.forbid(&["reply_port", "silent_after"], "without `listen_only: true`");
        }
        return None;
    }
    if matches!(kind, Some(Kind::ModbusRtu | Kind::ModbusAscii)) {
        section.reject("listen_only", "only a 101 line can be listened to; remove `listen_only`");
    }
    section.forbid(&["rs485", "rts_keying", "standby_port"], "on a line that only listens");
    Some((reply_port, silent_after))
}
