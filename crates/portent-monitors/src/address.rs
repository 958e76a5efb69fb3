//! Addresses and ranges, parsed so that every spelling of one compares equal.

use std::fmt::{self, Display};
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

/// One address or an unbroken range of them, in one family. IPv4-mapped addresses count as IPv4.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Addresses {
    first: IpAddr,
    last: IpAddr,
}

impl Addresses {
    /// Parses an address (perhaps with a port or a zone), a CIDR range, or `first-last`.
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(address) = parse_address(text) {
            return Some(address.into());
        }
        let (first, last) = match text.parse::<IpNet>() {
            Ok(network) => (network.network(), network.broadcast()),
            Err(_) => {
                let (first, last) = text.split_once('-')?;
                (first.trim().parse().ok()?, last.trim().parse().ok()?)
            }
        };
        // `::/80` ends in the mapped block, and is no IPv4 range for that.
        [(first.to_canonical(), last.to_canonical()), (first, last)]
            .into_iter()
            .find(|(first, last)| first.is_ipv4() == last.is_ipv4() && first <= last)
            .map(|(first, last)| Self { first, last })
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let (first, last) = (self.first.max(other.first), self.last.min(other.last));
        (first <= last).then_some(Self { first, last })
    }

    pub fn is_single(self) -> bool {
        self.first == self.last
    }
}

impl From<IpAddr> for Addresses {
    fn from(address: IpAddr) -> Self {
        Self { first: address.to_canonical(), last: address.to_canonical() }
    }
}

impl Display for Addresses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_single() { self.first.fmt(f) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}

fn parse_address(text: &str) -> Option<IpAddr> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let bare = bare.split_once('%').map_or(bare, |(address, _zone)| address);
    bare.parse().ok().or_else(|| text.parse().ok().map(|socket: SocketAddr| socket.ip()))
}

/// The form in which host names compare.
pub(crate) fn host_key(host: &str) -> String {
    host.trim_end_matches('.').to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_meet_and_neighbours_do_not() {
        for (a, b, meet) in [
            ("192.0.2.1", "::ffff:192.0.2.1", true),
            ("192.0.2.1:22", "::FFFF:c000:201", true),
            ("192.0.2.1", "192.0.2.10", false),
            ("192.0.2.9", "192.0.2.77/24", true),
            ("192.0.2.9", "::ffff:192.0.2.0/120", true),
            ("192.0.2.9", "192.0.2.1 - 192.0.2.9", true),
            ("192.0.2.9", "::/0", false),
            ("192.0.2.9", "::/80", false),
            ("2001:db8::1", "0.0.0.0/0", false),
            ("[2001:db8::1]:7400", "2001:0db8:0000:0000:0000:0000:0000:0001", true),
            ("fe80::1%eth0", "[fe80::1]", true),
        ] {
            let overlap = Addresses::parse(a).unwrap().overlap(Addresses::parse(b).unwrap());
            assert_eq!(overlap.is_some(), meet, "{a} and {b}");
        }
    }

    #[test]
    fn what_is_ambiguous_is_no_address() {
        for text in ["", "192.0.2", "010.0.0.1", "192.0.2.9-192.0.2.1", "192.0.2.1-::1", "192.0.2.0/33"] {
            assert_eq!(Addresses::parse(text), None, "{text}");
        }
    }
}
