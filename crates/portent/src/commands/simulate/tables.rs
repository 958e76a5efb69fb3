//! Inputs and predictions from CSV files.

use std::collections::BTreeMap;
use std::path::Path;

use portent_core::{MemberId, MemberSet, Value};
use portent_monitors::text::{self, Error, Row};
use portent_sim::{Inputs, Predictions};

pub fn inputs(path: &Path, n: usize) -> Result<Inputs, Error> {
    let mut inputs = BTreeMap::new();
    for Row { line, cells: [member, value], .. } in
        read(path, ["member", "value"], "same, split or distinct")?
    {
        let (member, value) = (parse_member(path, line, &member, n)?, Value::from(value));
        if inputs.insert(member, value.clone()).is_some_and(|earlier| earlier != value) {
            return Err(Error::at(path, line, format_args!("member {member} has two values; keep one row")));
        }
    }
    Ok(Inputs::Explicit(inputs))
}

pub fn predictions(path: &Path, n: usize) -> Result<Predictions, Error> {
    let mut predictions = BTreeMap::<MemberId, MemberSet>::new();
    for Row { line, cells: [observer, suspect], .. } in
        read(path, ["observer", "suspect"], "perfect or none")?
    {
        let suspects = predictions.entry(parse_member(path, line, &observer, n)?).or_default();
        if !suspect.is_empty() {
            suspects.insert(parse_member(path, line, &suspect, n)?);
        }
    }
    Ok(Predictions::Explicit(predictions))
}

fn read(path: &Path, columns: [&str; 2], words: &str) -> Result<Vec<Row<2>>, Error> {
    if matches!(path.try_exists(), Ok(false)) {
        let columns = columns.join(",");
        return Err(Error::new(path, format_args!("no such file; give {words}, or a CSV file of {columns}")));
    }
    text::read_table(path, columns)
}

fn parse_member(path: &Path, line: u64, cell: &str, n: usize) -> Result<MemberId, Error> {
    // Data frames write a column of whole numbers as 3.0 once it has a gap.
    let number = cell.strip_suffix(".0").unwrap_or(cell).parse().ok();
    number.map(MemberId).filter(|member| member.index() < n).ok_or_else(|| {
        let last = n.saturating_sub(1);
        Error::at(
            path,
            line,
            format_args!("{cell:?} is not a member; write a number from 0 to {last}, or raise n"),
        )
    })
}
