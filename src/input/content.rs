//! Tells the kinds of input apart by their first bytes.

use std::io::{self, BufReader, Cursor, Read};

use bierguard_codecs::CodePoints;
use bierguard_spf::model::Network;

use super::capture::{self, Frame, ReadError};
use super::graph::{self, Graph, PDU_LINES};
use super::{Printout, gzip, hex_dump, lines, text, topology};
use crate::text::LineError;

/// How much is looked at to tell what a file is.
const HEAD: u64 = 4096;
const OTHER_FORMATS: &str =
    "a pcap or pcapng capture, a router's printed database, a hex dump, a topology file, a graph";
const BINARY: &str = "it is binary, but no capture";
/// How other files that people bring begin, and what to do with them.
const FOREIGN: [(&[u8], &str); 8] = [
    (b"\x1F\x8B", "it is compressed twice, so unpack it first"),
    (
        b"\x28\xB5\x2F\xFD",
        "it is packed with zstd, so unpack it first",
    ),
    (b"\xFD7zXZ", "it is packed with xz, so unpack it first"),
    (b"BZh", "it is packed with bzip2, so unpack it first"),
    (
        b"\x04\x22\x4D\x18",
        "it is packed with lz4, so unpack it first",
    ),
    (b"PK\x03\x04", "it is a zip archive, so unpack it first"),
    (
        b"snoop\0",
        "it is a snoop capture, which editcap can convert",
    ),
    (
        b"GMBU",
        "it is a Network Monitor capture, which editcap can convert",
    ),
];

/// Frames, read as they are asked for.
pub type Frames<'a> = Box<dyn Iterator<Item = Result<Frame, Error>> + 'a>;

/// What a file holds.
#[non_exhaustive]
pub enum Content<'a> {
    /// A pcap or pcapng file, or packets in hex.
    Capture(Frames<'a>),
    /// PDUs as lines of JSON, from [`Pdu::to_json`](super::Pdu::to_json), each encoded as a frame.
    Lines(Frames<'a>),
    /// A topology file.
    Topology(Network),
    /// Node-link JSON, GML, GraphML or an edge list.
    Graph(Graph),
    /// A link-state database as a router prints it.
    Printout(Printout),
}

/// Why an input cannot be used. The message may quote the input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A capture cannot be read to its end.
    #[error(transparent)]
    Capture(#[from] ReadError),
    /// A line of text is wrong.
    #[error(transparent)]
    Line(#[from] LineError),
    /// A text file is past the limit.
    #[error("it is more than 64 MiB of text")]
    TooMuchText,
    /// A router's output lists LSPs or LSAs without their links. These commands print them.
    #[error("this output lacks the links; print {0}")]
    NoDetails(&'static str),
    /// It is of no kind that can be read.
    #[error("{0}; expected {OTHER_FORMATS} or {PDU_LINES}")]
    Unrecognised(&'static str),
}

impl Error {
    /// The message, with PDUs as lines of JSON named after the `command` that writes them.
    pub fn naming_command(&self, command: &str) -> String {
        match self {
            Self::Unrecognised(what) => {
                format!("{what}; expected {OTHER_FORMATS} or `{command}` lines")
            }
            _ => self
                .to_string()
                .replace(PDU_LINES, &format!("the output of `{command}`")),
        }
    }
}

impl<'a> Content<'a> {
    /// Starts to read. The code points serve to encode JSON lines.
    pub fn open(source: impl Read + 'a, points: &CodePoints) -> Result<Self, Error> {
        Self::read(Box::new(source), points, true)
    }

    fn read(
        mut source: Box<dyn Read + 'a>,
        points: &CodePoints,
        may_be_packed: bool,
    ) -> Result<Self, Error> {
        let mut head = Vec::new();
        source.by_ref().take(4).read_to_end(&mut head)?;
        if head.starts_with(&[0x1F, 0x8B]) && may_be_packed {
            return Self::read(
                Box::new(gzip::Unpacked::new(Cursor::new(head).chain(source))),
                points,
                false,
            );
        }
        if capture::is_capture(&head) {
            let frames = capture::Reader::new(BufReader::new(Cursor::new(head).chain(source)));
            return Ok(Self::Capture(Box::new(
                capture::Reassembled::new(frames).map(|frame| Ok(frame?)),
            )));
        }

        source.by_ref().take(HEAD).read_to_end(&mut head)?;
        if let Some((_, what)) = FOREIGN.iter().find(|(start, _)| head.starts_with(start)) {
            return Err(Error::Unrecognised(what));
        }
        if text::utf16_order(&head).is_none() {
            if is_binary(&head) {
                return Err(Error::Unrecognised(BINARY));
            }
            if is_lines(head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head)) {
                let source = BufReader::new(Cursor::new(head).chain(source));
                return Ok(Self::Lines(Box::new(lines::frames(source, *points))));
            }
        }
        let bytes = text::read_rest(head, source)?;
        match text::decode(&bytes) {
            Ok(text) => Self::from_text(&text, points),
            // The banner in a terminal log may be in any code page, and is not read.
            Err(error) => match Printout::read(&String::from_utf8_lossy(&bytes))? {
                Some(printout) => Ok(Self::Printout(printout)),
                None => Err(error.into()),
            },
        }
    }

    fn from_text(untidy: &str, points: &CodePoints) -> Result<Self, Error> {
        let text = text::tidy(untidy);
        if text.trim().is_empty() {
            return Err(Error::Unrecognised("it is empty"));
        }
        if is_binary(untidy.as_bytes()) {
            return Err(Error::Unrecognised(BINARY));
        }
        if is_lines(text.as_bytes()) {
            return Ok(Self::Lines(Box::new(lines::frames(
                Cursor::new(text),
                *points,
            ))));
        }
        let fault = match Self::from_syntax(&text, points) {
            Ok(content) => return Ok(content),
            Err(fault) => fault,
        };
        // Prompts look like XML or TOML, and a table of numbers like hex.
        if let Some(printout) = Printout::read(untidy)? {
            return Ok(Self::Printout(printout));
        }
        match (Graph::read_edge_list(&text), fault) {
            (Some(Ok(graph)), _) => Ok(Self::Graph(graph)),
            (Some(Err(fault)), _) | (None, Some(fault)) => Err(fault.into()),
            (None, None) => Err(Error::Unrecognised("it is text of another kind")),
        }
    }

    /// Reads the formats that have a strict syntax. The error is a fault in the one that the text
    /// is meant to be in, if it is in any.
    fn from_syntax(text: &str, points: &CodePoints) -> Result<Self, Option<LineError>> {
        let hex_error = match hex_dump::frames(text, points) {
            Some(Ok(frames)) => return Ok(Self::Capture(Box::new(frames.into_iter().map(Ok)))),
            other => other.and_then(Result::err),
        };
        match Graph::read(text) {
            Ok(Some(graph)) => Ok(Self::Graph(graph)),
            Err(_) if text.trim_start().starts_with('<') && !is_xml(text) => Err(None),
            Err(error) => Err(Some(error)),
            Ok(None) if hex_error.is_none() && is_toml(text) => {
                topology::parse(text).map(Self::Topology).map_err(Some)
            }
            Ok(None) => Err(hex_error),
        }
    }
}

/// Telnet puts a NUL after a lone carriage return.
fn is_binary(text: &[u8]) -> bool {
    let head = &text[..text.len().min(HEAD as usize)];
    head.starts_with(&[0]) || head.windows(2).any(|two| two[1] == 0 && two[0] != b'\r')
}

fn is_xml(text: &str) -> bool {
    let marks = ["<?xml", "<graphml", "</", "/>"];
    marks.iter().any(|mark| text.contains(mark))
}

/// Whether it has a topology file's routers or links, or mostly lines of TOML.
fn is_toml(text: &str) -> bool {
    let lines = text.lines().map(str::trim);
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    let (mut statements, mut others) = (0, 0);
    for line in lines {
        let table = line
            .strip_prefix("[[")
            .and_then(|line| line.split(']').next());
        let key = table.or(line.split_once('=').map(|(key, _)| key));
        let is_bare = |c: char| c.is_alphanumeric() || "-_.\"'".contains(c);
        match key
            .map(str::trim)
            .filter(|key| !key.is_empty() && key.chars().all(is_bare))
        {
            Some(key) if ["router", "link"].contains(&key.trim_matches(['"', '\''])) => {
                return true;
            }
            Some(_) => statements += 1,
            None => others += 1,
        }
    }
    statements >= others.max(1)
}

/// The nodes of a graph may have a "kind" too, so the outermost keys decide where they can.
fn is_lines(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let json = text.strip_prefix(b"[").unwrap_or(text).trim_ascii_start();
    let keys = ["kind", "graph", "nodes", "edges", "links"];
    json.starts_with(b"{")
        && match graph::first_key_among(json, &keys) {
            Some(key) => key == "kind",
            None => json.windows(6).any(|word| word == b"\"kind\""),
        }
}
