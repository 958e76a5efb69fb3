//! The measurements, one table each.

pub mod ed25519;
pub mod faults;
pub mod no_faults;
pub mod poison;
pub mod predictions;

use serde::Serialize;

/// The sizes of the tables of CPU time, each with its number of trials.
const CPU_SIZES: [(usize, usize); 4] = [(4, 31), (16, 11), (31, 7), (100, 5)];

/// The sizes of the tables of latency under faults.
const LATENCY_SIZES: [usize; 3] = [4, 16, 31];

/// A line of a table, and an object in the JSON.
pub trait Row: Serialize {
    const TITLE: &str;
    const COLUMNS: &[&str];

    fn cells(&self) -> Vec<String>;
}

/// Prints Markdown whose columns also line up in a terminal.
pub fn print<R: Row>(rows: &[R]) {
    let header = R::COLUMNS.iter().map(ToString::to_string).collect();
    let mut lines: Vec<Vec<String>> = [header].into_iter().chain(rows.iter().map(Row::cells)).collect();
    let width = |column: usize| lines.iter().map(|cells| cells[column].chars().count()).fold(3, usize::max);
    let widths: Vec<usize> = (0..R::COLUMNS.len()).map(width).collect();
    lines.insert(1, widths.iter().map(|width| format!("{:->width$}", ':')).collect());
    println!("{}\n", R::TITLE);
    for cells in lines {
        let cells: Vec<_> =
            cells.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$}")).collect();
        println!("| {} |", cells.join(" | "));
    }
    println!();
}

fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}
