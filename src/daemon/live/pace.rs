//! When tables are computed, and when they may replace those in use. No clock is read here.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::{Network, RouterIx};

const FIRST_WAIT: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// After this long without a change, the next one is taken to be the first again.
const QUIET: Duration = Duration::from_secs(3);

/// Spaces computations out while the database keeps changing.
#[derive(Debug, Default)]
pub struct BackOff {
    /// The last change that started a wait, and that wait.
    last: Option<(Instant, Duration)>,
    pub due: Option<Instant>,
}

impl BackOff {
    /// Further changes never put off a computation that is due, so churn cannot starve it.
    pub fn note_change(&mut self, now: Instant) {
        if self.due.is_none() {
            let wait = match self.last {
                Some((then, wait)) if now - then < QUIET => LONGEST_WAIT.min(2 * wait),
                _ => FIRST_WAIT,
            };
            self.last = Some((now, wait));
            self.due = Some(now + wait);
        }
    }
}

/// What of a network decides the order in which routers change over. Routers go by their IDs.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// The neighbours that can take a packet.
    neighbors: BTreeSet<String>,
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
        self.neighbors.is_superset(&other.neighbors)
            && self.egresses.is_superset(&other.egresses)
            && self.te_bits.is_superset(&other.te_bits)
    }

    /// How many settling times a router waits before it goes from this to `new`.
    ///
    /// A bit must be known downstream for as long as an ingress sets it: so ingresses are the first
    /// to drop one and the last to take one up. Whoever repairs a failure goes last of all, when no
    /// router sends it that way any more (as in RFC 8333 section 5).
    pub fn turn(&self, new: &Self, is_ingress: bool) -> u32 {
        if !new.neighbors.is_superset(&self.neighbors) {
            2
        } else if is_ingress {
            let only_gains = new.covers(self) && !self.covers(new);
            u32::from(only_gains && !self.is_alone())
        } else {
            u32::from(!new.egresses.is_superset(&self.egresses))
        }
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
        let waits = [0, 0, 0, 0, 0, 0, 0, 5000].map(&mut wait_after);
        assert_eq!(waits, [50, 100, 200, 400, 800, 1000, 1000, 50]);
    }

    fn outline(neighbors: &str, egresses: &str) -> Outline {
        Outline {
            neighbors: neighbors.chars().map(String::from).collect(),
            egresses: (egresses.chars().map(|id| (SubDomainId(0), id.into()))).collect(),
            te_bits: BTreeSet::new(),
        }
    }

    #[test]
    fn an_ingress_drops_an_egress_first_and_takes_it_up_last() {
        let (with, without) = (outline("a", "ab"), outline("a", "a"));
        assert!(with.turn(&without, true) < with.turn(&without, false));
        assert!(without.turn(&with, true) > without.turn(&with, false));
        let repairing = outline("ab", "ab");
        assert!(repairing.turn(&without, false) > with.turn(&without, false));
        assert_eq!(Outline::default().turn(&with, true), 0);
    }
}
