//! Ports that stay a test's own, even while its node is down.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU32, Ordering};

/// Below the range from which systems pick ports themselves, so no outgoing connection takes one.
const FIRST_PORT: u32 = 20_000;
const BLOCKS: u32 = 180;
const BLOCK_SIZE: u16 = 64;

/// A block of loopback ports. Holding its first port tells tests in any process that the block is taken.
pub struct Ports {
    claim: TcpListener,
}

impl Ports {
    pub fn reserve() -> Self {
        static TRIED: AtomicU32 = AtomicU32::new(0);
        let bind = |port: u16| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
        let claim = (0..BLOCKS).find_map(|_| {
            let block = std::process::id().wrapping_add(TRIED.fetch_add(1, Ordering::Relaxed)) % BLOCKS;
            let first = u16::try_from(FIRST_PORT + block * u32::from(BLOCK_SIZE)).unwrap();
            bind(first).filter(|_| (first + 1..first + BLOCK_SIZE).all(|port| bind(port).is_some()))
        });
        Self { claim: claim.expect("a free block of ports") }
    }

    /// The address with this number, from 0 to 62.
    pub fn address(&self, number: usize) -> SocketAddr {
        let offset = u16::try_from(number + 1).unwrap();
        assert!(offset < BLOCK_SIZE);
        (Ipv4Addr::LOCALHOST, self.claim.local_addr().unwrap().port() + offset).into()
    }
}
