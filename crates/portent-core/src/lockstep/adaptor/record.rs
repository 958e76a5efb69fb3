//! All that a member stores: its input, whether its rounds have started, and in the end the decision.

use serde::{Deserialize, Serialize};

use crate::{Claim, Context, Digest, Error, MemberId, Record, Value, codec};

/// A later format is a new variant.
#[derive(Serialize, Deserialize)]
pub(super) enum Stored {
    /// It has signed its readiness, with which nothing can conflict.
    Ready {
        input: Value,
    },
    /// It has passed the barrier, and may have signed anything.
    Started {
        input: Option<Value>,
    },
    Decided(Claim),
}

impl Stored {
    fn slot(&self) -> u8 {
        match self {
            Self::Ready { .. } | Self::Started { .. } => 0,
            Self::Decided(_) => 1,
        }
    }

    pub(super) fn write(&self, context: &Context) -> Record {
        Record::new(self.slot(), codec::encode(&(self, context.scope().digest(), context.me())))
    }

    pub(super) fn read(context: &Context, record: &Record) -> Result<Self, Error> {
        let (stored, scope, member): (Self, Digest, MemberId) =
            codec::decode(&record.bytes).map_err(|_| Error::Record)?;
        let is_ours = (record.slot, scope, member) == (stored.slot(), context.scope().digest(), context.me());
        if is_ours { Ok(stored) } else { Err(Error::Record) }
    }
}
