//! Point-to-multipoint LANs as point-to-point links, for formats that cannot express them.

use std::collections::{BTreeMap, BTreeSet};

use super::index::{LinkIx, RouterIx};
use super::network::{Link, Network};
use super::te::{Forward, TeAction};
use super::underlay::Attachment;

/// The new link of each pair of routers on an old one.
type Pairs = BTreeMap<(LinkIx, [RouterIx; 2]), LinkIx>;

fn ends(a: RouterIx, b: RouterIx) -> [RouterIx; 2] {
    [a.min(b), a.max(b)]
}

impl Network {
    /// Gives each pair of neighbours that [circuits](super::Area::circuits) join a link of its own.
    /// Routes stay as they are, but the links no longer fail together. False if there is no circuit.
    pub fn split_multipoint_lans(&mut self) -> bool {
        let mut whole_lans = BTreeSet::new();
        for area in &mut self.areas {
            let split = BTreeSet::from_iter(area.circuits.iter().map(|circuit| circuit.link));
            area.attachments.retain(|port| !split.contains(&port.link));
            whole_lans.extend(area.attachments.iter().map(|port| port.link));
        }
        let pairs = self.add_pair_links(whole_lans);
        for area in &mut self.areas {
            for circuit in std::mem::take(&mut area.circuits) {
                area.attachments.push(Attachment {
                    router: circuit.from,
                    link: pairs[&(circuit.link, ends(circuit.from, circuit.to))],
                    cost: circuit.cost,
                });
            }
        }
        for adjacency in self.sub_domains.iter_mut().flat_map(|s| &mut s.adjacencies) {
            let forwards = match &mut adjacency.action {
                TeAction::Forward(forward) => std::slice::from_mut(forward),
                TeAction::Ecmp { members, .. } => &mut members[..],
                TeAction::Decap => continue,
            };
            for forward in forwards {
                if let Forward::Connected { neighbor, link, .. } = forward
                    && let Some(&new) = pairs.get(&(*link, ends(adjacency.router, *neighbor)))
                {
                    *link = new;
                }
            }
        }
        !pairs.is_empty()
    }

    /// A LAN's first pair takes over its index, unless the LAN is still in use, or `taken`.
    fn add_pair_links(&mut self, mut taken: BTreeSet<LinkIx>) -> Pairs {
        let circuits = self.areas.iter().flat_map(|area| &area.circuits);
        let mut new = BTreeMap::new();
        for circuit in circuits {
            let [a, b] = ends(circuit.from, circuit.to);
            let mut link = Link::point_to_point(a, b);
            let lan = &self.links[circuit.link.index()];
            link.drained
                .extend([a, b].into_iter().filter(|&end| lan.is_drained_at(end)));
            new.insert((circuit.link, [a, b]), link);
        }
        for (at, lan) in self.links.iter().enumerate() {
            for sid in &lan.adjacency_sids {
                if let Some(link) = new.get_mut(&(LinkIx::new(at), ends(sid.from, sid.to))) {
                    link.adjacency_sids.push(*sid);
                }
            }
        }
        let mut pairs = Pairs::new();
        for (key @ (lan, _), link) in new {
            if taken.insert(lan) {
                self.links[lan.index()] = link;
                pairs.insert(key, lan);
            } else {
                pairs.insert(key, LinkIx::new(self.links.len()));
                self.links.push(link);
            }
        }
        pairs
    }
}
