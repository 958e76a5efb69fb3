//! What one member knows before an instance starts.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use crate::{
    Cluster, Envelope, Error, Identity, Instance, MemberId, Scope, Signature, Signer, Statement, Value,
};

/// An application's test of a value. It must give the same answer on every member, every time.
pub type Validity = Arc<dyn Fn(&[u8]) -> bool + Send + Sync>;

/// One member's part in one instance: its key, and the settings that all members share. Cheap to clone.
#[derive(Clone)]
pub struct Context {
    scope: Arc<Scope>,
    me: MemberId,
    signer: Arc<dyn Signer>,
    delta: Duration,
    first_leader: MemberId,
    validity: Option<Validity>,
}

impl Context {
    /// Δ unless set: several times the delay between continents.
    pub const DEFAULT_DELTA: Duration = Duration::from_secs(1);

    /// The member's part in this instance.
    pub fn new(member: &Identity, instance: Instance) -> Self {
        Self {
            first_leader: instance.first_leader(member.cluster()),
            scope: Arc::new(Scope::new(member.cluster(), instance)),
            me: member.id(),
            signer: Arc::clone(&member.signer),
            delta: Self::DEFAULT_DELTA,
            validity: None,
        }
    }

    /// Sets Δ, the longest that a message is expected to take. Anything under a microsecond counts as one.
    #[must_use]
    pub fn with_delta(self, delta: Duration) -> Self {
        Self { delta: delta.max(Duration::from_micros(1)), ..self }
    }

    /// Starts the order of leaders at this member (modulo n), whatever the instance's name. All members must
    /// choose alike.
    #[must_use]
    pub fn with_first_leader(self, first: MemberId) -> Self {
        Self { first_leader: MemberId::at(first.index() % self.cluster().size()), ..self }
    }

    /// Refuses inputs that fail this check. Under `fast`, no such value is ever decided.
    #[must_use]
    pub fn with_validity(self, validity: Validity) -> Self {
        Self { validity: Some(validity), ..self }
    }

    /// The cluster and the instance, which check signatures.
    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    /// The cluster.
    pub fn cluster(&self) -> &Cluster {
        self.scope.cluster()
    }

    /// The instance.
    pub fn instance(&self) -> &Instance {
        self.scope.instance()
    }

    /// This member.
    pub fn me(&self) -> MemberId {
        self.me
    }

    /// Δ.
    pub fn delta(&self) -> Duration {
        self.delta
    }

    /// The first member in the order of leaders.
    pub fn first_leader(&self) -> MemberId {
        self.first_leader
    }

    /// Signs as this member.
    pub fn sign(&self, statement: &Statement) -> Signature {
        self.signer.sign(self.scope.signed_bytes(statement).as_ref())
    }

    /// The value that members agree on for this local input: the input itself or, in a broadcast, its envelope.
    pub fn admit_input(&self, input: Value) -> Result<Value, Error> {
        match self.instance().sender {
            Some(sender) if sender != self.me => Err(Error::NotSender(sender)),
            _ if !self.application_accepts(input.bytes()) => Err(Error::InvalidValue),
            Some(_) => Ok(Envelope::seal(self, input.bytes().clone()).to_value()),
            None => Ok(input),
        }
    }

    /// Whether a peer's value passes the application's check and, in a broadcast, bears the sender's signature.
    pub fn is_valid(&self, value: &Value) -> bool {
        if self.instance().sender.is_none() {
            return self.application_accepts(value.bytes());
        }
        Envelope::open(value).is_some_and(|envelope| {
            envelope.is_authentic(&self.scope) && self.application_accepts(&envelope.payload)
        })
    }

    fn application_accepts(&self, bytes: &[u8]) -> bool {
        self.validity.as_ref().is_none_or(|validity| validity(bytes))
    }
}

/// Contexts are equal when they are the same member's in the same instance.
impl PartialEq for Context {
    fn eq(&self, other: &Self) -> bool {
        (self.me, self.scope.digest()) == (other.me, other.scope.digest())
    }
}

impl Eq for Context {}

impl Hash for Context {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.me, self.scope.digest()).hash(state);
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Context(member {} in {:?})", self.me, self.instance())
    }
}
