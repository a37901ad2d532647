//! R as an ingress of 10,000 groups from its TUN device: once with listed receivers, and once with
//! receivers that have joined each group.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Instant;

use anyhow::{Context, Result};
use bierguard::codecs::join::{Body, Filter, Message, Record};
use bierguard::codecs::{BitString, Si, bier::Proto};
use bierguard::forward::{Compiler, Copies, Ingress};
use bierguard::spf::{Protection, Underlay, model::RouterIx};

use crate::measure::cpu_time;
use crate::rig::{Daemon, Port, ROUND, Rig, TOPOLOGY, ip};

const GROUPS: u32 = 10_000;
const REPEATS: usize = 5;
const ROUNDS: usize = 40;
const OWN_BFR_ID: usize = 5;

pub fn compare() -> Result<()> {
    ip("tuntap add mcast0 mode tun")?;
    ip(&format!("link set mcast0 txqueuelen {} up", 2 * ROUND))?;
    ip("address add 198.51.100.1/24 dev mcast0")?;
    ip("route add 239.0.0.0/8 dev mcast0")?;
    let topology = TOPOLOGY.replace("'R' }", &format!("'R', bfr-id = {OWN_BFR_ID} }}"));
    let mut rig = Rig::new(Port::UdpOffloaded, 64)?;
    let start = |to| {
        let sections =
            format!("[tun]\nname = 'mcast0'\n[[group]]\naddress = '239.0.0.0/8'\nto = {to}");
        Daemon::start_with(Port::UdpOffloaded, &topology, &sections)
    };

    println!("\nlisted Mpps  joined Mpps  ratio  30,000 joins  more memory");
    for _ in 0..REPEATS {
        let listed = rate(&start("['X', 'Y', 'Z']")?, &mut rig)?;
        let daemon = start("'joined'")?;
        let (before, began) = (daemon.resident_kb()?, Instant::now());
        join_all(&topology)?;
        daemon.wait_until(|status| status.joins.remote_joins == 3 * u64::from(GROUPS))?;
        let (time, memory) = (began.elapsed(), daemon.resident_kb()? - before);
        // The last of them are still on their way to the packet thread.
        std::thread::sleep(time);
        let joined = rate(&daemon, &mut rig)?;
        let ratio = joined / listed;
        println!("{listed:11.2} {joined:12.2} {ratio:6.2} {time:13.1?} {memory:9} kB");
    }
    Ok(())
}

fn group(n: u32) -> Ipv4Addr {
    (0xEF01_0000 + n % GROUPS).into()
}

/// Sends what X, Y and Z would if they had listeners for every group.
fn join_all(topology: &str) -> Result<()> {
    let network = bierguard::input::topology::parse(topology)?;
    let underlay = Underlay::new(&network);
    let compiler = Compiler::new(&underlay, Protection::default());
    let domain = &compiler.domains()[0];
    let to_r = BitString::with(domain.bsl(), [OWN_BFR_ID - 1]);
    for n in 2..5 {
        let forwarder = compiler.forwarder(RouterIx::new(n));
        let socket = UdpSocket::bind((Ipv4Addr::new(127, 0, 0, n as u8), 0))?;
        for first in (0..GROUPS).step_by(100) {
            let record = |n| Record {
                group: group(n).into(),
                filter: Filter::ANY,
            };
            let message = Message {
                sender: network.routers[n].prefix.context("no prefix")?.addr(),
                hold_s: u16::MAX,
                body: Body::Change {
                    records: (first..first + 100).map(record).collect(),
                },
            };
            let (message, mut copies) = (message.encode()?, Copies::default());
            let packet = Ingress::new(domain.sub_domain().id, Si(0), &to_r, Proto::IPV4, &message);
            forwarder.originate(&packet, &forwarder.neighbor_state(), &mut copies);
            socket.send_to(
                copies.sent().next().context("no copy")?.1,
                "127.0.0.10:6635",
            )?;
        }
    }
    Ok(())
}

/// Millions of packets in for each second of the packet thread. They go to the groups in turn.
fn rate(daemon: &Daemon, rig: &mut Rig) -> Result<f64> {
    let sender = UdpSocket::bind("198.51.100.1:0")?;
    let (mut sent, mut total) = (0, 0.0);
    // The first only warms up.
    for round in 0..=ROUNDS {
        let before = match round {
            0 => None,
            _ => Some(cpu_time(&daemon.packet_thread()?)?),
        };
        daemon.while_stopped(|| {
            for n in sent..sent + ROUND as u32 {
                sender.send_to(&[0; 36], (group(n), 7000))?;
            }
            Ok(())
        })?;
        sent += ROUND as u32;
        daemon.wait_until(|status| status.counters.originated == u64::from(sent))?;
        if let Some(before) = before {
            total += cpu_time(&daemon.packet_thread()?)? - before;
        }
        rig.drain();
    }
    Ok((ROUNDS * ROUND) as f64 / total * 1e3)
}
