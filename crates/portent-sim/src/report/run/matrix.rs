//! Honest members' opinions of all members, drawn beside the truth.

use portent_core::MemberId;

use super::story::{Life, Story};
use crate::report::html::{self, path, text};
use crate::report::scale::round_step;

const LEFT: f64 = 62.0;
const RIGHT: f64 = 12.0;
const BARS_TOP: f64 = 48.0;
const BARS_HEIGHT: f64 = 56.0;
const GRID_TOP: f64 = BARS_TOP + BARS_HEIGHT + 14.0;
const GRID_WIDTH: f64 = 500.0;
const LARGEST_CELL: f64 = 32.0;
/// The room that a member's number needs on an axis.
const LABEL_ROOM: f64 = 30.0;

/// Whether a member holds another to be faulty, if it has an opinion.
pub(super) type Opinion = fn(&Life<'_>, MemberId) -> Option<bool>;

/// The style of a cell, by whether its member is faulty and whether it is held to be.
fn class(is_faulty: bool, is_accused: bool) -> &'static str {
    match (is_faulty, is_accused) {
        (true, true) => "right",
        (false, true) => "false-alarm",
        (true, false) => "missed",
        (false, false) => "blank",
    }
}

/// A row for each observer and a column for each member, under a bar for how many accuse it. `line` is a number of
/// accusers to mark. `None` if nobody has an opinion.
pub(super) fn draw(story: &Story<'_>, title: &str, opinion: Opinion, line: Option<usize>) -> Option<String> {
    let has_opinion = |life: &Life<'_>| opinion(life, MemberId(0)).is_some();
    let observers: Vec<MemberId> =
        story.shown.iter().copied().filter(|member| has_opinion(story.life(*member))).collect();
    observers.first()?;
    let cell = (GRID_WIDTH / story.shown.len() as f64).floor().min(LARGEST_CELL);
    let (width, height) = (cell * story.shown.len() as f64, cell * observers.len() as f64);
    let gap = if cell >= 8.0 { 1.0 } else { 0.0 };
    let mut content = text("title", (0.0, 18.0), title) + &bars(story, opinion, line, cell);
    for style in ["blank", "right", "false-alarm", "missed"] {
        let mut outline = String::new();
        for (row, observer) in observers.iter().enumerate() {
            let fits = |member: &MemberId| {
                class(story.is_faulty(*member), opinion(story.life(*observer), *member) == Some(true))
                    == style
            };
            let mut column = 0;
            // Cells too small for a gap are drawn as one.
            for run in story.shown.chunk_by(|a, b| gap == 0.0 && fits(a) == fits(b)) {
                if fits(&run[0]) {
                    let (x, y) = (LEFT + cell * column as f64, GRID_TOP + cell * row as f64);
                    let length = cell * run.len() as f64 - gap;
                    outline += &format!("M{x} {y}h{length}v{}h-{length}z", cell - gap);
                }
                column += run.len();
            }
        }
        content += &path(style, &outline);
    }
    let every = |room: f64| round_step((room / cell).max(1.0)) as usize;
    for (column, member) in story.shown.iter().enumerate().step_by(every(LABEL_ROOM)) {
        let place = (LEFT + cell * (column as f64 + 0.5), GRID_TOP + height + 15.0);
        content += &text("soft middle", place, &member.to_string());
    }
    for (row, member) in observers.iter().enumerate().step_by(every(LABEL_ROOM / 2.0)) {
        content +=
            &text("soft end", (LEFT - 6.0, GRID_TOP + cell * (row as f64 + 0.5) + 4.0), &member.to_string());
    }
    content += &text("middle", (LEFT + width / 2.0, GRID_TOP + height + 34.0), "Member judged");
    content += &html::upright_text((14.0, GRID_TOP + height / 2.0), "Observer");
    Some(html::svg((LEFT + GRID_WIDTH + RIGHT, GRID_TOP + height + 44.0), title, &content))
}

/// These count every observer, shown or not.
fn bars(story: &Story<'_>, opinion: Opinion, line: Option<usize>, cell: f64) -> String {
    let (honest, base) = (story.outcome.n - story.outcome.f, BARS_TOP + BARS_HEIGHT);
    let length = |count: usize| BARS_HEIGHT * count as f64 / honest as f64;
    let mut content = String::new();
    for (column, member) in story.shown.iter().enumerate() {
        let count = story.lives.iter().filter(|life| opinion(life, *member) == Some(true)).count();
        let (x, is_faulty) = (LEFT + cell * column as f64, story.is_faulty(*member));
        let bar = |class: &str, from: f64, length: f64| {
            let (kind, width) = (if is_faulty { "faulty" } else { "honest" }, cell - 1.0);
            format!(
                "<path class=\"{class}\" d=\"M{x} {from}v-{length:.1}h{width}v{length:.1}z\">\
                 <title>{kind} member {member}: {count} of {honest}</title></path>\n"
            )
        };
        content += &bar(if is_faulty { "faulty" } else { "blank" }, base, BARS_HEIGHT);
        content += &bar(class(is_faulty, true), base, length(count));
    }
    let mut caption = "Bars: the honest members that suspect each".to_owned();
    if let Some(line) = line {
        let width = cell * story.shown.len() as f64;
        content += &path("threshold", &format!("M{LEFT} {:.1}h{width}", base - length(line)));
        caption += &format!(". Dashed: {line}");
    }
    content += &text("soft", (LEFT, BARS_TOP - 8.0), &caption);
    content += &text("soft end", (LEFT - 6.0, BARS_TOP + 8.0), &honest.to_string());
    content + &text("soft end", (LEFT - 6.0, base), "0")
}
