//! Tells apart the instances and VRFs in printed databases.
//!
//! A process's name is local to its router. So what one router prints under two names is two
//! databases, while another router's output joins the database that it has most in common with.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use super::{Database, Source};

/// An output is compared with so many databases at most, which keeps the work linear.
const MAX_COMPARED: usize = 64;

/// An LSP or LSA.
pub(super) trait Entry {
    fn source(&self) -> &Source;
    fn originator(&self) -> impl Hash;
    /// What tells it from its originator's other entries.
    fn key(&self) -> impl Hash;
    /// Its sequence number and checksum.
    fn version(&self) -> (u32, u16);
}

/// The entries of one database.
struct Group<'a, E> {
    name: &'a str,
    /// The routers that printed them, by prompt or else by file.
    viewers: HashSet<&'a str>,
    entries: Vec<&'a E>,
    originators: HashSet<u64>,
    versions: HashMap<u64, (u32, u16)>,
}

/// Why an output would belong to a database, the weakest reason first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// They are different areas or types of LSA.
    CommonRouter,
    SameName,
    IdenticalEntries(usize),
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

impl<'a, E: Entry> Group<'a, E> {
    fn new(name: &'a str, viewer: &'a str) -> Self {
        Self {
            name,
            viewers: HashSet::from([viewer]),
            entries: Vec::new(),
            originators: HashSet::new(),
            versions: HashMap::new(),
        }
    }

    fn add(&mut self, entry: &'a E) {
        let originator = hash(entry.originator());
        self.originators.insert(originator);
        self.versions
            .insert(hash((originator, entry.key())), entry.version());
        self.entries.push(entry);
    }

    fn evidence_for(&self, output: &Self) -> Option<Evidence> {
        if !output.viewers.is_disjoint(&self.viewers) {
            return None;
        }
        let versions = output.versions.iter();
        let common = versions.filter_map(|(key, version)| Some(self.versions.get(key)? == version));
        let has_common_router = !output.originators.is_disjoint(&self.originators);
        match common.clone().filter(|&is_identical| is_identical).count() {
            identical @ 1.. => Some(Evidence::IdenticalEntries(identical)),
            _ if self.name == output.name => Some(Evidence::SameName),
            _ => (has_common_router && common.count() == 0).then_some(Evidence::CommonRouter),
        }
    }
}

/// A database for each instance, which `encode` fills from the instance's entries.
pub(super) fn separate<'a, E: Entry + 'a>(
    entries: impl Iterator<Item = &'a E>,
    encode: impl Fn(&[&E], &mut Database),
) -> Vec<Database> {
    let (mut outputs, mut positions) = (Vec::new(), HashMap::new());
    for entry in entries {
        let source = entry.source();
        let viewer = match &*source.prompt {
            "" => &*source.file,
            prompt => prompt,
        };
        let at = *positions
            .entry((viewer, &source.instance))
            .or_insert_with(|| {
                outputs.push(Group::new(&source.instance, viewer));
                outputs.len() - 1
            });
        outputs[at].add(entry);
    }

    let mut groups = Vec::<Group<E>>::new();
    for output in outputs {
        let compared = groups.iter_mut().take(MAX_COMPARED).rev();
        let candidates = compared.filter_map(|group| Some((group.evidence_for(&output)?, group)));
        match candidates.max_by(|a, b| a.0.cmp(&b.0)) {
            Some((_, group)) => {
                group.viewers.extend(output.viewers);
                (output.entries.into_iter()).for_each(|entry| group.add(entry));
            }
            None => groups.push(output),
        }
    }

    // A process keeps its own number, unless another has it too.
    let mut taken = HashSet::new();
    let own_numbers = Vec::from_iter(groups.iter().map(|group| {
        let number = group.name.split(' ').next()?.parse::<u16>().ok();
        number.filter(|&number| taken.insert(number))
    }));
    let mut free = (0..=u16::MAX).filter(|number| !taken.contains(number));
    let database = |(group, own_number): (Group<E>, Option<u16>)| {
        let mut database = Database {
            number: own_number.or_else(|| free.next()).unwrap_or(u16::MAX),
            name: group.name.to_owned(),
            ..Database::default()
        };
        encode(&group.entries, &mut database);
        database
    };
    groups.into_iter().zip(own_numbers).map(database).collect()
}
