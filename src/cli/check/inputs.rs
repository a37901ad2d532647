//! The files of `check`: captures that are read twice, and perhaps a file that gives the network.

use std::cell::RefCell;
use std::collections::BTreeSet;

use anyhow::bail;
use bierguard::check::{Capture, Inputs};
use bierguard::input::{Content, LoadOptions, Warning};
use bierguard::lsdb::Topologies;

use crate::cli::files::Rereadable;
use crate::cli::input::InputArgs;

type Warn = Box<dyn Fn(Warning)>;

pub struct Captures<'a> {
    input: &'a InputArgs,
    files: Vec<Rereadable>,
    load: LoadOptions,
    damage: std::rc::Rc<RefCell<BTreeSet<String>>>,
    on_damage: Warn,
    /// Why the options do not fit the network in any of its states so far.
    misfit: RefCell<Option<anyhow::Result<()>>>,
}

impl<'a> Captures<'a> {
    /// The captures, and the network if another kind of file gives it.
    pub fn open(input: &'a InputArgs) -> anyhow::Result<(Self, Option<Topologies>)> {
        let (mut files, mut others) = (Vec::new(), Vec::new());
        for file in input.files.rereadable()? {
            match input.files.reopen(&file)? {
                (_, Content::Capture(_) | Content::Lines(_)) => files.push(file),
                other => others.push(other),
            }
        }
        if let ([(name, _), ..], []) = (&others[..], &files[..]) {
            bail!("{name} has no packets; name a capture of BIER traffic beside it");
        }
        let network = match others.is_empty() {
            true => None,
            false => Some(input.load_opened(others)?),
        };
        let damage = std::rc::Rc::<RefCell<BTreeSet<String>>>::default();
        let noted = damage.clone();
        let captures = Self {
            input,
            files,
            load: input.loader(&|_| ())?.options,
            damage,
            on_damage: Box::new(move |warning| _ = noted.borrow_mut().insert(warning.to_string())),
            misfit: RefCell::default(),
        };
        Ok((captures, network))
    }

    /// Fails if the options, such as `--repairing`, never fitted the network.
    pub fn finish(self) -> anyhow::Result<()> {
        self.misfit.into_inner().unwrap_or(Ok(()))
    }
}

impl Inputs for Captures<'_> {
    type Error = anyhow::Error;

    fn names(&self) -> Vec<String> {
        self.files.iter().map(|file| file.name.clone()).collect()
    }

    fn open(&self, file: usize) -> anyhow::Result<Capture<'_, anyhow::Error>> {
        let file = &self.files[file];
        let (_, content) = self.input.files.reopen(file)?;
        let frames = self
            .load
            .clone()
            .frames(&file.name, content, &self.on_damage)?;
        Ok(Box::new(frames.map(|frame| Ok(frame?.0))))
    }

    fn adjust(&self, topologies: &mut Topologies) {
        let result = self.input.adjust(topologies);
        let mut misfit = self.misfit.borrow_mut();
        if !matches!(*misfit, Some(Ok(()))) {
            *misfit = Some(result);
        }
    }

    fn damage(&self) -> Vec<String> {
        self.damage.borrow().iter().cloned().collect()
    }
}
