//! The private key and the API token: files that only their owner can read, and that are never overwritten.

use std::fmt;
use std::fs::OpenOptions;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use portent_core::SecretKey;
use portent_monitors::text;

use super::Error;

/// Names the format, and tells a private key from a public one at a glance.
const KEY_PREFIX: &str = "portent-secret-key-1:";
const SHORTEST_TOKEN: usize = 16;

/// A new private key from the operating system's random source.
pub fn generate_key() -> io::Result<SecretKey> {
    random().map(SecretKey::from_bytes)
}

/// Writes a key file with mode 0600. It is an error if the file exists.
pub fn write_key(path: impl AsRef<Path>, key: &SecretKey) -> Result<(), Error> {
    write_secret(path.as_ref(), &format!("{KEY_PREFIX}{}", hex::encode(key.to_bytes())))
}

/// Reads a file that [`write_key`] wrote.
pub fn read_key(path: impl AsRef<Path>) -> Result<SecretKey, Error> {
    let path = path.as_ref();
    let mut seed = [0; 32];
    match read_secret(path)?.strip_prefix(KEY_PREFIX).map(|digits| hex::decode_to_slice(digits, &mut seed)) {
        Some(Ok(())) => Ok(SecretKey::from_bytes(seed)),
        _ => Err(Error::at(
            path,
            1,
            "not a private key; restore the file that `portent init` or `keygen` wrote",
        )),
    }
}

/// The bearer token of a node's HTTP API.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// A new token from the operating system's random source.
    pub fn generate() -> io::Result<Self> {
        random().map(hex::encode).map(Self)
    }

    /// Reads a token file: one word of at least 16 ASCII characters.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let token = read_secret(path)?;
        if token.len() >= SHORTEST_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Ok(Self(token));
        }
        let cause =
            format!("not an API token; write one word of at least {SHORTEST_TOKEN} random ASCII characters");
        Err(Error::at(path, 1, cause))
    }

    /// Writes a token file with mode 0600. It is an error if the file exists.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        write_secret(path.as_ref(), &self.0)
    }

    /// The text that follows `Bearer`.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Whether `offered` is this token. The time taken tells nothing about the token, not even its length.
    pub fn matches(&self, offered: &[u8]) -> bool {
        // `blake3::Hash` compares in constant time.
        blake3::hash(self.0.as_bytes()) == blake3::hash(offered)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(..)")
    }
}

fn random() -> io::Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(format!("no random source: {error}")))?;
    Ok(bytes)
}

fn write_secret(path: &Path, secret: &str) -> Result<(), Error> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let written = options.open(path).and_then(|mut file| {
        writeln!(file, "{secret}")?;
        file.sync_all()
    });
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            Error::new(path, "exists, and is never overwritten; choose another folder")
        }
        _ => Error::new(path, format_args!("cannot be written: {error}")),
    })
}

fn read_secret(path: &Path) -> Result<String, Error> {
    let secret = text::read(path)?.trim().to_owned();
    #[cfg(unix)]
    if path.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o007 != 0) {
        tracing::warn!(file = ?path, "other users can read this secret; run `chmod 600` on it");
    }
    Ok(secret)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_private_and_never_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let (path, key) = (folder.path().join("key"), generate_key().unwrap());
        write_key(&path, &key).unwrap();
        assert!(
            write_key(&path, &generate_key().unwrap()).unwrap_err().to_string().contains("never overwritten")
        );
        assert_eq!(read_key(&path).unwrap().public_key(), key.public_key());
        #[cfg(unix)]
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);
    }

    #[test]
    fn a_token_matches_only_itself() {
        let token = Token::generate().unwrap();
        let text = token.expose();
        assert!(token.matches(text.as_bytes()));
        for other in ["", &text[1..], &format!("{text}0"), Token::generate().unwrap().expose()] {
            assert!(!token.matches(other.as_bytes()));
        }
        assert!(!format!("{token:?}").contains(text));
    }
}
