//! Sets of members as people write them: `0-32,40`.

use portent_core::{Cluster, MemberId, MemberSet};

use crate::SetupError;

/// Reads members and ranges of them, such as `0-32,40`. `none`, or nothing, is the empty set.
///
/// ```
/// let members = portent_sim::parse_members("4, 0-2")?;
/// assert_eq!(portent_sim::format_members(&members), "0-2,4");
/// # Ok::<(), portent_sim::SetupError>(())
/// ```
pub fn parse_members(text: &str) -> Result<MemberSet, SetupError> {
    let mut members = MemberSet::new();
    if text.trim().eq_ignore_ascii_case("none") {
        return Ok(members);
    }
    let number =
        |text: &str| text.trim().parse().ok().filter(|number| usize::from(*number) < Cluster::MAX_SIZE);
    for part in text.split(',').filter(|part| !part.trim().is_empty()) {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        match (number(first), number(last)) {
            (Some(first), Some(last)) if first <= last => members.extend((first..=last).map(MemberId)),
            _ => return Err(SetupError::syntax(part, "a member's number or a rising range, as in 0-32,40")),
        }
    }
    Ok(members)
}

/// Writes members as [`parse_members`] reads them.
pub fn format_members(members: &MemberSet) -> String {
    let members: Vec<u16> = members.iter().map(|member| member.0).collect();
    let range = |run: &[u16]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u16::to_string).collect(),
    };
    let ranges: Vec<String> = members.chunk_by(|low, high| low + 1 == *high).map(range).collect();
    if ranges.is_empty() { "none".to_owned() } else { ranges.join(",") }
}

/// Refuses a member that a cluster of `n` does not have.
pub(crate) fn check_known(
    setting: &'static str,
    members: impl IntoIterator<Item = MemberId>,
    n: usize,
) -> Result<(), SetupError> {
    let stranger = members.into_iter().find(|member| member.index() >= n);
    stranger.map_or(Ok(()), |member| Err(SetupError::UnknownMember { setting, member, n }))
}
