//! The price of a signature on this machine, by which the other CPU times can be carried to another.

use serde::Serialize;

use super::Row;
use crate::clock::medians;
use crate::signatures::Signatures;

const BATCH: usize = 64;
const TRIALS: usize = 21;

#[derive(Serialize)]
pub struct Cost {
    operation: &'static str,
    microseconds: f64,
}

pub fn costs(signatures: &Signatures) -> Vec<Cost> {
    let trial = || [signatures.sign_ms(), signatures.single_ms(), signatures.batch_ms(BATCH) / BATCH as f64];
    let operations =
        ["sign", "verify singly", "verify in a batch of 64"].into_iter().zip(medians(TRIALS, trial));
    operations.map(|(operation, ms)| Cost { operation, microseconds: ms * 1e3 }).collect()
}

impl Row for Cost {
    const TITLE: &str = "Ed25519";
    const COLUMNS: &[&str] = &["operation", "µs per signature"];

    fn cells(&self) -> Vec<String> {
        vec![self.operation.to_owned(), format!("{:.1}", self.microseconds)]
    }
}
