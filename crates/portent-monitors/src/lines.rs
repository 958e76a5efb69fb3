//! Cuts a stream into lines, in bounded memory.

use crate::limits::MAX_LINE_BYTES;

/// Takes a stream in pieces of any size. Lines end with LF, CRLF or CR.
#[derive(Default)]
pub(crate) struct Lines {
    /// The line that has not ended yet, unless it is too long.
    pending: Vec<u8>,
    too_long: bool,
    /// The length of that line, with all that was dropped from it.
    pending_bytes: usize,
    after_cr: bool,
    ended: u64,
}

impl Lines {
    /// Hands each finished line to `take` with its number, or `None` in place of one that is too long.
    pub fn feed(&mut self, mut bytes: &[u8], mut take: impl FnMut(u64, Option<&[u8]>)) {
        while let Some(&first) = bytes.first() {
            if std::mem::take(&mut self.after_cr) && first == b'\n' {
                bytes = &bytes[1..];
                continue;
            }
            let Some(end) = memchr::memchr2(b'\n', b'\r', bytes) else { return self.hold(bytes) };
            self.hold(&bytes[..end]);
            self.flush(&mut take);
            self.ended += 1;
            self.after_cr = bytes[end] == b'\r';
            bytes = &bytes[end + 1..];
        }
    }

    /// Hands over the line that has not ended, as it stands.
    pub fn flush(&mut self, mut take: impl FnMut(u64, Option<&[u8]>)) {
        take(self.number(), (!self.too_long).then_some(&self.pending));
        self.pending.clear();
        self.too_long = false;
        self.pending_bytes = 0;
    }

    pub fn number(&self) -> u64 {
        self.ended + 1
    }

    pub fn pending(&self) -> &[u8] {
        &self.pending
    }

    pub fn pending_bytes(&self) -> usize {
        self.pending_bytes
    }

    fn hold(&mut self, mut bytes: &[u8]) {
        self.pending_bytes = self.pending_bytes.saturating_add(bytes.len());
        if self.pending.is_empty() {
            // Truncating a log under its writer leaves a run of zeros before the next record.
            bytes = &bytes[bytes.iter().position(|&byte| byte != 0).unwrap_or(bytes.len())..];
        }
        self.too_long |= self.pending.len() + bytes.len() > MAX_LINE_BYTES;
        if !self.too_long {
            self.pending.extend_from_slice(bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_the_same_however_the_stream_is_cut() {
        let stream = b"a\r\n\r\nbc\rd\n\0\0e";
        for size in 1..=stream.len() {
            let (mut lines, mut seen) = (Lines::default(), String::new());
            let mut take = |number: u64, line: Option<&[u8]>| {
                seen += &format!("{number}={} ", str::from_utf8(line.unwrap()).unwrap());
            };
            stream.chunks(size).for_each(|piece| lines.feed(piece, &mut take));
            lines.flush(&mut take);
            assert_eq!(seen, "1=a 2= 3=bc 4=d 5=e ");
        }
    }
}
