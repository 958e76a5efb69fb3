//! The report's tables.

use std::collections::BTreeSet;

use super::html::{self, escape, row};
use crate::sweep::{Entry, Errors, Gain, Spread, Variant};

const MOST_ROWS: usize = 150;

fn predicting(cluster: &[Entry]) -> Vec<Variant> {
    let variants: BTreeSet<Variant> = cluster.iter().map(|entry| entry.variant).collect();
    variants.into_iter().filter(|variant| variant.uses_predictions()).collect()
}

/// A header of two rows, in which each variant spans two columns.
fn header(first: &str, variants: &[Variant], columns: [&str; 2]) -> String {
    let name = |variant: &Variant| format!("<th colspan=\"2\">{}</th>", escape(&variant.label()));
    let names: String = variants.iter().map(name).collect();
    format!("<tr><th></th>{names}</tr>\n")
        + &row("th", [first].into_iter().chain(variants.iter().flat_map(|_| columns)))
}

/// A row for each level of error that `label` names, with two cells for each variant.
fn body(
    cluster: &[Entry],
    variants: &[Variant],
    label: &dyn Fn(Errors) -> Option<String>,
    cells: &dyn Fn(&Entry) -> String,
) -> Vec<String> {
    let line = |level: &[Entry]| {
        let of = |variant: &Variant| level.iter().find(|entry| entry.variant == *variant);
        let pair = |variant| of(variant).map_or_else(|| "<td></td><td></td>".to_owned(), cells);
        let (label, cells) = (label(level[0].errors)?, variants.iter().map(pair).collect::<String>());
        Some(format!("<tr><td>{}</td>{cells}</tr>\n", escape(&label)))
    };
    let mut lines: Vec<String> = cluster.chunk_by(|a, b| a.errors == b.errors).filter_map(line).collect();
    if lines.len() > MOST_ROWS {
        let more = lines.split_off(MOST_ROWS).len();
        lines.push(row("td", [format!("and {more} more")]));
    }
    lines
}

/// Rounds at each level of error, with the change from the baseline.
pub(super) fn gains(cluster: &[Entry]) -> Option<String> {
    let variants = predicting(cluster);
    let baseline = |variant: &Variant| {
        cluster.iter().filter(|entry| entry.variant == *variant).find_map(|entry| entry.baseline)
    };
    variants.iter().find_map(baseline)?;
    let without = |variant| match baseline(variant) {
        Some(best) => {
            let mean = best.mean.map(|mean| format!("{mean:.1}")).unwrap_or_default();
            format!("<td><b>{}</b> <small></small></td><td><b>{mean}</b> <small></small></td>", best.worst)
        }
        None => "<td></td><td></td>".to_owned(),
    };
    let without =
        format!("<tr><th>the best without</th>{}</tr>\n", variants.iter().map(without).collect::<String>());
    let label = |errors: Errors| match errors {
        Errors::NoPredictions | Errors::Bits(Spread::LowerBound, _) => None,
        _ => Some(errors.to_string()),
    };
    let cells = |entry: &Entry| gain(entry.worst_gain(), 0) + &gain(entry.mean_gain(), 1);
    let rows = body(cluster, &variants, &label, &cells).concat();
    Some(html::table("gains", &(header("Predictions", &variants, ["worst", "mean"]) + &without + &rows)))
}

fn gain(gain: Option<Gain>, decimals: usize) -> String {
    let Some(gain) = gain else { return "<td></td>".to_owned() };
    let (class, change) = match gain.saved() {
        0.0 => ("even", "=".to_owned()),
        saved @ 0.0.. => ("saves", format!("−{saved:.decimals$}")),
        saved => ("loses", format!("+{:.decimals$}", -saved)),
    };
    format!("<td class=\"{class}\">{:.decimals$} <small>{change}</small></td>", gain.with)
}

/// The rounds measured under the predictions of Theorem 13's proof, beside its formula.
pub(super) fn theorem_13(cluster: &[Entry]) -> Option<String> {
    cluster.iter().find(|entry| matches!(entry.errors, Errors::Bits(Spread::LowerBound, _)))?;
    let variants = predicting(cluster);
    let label = |errors: Errors| errors.budget_under(Spread::LowerBound).map(|budget| budget.to_string());
    let cells = |entry: &Entry| format!("<td>{}</td><td><b>{}</b></td>", entry.lower_bound, entry.worst);
    let rows = body(cluster, &variants, &label, &cells).concat();
    Some(html::table("bounds", &(header("B", &variants, ["formula", "measured"]) + &rows)))
}
