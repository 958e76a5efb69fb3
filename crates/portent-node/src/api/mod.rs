//! The HTTP API.

mod wait;

pub use self::wait::{MAX_WAIT, parse_wait};
