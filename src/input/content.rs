//! Tells the kinds of input apart by their first bytes.

use std::io::{self, BufReader, Cursor, Read};

use bierguard_codecs::CodePoints;
use bierguard_spf::model::Network;

use super::capture::{self, Frame, ReadError};
use super::graph::{self, Graph};
use super::{gzip, hex_dump, lines, text, topology};

/// How much is looked at to tell what a file is.
const HEAD: u64 = 4096;
/// The most text that is held at once: a topology file, a graph, or one JSON line.
pub(super) const MAX_TEXT: u64 = 64 << 20;

/// Frames, read as they are asked for.
pub type Frames<'a> = Box<dyn Iterator<Item = Result<Frame, Error>> + 'a>;

/// What a file holds.
#[non_exhaustive]
pub enum Content<'a> {
    /// A pcap or pcapng file, or packets in hex.
    Capture(Frames<'a>),
    /// The lines of `decode --json`, each encoded as a frame.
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
    /// A topology file is wrong.
    #[error(transparent)]
    Topology(#[from] topology::Error),
    /// A graph is wrong.
    #[error(transparent)]
    Graph(#[from] graph::Error),
    /// A line of text is wrong.
    #[error("line {line}: {message}")]
    Line {
        /// The line, counted from 1.
        line: u64,
        /// What is wrong with it.
        message: String,
    },
    /// It is of no kind that can be read.
    #[error(
        "{0}; expected a pcap or pcapng capture, a hex dump, a topology file, a graph or `decode --json` lines"
    )]
    Unrecognised(&'static str),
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
        if text::utf16_order(&head).is_some() {
            let text = Some(text(head, source)?)
                .filter(|text| !text.contains('\0'))
                .ok_or(Error::Unrecognised("it is binary, but no capture"))?;
            return Self::read(Box::new(Cursor::new(text)), points, false);
        }
        if head.starts_with("\u{feff}".as_bytes()) {
            head.drain(..3);
        }
        let refusal = match head.trim_ascii_start() {
            [] if head.len() < HEAD as usize => "it is empty",
            [0x1F, 0x8B, ..] => "it is compressed twice",
            bytes if bytes.contains(&0) => "it is binary, but no capture",
            json @ [b'{', ..] if is_lines(json) => {
                let source = BufReader::new(Cursor::new(head).chain(source));
                return Ok(Self::Lines(Box::new(lines::frames(source, *points))));
            }
            _ => {
                let text = text(head, source)?;
                if let Some(frames) = hex_dump::frames(&text, points) {
                    return Ok(Self::Capture(Box::new(frames?.into_iter().map(Ok))));
                }
                return Ok(match Graph::read(&text)? {
                    Some(graph) => Self::Graph(graph),
                    None => Self::Topology(topology::parse(&text)?),
                });
            }
        };
        Err(Error::Unrecognised(refusal))
    }
}

/// The nodes of a graph may have a "kind" too, so the outermost keys decide where they can.
fn is_lines(json: &[u8]) -> bool {
    match graph::first_key_among(json, &["kind", "graph", "nodes", "edges", "links"]) {
        Some(key) => key == "kind",
        None => json.windows(6).any(|word| word == b"\"kind\""),
    }
}

fn text(mut bytes: Vec<u8>, rest: impl Read) -> Result<String, Error> {
    rest.take(MAX_TEXT).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_TEXT {
        return Err(Error::Unrecognised("it is more than 64 MiB of text"));
    }
    text::decode_text(bytes)
}
