//! The one-line alerts of Suricata and of Snort 2 and 3:
//!
//! ```text
//! TIME [action] [**] [gid:sid:rev] MESSAGE [**] [Classification: …] [Priority: N] {PROTOCOL} FROM -> TO
//! ```

use std::net::IpAddr;

use super::time::Stamp;
use super::{Accusation, Lasts, Parsed, Rule};

/// What stands before `[gid:sid:rev]`, the `sid`, and what stands after.
pub(super) fn split_at_rule(line: &str) -> Option<(&str, u64, &str)> {
    line.match_indices('[').find_map(|(at, _)| {
        let rest = &line[at + 1..];
        let (ids, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != ':')?);
        let mut ids = ids.split(':');
        let (_gid, sid, _rev) = (ids.next()?, ids.next()?, ids.next()?);
        Some((&line[..at], sid.parse().ok()?, rest.strip_prefix("] ")?))
    })
}

pub(super) fn parse(line: &str) -> Parsed<'_> {
    let (before, id, rest) =
        split_at_rule(line.trim()).ok_or("the line has no rule id such as [1:2001:3]")?;
    let stamp = before.split_whitespace().next().unwrap_or_default();
    // The message is free text, so all that follows it is found from the right.
    let (described, tail) = rest.rsplit_once("[Priority:").unwrap_or((rest, rest));
    let severity = tail.split_once(']').and_then(|(priority, _)| priority.trim().parse().ok());
    let Some((protocol, from, to)) = endpoints(tail) else {
        // Alerts about packets that could not be decoded have no address.
        return if severity.is_some() && tail.ends_with(']') {
            Ok(None)
        } else {
            Err("the alert does not end in `{PROTOCOL} FROM -> TO`".into())
        };
    };
    // Snort writes ports only for protocols that have them. Suricata, known by its year, always does.
    let stamp = Stamp::FastLog(stamp);
    let has_ports = ["TCP", "UDP", "SCTP"].iter().any(|name| protocol.eq_ignore_ascii_case(name))
        || (stamp.has_full_year() && without_port(to).is_some());
    let accused = match without_port(from) {
        Some(address) if has_ports || from.parse::<IpAddr>().is_err() => address,
        _ => from,
    };
    let message = ["[**]", "[Classification:"].iter().find_map(|end| described.rsplit_once(end));
    let message = message.map_or(described, |(message, _)| message).trim().trim_matches('"');
    Accusation::of_address(accused, Rule::Signature { id: Some(id), severity }, message, Lasts::Window(stamp))
}

fn endpoints(tail: &str) -> Option<(&str, &str, &str)> {
    let (before, after) = tail.rsplit_once("->")?;
    let (before, from) = before.rsplit_once('}')?;
    let (_, protocol) = before.rsplit_once('{')?;
    Some((protocol, from.trim(), after.split_whitespace().next()?))
}

/// The address in `address:port`, where IPv6 has no brackets.
fn without_port(endpoint: &str) -> Option<&str> {
    let (address, port) = endpoint.rsplit_once(':')?;
    (port.parse::<u16>().is_ok() && address.parse::<IpAddr>().is_ok()).then_some(address)
}
