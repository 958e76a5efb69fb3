//! Members by rounds: the value that each held, who led, and when each decided.

use std::collections::{BTreeMap, BTreeSet};

use portent_core::MemberId;

use super::story::{NAMED_VALUES, State, Story};
use crate::report::html::{self, path, text};
use crate::report::scale::{round_step, tick_label};
use crate::{Outage, Time};

const LEFT: f64 = 92.0;
const TOP: f64 = 62.0;
const WIDTH: f64 = 1000.0;
/// After the run's end, so that a value taken at the last instant shows.
const TAIL: f64 = 44.0;
/// Times are rounded to at most so many instants, which bounds the drawing's size.
const MOST_INSTANTS: f64 = 300.0;
const MOST_TICKS: f64 = 25.0;
/// The width of a letter in a label, and half that of a mark.
const LETTER: i64 = 8;

pub(super) const LEADER: (&str, &str) = ("leader", "m0-6l6 6l-6 6l-6-6z");
pub(super) const BLAMED: (&str, &str) = ("pen", "m-4-4l8 8m0-8l-8 8");
pub(super) const DECIDED: (&str, &str) = ("ink", "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z");
pub(super) const CUT_OFF: (&str, &str) = ("threshold", "m-8 0h16");
pub(super) const SENT: (&str, &str) = ("faint", "m0-3v6");

/// What stands for a value in the drawing: itself if it is short and plain, or else its rank.
pub(super) fn symbol(story: &Story<'_>, rank: usize) -> String {
    let is_short = |value: &&str| {
        (1..=4).contains(&value.len()) && value.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    match story.values.get(rank).filter(|_| rank < NAMED_VALUES) {
        None => "…".to_owned(),
        Some(value) if story.values.iter().take(NAMED_VALUES).all(is_short) => (*value).to_owned(),
        Some(_) => format!("#{}", rank + 1),
    }
}

struct Timeline<'a> {
    story: &'a Story<'a>,
    row_height: f64,
    /// In Δ.
    grain: f64,
    /// Outlines by style. Bands lie under the grid, and marks over it.
    bands: BTreeMap<String, String>,
    marks: [String; 4],
    labels: String,
}

pub(super) fn draw(story: &Story<'_>, partitions: &[Outage]) -> String {
    let row_height = (480.0 / story.shown.len() as f64).floor().clamp(12.0, 24.0);
    let grain = round_step(story.end.deltas() / MOST_INSTANTS);
    let (bands, marks, labels) = Default::default();
    let mut timeline = Timeline { story, row_height, grain, bands, marks, labels };
    let mut cuts = String::new();
    for (row, member) in story.shown.iter().enumerate() {
        let top = TOP + row_height * row as f64;
        timeline.add_row(*member, top);
        for cut in partitions.iter().filter(|cut| cut.members.contains(*member)) {
            let [from, to] = [cut.from, cut.until.unwrap_or(story.end)].map(|time| timeline.x(time));
            cuts += &format!("M{from} {}H{to}", top + row_height - 4.0);
        }
    }
    let bottom = TOP + row_height * story.shown.len() as f64;
    let mut content: String = timeline.bands.iter().map(|(class, outline)| path(class, outline)).collect();
    content += &(timeline.axes(bottom) + &path(CUT_OFF.0, &cuts));
    content.extend(
        [SENT, BLAMED, LEADER, DECIDED].iter().zip(&timeline.marks).map(|(mark, at)| path(mark.0, at)),
    );
    content += &timeline.labels;
    html::svg((LEFT + WIDTH + TAIL + 4.0, bottom + 46.0), "Timeline of members by rounds", &content)
}

impl Timeline<'_> {
    fn x(&self, time: Time) -> i64 {
        let rounded = ((time.deltas() / self.grain).round() * self.grain).min(self.story.end.deltas());
        (LEFT + WIDTH * rounded / self.story.end.deltas()).round() as i64
    }

    fn band(&mut self, class: &str, (from, to): (i64, i64), top: f64) {
        let outline = format!("M{from} {top}H{to}v{}H{from}z", self.row_height - 1.0);
        *self.bands.entry(class.to_owned()).or_default() += &outline;
    }

    fn add_row(&mut self, member: MemberId, top: f64) {
        let (story, middle, right) =
            (self.story, top + (self.row_height - 1.0) / 2.0, (LEFT + WIDTH + TAIL) as i64);
        let (life, is_faulty) = (story.life(member), story.is_faulty(member));
        let (class, name) = if is_faulty { ("tiny end strong", "faulty ") } else { ("tiny end", "") };
        self.labels += &text(class, (LEFT - 9.0, middle + 3.5), &format!("{name}{member}"));
        if is_faulty {
            self.band("faulty", (LEFT as i64, right), top);
        }
        let decided = life.output.map(|(time, _)| time);
        // Labels keep clear of these.
        let crowded: BTreeSet<i64> =
            life.led.iter().chain(&life.blamed).chain(&decided).map(|time| self.x(*time)).collect();
        // Of the states that begin at one place, the last is the one that lasts.
        let states: BTreeMap<i64, State<'_>> =
            life.states.iter().map(|(time, state)| (self.x(*time), *state)).collect();
        let mut states: Vec<_> = states.into_iter().collect();
        states.dedup_by_key(|(_, state)| *state);
        for (index, &(from, state)) in states.iter().enumerate() {
            let to = states.get(index + 1).map_or(right, |(next, _)| *next);
            let (class, label) = match state {
                State::Empty => ("blank".to_owned(), String::new()),
                State::Down => ("blank".to_owned(), "down".to_owned()),
                State::Holds(value) => (format!("v{}", story.rank(value)), symbol(story, story.rank(value))),
            };
            self.band(&class, (from, to), top);
            let (mut start, width) = (from + LETTER, LETTER * label.chars().count() as i64);
            for mark in &crowded {
                if (start - LETTER..start + width + LETTER).contains(mark) {
                    start = mark + LETTER;
                }
            }
            if start + width <= to && width > 0 {
                self.labels += &text("tiny", (start as f64, middle + 3.5), &label);
            }
        }

        let sent = if is_faulty { life.sent.as_slice() } else { &[] };
        let marks =
            [(SENT, sent), (BLAMED, &life.blamed), (LEADER, &life.led), (DECIDED, decided.as_slice())];
        for (index, ((_, shape), times)) in marks.into_iter().enumerate() {
            let places: BTreeSet<i64> = times.iter().map(|time| self.x(*time)).collect();
            self.marks[index].extend(places.iter().map(|x| format!("M{x} {middle}{shape}")));
        }
    }

    fn axes(&self, bottom: f64) -> String {
        let end = self.story.end.deltas();
        let step = round_step((end / MOST_TICKS).max(1.0));
        let (mut ticks, mut labels) = (String::new(), String::new());
        for round in (0..=(end / step) as u32).map(|tick| f64::from(tick) * step) {
            let x = self.x(Time::from_deltas(round)) as f64;
            ticks += &format!("M{x} {TOP}v-5M{x} {bottom}v5");
            for y in [TOP - 9.0, bottom + 18.0] {
                labels += &text("soft middle", (x, y), &tick_label(round));
            }
        }
        let (mut borders, mut free) = (String::new(), 0.0);
        for (phase, chapter) in &self.story.chapters {
            let x = self.x(chapter.start) as f64;
            if x >= free {
                borders += &format!("M{x} 14v18M{x} {TOP}V{bottom}");
                labels += &text("soft", (x + 4.0, 27.0), &phase.0.to_string());
                free = x + (LETTER * (1 + phase.0.to_string().len() as i64)) as f64;
            }
        }
        labels += &(text("soft end", (LEFT - 12.0, 27.0), "Phase")
            + &text("soft end", (LEFT - 12.0, TOP - 9.0), "Round"));
        labels += &text("middle", (LEFT + WIDTH / 2.0, bottom + 38.0), "Rounds since the start");
        labels += &html::upright_text((14.0, f64::midpoint(TOP, bottom)), "Member");
        path("axis", &ticks) + &path("faint", &borders) + &labels
    }
}
