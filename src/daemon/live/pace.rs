//! When tables are computed, and when they may replace those in use. No clock is read here.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::{Link, Network, RouterIx};

const FIRST_WAIT: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// So many waits stay short. One failure brings several changes, and routers that wait for
/// different times disagree for as long.
const BURST: u32 = 8;
/// After this long without a change, the next one is taken to be the first again.
const QUIET: Duration = Duration::from_millis(1500);

/// Spaces computations out while the database keeps changing.
#[derive(Debug, Default)]
pub struct BackOff {
    /// The last change that started a wait, and how many came before it.
    last: Option<(Instant, u32)>,
    pub due: Option<Instant>,
}

impl BackOff {
    /// Further changes never put off a computation that is due, so churn cannot starve it.
    pub fn note_change(&mut self, now: Instant) {
        if self.due.is_none() {
            let before = match self.last {
                Some((then, before)) if now - then < QUIET => before.saturating_add(1),
                _ => 0,
            };
            let factor = 2_u32.saturating_pow(before.saturating_sub(BURST - 1));
            let wait = LONGEST_WAIT.min(FIRST_WAIT * factor);
            self.last = Some((now, before));
            self.due = Some(now + wait);
        }
    }
}

/// What of a network decides the order in which routers change over. Routers go by their IDs.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// The neighbours that can take a packet.
    neighbors: BTreeSet<String>,
    /// The routers on each link.
    links: BTreeSet<BTreeSet<String>>,
    egresses: BTreeSet<(SubDomainId, String)>,
    te_bits: BTreeSet<(SubDomainId, String, Bit)>,
}

impl Outline {
    pub fn new(network: &Network, own: RouterIx) -> Self {
        let id = |router: RouterIx| network.routers[router.index()].id.clone();
        let links = network.links.iter().filter(|l| l.routers.contains(&own));
        let neighbors = links.flat_map(|link| link.routers.iter().copied());
        let mut outline = Self::default();
        let usable = super::view::forwarders(network);
        let neighbors = neighbors.filter(|router| *router != own && usable.contains(router));
        outline.neighbors.extend(neighbors.map(id));
        let ends = |link: &Link| link.routers.iter().copied().map(id).collect();
        outline.links.extend(network.links.iter().map(ends));
        for part in &network.sub_domains {
            let egresses = part.egresses().into_iter();
            let bits = part.adjacencies.iter();
            outline.egresses.extend(egresses.map(|r| (part.id, id(r))));
            outline
                .te_bits
                .extend(bits.map(|a| (part.id, id(a.router), a.bit)));
        }
        outline
    }

    /// Whether the router has no neighbour to send to.
    pub fn is_alone(&self) -> bool {
        self.neighbors.is_empty()
    }

    /// Whether it has all that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        // A LAN that a router has joined is no loss.
        let has_grown = |old| self.links.iter().any(|link| link.is_superset(old));
        self.neighbors.is_superset(&other.neighbors)
            && other.links.difference(&self.links).all(has_grown)
            && self.egresses.is_superset(&other.egresses)
            && self.te_bits.is_superset(&other.te_bits)
    }

    /// How many settling times a router keeps its tables before it takes those of `new`.
    ///
    /// Repair covers a loss, so all wait until its whole extent is known. Whoever repairs it goes
    /// last, when no router sends that way any more (as in RFC 8333 section 5).
    pub fn turn(&self, new: &Self) -> u32 {
        u32::from(!new.covers(self)) + u32::from(!new.neighbors.is_superset(&self.neighbors))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn churn_doubles_the_wait_up_to_a_limit_and_quiet_resets_it() {
        let (mut back_off, mut now) = (BackOff::default(), Instant::now());
        let mut wait_after = |pause| {
            now += Duration::from_millis(pause);
            back_off.note_change(now);
            back_off.note_change(now + Duration::from_millis(10));
            let wait = back_off.due.take().map_or(Duration::ZERO, |due| due - now);
            now += wait;
            wait.as_millis()
        };
        assert_eq!([0; 8].map(&mut wait_after), [50; 8]);
        let waits = [0, 0, 0, 0, 0, 0, 5000].map(&mut wait_after);
        assert_eq!(waits, [100, 200, 400, 800, 1000, 1000, 50]);
    }

    #[test]
    fn a_gain_is_taken_at_once_and_a_loss_last_by_whoever_repairs_it() {
        let outline = |neighbors: &str, egresses: &str| Outline {
            neighbors: neighbors.chars().map(String::from).collect(),
            egresses: (egresses.chars().map(|id| (SubDomainId(0), id.into()))).collect(),
            ..Outline::default()
        };
        assert_eq!(outline("a", "a").turn(&outline("ab", "ab")), 0);
        assert_eq!(outline("a", "ab").turn(&outline("a", "a")), 1);
        assert_eq!(outline("ab", "ab").turn(&outline("a", "a")), 2);
    }
}
