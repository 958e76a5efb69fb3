//! Unpacks gzip, but not a bomb.

use std::io::{self, Read, Take};

use flate2::read::MultiGzDecoder;

use crate::limits::{GZIP_ALLOWANCE_BYTES, MAX_GZIP_RATIO};

pub(crate) const MAGIC: &[u8] = b"\x1f\x8b";

pub(crate) struct Gunzip<R> {
    /// `Take` serves to count the packed bytes.
    decoder: MultiGzDecoder<Take<R>>,
    unpacked: u64,
}

impl<R: Read> Gunzip<R> {
    pub fn new(packed: R) -> Self {
        Self { decoder: MultiGzDecoder::new(packed.take(u64::MAX)), unpacked: 0 }
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.unpacked += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.unpacked > GZIP_ALLOWANCE_BYTES.saturating_add(packed.saturating_mul(MAX_GZIP_RATIO)) {
            return Err(io::Error::other(format!(
                "it unpacks to over {MAX_GZIP_RATIO} times its size, the limit for gzip; if it is a real log, \
                 unpack it first"
            )));
        }
        Ok(count)
    }
}
