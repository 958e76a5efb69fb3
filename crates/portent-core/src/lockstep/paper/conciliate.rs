//! Algorithm 4: conciliation with a core set.
//!
//! If honest members listen only to honest ones, and 2k + 1 of those are common to all, they return one value,
//! which is their input if they all had the same.

use std::collections::BTreeMap;

use super::Party;
use crate::lockstep::Payload;
use crate::lockstep::tally::Tally;
use crate::{FaultKind, MemberId, MemberSet, Value};

/// A member y that was heard, with v_y and L_y.
type Vertex<'a> = (MemberId, &'a Value, &'a MemberSet);

pub(super) async fn conciliate(party: &mut Party, value: Value, k: usize, listened: &MemberSet) -> Value {
    // Line 1.
    if listened.contains(party.me()) {
        party.net.broadcast(Payload::Conciliation(value.clone(), listened.clone()));
    }

    // Line 2.
    let inbox = party.end_round().await;
    let well_formed = |set: &MemberSet| set.len() == 3 * k + 1 && set.is_subset(party.cluster().everyone());
    let heard = party.read(
        &inbox,
        |_| true,
        |from, payload| match payload {
            Payload::Conciliation(value, set) if well_formed(set) => Ok((from, value, set)),
            _ => Err(FaultKind::Malformed),
        },
    );

    // Lines 3-6.
    let minima = minima(heard);
    let value =
        Tally::of(listened.iter().filter_map(|z| minima.get(&z).copied())).plurality().unwrap_or(value);
    party.trace("conciliation", &value, listened.iter().next());
    value
}

/// Lines 3 and 4: for each z, the least v_y such that y ∈ L_y and a path leads from y to z. Flooding from the
/// least value first visits each edge once.
fn minima(mut heard: Vec<Vertex<'_>>) -> BTreeMap<MemberId, &Value> {
    let mut listeners: BTreeMap<MemberId, Vec<MemberId>> = BTreeMap::new();
    for (z, _, listened) in &heard {
        listened.iter().for_each(|y| listeners.entry(y).or_default().push(*z));
    }
    heard.retain(|(y, _, listened)| listened.contains(*y));
    heard.sort_by_key(|(_, value, _)| *value);

    let mut minima = BTreeMap::new();
    for (source, value, _) in heard {
        let mut reached = vec![source];
        while let Some(z) = reached.pop() {
            minima.entry(z).or_insert(value);
            reached.extend(listeners.remove(&z).unwrap_or_default());
        }
    }
    minima
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn flooding_equals_line_4(
            sent in prop::collection::btree_map(0..9u16, (0..5u8, prop::collection::vec(0..9u16, 0..4)), 0..9)
        ) {
            let sent: Vec<(MemberId, Value, MemberSet)> = sent
                .into_iter()
                .map(|(y, (value, set))| (MemberId(y), vec![value].into(), set.into_iter().map(MemberId).collect()))
                .collect();
            let line_4 = |z: MemberId| {
                let mut reaching = MemberSet::from_iter([z]);
                for (member, _, listened) in sent.iter().cycle().take(sent.len() * sent.len()) {
                    if reaching.contains(*member) {
                        reaching = reaching.union(listened);
                    }
                }
                let sources = sent.iter().filter(|(y, _, listened)| reaching.contains(*y) && listened.contains(*y));
                Some((z, sources.map(|(_, value, _)| value).min()?))
            };
            let expected: BTreeMap<_, _> = sent.iter().filter_map(|(z, ..)| line_4(*z)).collect();
            prop_assert_eq!(minima(sent.iter().map(|(y, value, set)| (*y, value, set)).collect()), expected);
        }
    }
}
