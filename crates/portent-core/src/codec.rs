//! The binary form of messages and records: postcard, with nothing left over.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

pub(crate) fn encode(item: &impl Serialize) -> Vec<u8> {
    // Postcard fails only on a sequence of unknown length or a full buffer, and neither occurs here.
    postcard::to_stdvec(item).unwrap_or_else(|error| unreachable!("cannot encode: {error}"))
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    match postcard::take_from_bytes(bytes) {
        Ok((item, [])) => Ok(item),
        _ => Err(Error::Decode),
    }
}
