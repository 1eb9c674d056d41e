//! The life of a command. Each gets one answer, and leaves promptly or never.
//!
//! `docs/reference/commands.md` has the table of stages that `object/` follows.
//!
//! | File | Job |
//! |---|---|
//! | `checks.rs` | Refuses a command by its value or its age |
//! | `timing.rs` | Says how long it has to leave, and to be answered |
//! | `commands.rs` | Hands each input to its object |
//! | `object/` | Owns one object's selection, and its commands in their order |
//! | `command.rs` | One command, and its stage |
//! | `matching.rs` | Says whose an outstation's answer is |
//! | `held.rs` | Keeps a confirmation that may be a younger command's, until that one is answered |
//! | `overdue.rs` | Knows the answers that a forgotten command's have displaced |
//! | `operation.rs` | The writes, pulse and feedback of a command that the gateway carries out |

mod checks;
mod command;
mod commands;
mod held;
mod matching;
mod object;
mod operation;
mod overdue;
mod selection;
pub mod timing;

pub use self::checks::{check_command, time_in};
pub use self::commands::Commands;
pub use self::operation::{Feedback, Plan, Shape};
