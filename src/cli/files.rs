//! The files on the command line, and the code points with which they are read.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use bierguard::codecs::{CodePoints, Dialect};
use bierguard::companion::Keys;
use bierguard::input::capture::{Frame, Payload};
use bierguard::input::{Content, Error, LoadOptions, Warning, read_text};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use tempfile::NamedTempFile;

use super::input::messages;
use super::output::warn;

/// A file's name for messages, and what it holds.
pub type Opened = anyhow::Result<(String, Content<'static>)>;

/// An input that can be read more than once.
pub struct Rereadable {
    pub name: String,
    path: PathBuf,
    _copy: Option<NamedTempFile>,
}

#[derive(clap::Args)]
pub struct Files {
    /// Routers' `show` output, captures, hex dumps, `decode --json` lines, a topology file or a graph (node-link JSON, GML, GraphML, CSV); `-` is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Leave out the PDUs of captures that these keys do not authenticate
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    points: Points,
}

#[derive(clap::Args)]
pub struct Points {
    /// Whose code points to use for TLV types that IANA has not assigned
    #[arg(long, default_value_t, value_parser = dialects(), help_heading = "Input")]
    dialect: Dialect,
    /// Set one code point; may be repeated
    #[arg(long, value_name = "NAME=N", long_help = code_point_help(), help_heading = "Input")]
    code_point: Vec<String>,
}

fn dialects() -> impl TypedValueParser<Value = Dialect> {
    let names = Dialect::ALL.iter().map(|dialect| dialect.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Dialect>())
}

fn code_point_help() -> String {
    let defaults = CodePoints::default().iter();
    let defaults: String = defaults
        .map(|(name, n)| format!("\n  {name}={n}"))
        .collect();
    format!("Set one code point; may be repeated. The names, with their defaults:{defaults}")
}

impl Points {
    pub fn get(&self) -> anyhow::Result<CodePoints> {
        Ok(CodePoints::new(self.dialect).with(&self.code_point)?)
    }
}

impl Files {
    pub fn code_points(&self) -> anyhow::Result<CodePoints> {
        self.points.get()
    }

    pub fn have_keys(&self) -> bool {
        self.keys.is_some()
    }

    pub fn are_several(&self) -> bool {
        self.inputs.len() > 1
    }

    /// Their names, without directories.
    pub fn title(&self) -> String {
        let names = self.inputs.iter().map(|path| match is_dash(path) {
            true => "standard input".into(),
            false => path.file_name().unwrap_or_default().to_string_lossy(),
        });
        super::output::list(names, 3)
    }

    /// The absolute paths, if every input is a file that can be read again.
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    pub fn regular_paths(&self) -> Option<Vec<PathBuf>> {
        self.inputs.iter().map(|path| regular_file(path)).collect()
    }

    /// Refuses an output file that would replace one of the inputs.
    pub fn spare(&self, output: Option<&Path>) -> anyhow::Result<()> {
        if let Some(output) = output.and_then(regular_file)
            && let Some(input) = self
                .inputs
                .iter()
                .find(|input| regular_file(input).as_ref() == Some(&output))
        {
            bail!(
                "{} is an input; name another file for the output",
                input.display()
            );
        }
        Ok(())
    }

    /// The inputs that can be read again as they are.
    pub fn regular(&self) -> impl Iterator<Item = Rereadable> {
        self.inputs.iter().filter_map(|path| {
            Some(Rereadable {
                name: path.display().to_string(),
                path: regular_file(path)?,
                _copy: None,
            })
        })
    }

    /// Every input. What comes from a pipe is kept in a temporary file.
    pub fn rereadable(&self) -> anyhow::Result<Vec<Rereadable>> {
        self.check_names()?;
        let keep = |path: &PathBuf| {
            let (name, mut source) = source(path)?;
            if let Some(path) = regular_file(path) {
                return Ok(Rereadable {
                    name,
                    path,
                    _copy: None,
                });
            }
            let mut copy = NamedTempFile::new().context("cannot make a temporary file")?;
            io::copy(&mut source, &mut copy)
                .with_context(|| format!("cannot keep a copy of {name}"))?;
            Ok(Rereadable {
                name,
                path: copy.path().to_owned(),
                _copy: Some(copy),
            })
        };
        self.inputs.iter().map(keep).collect()
    }

    /// Starts to read a file from its beginning.
    pub fn reopen(&self, file: &Rereadable) -> Opened {
        let (_, source) = source(&file.path)?;
        let opened = content(file.name.clone(), source, &self.code_points()?)?;
        match self.keys.as_deref() {
            Some(keys) if matches!(opened.1, Content::Capture(_) | Content::Lines(_)) => {
                authenticate(opened, read_keys(keys)?)
            }
            _ => Ok(opened),
        }
    }

    fn check_names(&self) -> anyhow::Result<()> {
        if self.inputs.iter().filter(|path| is_dash(path)).count() > 1 {
            bail!("standard input can be read only once");
        }
        // Before the first file can be blamed for having company.
        if let Some(word) = self
            .inputs
            .iter()
            .skip(1)
            .find(|path| !is_dash(path) && matches!(path.try_exists(), Ok(false)))
        {
            bail!(
                "cannot read {}: there is no such file; if it belongs to a list, write that with commas and no spaces",
                word.display()
            );
        }
        Ok(())
    }

    /// Opens one file after the other.
    pub fn open(&self) -> anyhow::Result<impl Iterator<Item = Opened>> {
        self.check_names()?;
        let points = self.code_points()?;
        let keys = self.keys.as_deref().map(read_keys).transpose()?;
        Ok(self.inputs.iter().map(move |path| match &keys {
            Some(keys) => authenticate(open(path, &points)?, keys.clone()),
            None => open(path, &points),
        }))
    }
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The absolute path, unless it names nothing, a device, a pipe or standard input.
fn regular_file(path: &Path) -> Option<PathBuf> {
    let full = path.canonicalize().ok()?;
    (!is_dash(path) && full.is_file()).then_some(full)
}

fn open(path: &Path, points: &CodePoints) -> Opened {
    let (name, source) = source(path)?;
    content(name, source, points)
}

fn source(path: &Path) -> anyhow::Result<(String, Box<dyn Read>)> {
    Ok(if is_dash(path) {
        ("standard input".to_owned(), Box::new(io::stdin()))
    } else {
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
        (name, Box::new(file))
    })
}

fn content(name: String, source: Box<dyn Read>, points: &CodePoints) -> Opened {
    let content =
        Content::open(source, points).map_err(|error| messages::content_error(&name, &error))?;
    Ok((name, content))
}

/// An error never quotes the file.
pub fn read_keys(path: &Path) -> anyhow::Result<Keys> {
    let name = path.display();
    let text = read_text(path).with_context(|| format!("cannot read {name}"))?;
    Keys::parse(&text).context(name.to_string())
}

/// Leaves out, with a warning, each frame whose PDU the keys refuse.
fn authenticate((name, content): (String, Content<'static>), keys: Keys) -> Opened {
    let (file, mut has_ospfv3) = (name.clone(), false);
    let is_kept = move |frame: &Result<Frame, Error>| {
        let Ok(frame) = frame else { return true };
        let verdict = match frame.payload() {
            Payload::Isis(pdu) => keys.check_isis(pdu),
            Payload::Ospf(_, [3, ..]) => {
                if !std::mem::replace(&mut has_ospfv3, true) {
                    warn(format_args!("{file}: OSPFv3 packets are kept unchecked"));
                }
                Ok(())
            }
            Payload::Ospf(_, packet) => keys.check_ospf(packet),
            _ => Ok(()),
        };
        let refuse = |error| warn_of_frame(&file, frame, format_args!("left out, as {error}"));
        verdict.map_err(refuse).is_ok()
    };
    let content = match content {
        Content::Capture(frames) => Content::Capture(Box::new(frames.filter(is_kept))),
        Content::Lines(frames) => Content::Lines(Box::new(frames.filter(is_kept))),
        _ => bail!("--keys is for captures, and {name} has no packets"),
    };
    Ok((name, content))
}

/// Visits the frames of a file. A capture that breaks off gives those before, and a warning.
pub fn each_frame(
    name: &str,
    content: Content<'_>,
    mut visit: impl FnMut(Frame) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for frame in LoadOptions::default().frames(name, content, &messages::warn)? {
        visit(frame?.0)?;
    }
    Ok(())
}

pub fn warn_of_frame(name: &str, frame: &Frame, problem: impl Display) {
    warn(Warning::of_frame(name, frame, problem));
}
