//! Untrusted text, made safe to show.

/// Makes untrusted text safe for one line of a terminal or a log.
///
/// Control characters (so all ANSI sequences), line breaks, and characters that are invisible or change the
/// direction of text become escapes. All else stays, so escaping twice changes nothing more.
///
/// ```
/// use portent_monitors::text::escape;
///
/// assert_eq!(escape("Zürich\n\x1b[2J\u{202e}"), r"Zürich\n\u{1b}[2J\u{202e}");
/// ```
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || is_invisible(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

fn is_invisible(character: char) -> bool {
    matches!(
        character,
        '\u{ad}' // soft hyphen
        | '\u{61c}' // Arabic letter mark
        | '\u{180e}' // Mongolian vowel separator
        | '\u{200b}'..='\u{200f}' // zero widths, direction marks
        | '\u{2028}'..='\u{202e}' // line and paragraph separators, embeddings, overrides
        | '\u{2060}'..='\u{206f}' // joiners, isolates
        | '\u{feff}' // byte-order mark
        | '\u{fff9}'..='\u{fffb}' // annotations
        | '\u{e0000}'..='\u{e007f}' // tags
    )
}
