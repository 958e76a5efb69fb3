//! Counting values. Ties go to the smallest.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::Value;

/// A multiset of values.
pub(super) struct Tally<'a>(BTreeMap<&'a Value, usize>);

impl<'a> Tally<'a> {
    pub(super) fn of(values: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut counts = BTreeMap::new();
        for value in values {
            *counts.entry(value).or_default() += 1;
        }
        Self(counts)
    }

    pub(super) fn count(&self, value: &Value) -> usize {
        self.0.get(value).copied().unwrap_or(0)
    }

    /// The smallest of the values that occur most often.
    pub(super) fn plurality(&self) -> Option<Value> {
        self.0.iter().min_by_key(|(_, count)| Reverse(**count)).map(|(value, _)| Value::clone(value))
    }

    /// The plurality, if it occurs this often.
    pub(super) fn at_least(&self, threshold: usize) -> Option<Value> {
        self.plurality().filter(|value| self.count(value) >= threshold)
    }
}
