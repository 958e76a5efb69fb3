//! What both pages share. All text from users reaches a page through [`escape`].

const GENERATOR: &str = "<!-- Made by Portent. -->\n";
const DOCTYPE: &str = "<!DOCTYPE html>\n";
const CHART_STYLE: &str = include_str!("chart.css");
const PAGE_STYLE: &str = include_str!("page.css");

/// Whether a file that begins with these bytes is a page or a chart of ours, which can be made again.
pub fn is_generated(start: &[u8]) -> bool {
    start.strip_prefix(DOCTYPE.as_bytes()).unwrap_or(start).starts_with(GENERATOR.as_bytes())
}

/// Makes text safe in HTML, SVG and their attributes, and shows the characters that would hide or reorder it.
pub(super) fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&quot;"),
            '\'' => safe.push_str("&#39;"),
            '\0'..='\x1f'
            | '\x7f'..='\u{9f}'
            | '\u{200b}'
            | '\u{202a}'..='\u{202e}'
            | '\u{2060}'..='\u{2069}' => {
                safe.extend(character.escape_default());
            }
            _ => safe.push(character),
        }
    }
    safe
}

/// [`escape`], of at most so many characters.
pub(super) fn excerpt(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => escape(&text[..end]) + "…",
        None => escape(text),
    }
}

/// A command line that breaks between its flags, and not at their hyphens.
pub(super) fn command(line: &str) -> String {
    format!("<code><span>{}</span></code>", escape(line).replace(" --", "</span> <span>--"))
}

/// A whole page around a title and a body, both already HTML.
pub(super) fn page(title: &str, body: &str) -> String {
    format!(
        "{DOCTYPE}{GENERATOR}<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{CHART_STYLE}{PAGE_STYLE}</style>\n</head>\n\
         <body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
    )
}

/// A drawing within a page. `name` is what a screen reader says for it.
pub(super) fn svg((width, height): (f64, f64), name: &str, content: &str) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" \
         viewBox=\"0 0 {width:.0} {height:.0}\" role=\"img\" aria-label=\"{}\">\n{content}</svg>\n",
        escape(name)
    )
}

/// A drawing as a file of its own. It brings its own background, so it is legible on any page.
pub(super) fn svg_file(size: (f64, f64), name: &str, content: &str) -> String {
    let paper = "<rect class=\"paper\" width=\"100%\" height=\"100%\" rx=\"8\"/>";
    GENERATOR.to_owned() + &svg(size, name, &format!("<style>\n{CHART_STYLE}</style>\n{paper}\n{content}"))
}

pub(super) fn text(class: &str, (x, y): (f64, f64), words: &str) -> String {
    format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{}</text>\n", escape(words))
}

/// Text that reads upwards, centred on a point.
pub(super) fn upright_text((x, y): (f64, f64), words: &str) -> String {
    format!(
        "<text class=\"middle\" transform=\"translate({x:.0} {y:.0}) rotate(-90)\">{}</text>\n",
        escape(words)
    )
}

pub(super) fn path(class: &str, outline: &str) -> String {
    if outline.is_empty() { String::new() } else { format!("<path class=\"{class}\" d=\"{outline}\"/>\n") }
}

/// A table row of cells that are already HTML.
pub(super) fn row(tag: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells: String = cells.into_iter().map(|cell| format!("<{tag}>{}</{tag}>", cell.as_ref())).collect();
    format!("<tr>{cells}</tr>\n")
}

pub(super) fn table(class: &str, rows: &str) -> String {
    format!("<div class=\"wide\"><table class=\"{class}\">\n{rows}</table></div>\n")
}

/// A list of items that are already HTML.
pub(super) fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("<ul>\n{}</ul>\n", items.into_iter().map(|item| format!("<li>{item}</li>\n")).collect::<String>())
}

/// 1234567 as 1,234,567.
pub(super) fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
