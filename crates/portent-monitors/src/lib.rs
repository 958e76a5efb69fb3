//! Turns the output of Zeek, Suricata, Snort and CrowdSec, and plain lists, into suspects.
//!
//! A [`Roster`] says by which addresses monitors know the members. A [`Reader`] tells a file's [`Format`] from
//! its content, streams through it, and gives the [`Evidence`] against each member that it accuses. A
//! [`Follower`] does the same for a file that is still being written.
//!
//! ```
//! use portent_monitors::{Member, Reader, Roster, Settings};
//!
//! let members = [Member::new("oslo", "192.0.2.1:7400", ["2001:db8::1"]), Member::new("lima", "192.0.2.2:7400", [""; 0])];
//! let reader = Reader::new(Roster::new(members, 0), Settings::default());
//! let log = r#"{"ts":1700000000.5,"note":"Scan::Port_Scan","src":"2001:db8:0:0:0:0:0:1"}"#;
//!
//! let reading = reader.read("notice.log", log.as_bytes())?;
//! assert_eq!(reading.evidence[0].member, "oslo");
//! assert_eq!(reading.evidence[0].rule, "Scan::Port_Scan");
//! # Ok::<(), portent_monitors::text::Error>(())
//! ```
//!
//! Logs hold text that attackers chose. Memory stays within the [`limits`] whatever a file holds, and all text
//! that this crate returns has been through [`text::escape`].

mod address;
mod evidence;
mod follow;
mod formats;
mod gzip;
pub mod limits;
mod lines;
mod reader;
mod roster;
mod scanner;
mod settings;
mod tally;
pub mod text;

pub use evidence::{Evidence, Format, Reading, Skipped};
pub use follow::{Follower, Health};
pub use reader::Reader;
pub use roster::{Member, Roster};
pub use settings::{DEFAULT_IGNORED_NOTICES, Settings, parse_duration};
