//! An open log, read as it grows.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::time::SystemTime;

use jiff::Timestamp;

use crate::reader::{CHUNK_BYTES, read_chunk, unreadable};
use crate::scanner::Scanner;
use crate::text::Error;

/// How many of the last bytes read must still be in place for the log to count as only appended to.
const ANCHOR_BYTES: usize = 4096;

/// What shows that a file has changed, without reading it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Version {
    /// Tells a file from another that takes its name.
    pub identity: Option<(u64, u64)>,
    pub written: Option<SystemTime>,
    length: u64,
}

impl Version {
    pub fn of(metadata: &Metadata) -> Self {
        Self { identity: identity(metadata), written: metadata.modified().ok(), length: metadata.len() }
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(metadata: &Metadata) -> Option<(u64, u64)> {
    let created = metadata.created().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    Some((created.as_secs(), created.subsec_nanos().into()))
}

pub(super) struct Tail {
    pub scanner: Scanner,
    pub version: Version,
    file: File,
    offset: u64,
    anchor: Vec<u8>,
}

impl Tail {
    /// Goes on from `head`, which the scanner has read from the start of the file.
    pub fn new(file: File, version: Version, scanner: Scanner, head: &[u8]) -> Self {
        let mut tail = Self { scanner, version, file, offset: 0, anchor: Vec::new() };
        tail.pass(head);
        tail
    }

    /// Reads all that is new. Returns false, having read nothing, if the file was truncated or rewritten.
    pub fn catch_up(&mut self, now: Timestamp) -> Result<bool, Error> {
        let version = Version::of(&self.file.metadata().map_err(|error| self.failed(&error))?);
        if version == self.version {
            return Ok(true);
        }
        if !self.is_anchored().map_err(|error| self.failed(&error))? {
            return Ok(false);
        }
        self.version = version;
        self.scanner.tally.now = now;
        self.read_to_end().map(|()| true)
    }

    pub fn read_to_end(&mut self) -> Result<(), Error> {
        let mut chunk = Vec::new();
        loop {
            read_chunk(&mut self.file, &mut chunk).map_err(|error| self.failed(&error))?;
            self.scanner.feed(&chunk);
            self.pass(&chunk);
            // A file ends, so the one risk is a document that grows in memory.
            self.scanner.check_document_size()?;
            if chunk.len() < CHUNK_BYTES {
                return Ok(());
            }
        }
    }

    /// The length alone would miss a log that was truncated and has grown back since the last look.
    fn is_anchored(&mut self) -> io::Result<bool> {
        self.file.seek(SeekFrom::Start(self.offset - self.anchor.len() as u64))?;
        let mut found = Vec::new();
        (&self.file).take(self.anchor.len() as u64).read_to_end(&mut found)?;
        Ok(found == self.anchor)
    }

    fn failed(&self, error: &io::Error) -> Error {
        unreadable(&self.scanner.tally.file, error)
    }

    fn pass(&mut self, bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        self.anchor.extend_from_slice(&bytes[bytes.len().saturating_sub(ANCHOR_BYTES)..]);
        self.anchor.drain(..self.anchor.len().saturating_sub(ANCHOR_BYTES));
    }
}
