//! Wrong bits, and the figures that follow from them.

use portent_core::{MemberId, MemberSet, ProtocolKind};
use portent_sim::{Faulty, Noise, Predictions, SetupError, Strategy, World, lower_bound, parse_members};

use crate::attacked;

fn world(protocol: ProtocolKind, noise: Noise) -> Result<World, SetupError> {
    let mut setup = attacked(protocol, 31, 10, Strategy::Silent);
    (setup.faulty, setup.noise) = (Faulty::Random(10), noise);
    setup.world()
}

#[test]
fn exactly_the_bits_asked_for_are_spoiled() {
    for protocol in [ProtocolKind::Fast, ProtocolKind::Doubling] {
        for bits in [0, 1, 5, 6, 7, 100, 400, 21 * 31] {
            assert_eq!(world(protocol, Noise::Random(bits)).unwrap().wrong_bits(), bits);
            assert_eq!(world(protocol, Noise::Worst(bits)).unwrap().wrong_bits(), bits);
        }
        let refusal = world(protocol, Noise::Random(21 * 31 + 1)).unwrap_err();
        assert_eq!(refusal, SetupError::TooManyBits { asked: 652, most: 651 });
    }
}

#[test]
fn theorem_13_hides_whole_faulty_members() {
    let world = world(ProtocolKind::Fast, Noise::LowerBound(21 * 3 + 20)).unwrap();
    let named: MemberSet = world.faulty().iter().skip(3).collect();
    assert!(world.honest().iter().all(|member| *world.prediction(member) == named));
    assert_eq!(world.wrong_bits(), 21 * 3);
    let bounds =
        [(10, 0), (10, 63), (10, 9999), (4, 9999), (1, 63)].map(|(f, bits)| lower_bound(31, 10, f, bits));
    assert_eq!(bounds, [1, 4, 11, 6, 3]);
}

#[test]
fn one_feed_gives_everyone_the_same_errors() {
    for shared in [true, false] {
        let noise = Noise::Rates { false_positive: 0.2, false_negative: 0.5, shared };
        let world = world(ProtocolKind::Fast, noise).unwrap();
        let rows: Vec<_> = world.honest().iter().map(|member| world.prediction(member)).collect();
        assert_eq!(rows.iter().all(|row| *row == rows[0]), shared);
        assert!(world.wrong_bits() > 0);
    }
    let blind = Noise::Rates { false_positive: 0.0, false_negative: 1.0, shared: false };
    assert_eq!(world(ProtocolKind::Fast, blind).unwrap().wrong_bits(), 21 * 10);
}

#[test]
fn a_member_is_doubtful_from_the_bit_at_which_the_faulty_can_tip_it() {
    // n = 8 and f = 2: a faulty member takes 5 − 2 honest votes of trust, an honest one 4 − 2 suspicions.
    let doubtful = |rows: [&str; 3]| {
        let mut setup = attacked(ProtocolKind::Fast, 8, 2, Strategy::Silent);
        let row =
            |observer: u16| parse_members(rows.get(usize::from(observer) - 2).unwrap_or(&"0-1")).unwrap();
        setup.predictions =
            Predictions::Explicit((2..8).map(|observer| (MemberId(observer), row(observer))).collect());
        setup.world().unwrap().doubtful().clone()
    };
    assert_eq!(doubtful(["1,7", "1", "0-1"]), MemberSet::new());
    assert_eq!(doubtful(["1,7", "1,7", "1"]), parse_members("0,7").unwrap());
}
