//! One run, explained.

mod matrix;
mod story;
mod timeline;

use portent_core::{MemberId, MemberSet};

use self::story::{Chapter, NAMED_VALUES, Story};
use super::html::{self, escape, excerpt, grouped, path, row};
use crate::{Outcome, Setup, format_members};

const MOST_PHASES: usize = 60;
const VALUE_LENGTH: usize = 60;
const LIST_LENGTH: usize = 120;
const PROSE_LENGTH: usize = 2000;

/// The page of one run: who suspected whom, how each member classified the others, and a timeline. The outcome
/// needs its [`trace`](Setup::trace). Beyond 120 members the drawings show a sample, so the page stays small.
pub fn run_page(setup: &Setup, outcome: &Outcome, title: Option<&str>, description: Option<&str>) -> String {
    let story = Story::new(outcome);
    let paragraph = |text: &str| {
        format!("<p>{}</p>\n", excerpt(&text.split_whitespace().collect::<Vec<_>>().join(" "), PROSE_LENGTH))
    };
    let mut body: String =
        description.iter().flat_map(|text| text.split("\n\n").take(20)).map(paragraph).collect();
    body += &overview(setup, &story);
    body += &opinions(&story);
    body += &format!(
        "<h2>Timeline</h2>\n{}<div class=\"wide\">{}</div>\n",
        timeline_key(&story, !setup.timing.partitions.is_empty()),
        timeline::draw(&story, &setup.timing.partitions)
    );
    body += &phases(&story);
    body += &members(&story);
    let plain = format!("A run of {} among {} members", outcome.protocol, outcome.n);
    html::page(&excerpt(title.unwrap_or(&plain), LIST_LENGTH), &body)
}

fn quoted(value: Option<&str>) -> String {
    value.map_or_else(
        || "no value".to_owned(),
        |value| format!("“<bdi>{}</bdi>”", excerpt(value, VALUE_LENGTH)),
    )
}

fn listed(members: &MemberSet) -> String {
    excerpt(&format_members(members).replace(',', ", "), LIST_LENGTH)
}

fn overview(setup: &Setup, story: &Story<'_>) -> String {
    let outcome = story.outcome;
    let or_none = |figure: Option<u64>| figure.map_or_else(|| "none".to_owned(), grouped);
    let figures = [
        (outcome.rounds.map_or_else(|| "no end".to_owned(), grouped), "rounds"),
        (or_none(outcome.ceiling), "proven ceiling"),
        (grouped(outcome.lower_bound), "lower bound"),
        (format!("{}, {}, {}", outcome.n, outcome.t, outcome.f), "n, t, f"),
        (grouped(outcome.wrong_bits), "wrong bits (B)"),
        (outcome.doubtful.to_string(), "doubtful"),
        (outcome.misclassified.to_string(), "misclassified"),
        (grouped(outcome.messages), "messages"),
        (grouped(outcome.bytes), "bytes"),
    ];
    let figures: String =
        figures.iter().map(|(figure, name)| format!("<div><b>{figure}</b>{name}</div>\n")).collect();
    let verdict = match outcome.decisions.values().next() {
        _ if !outcome.violations.is_empty() => {
            let items =
                outcome.violations.iter().map(|violation| excerpt(&violation.to_string(), PROSE_LENGTH));
            format!("<div class=\"alarm\">{}</div>\n", html::list(items))
        }
        Some(value) => format!(
            "<p>The honest members decided {}, and every check passed.</p>\n",
            quoted(value.as_deref())
        ),
        None => "<p>Nobody decided, which a broadcast allows if its sender is faulty.</p>\n".to_owned(),
    };
    let mut page = format!(
        "<div class=\"figures\">\n{figures}</div>\n{verdict}<p>Faulty members: {}. To run it again:<br>{}</p>\n",
        listed(&outcome.faulty),
        html::command(&setup.command())
    );
    if story.shown.len() < outcome.n {
        let (shown, n) = (story.shown.len(), outcome.n);
        page += &format!(
            "<p class=\"aside\">The drawings show {shown} of the {n} members: some who led, some of the faulty, and an \
             even sample of the rest. Figures and bars count everyone.</p>\n"
        );
    }
    page
}

/// A legend, from a style, an outline around the origin and some HTML for each item.
fn key<'a>(items: impl IntoIterator<Item = ((&'a str, &'a str), String)>) -> String {
    let item = |((class, shape), words)| {
        let swatch = path(class, &format!("M8 8{shape}"));
        format!("<span><svg width=\"16\" height=\"16\" aria-hidden=\"true\">{swatch}</svg>{words}</span>\n")
    };
    format!("<p class=\"key\">\n{}</p>\n", items.into_iter().map(item).collect::<String>())
}

const SQUARE: &str = "m-7-7h14v14h-14z";

fn opinions(story: &Story<'_>) -> String {
    let half = story.outcome.n.div_ceil(2);
    let suspects: matrix::Opinion = |life, member| Some(life.suspects?.contains(member));
    let distrusts: matrix::Opinion = |life, member| Some(!life.trusted?.contains(member));
    let predicted = matrix::draw(story, "Who suspected whom", suspects, Some(half)).unwrap_or_default();
    let classified = matrix::draw(story, "Each member's classification, after the vote", distrusts, None);
    let classified =
        classified.unwrap_or_else(|| "<p>No member classified the others in this run.</p>".to_owned());
    let styles = [
        ("right", "faulty, and suspected"),
        ("missed", "faulty, but trusted"),
        ("false-alarm", "honest, but suspected"),
        ("blank", "honest, and trusted"),
    ];
    format!(
        "<h2>Predictions, and the vote on them</h2>\n<p>Each honest member begins with its own suspects. The vote \
         leaves it trusting those whom a majority trusts, so {half} suspicions always rule a member out. A member is \
         <i>doubtful</i> if the votes of the faulty could tip it the wrong way, and <i>misclassified</i> if some \
         honest member did get it wrong.</p>\n{}<div class=\"panels\">\n{predicted}{classified}</div>\n",
        key(styles.map(|(class, words)| ((class, SQUARE), words.to_owned())))
    )
}

fn timeline_key(story: &Story<'_>, is_partitioned: bool) -> String {
    let classes: Vec<String> = (0..=NAMED_VALUES).map(|rank| format!("v{rank}")).collect();
    let value = |(rank, value): (usize, &&str)| {
        let symbol = timeline::symbol(story, rank);
        let words = match rank {
            NAMED_VALUES => "holds another value".to_owned(),
            _ if symbol == *value => format!("holds {}", quoted(Some(value))),
            _ => format!("holds {symbol}, {}", quoted(Some(value))),
        };
        ((classes[rank].as_str(), SQUARE), words)
    };
    let marks = [
        (timeline::LEADER, "is followed as leader"),
        (timeline::BLAMED, "is blamed for a timeout"),
        (timeline::DECIDED, "decides"),
        (("faulty", SQUARE), "is faulty"),
        (timeline::SENT, "is faulty, and sends"),
    ];
    let cut_off = is_partitioned.then_some((timeline::CUT_OFF, "is cut off from the rest"));
    key(story.values.iter().enumerate().take(classes.len()).map(value))
        + &key(marks.into_iter().chain(cut_off).map(|(mark, words)| (mark, words.to_owned())))
}

fn phases(story: &Story<'_>) -> String {
    let who = |members: &MemberSet| {
        let (faulty, honest) =
            (members.intersection(&story.outcome.faulty), members.difference(&story.outcome.faulty));
        let sides = [(faulty, "faulty"), (honest, "honest")].into_iter().filter(|(side, _)| !side.is_empty());
        sides.map(|(side, name)| format!("{} ({name})", listed(&side))).collect::<Vec<_>>().join("; ")
    };
    let line = |(phase, chapter): (&portent_core::Phase, &Chapter<'_>)| {
        let mut values: Vec<String> =
            chapter.values.iter().take(3).map(|value| quoted(Some(value))).collect();
        values.extend((chapter.values.len() > 3).then(|| format!("and {} more", chapter.values.len() - 3)));
        let decided = if chapter.decided.is_empty() { String::new() } else { listed(&chapter.decided) };
        let (start, steps) = (
            format!("{}", (chapter.start.deltas() * 100.0).round() / 100.0),
            escape(&chapter.steps.join("; ")),
        );
        row(
            "td",
            [
                phase.0.to_string(),
                start,
                steps,
                who(&chapter.leaders),
                who(&chapter.blamed),
                values.join(", "),
                decided,
            ],
        )
    };
    let mut lines: Vec<String> = story.chapters.iter().map(line).collect();
    if lines.len() > MOST_PHASES {
        let middle = MOST_PHASES / 2..lines.len() - MOST_PHASES / 2;
        lines.splice(
            middle.clone(),
            [row("td", ["…".to_owned(), String::new(), format!("{} more phases", middle.len())])],
        );
    }
    let header = row(
        "th",
        ["Phase", "Begins after round", "Steps", "Leaders", "Blamed", "Values held", "Who decided"],
    );
    format!("<h2>Phase by phase</h2>\n{}", html::table("prose", &(header + &lines.concat())))
}

fn members(story: &Story<'_>) -> String {
    let everyone: MemberSet = (0..).map(MemberId).take(story.outcome.n).collect();
    let line = |member: &MemberId| {
        let life = story.life(*member);
        let (round, decision) =
            life.output.map(|(time, value)| (time.rounds().to_string(), quoted(value))).unzip();
        let cells = [
            Some(member.to_string()),
            life.input.map(|input| quoted(Some(input))),
            life.suspects.map(listed),
            life.trusted.map(|trusted| listed(&everyone.difference(trusted))),
            decision,
            round,
        ];
        row("td", cells.map(Option::unwrap_or_default))
    };
    let lines: String = story.shown.iter().filter(|member| !story.is_faulty(**member)).map(line).collect();
    let header = row("th", ["Member", "Input", "Suspected", "Classified as faulty", "Decided", "In round"]);
    format!(
        "<details><summary>Honest members, one by one</summary>\n{}</details>\n",
        html::table("prose", &(header + &lines))
    )
}
