//! Tests that need the inside of the module. The paper's claims are tested on whole runs, in `portent-sim`.

mod harness;
mod network;
mod signatures;

use std::cell::RefCell;
use std::collections::HashMap;

use crate::{MemberId, Signature, Statement};

/// The member that verified, and the signer with what it signed.
type Verification = (MemberId, MemberId, Statement, Signature);

thread_local! {
    static VERIFICATIONS: RefCell<HashMap<Verification, usize>> = RefCell::default();
}

pub(super) fn count_verification(
    by: MemberId,
    signer: MemberId,
    statement: &Statement,
    signature: &Signature,
) {
    VERIFICATIONS
        .with_borrow_mut(|counts| *counts.entry((by, signer, *statement, *signature)).or_default() += 1);
}
