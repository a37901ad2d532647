//! Joins the printed databases of all inputs, and chooses among their instances.

use std::collections::HashMap;
use std::rc::Rc;

use super::capture::Frame;
use super::loader::{list, merit};
use super::show::{Database, Printout, with_names};
use super::{LoadError, LoadOptions, Warning};
use crate::lsdb::{Igp, Lsdb, Topologies};

/// So many gaps get a warning each.
const MAX_WARNINGS: usize = 50;

#[derive(Default)]
pub(super) struct Printouts {
    all: Printout,
    gaps: Vec<String>,
    assumed: Vec<String>,
    made_up: HashMap<String, String>,
}

impl Printouts {
    pub fn add(&mut self, file: &str, printout: Printout) {
        let gaps = self.all.merge(file, printout).into_iter();
        self.gaps.extend(gaps.map(|gap| format!("{file}: {gap}")));
    }

    /// The command that prints all details, if there is any printout.
    pub fn command(&self) -> Option<&'static str> {
        self.all.command()
    }

    pub fn igps(&self) -> Vec<Igp> {
        self.all.igps()
    }

    /// Lets names in the text mean the routers that have them in captures.
    pub fn learn_names(&mut self, captured: &Lsdb) {
        let networks = captured
            .lower(Some(Igp::Isis), None)
            .unwrap_or_default()
            .networks;
        let routers = networks.into_iter().flat_map(|network| network.routers);
        let names = routers.filter_map(|router| Some((router.name, router.id.parse().ok()?)));
        self.all.add_hostnames(names);
    }

    /// The frames of one instance of each IGP, with their files. Warns of all that is missing.
    pub fn frames(
        &mut self,
        options: &LoadOptions,
        warn: &dyn Fn(Warning),
    ) -> Result<Vec<(Rc<str>, Frame)>, LoadError> {
        let (mut frames, mut passed_over) = (Vec::new(), Vec::new());
        for igp in self.igps() {
            let mut databases = self.all.databases(igp, &options.code_points);
            let chosen = choose(&databases, options).map(|at| databases.remove(at));
            let Some(mut chosen) = chosen else {
                passed_over.append(&mut databases);
                continue;
            };
            frames.append(&mut chosen.frames);
            if options.igp.is_some_and(|wanted| wanted != igp) {
                continue;
            }
            if options.instance.is_none() && !databases.is_empty() {
                let (used, others) = (title(&chosen), list(databases.iter().map(title)));
                warn(Warning::SeparateInstances { used, others });
            }
            chosen.advice.into_iter().map(Warning::Other).for_each(warn);
            self.gaps.extend(chosen.gaps);
            self.assumed.extend(chosen.assumed);
            self.made_up.extend(chosen.made_up);
        }
        if frames.is_empty() && !passed_over.is_empty() {
            return Err(LoadError::NoInstance(list(passed_over.iter().map(title))));
        }
        if let Some(gap) = self.gaps.first().filter(|_| options.refuse_damaged) {
            return Err(LoadError::Unread(gap.clone()));
        }
        let warned = self.gaps.iter().take(MAX_WARNINGS).cloned();
        let more = self
            .gaps
            .len()
            .checked_sub(MAX_WARNINGS)
            .filter(|&more| more > 0);
        let more = more.map(|more| format!("{more} more parts of the text cannot be read"));
        warned.chain(more).map(Warning::Other).for_each(warn);
        Ok(frames)
    }

    /// Adds to the networks what only the text can say.
    pub fn describe(self, topologies: &mut Topologies) {
        for finding in &mut topologies.findings {
            finding.router = with_names(&finding.router, &self.made_up);
            finding.message = with_names(&finding.message, &self.made_up);
        }
        topologies.findings.sort();
        topologies.unread = self.gaps;
        topologies.assumed = self.assumed;
    }
}

fn title(database: &Database) -> String {
    match database.name.as_str() {
        name if name.is_empty() || name.parse() == Ok(database.number) => {
            database.number.to_string()
        }
        name => format!("{} ({name})", database.number),
    }
}

/// The instance that the options name, or else one with BIER, and then the largest.
fn choose(databases: &[Database], options: &LoadOptions) -> Option<usize> {
    let merit = |&at: &usize| {
        let mut lsdb = Lsdb::new(options.code_points);
        for (_, frame) in &databases[at].frames {
            // Faults are reported for the instance that is chosen.
            _ = frame.offer_to(&mut lsdb);
        }
        merit(&lsdb, None, None)
    };
    match options.instance {
        Some(number) => databases.iter().position(|one| one.number == number),
        None if databases.len() == 1 => Some(0),
        None => (0..databases.len()).rev().max_by_key(merit),
    }
}
