//! The LSPs and LSAs that were rejected on arrival, summarised in bounded memory.

use std::collections::BTreeMap;

use super::Rule;
use super::advertisements::{Advertisements, Origin};

/// A damaged PDU can name any originator, so only this many are remembered.
const MAX_ENTRIES: usize = 1000;

/// For each router and rule, one example and a count.
#[derive(Clone, Debug, Default)]
pub(super) struct Rejects(BTreeMap<(Origin, Rule), (String, u64)>);

impl Rejects {
    pub fn add(&mut self, rule: Rule, router: Origin, message: String) {
        let (example, count) = self
            .0
            .entry((router, rule))
            .or_insert_with(|| (message.clone(), 0));
        // The least, not the first, so that the order of arrival does not show.
        if message < *example {
            *example = message;
        }
        *count += 1;
        if self.0.len() > MAX_ENTRIES {
            self.0.pop_last();
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (key, (example, count)) in other.0 {
            self.0.entry(key).or_insert((example, 0)).1 += count;
        }
    }

    pub fn report(&self, advertisements: &mut Advertisements) {
        for (&(router, rule), (example, count)) in &self.0 {
            let more = match count - 1 {
                0 => String::new(),
                more => format!(" (and {more} more)"),
            };
            advertisements.note(rule, router, format!("{example}{more}"));
        }
    }
}
