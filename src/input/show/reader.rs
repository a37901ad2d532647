//! Walks through a transcript, and gives each line to the dialect that it is in.

use std::fmt::Display;
use std::rc::Rc;

use super::grammar::{Parsed, first_line, strip_phrase};
use super::terminal::Transcript;
use super::{DIALECTS, Dialect, Grammar, Printout, Source, isis, json, ospf};
use crate::input::Error;
use crate::text::LineError;

/// No router prints a longer line of text. The limit keeps the work for a line constant.
const MAX_LINE: usize = 2000;
/// How much of a line a message quotes.
const MAX_QUOTED: usize = 80;

/// What holds for the lines that follow, in either protocol.
#[derive(Default)]
pub(super) struct Context {
    pub source: Source,
    vrf: String,
    pub gaps: Vec<LineError>,
    /// A heading or an entry of some dialect was seen.
    pub is_printout: bool,
    /// The command of a dialect that printed a table of headers.
    pub lacks_details: Option<&'static str>,
    /// The lines are the rows of such a table.
    pub is_in_headers: bool,
}

impl Context {
    pub fn gap(&mut self, message: impl Display) {
        self.gap_at(self.source.line, message);
    }

    pub fn gap_at(&mut self, line: usize, message: impl Display) {
        let gap = LineError::new(line, message);
        if self.gaps.last() != Some(&gap) {
            self.gaps.push(gap);
        }
    }

    pub fn cannot_read(&mut self, text: &str) {
        let quoted = String::from_iter(text.chars().take_while(|&c| c != '\n').take(MAX_QUOTED));
        self.gap(format_args!("cannot read `{quoted}`"));
    }

    pub fn start_headers(&mut self) {
        self.lacks_details = Some(self.source.command);
        self.is_in_headers = true;
    }

    pub fn set_vrf(&mut self, name: &str) {
        self.vrf = name.to_owned();
        self.set_instance("");
    }

    /// Takes the names in a heading such as `(Process ID 1, VRF blue)`.
    pub fn set_instance(&mut self, heading: &str) {
        const FILLERS: &str =
            "process id routing instance vrf lsp database default all base master";
        let is_filler = |name: &str| FILLERS.split(' ').any(|f| f.eq_ignore_ascii_case(name));
        let parts = [heading, self.vrf.as_str()].into_iter();
        let names = parts.flat_map(|part| part.split([' ', ',', ':', '(', ')', '"']));
        let mut names = Vec::from_iter(names.filter(|name| !name.is_empty() && !is_filler(name)));
        names.dedup();
        self.source.instance = names.join(" ").into();
    }
}

#[derive(Default)]
pub(super) struct Reader {
    pub context: Context,
    isis: isis::Collector,
    ospf: ospf::Collector,
    dialect: Option<&'static Dialect>,
}

pub(super) fn read(transcript: &Transcript) -> Result<Option<Printout>, Error> {
    let mut reader = Reader::default();
    let mut text = transcript.text.as_str();
    while !text.is_empty() {
        text = reader.step(text, transcript).trim_ascii_start();
    }
    reader.end_output();
    let Reader {
        context,
        isis,
        ospf,
        ..
    } = reader;
    let mut printout = Printout {
        gaps: context.gaps,
        command: context.source.command,
        ..Printout::default()
    };
    let isis_command = isis.finish(&mut printout);
    let ospf_command = ospf.finish(&mut printout);
    let has_details = !printout.lsps.is_empty() || printout.lsas.iter().any(ospf::Lsa::has_body);
    match isis_command.or(ospf_command).or(context.lacks_details) {
        Some(command) if !has_details => Err(Error::NoDetails(command)),
        _ => Ok(context.is_printout.then_some(printout)),
    }
}

impl Reader {
    pub fn isis(&mut self, item: isis::Item<'_>) {
        self.isis.add(item, &mut self.context);
    }

    pub fn ospf(&mut self, item: ospf::Item<'_>) {
        self.ospf.add(item, &mut self.context);
    }

    /// Reads one item or skips one line, and gives the text that is left.
    fn step<'a>(&mut self, text: &'a str, transcript: &'a Transcript) -> &'a str {
        let (number, whole_line) = transcript.line_at(text.len());
        self.context.source.line = number;
        let (line, is_line_start) = (first_line(text), whole_line.len() == text.len());
        let next_line = &text[line.len()..];
        if is_line_start && let Some(left) = json::read(text, self) {
            return left;
        }
        if line.len() > MAX_LINE {
            if self.dialect.is_some() {
                self.context.cannot_read(line);
            }
            return next_line;
        }
        let mut fault = None;
        if let Some(dialect) = self.dialect.filter(|_| !self.context.is_in_headers) {
            match self.body(dialect, text, transcript) {
                Ok((left, ())) => return left,
                Err(nom::Err::Failure(error)) => fault = Some(error.input),
                Err(_) => {}
            }
        }
        if is_line_start {
            for dialect in self.dialect.into_iter().chain(DIALECTS) {
                match self.opening(dialect, text, transcript) {
                    Ok((left, ())) => return left,
                    Err(nom::Err::Failure(error)) => fault = Some(error.input),
                    Err(_) => {}
                }
            }
            if let Some((prompt, arguments)) = command(line) {
                self.start_command(prompt, arguments);
                return next_line;
            }
        }
        match fault.filter(|_| self.is_in_database()) {
            Some(at) => {
                self.report(at, transcript);
                // An entry that lacks a line must not cost the next entry.
                let (_, faulty_line) = transcript.line_at(at.len());
                if faulty_line.len() < next_line.len() {
                    return faulty_line;
                }
            }
            None if !self.context.is_in_headers && self.matters(line) => {
                self.report(text, transcript)
            }
            None => {}
        }
        next_line
    }

    fn opening<'a>(
        &mut self,
        dialect: &'static Dialect,
        text: &'a str,
        transcript: &Transcript,
    ) -> Parsed<'a, ()> {
        let left = match dialect.grammar {
            Grammar::Isis { opening, .. } => {
                let (left, item) = opening(text)?;
                self.enter(dialect);
                self.isis(item);
                left
            }
            Grammar::Ospf { opening, .. } => {
                let (left, item) = opening(text)?;
                self.enter(dialect);
                self.ospf_in(item, transcript);
                left
            }
        };
        Ok((left, ()))
    }

    fn body<'a>(
        &mut self,
        dialect: &Dialect,
        text: &'a str,
        transcript: &Transcript,
    ) -> Parsed<'a, ()> {
        let (left, figure) = match dialect.grammar {
            Grammar::Isis { body, .. } => {
                let (left, item) = body(text)?;
                let figure = item.figure_at_end();
                self.isis(item);
                (left, figure)
            }
            Grammar::Ospf { body, opaque, .. } => {
                let labels = if self.ospf.is_in_opaque() {
                    opaque
                } else {
                    &[]
                };
                let (left, item) = ospf::opaque::item(labels, text).or_else(|_| body(text))?;
                self.ospf_in(item, transcript);
                if left.is_empty() {
                    self.ospf.mark_unterminated();
                }
                (left, None)
            }
        };
        if let Some(figure @ 1..) = figure
            && left.is_empty()
            && text.ends_with(&format!(" {figure}"))
        {
            self.context.gap(CUT_FIGURE);
        }
        Ok((left, ()))
    }

    /// A rule that reads many lines says where it is.
    fn ospf_in(&mut self, item: ospf::Item<'_>, transcript: &Transcript) {
        match item {
            ospf::Item::Several(items) => {
                (items.into_iter()).for_each(|item| self.ospf_in(item, transcript))
            }
            ospf::Item::At(text) => self.context.source.line = transcript.line_at(text.len()).0,
            ospf::Item::Unreadable(text) => self.report(text, transcript),
            item => self.ospf(item),
        }
    }

    fn enter(&mut self, dialect: &'static Dialect) {
        let is_isis = |dialect: &Dialect| matches!(dialect.grammar, Grammar::Isis { .. });
        let before = self.dialect.replace(dialect);
        if before.is_some_and(|before| before.command != dialect.command) {
            self.ospf.end_output(&mut self.context);
        }
        if before.is_some_and(|before| is_isis(before) && !is_isis(dialect)) {
            self.isis.end_output(&mut self.context);
        }
        self.context.source.command = dialect.command;
        self.context.is_in_headers = false;
    }

    pub fn end_output(&mut self) {
        self.isis.end_output(&mut self.context);
        self.ospf.end_output(&mut self.context);
        self.dialect = None;
        self.context.is_in_headers = false;
    }

    fn start_command(&mut self, prompt: &str, arguments: &str) {
        self.end_output();
        self.context.source.prompt = Rc::from(prompt);
        // Junos and FRR do not repeat these in their headings.
        let mut arguments = arguments.split(' ');
        arguments.find(|word| ["instance", "vrf", "logical-system"].contains(word));
        let name = arguments.next().filter(|name| !name.starts_with("all"));
        self.context.set_vrf(name.unwrap_or_default());
    }

    /// Other commands print headings like a database's, but no LSP or LSA.
    fn is_in_database(&self) -> bool {
        self.isis.has_started() || self.ospf.has_started()
    }

    /// Whether a line that no rule reads looks like a link, a prefix or BIER.
    fn matters(&self, line: &str) -> bool {
        let first_word = line.split([' ', '-']).next().unwrap_or_default();
        let mut words = line.split([' ', ':']).chain([first_word]);
        let is_bier = words.any(|word| {
            ["BIER", "BFR"]
                .iter()
                .any(|name| name.eq_ignore_ascii_case(word))
        });
        // A prompt may have the word too.
        self.is_in_database() && is_bier && !line.contains(['#', '>'])
            || self.isis.would_matter(line)
            || self.ospf.would_matter(line)
    }

    fn report(&mut self, at: &str, transcript: &Transcript) {
        let (number, line) = transcript.line_at(at.len());
        self.context.source.line = number;
        match at.trim_ascii_start() {
            "" => self
                .context
                .gap("the output stops in the middle of an entry"),
            _ => self.context.cannot_read(line),
        }
        self.isis.skip(first_line(line), &mut self.context);
    }
}

pub(super) const CUT_FIGURE: &str =
    "the file ends in a metric or label, which may be cut; if it is whole, add a line break";

/// The prompt and the arguments, if the line is a command that prints something.
fn command(line: &str) -> Option<(&str, &str)> {
    let (prompt, typed) = line.rsplit_once(['#', '>', '$', ']']).unwrap_or(("", line));
    let typed = typed.trim_start_matches([' ', '/']);
    let launchers = ["do", "run", "sudo"];
    let launched = launchers.iter().find_map(|word| strip_phrase(typed, word));
    let (verb, arguments) = launched.unwrap_or(typed).trim_start().split_once(' ')?;
    let is_short_for = |whole: &str| verb.len() >= 2 && whole.starts_with(verb);
    let programs = ["info", "vtysh", "birdc", "ospfctl", "ospf6ctl"];
    (is_short_for("show") || is_short_for("display") || programs.contains(&verb))
        .then_some((prompt, arguments))
}
