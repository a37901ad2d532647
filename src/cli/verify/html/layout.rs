//! Where to draw each router and LAN. The same network always gives the same picture.
//!
//! If most routers have coordinates, those are used. Otherwise the layout is a sparse stress model,
//! minimised by stochastic gradient descent: each node is moved until its distances on the page
//! match its hop counts to its nearest nodes and to a few far-apart landmarks.

use std::collections::{HashMap, VecDeque};

use bierguard::spf::model::Network;

/// x to the right and y down, each from 0 to about [`SIDE`].
pub type Place = [i32; 2];
type Point = [f64; 2];

const SIDE: f64 = 1e6;
/// Each node keeps its distance to this many landmarks and this many near nodes, not to all.
const LANDMARKS: usize = 100;
const NEAR: usize = 40;
const ROUNDS: usize = 40;
/// The angle between successive seeds of a sunflower, which packs any number evenly.
const GOLDEN_ANGLE: f64 = 2.399_963_229_728_653;

pub struct Layout {
    pub routers: Vec<Place>,
    /// By link: the hub of a LAN.
    pub lans: Vec<Option<Place>>,
}

/// The routers, then a hub for each LAN.
struct Graph(Vec<Vec<usize>>);

/// One term of the stress function: `node` should be `hops` away from `other`.
struct StressTerm {
    node: usize,
    other: usize,
    hops: f64,
    weight: f64,
}

impl Layout {
    pub fn new(network: &Network) -> Self {
        let graph = Graph::new(network);
        let mut given = Vec::from_iter(network.routers.iter().map(|router| {
            let [east, north] = router.position?;
            // Quartered, so that no difference overflows.
            (east.is_finite() && north.is_finite()).then_some([east / 4.0, -north / 4.0])
        }));
        let known = Vec::from_iter(given.iter().flatten());
        let is_map = 2 * known.len() > given.len() && known.iter().any(|point| *point != known[0]);
        given.resize(graph.0.len(), None);
        let points = if is_map {
            graph.fill_in(given)
        } else {
            rotate_to_landscape(graph.stress_layout())
        };
        let mut routers = spread_overlapping(normalize(points));
        let mut hubs = routers.split_off(network.routers.len()).into_iter();
        let lans = network
            .links
            .iter()
            .map(|link| link.lan.as_ref().and_then(|_| hubs.next()));
        Self {
            routers,
            lans: lans.collect(),
        }
    }
}

impl Graph {
    fn new(network: &Network) -> Self {
        let mut neighbors = vec![Vec::new(); network.routers.len()];
        for link in &network.links {
            let mut ends = link.routers.iter().map(|router| router.index());
            let center = match link.lan {
                Some(_) => {
                    neighbors.push(Vec::new());
                    neighbors.len() - 1
                }
                None => ends.next().unwrap_or_default(),
            };
            for end in ends {
                neighbors[center].push(end);
                neighbors[end].push(center);
            }
        }
        Self(neighbors)
    }

    /// The `max` nodes nearest to `roots` with their hop counts, nearest first.
    fn nearest(&self, roots: impl IntoIterator<Item = usize>, max: usize) -> Vec<(usize, u32)> {
        let mut queue = VecDeque::from_iter(roots.into_iter().map(|root| (root, 0)));
        let (mut seen, mut found) = (vec![false; self.0.len()], Vec::new());
        queue.iter().for_each(|&(root, _)| seen[root] = true);
        while let Some((node, hops)) = queue.pop_front().filter(|_| found.len() < max) {
            found.push((node, hops));
            let fresh = self.0[node]
                .iter()
                .filter(|&&next| !std::mem::replace(&mut seen[next], true));
            queue.extend(fresh.map(|&next| (next, hops + 1)));
        }
        found
    }

    /// Puts each node without coordinates amid its neighbours, or in a corner if none has any.
    fn fill_in(&self, mut points: Vec<Option<Point>>) -> Vec<Point> {
        let known = (0..points.len()).filter(|&node| points[node].is_some());
        for (node, _) in self.nearest(known, usize::MAX) {
            let around = Vec::from_iter(self.0[node].iter().filter_map(|&next| points[next]));
            points[node].get_or_insert_with(|| mean(&around));
        }
        let (corner, _) = bounds(points.iter().flatten());
        points
            .into_iter()
            .map(|point| point.unwrap_or(corner))
            .collect()
    }

    /// The landmarks, chosen by farthest-point sampling, each with its hop count to every node. A
    /// node that a landmark cannot reach counts as just beyond the farthest one that it can.
    fn landmarks(&self) -> Vec<(usize, Vec<u32>)> {
        let mut to_nearest = vec![u32::MAX; self.0.len()];
        let mut landmarks = Vec::new();
        for _ in 0..LANDMARKS.min(self.0.len()) {
            let landmark = (0..self.0.len())
                .max_by_key(|&node| to_nearest[node])
                .unwrap_or_default();
            let reached = self.nearest([landmark], usize::MAX);
            let mut hops = vec![reached.last().map_or(0, |&(_, far)| far) + 2; self.0.len()];
            for (node, count) in reached {
                hops[node] = count;
                to_nearest[node] = to_nearest[node].min(count);
            }
            landmarks.push((landmark, hops));
        }
        landmarks
    }

    fn terms(&self, landmarks: &[(usize, Vec<u32>)]) -> Vec<StressTerm> {
        let nodes_per_landmark = self.0.len() as f64 / landmarks.len() as f64;
        let mut terms = Vec::new();
        for node in 0..self.0.len() {
            let near = self
                .nearest([node], NEAR)
                .into_iter()
                .map(|(other, hops)| (other, hops, 1.0));
            let far = landmarks.iter().map(|(other, hops)| {
                (
                    *other,
                    hops[node],
                    nodes_per_landmark.min(hops[node].into()),
                )
            });
            terms.extend(near.chain(far).filter(|&(other, ..)| other != node).map(
                |(other, hops, count)| StressTerm {
                    node,
                    other,
                    hops: hops.into(),
                    weight: count / f64::from(hops).powi(2),
                },
            ));
        }
        terms
    }

    /// Minimises stress by stochastic gradient descent. The start positions come from the hop
    /// counts to a few landmarks.
    fn stress_layout(&self) -> Vec<Point> {
        let (landmarks, mut random) = (self.landmarks(), fastrand::Rng::with_seed(0));
        let hops = |nth: usize, node: usize| {
            landmarks
                .get(nth)
                .map_or(0.0, |(_, hops)| f64::from(hops[node]))
        };
        let start =
            |node| [1, 3].map(|nth| (hops(nth, node) - hops(nth + 1, node)) / 2.0 + random.f64());
        let mut points = Vec::from_iter((0..self.0.len()).map(start));
        let mut terms = self.terms(&landmarks);
        random.shuffle(&mut terms);
        let mut step = terms
            .iter()
            .map(|term| term.hops)
            .fold(1.0, f64::max)
            .powi(2);
        let cooling = (0.02 / step).powf(1.0 / ROUNDS as f64);
        for _ in 0..ROUNDS {
            for term in &terms {
                let ([x, y], [ox, oy]) = (points[term.node], points[term.other]);
                let distance = ((x - ox).powi(2) + (y - oy).powi(2)).sqrt().max(1e-9);
                let pull = (step * term.weight).min(1.0) * (distance - term.hops) / distance / 2.0;
                points[term.node] = [x - pull * (x - ox), y - pull * (y - oy)];
            }
            step *= cooling;
        }
        points
    }
}

fn mean(points: &[Point]) -> Point {
    [0, 1].map(|axis| {
        points
            .iter()
            .map(|point| point[axis] / points.len() as f64)
            .sum()
    })
}

fn bounds<'p>(points: impl Iterator<Item = &'p Point>) -> (Point, Point) {
    points.fold(([f64::MAX; 2], [f64::MIN; 2]), |(low, high), point| {
        (
            [0, 1].map(|axis| low[axis].min(point[axis])),
            [0, 1].map(|axis| high[axis].max(point[axis])),
        )
    })
}

/// Rotates the picture so that its principal axis is horizontal, since screens are wide.
fn rotate_to_landscape(points: Vec<Point>) -> Vec<Point> {
    let [cx, cy] = mean(&points);
    let centered = || points.iter().map(|[x, y]| (x - cx, y - cy));
    let skew: f64 = centered().map(|(x, y)| 2.0 * x * y).sum();
    let excess: f64 = centered().map(|(x, y)| x * x - y * y).sum();
    let (sin, cos) = (skew.atan2(excess) / 2.0).sin_cos();
    centered()
        .map(|(x, y)| [x * cos + y * sin, y * cos - x * sin])
        .collect()
}

fn normalize(points: Vec<Point>) -> Vec<Place> {
    let (low, high) = bounds(points.iter());
    let side = (high[0] - low[0])
        .max(high[1] - low[1])
        .max(f64::MIN_POSITIVE);
    let place =
        |point: &Point| [0, 1].map(|axis| ((point[axis] - low[axis]) / side * SIDE).round() as i32);
    points.iter().map(place).collect()
}

/// Moves apart what stands in one place, such as the routers of one city, so that each can be clicked.
fn spread_overlapping(mut places: Vec<Place>) -> Vec<Place> {
    let gap = SIDE / 8.0 / (places.len() as f64).sqrt();
    let mut occupants: HashMap<Place, f64> = HashMap::new();
    for place in &mut places {
        let before = occupants.entry(*place).or_default();
        let (radius, (sin, cos)) = (gap * before.sqrt(), (GOLDEN_ANGLE * *before).sin_cos());
        *before += 1.0;
        *place = [
            place[0] + (radius * cos) as i32,
            place[1] + (radius * sin) as i32,
        ];
    }
    places
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use bierguard::spf::model::{Link, Router, RouterIx};

    use super::*;

    fn ring(len: usize) -> Network {
        let mut network = Network::default();
        network.routers = vec![Router::default(); len];
        let link = |at| Link::point_to_point(RouterIx::new(at), RouterIx::new((at + 1) % len));
        network.links = (0..len).map(link).collect();
        network
    }

    #[test]
    fn a_ring_comes_out_round_and_the_same_each_time() {
        for len in [8, 300] {
            let places = Layout::new(&ring(len)).routers;
            assert_eq!(places, Layout::new(&ring(len)).routers);
            for [x, y] in places {
                let radius = (f64::from(x) / SIDE - 0.5).hypot(f64::from(y) / SIDE - 0.5);
                assert!((0.42..0.58).contains(&radius), "{len}: {radius}");
            }
        }
    }

    #[test]
    fn north_is_up_and_a_router_without_coordinates_lies_between_its_neighbors() {
        let mut network = ring(3);
        network.routers[0].position = Some([-f64::MAX, -f64::MAX]);
        network.routers[1].position = Some([f64::MAX, f64::MAX]);
        let expected = [[0, 1_000_000], [1_000_000, 0], [500_000, 500_000]];
        assert_eq!(Layout::new(&network).routers, expected);
    }

    #[test]
    fn no_two_routers_share_a_place() {
        let mut network = ring(9);
        network
            .routers
            .iter_mut()
            .for_each(|router| router.position = Some([1.0, 1.0]));
        network.routers[0].position = Some([0.0, 0.0]);
        let mut unlinked = ring(9);
        unlinked.links.clear();
        for network in [network, unlinked, Network::default()] {
            let places = HashSet::<Place>::from_iter(Layout::new(&network).routers);
            assert_eq!(places.len(), network.routers.len());
        }
    }
}
