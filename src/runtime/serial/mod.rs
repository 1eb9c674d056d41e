//! What a line needs beyond a plain stream: serial settings, RTS, parity marks and silence.

mod advice;
mod carrier;
mod holders;
mod keying;
mod marks;
mod open;
mod rs485;
mod silence;
mod tty;

pub use carrier::{Carried, Carrier};
pub use marks::{Marks, Piece};
pub use open::open;
pub use silence::{Silence, Stop};
