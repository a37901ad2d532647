//! Tells the kinds of input apart by their first bytes.

use std::io::{self, BufReader, Cursor, Read};

use bierguard_codecs::CodePoints;
use bierguard_spf::model::Network;

use super::capture::{self, Frame, ReadError};
use super::graph::{self, Graph, PDU_LINES};
use super::{gzip, hex_dump, lines, text, topology};
use crate::text::LineError;

/// How much is looked at to tell what a file is.
const HEAD: u64 = 4096;
const OTHER_FORMATS: &str = "a pcap or pcapng capture, a hex dump, a topology file, a graph";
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
    /// Node-link JSON, GML or GraphML.
    Graph(Graph),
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
            if head.contains(&0) {
                return Err(Error::Unrecognised(BINARY));
            }
            if is_lines(head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head)) {
                let source = BufReader::new(Cursor::new(head).chain(source));
                return Ok(Self::Lines(Box::new(lines::frames(source, *points))));
            }
        }
        Self::from_text(text::read_rest(head, source)?, points)
    }

    fn from_text(text: String, points: &CodePoints) -> Result<Self, Error> {
        if text.trim().is_empty() {
            return Err(Error::Unrecognised("it is empty"));
        }
        if text.bytes().take(HEAD as usize).any(|octet| octet == 0) {
            return Err(Error::Unrecognised(BINARY));
        }
        if is_lines(text.as_bytes()) {
            return Ok(Self::Lines(Box::new(lines::frames(
                Cursor::new(text),
                *points,
            ))));
        }
        let hex_error = match hex_dump::frames(&text, points) {
            Some(Ok(frames)) => return Ok(Self::Capture(Box::new(frames.into_iter().map(Ok)))),
            other => other.and_then(Result::err),
        };
        match Graph::read(&text)? {
            Some(graph) => Ok(Self::Graph(graph)),
            None if let Some(hex_error) = hex_error => Err(hex_error.into()),
            None if text.lines().any(is_toml) => Ok(Self::Topology(topology::parse(&text)?)),
            None => Err(Error::Unrecognised("it is text of another kind")),
        }
    }
}

fn is_toml(line: &str) -> bool {
    let key = line.split_once('=').map(|(key, _)| key.split_whitespace());
    line.trim_start().starts_with("[[") || key.is_some_and(|words| words.count() == 1)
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
