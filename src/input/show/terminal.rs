//! A terminal log as the lines that the router printed.
//!
//! Escape sequences, backspaces, pager prompts, timestamps and empty lines go. So does indentation,
//! which pasting changes, and words are left one space apart.

/// How each pager's prompt starts and ends.
const PAGERS: [(&str, &str); 9] = [
    ("--More--(", "%)"),
    ("--More--", ""),
    ("-- More --", ""),
    ("---- More ----", ""),
    ("<--- More --->", ""),
    ("---(more", ")---"),
    ("Press any key to continue", "quit)"),
    ("Press Q to quit", "page."),
    ("(END)", ""),
];

pub(super) struct Transcript {
    /// Each line ends in a line feed, unless the file ends in the middle of it.
    pub text: String,
    /// Where each line starts in `text`, and its number in the file.
    starts: Vec<(usize, usize)>,
}

impl Transcript {
    pub fn new(log: &str) -> Self {
        let (mut text, mut starts) = (String::new(), Vec::new());
        let line_end = if log.contains('\n') { '\n' } else { '\r' };
        for (line, number) in log.split(line_end).zip(1..) {
            // A pager returns the carriage to write over its prompt.
            for part in line.split('\r') {
                let typed = apply_controls(part);
                let start = text.len();
                for word in without_margin(&typed).split_whitespace() {
                    text.push_str(word);
                    text.push(' ');
                }
                if text.len() > start {
                    text.pop();
                    text.push('\n');
                    starts.push((start, number));
                }
            }
        }
        if log.ends_with(|last: char| last.is_ascii_graphic()) {
            text.pop();
        }
        Self { text, starts }
    }

    /// The line in which the last `left` bytes of the text start: its number, and the text from
    /// its start on.
    pub fn line_at(&self, left: usize) -> (usize, &str) {
        let offset = self.text.len() - left;
        let after = self.starts.partition_point(|line| line.0 <= offset);
        let line = after.checked_sub(1).map(|at| self.starts[at]);
        line.map_or((1, ""), |(start, number)| (number, &self.text[start..]))
    }
}

fn apply_controls(part: &str) -> String {
    let mut typed = String::with_capacity(part.len());
    let mut characters = part.chars();
    while let Some(character) = characters.next() {
        match character {
            '\u{8}' => _ = typed.pop(),
            // ECMA-48 sections 5.4 and 8.3.89: a control sequence, or a window title.
            '\u{1b}' => match characters.next() {
                Some('[') => _ = characters.find(|last| ('@'..='~').contains(last)),
                Some(']') => _ = characters.find(|last| matches!(last, '\u{7}' | '\\')),
                _ => {}
            },
            '\t' => typed.push(' '),
            '\u{feff}' | '\u{200b}' => {}
            _ if character.is_control() => {}
            _ => typed.push(character),
        }
    }
    typed
}

/// Without what a logger, a mail program or a pager put in front of the line.
fn without_margin(line: &str) -> &str {
    let is_quote = |c: char| c == '>' || c.is_whitespace();
    let mut line = line.trim_start_matches(is_quote);
    line = without_timestamp(line).unwrap_or(line).trim_start();
    for (start, end) in PAGERS {
        let rest = line
            .strip_prefix(start)
            .and_then(|rest| rest.split_once(end));
        line = rest.map_or(line, |(_, rest)| rest.trim_start());
    }
    line
}

/// A timestamp is a time of day, in brackets or after a date in digits.
fn without_timestamp(line: &str) -> Option<&str> {
    let (stamp, rest) = match line.strip_prefix('[') {
        Some(line) => line.split_once(']')?,
        None => {
            let time = line.find(':').filter(|&at| at <= "2000-01-01 00".len())?;
            line.split_at(time + line[time..].find(' ')?)
        }
    };
    let is_two_digits = |part: &str| part.len() == 2 && part.parse::<u8>().is_ok();
    let is_time = match Vec::from_iter(stamp.split(':'))[..] {
        [_, minutes, seconds] | [_, minutes, seconds, _] => {
            is_two_digits(minutes) && seconds.get(..2).is_some_and(is_two_digits)
        }
        _ => false,
    };
    let is_in_digits = |c: char| c.is_ascii_digit() || " -/:.,+TZ".contains(c);
    (is_time && (line.starts_with('[') || stamp.chars().all(is_in_digits))).then_some(rest)
}
