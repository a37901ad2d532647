//! Test vectors for one router: a database to load, packets to send it, and the copies to expect.
//!
//! The copies are those of the library's forwarder, and so one right answer among several.
//! [`check`](crate::check) takes the [`Index`] and accepts any.

mod cases;
mod index;

use std::io;
use std::time::Duration;

use bierguard_codecs::CodePoints;
use bierguard_spf::model::{EncapsulationKind, Network, RouterIx};
use bierguard_spf::{Domain, Protection, Underlay};

pub(crate) use cases::id_in;
pub use index::{Expected, Index, Port, Scenario, Vector};

use crate::forward::{Copies, NeighborState};
use crate::input::capture::{Frame, Payload};
use crate::lsdb::{Igp, LowerError, Lsdb};
use crate::names::{RouterError, find_router};
use crate::originate;
use crate::sim::{Failure, Simulation};
use cases::Case;

/// The name of the file with the LSPs or LSAs.
const LSDB_FILE: &str = "lsdb.pcap";

/// What to make vectors for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The router under test.
    pub router: RouterIx,
    /// The IGP of the database.
    pub igp: Igp,
    /// The code points of its TLVs.
    pub code_points: CodePoints,
    /// How the router repairs, if the network says that it does.
    pub protection: Protection,
    /// The MAC addresses of routers. Those of the others are made up.
    pub macs: Vec<(RouterIx, [u8; 6])>,
}

impl Options {
    /// For a router, in IS-IS and with the default protection.
    pub fn new(router: RouterIx) -> Self {
        Self {
            router,
            igp: Igp::Isis,
            code_points: CodePoints::default(),
            protection: Protection::default(),
            macs: Vec::new(),
        }
    }
}

/// The vectors of one router.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Suite {
    /// What each frame is for.
    pub index: Index,
    /// The captures that the index names.
    pub files: Vec<(String, Vec<Frame>)>,
    /// Where the database says less than the network does. They may quote untrusted text.
    pub warnings: Vec<String>,
}

/// Why a router has no vectors. The message may quote untrusted text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The network cannot be advertised.
    #[error(transparent)]
    Originate(#[from] originate::Error),
    /// Its advertisements give no network.
    #[error(transparent)]
    Lower(#[from] LowerError),
    /// Its advertisements lack the router.
    #[error(transparent)]
    Router(#[from] RouterError),
    /// A packet fits no frame.
    #[error(transparent)]
    Frame(#[from] io::Error),
    /// The router of this name is no BFR, or has no neighbour.
    #[error("{0} has no BIER table or no neighbour, so there is nothing to send it")]
    NothingToSend(String),
}

/// Makes the vectors of a router, for each of its sub-domains, BSLs, sets and encapsulations.
pub fn generate(network: &Network, options: &Options) -> Result<Suite, Error> {
    let flood = originate::flood(network, options.igp, &options.code_points)?;
    // The router will know only what is advertised, so the copies are computed from that.
    let mut lsdb = Lsdb::new(options.code_points);
    flood
        .frames
        .iter()
        .for_each(|frame| _ = frame.offer_to(&mut lsdb));
    let advertised = lsdb.lower(None, None)?.networks.swap_remove(0);
    let same_router = |router: RouterIx| {
        let original = &network.routers[router.index()];
        let by_prefix = original
            .prefix
            .map(|prefix| find_router(&advertised, &prefix.to_string()));
        by_prefix
            .and_then(Result::ok)
            .map_or_else(|| find_router(&advertised, &original.name), Ok)
    };
    let router = same_router(options.router)?;
    let macs = options
        .macs
        .iter()
        .map(|&(router, mac)| Ok((same_router(router)?, mac)));

    let underlay = Underlay::new(&advertised);
    let domains = advertised.sub_domains.iter().flat_map(|sub_domain| {
        let bsls = sub_domain.bsls().into_iter();
        bsls.map(|bsl| Domain::new(&underlay, sub_domain, bsl, options.protection))
    });
    let domains = domains.filter(|domain| domain.bfr(router).is_some());
    let mut neighbors = Vec::from_iter(underlay.adjacencies(router).map(|hop| hop.to));
    neighbors.dedup();
    let mut writer = Writer {
        network: &advertised,
        simulations: domains.map(Simulation::new).collect(),
        router,
        macs: macs.collect::<Result<_, RouterError>>()?,
        files: vec![(LSDB_FILE.to_owned(), flood.frames)],
        last_id: 0,
    };

    let mut scenarios = Vec::new();
    for down in [None]
        .into_iter()
        .chain(neighbors.iter().copied().map(Some))
    {
        let senders = neighbors
            .iter()
            .copied()
            .filter(|&neighbor| Some(neighbor) != down);
        let is_bfr = |neighbor| {
            writer
                .simulations
                .iter()
                .any(|one| one.domain().bfr(neighbor).is_some())
        };
        if let Some(from) = senders.min_by_key(|&neighbor| !is_bfr(neighbor)) {
            scenarios.extend(writer.scenario(from, down, &scenarios)?);
        }
    }
    if scenarios.is_empty() {
        return Err(Error::NothingToSend(advertised.name(router).to_owned()));
    }
    let index = Index {
        router: advertised.name(router).to_owned(),
        mac: writer.port(router).mac,
        repairs: advertised.repairs(router),
        protection: options.protection.into(),
        lsdb: LSDB_FILE.to_owned(),
        neighbors: neighbors
            .iter()
            .map(|&neighbor| writer.port(neighbor))
            .collect(),
        scenarios,
    };
    Ok(Suite {
        index,
        files: writer.files,
        warnings: flood.warnings,
    })
}

/// Turns cases into frames and entries of the index.
struct Writer<'a> {
    network: &'a Network,
    simulations: Vec<Simulation<'a>>,
    router: RouterIx,
    macs: Vec<(RouterIx, [u8; 6])>,
    files: Vec<(String, Vec<Frame>)>,
    last_id: u32,
}

impl Writer<'_> {
    fn mac(&self, router: RouterIx) -> [u8; 6] {
        let [_, a, b, c] = (router.index() as u32 + 1).to_be_bytes();
        let given = self.macs.iter().find(|&&(known, _)| known == router);
        given.map_or([0x02, 0xB1, 0xE2, a, b, c], |&(_, mac)| mac)
    }

    fn port(&self, neighbor: RouterIx) -> Port {
        Port {
            name: self.network.name(neighbor).to_owned(),
            mac: self
                .mac(neighbor)
                .map(|octet| format!("{octet:02x}"))
                .join(":"),
        }
    }

    /// Appends a frame, timed by its vector, and returns its number.
    fn push(
        &self,
        frames: &mut Vec<Frame>,
        [from, to]: [RouterIx; 2],
        (encapsulation, packet): (EncapsulationKind, &[u8]),
    ) -> io::Result<u64> {
        let payload = match encapsulation {
            EncapsulationKind::Mpls => Payload::Mpls(packet),
            EncapsulationKind::NonMpls => Payload::Bier(packet),
        };
        let mut frame = Frame::ethernet(self.mac(from), payload)?;
        frame.data[..6].copy_from_slice(&self.mac(to));
        frame.time = Duration::from_millis(10) * self.last_id;
        frame.number = frames.len() as u64 + 1;
        frames.push(frame);
        Ok(frames.len() as u64)
    }

    /// The vectors that `from` sends while a neighbour is down, or none is.
    fn scenario(
        &mut self,
        from: RouterIx,
        down: Option<RouterIx>,
        earlier: &[Scenario],
    ) -> Result<Option<Scenario>, Error> {
        let (mut sent, mut expected, mut vectors) = (Vec::new(), Vec::new(), Vec::new());
        let mut lost = Vec::new();
        for at in 0..self.simulations.len() {
            for case in cases::all(&self.simulations[at], self.router, from, down) {
                self.last_id += 1;
                let simulation = &self.simulations[at];
                let state = simulation
                    .neighbor_state(self.router, &Vec::from_iter(down.map(Failure::Router)));
                lost.extend(
                    state
                        .down()
                        .map(|ix| simulation.forwarder(self.router).neighbor(ix).router()),
                );
                vectors.push(self.vector(
                    simulation,
                    &state,
                    (from, case),
                    [&mut sent, &mut expected],
                )?);
            }
        }
        if vectors.is_empty() {
            return Ok(None);
        }
        lost.sort_unstable();
        lost.dedup();
        let name_of = |router| self.network.name(router).to_owned();
        let name = scenario_name(down.map(|down| self.network.name(down)), earlier);
        let scenario = Scenario {
            down: down.map(name_of),
            lost: lost.into_iter().map(name_of).collect(),
            from: name_of(from),
            send: format!("{name}-send.pcap"),
            expect: format!("{name}-expect.pcap"),
            name,
            vectors,
        };
        self.files.extend([
            (scenario.send.clone(), sent),
            (scenario.expect.clone(), expected),
        ]);
        Ok(Some(scenario))
    }

    fn vector(
        &self,
        simulation: &Simulation,
        state: &NeighborState,
        (from, case): (RouterIx, Case),
        [sent, expected]: [&mut Vec<Frame>; 2],
    ) -> io::Result<Vector> {
        let packet = case.packet(self.last_id)?;
        let forwarder = simulation.forwarder(self.router);
        let mut output = Copies::default();
        forwarder.receive(case.encapsulation, &packet, state, &mut output);
        let mut copies = Vec::new();
        for (copy, wire) in output.sent() {
            let to = forwarder.neighbor(copy.port).router();
            copies.push(Expected {
                to: self.network.name(to).to_owned(),
                frame: self.push(expected, [self.router, to], (copy.framing, wire))?,
                is_repair: copy.repairs.is_some(),
            });
        }
        Ok(Vector {
            id: self.last_id,
            frame: self.push(sent, [from, self.router], (case.encapsulation, &packet))?,
            sub_domain: simulation.domain().sub_domain().id,
            bsl: simulation.domain().bsl(),
            si: case.si,
            bits: case.bits.bits(case.si).collect(),
            encapsulation: case.encapsulation,
            name: case.name,
            packet,
            deliver: output.delivered().len() > 0,
            copies,
        })
    }
}

/// A name that is safe in a path, and that no earlier scenario has in any letter case.
fn scenario_name(down: Option<&str>, earlier: &[Scenario]) -> String {
    let Some(down) = down else {
        return "up".to_owned();
    };
    let safe = down
        .chars()
        .take(40)
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
    let name = format!("down-{}", String::from_iter(safe));
    match earlier
        .iter()
        .any(|old| old.name.eq_ignore_ascii_case(&name))
    {
        true => format!("{name}-{}", earlier.len()),
        false => name,
    }
}
