//! An OSPFv2 speaker with router ID 10.0.0.1.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use bierguard::codecs::CodePoints;
use bierguard::codecs::ospf::{
    Acknowledgment, DescriptionFlags as Flags, LsaHeader, RawLsa, RouterFlags, Version,
};
use bierguard::codecs::ospfv2::{Body, Description, Hello, Lsa, LsaBody, Packet, RouterLsa};
use bierguard::companion::{Companion, Content, Settings};

use super::Speaker;

type Key = (u16, Ipv4Addr, Ipv4Addr);

const PER_DESCRIPTION: usize = 60;

#[derive(Default)]
pub struct Model {
    lsas: BTreeMap<Key, Lsa>,
    unacknowledged: BTreeSet<Key>,
    neighbor: Option<Ipv4Addr>,
    /// From the end of ExStart: the headers still to describe.
    summary: Option<Vec<LsaHeader>>,
    sequence: u32,
    last: Option<Description>,
    is_done: bool,
}

fn id(router: u32) -> Ipv4Addr {
    (0x0a00_0000 + router).into()
}

fn encode(body: Body) -> Vec<u8> {
    Packet::new(id(1), Ipv4Addr::new(0, 0, 0, 5), body)
        .encode(&CodePoints::default())
        .unwrap()
}

fn header(lsa: &Lsa) -> LsaHeader {
    RawLsa::peek(&lsa.encode(&CodePoints::default()).unwrap(), Version::V2)
        .unwrap()
        .header
}

fn rank(header: &LsaHeader) -> (i32, bool) {
    (header.sequence, header.age == LsaHeader::MAX_AGE)
}

fn update(lsa: &Lsa) -> Vec<u8> {
    encode(Body::Update(vec![lsa.clone()].into()))
}

impl Model {
    pub fn last_description(&self) -> Vec<u8> {
        encode(Body::Description(self.last.clone().unwrap()))
    }

    fn start(&mut self) {
        (self.summary, self.is_done, self.sequence) =
            (None, false, self.sequence.wrapping_add(1000));
        self.last = Some(Description {
            mtu: 1500,
            options: 0x42,
            flags: Flags::INIT | Flags::MORE | Flags::MASTER,
            sequence: self.sequence,
            headers: Vec::new(),
        });
    }

    fn describe(&mut self, theirs: &Description) -> Option<Description> {
        let is_master = self.neighbor? < id(1);
        let is_first = self.summary.is_none()
            && if is_master {
                theirs.sequence == self.sequence && !theirs.flags.contains(Flags::INIT)
            } else {
                theirs.flags.contains(Flags::INIT)
            };
        if is_first {
            self.summary = Some(
                self.lsas
                    .values()
                    .filter(|lsa| lsa.age < LsaHeader::MAX_AGE)
                    .map(header)
                    .collect(),
            );
        } else if self.summary.is_none()
            || theirs.sequence == self.sequence.wrapping_sub(is_master.into())
        {
            return self
                .last
                .clone()
                .filter(|_| !is_master && self.summary.is_some());
        } else if theirs.flags.contains(Flags::INIT)
            || theirs.sequence != self.sequence.wrapping_add((!is_master).into())
        {
            self.start();
            return None;
        }
        self.sequence = theirs.sequence.wrapping_add(is_master.into());
        self.is_done = is_master && !self.last.as_ref()?.flags.contains(Flags::MORE);
        let summary = self.summary.as_mut()?;
        let headers = Vec::from_iter(summary.drain(..summary.len().min(PER_DESCRIPTION)));
        let mut flags = Flags::empty();
        flags.set(Flags::MORE, !summary.is_empty());
        flags.set(Flags::MASTER, is_master);
        self.last = Some(Description {
            mtu: 1500,
            options: 0x42,
            flags,
            sequence: self.sequence,
            headers,
        });
        self.last.clone().filter(|_| !self.is_done)
    }
}

impl Speaker for Model {
    fn new(routers: u32) -> Self {
        let mut model = Self::default();
        (1..=routers).for_each(|router| model.change(router, false));
        model.unacknowledged.clear();
        model
    }

    fn companion(settings: Settings) -> Companion {
        Companion::ospfv2(settings)
    }

    fn content(pieces: u8) -> Content {
        Content::Ospfv2(
            (1..=pieces)
                .map(|piece| {
                    Lsa::new(
                        10,
                        Ipv4Addr::new(200, 0, 0, piece),
                        Ipv4Addr::UNSPECIFIED,
                        LsaBody::Unknown(bierguard::codecs::Octets(vec![0; 8])),
                    )
                })
                .collect(),
        )
    }

    fn receive(&mut self, packet: &[u8]) -> Vec<Vec<u8>> {
        let packet = Packet::decode(packet, &CodePoints::default()).unwrap();
        assert!(packet.area == Ipv4Addr::new(0, 0, 0, 5) && !packet.checksum.is_bad());
        match packet.body {
            Body::Hello(hello) => {
                assert_eq!(
                    (hello.hello_interval, hello.dead_interval, hello.options),
                    (1, 30, 2)
                );
                if self.neighbor.replace(packet.router_id).is_none() || hello.neighbors.is_empty() {
                    self.start();
                }
            }
            Body::Description(theirs) => {
                return Vec::from_iter(
                    self.describe(&theirs)
                        .map(|ours| encode(Body::Description(ours))),
                );
            }
            _ if self.summary.is_none() => {}
            Body::Request(request) => {
                return request
                    .requests
                    .iter()
                    .map(|key| update(&self.lsas[&(key.ls_type, key.id, key.advertising_router)]))
                    .collect();
            }
            Body::Update(sent) => {
                let answer = |lsa: &Lsa| {
                    let newest = self
                        .lsas
                        .entry((lsa.ls_type, lsa.id, lsa.advertising_router))
                        .or_insert(lsa.clone());
                    if rank(&header(newest)) > rank(&header(lsa)) {
                        return update(newest);
                    }
                    newest.clone_from(lsa);
                    encode(Body::Acknowledgment(Acknowledgment {
                        headers: vec![header(lsa)],
                    }))
                };
                return sent.lsas.iter().map(answer).collect();
            }
            Body::Acknowledgment(sent) => self.unacknowledged.retain(|key| {
                sent.headers.iter().all(|one| {
                    (one.ls_type, one.id, one.advertising_router) != *key
                        || rank(one) != rank(&header(&self.lsas[key]))
                })
            }),
        }
        Vec::new()
    }

    fn tick(&mut self) -> Vec<Vec<u8>> {
        let none = Ipv4Addr::UNSPECIFIED;
        let hello = Hello {
            mask: none,
            hello_interval: 1,
            options: 2,
            priority: 1,
            dead_interval: 30,
            dr: none,
            bdr: none,
            neighbors: Vec::from_iter(self.neighbor),
        };
        let description = self
            .last
            .clone()
            .filter(|last| last.flags.contains(Flags::MASTER) && !self.is_done)
            .map(Body::Description);
        let updates = self
            .unacknowledged
            .iter()
            .map(|key| update(&self.lsas[key]));
        [Body::Hello(hello)]
            .into_iter()
            .chain(description)
            .map(encode)
            .chain(updates)
            .collect()
    }

    fn change(&mut self, router: u32, withdraw: bool) {
        let key = (1, id(router), id(router));
        let body = LsaBody::Router(RouterLsa {
            flags: RouterFlags::empty(),
            reserved: 0,
            links: Vec::new(),
        });
        let lsa = self
            .lsas
            .entry(key)
            .or_insert_with(|| Lsa::new(1, key.1, key.2, body));
        (lsa.sequence, lsa.age) = if withdraw {
            (lsa.sequence, LsaHeader::MAX_AGE)
        } else {
            (lsa.sequence + 1, 1)
        };
        self.unacknowledged.insert(key);
    }

    fn routers(&self) -> usize {
        let is_live_router = |lsa: &&Lsa| lsa.id.octets()[0] == 10 && lsa.age < LsaHeader::MAX_AGE;
        self.lsas.values().filter(is_live_router).count()
    }

    fn learned(&self) -> BTreeMap<u32, u32> {
        let theirs = self
            .lsas
            .values()
            .filter(|lsa| lsa.advertising_router.octets()[0] != 10 && lsa.age < LsaHeader::MAX_AGE);
        theirs
            .map(|lsa| {
                (
                    if lsa.ls_type == 1 { 0 } else { lsa.id.into() },
                    lsa.sequence.abs_diff(i32::MIN),
                )
            })
            .collect()
    }
}
