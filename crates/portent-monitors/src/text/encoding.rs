//! Tells a file's encoding from its first bytes.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// How many leading bytes decide whether a file without a byte-order mark is UTF-16.
const SAMPLE_BYTES: usize = 512;

const OFFICE_FILE: &str = "is a spreadsheet or an archive, not text; save it as CSV or plain text";

/// The leading bytes of files that people hand over in place of text, with what to tell them.
const NOT_TEXT: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", OFFICE_FILE),
    (b"\xd0\xcf\x11\xe0", OFFICE_FILE),
    (b"\xff\xfe\0\0", "is UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "is UTF-32; save it as UTF-8"),
    (b"\x1f\x8b", "is compressed with gzip; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "is compressed with zstd; unpack it first"),
    (b"\xfd7zXZ\0", "is compressed with xz; unpack it first"),
    (b"BZh91AY&SY", "is compressed with bzip2; unpack it first"),
];

/// A whole file as text.
pub(crate) struct Decoded {
    pub text: String,
    /// Whether bytes of an unknown code page were replaced by U+FFFD.
    pub lossy: bool,
}

/// The encoding of a file that starts with `head`, and the length of its byte-order mark.
pub(crate) fn detect(head: &[u8]) -> Result<(&'static Encoding, usize), &'static str> {
    if let Some((_, cause)) = NOT_TEXT.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(cause);
    }
    if let Some(marked) = Encoding::for_bom(head) {
        return Ok(marked);
    }
    // Our files are mostly ASCII, of which UTF-16 leaves every other byte zero.
    let sample = &head[..head.len().min(SAMPLE_BYTES)];
    let mostly = |is_ascii: fn(&[u8]) -> bool| {
        sample.chunks_exact(2).filter(|unit| is_ascii(unit)).count() * 4 > sample.len()
    };
    if mostly(|unit| matches!(unit, [1..=255, 0])) {
        Ok((UTF_16LE, 0))
    } else if mostly(|unit| matches!(unit, [0, 1..=255])) {
        Ok((UTF_16BE, 0))
    } else {
        Ok((UTF_8, 0))
    }
}

/// Decodes a whole file, and ends its lines with `\n`.
pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded, &'static str> {
    let (encoding, mark) = detect(bytes)?;
    let (text, lossy) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') {
        return Err("is not text (it has zero bytes); save it as UTF-8 text");
    }
    if lossy && encoding != UTF_8 {
        return Err("is damaged UTF-16; save it again as UTF-8");
    }
    // Tools that add a mark without looking leave two, and DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(Decoded { text: text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"), lossy })
}
