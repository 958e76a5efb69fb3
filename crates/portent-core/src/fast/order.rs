//! Who leads. Positions run on past n − 1, and position p belongs to the order's entry p mod n.

use crate::{Context, MemberId, MemberSet, Phase};

/// The member that holds a position.
pub fn holder(context: &Context, position: u64) -> MemberId {
    let size = context.cluster().size() as u64;
    MemberId::at(((position % size + u64::from(context.first_leader().0)) % size) as usize)
}

/// The furthest position that may lead `phase`, given the members that evidence marks.
///
/// The walk skips marked members for free, t of them at most and in the first lap only, passes `phase` others,
/// and ends on a position that it could not skip. More marks never lower it.
pub fn reach(context: &Context, phase: Phase, marks: &MemberSet) -> u64 {
    let size = context.cluster().size();
    let position_of =
        |member: MemberId| ((member.index() + size - context.first_leader().index()) % size) as u64;
    let skip = |reach: u64, marked: u64| if marked <= reach { reach + 1 } else { reach };
    skippable(context, marks).map(position_of).fold(u64::from(phase.0), skip)
}

/// The marks that bear on any reach: the first t in the order.
pub(super) fn skippable<'a>(
    context: &'a Context,
    marks: &'a MemberSet,
) -> impl Iterator<Item = MemberId> + 'a {
    let members =
        marks.iter_rotated(context.first_leader()).filter(|member| context.cluster().contains(*member));
    members.take(context.cluster().max_faulty())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{Cluster, Instance, ProtocolKind, Signing};

    fn walk(context: &Context, phase: u32, marks: &MemberSet) -> u64 {
        let (mut passed, mut skipped) = (0, 0);
        for position in 0.. {
            let first_lap = position < context.cluster().size() as u64;
            if first_lap
                && skipped < context.cluster().max_faulty()
                && marks.contains(holder(context, position))
            {
                skipped += 1;
            } else if passed == phase {
                return position;
            } else {
                passed += 1;
            }
        }
        unreachable!()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, ..crate::testing::seeded() })]

        #[test]
        fn reach_is_the_walk_and_only_grows(n in 1..=16usize, first in 0..16u16, phase in 0..40u32, some: u16, more: u16) {
            let (cluster, members) = Cluster::simulated("", ProtocolKind::Fast, n, None, Signing::Tokens).unwrap();
            let context = Context::new(&members[0], Instance::agreement("")).with_first_leader(MemberId(first));
            let set = |mask: u16| cluster.members().filter(|member| mask >> member.0 & 1 == 1).collect::<MemberSet>();
            let found = reach(&context, Phase(phase), &set(some));
            prop_assert_eq!(found, walk(&context, phase, &set(some)));
            prop_assert!(found <= reach(&context, Phase(phase), &set(some | more)));
            prop_assert!(found < reach(&context, Phase(phase + 1), &set(some)));
            prop_assert_eq!(found, reach(&context, Phase(phase), &skippable(&context, &set(some)).collect()));
        }
    }
}
