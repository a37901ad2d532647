//! A companion on the caller's own socket: `cargo run --example companion`.
//!
//! A [`Companion`] does no I/O. The caller gives it packets and the time, and sends what it returns.
//! [`run_companion`] is that loop, and is the part to copy.
//!
//! On a real link the socket would carry IS-IS in LLC frames, which needs privileges and a router.
//! Here it is a UDP socket on loopback, and the other end is a script that plays an IS-IS speaker
//! with two routers in its database.

use std::error::Error;
use std::io::ErrorKind;
use std::net::UdpSocket;
use std::thread;
use std::time::{Duration, Instant};

use bierguard::codecs::isis::{
    AreaAddress, CircuitType, Lsp, LspEntry, LspFlags, LspId, NLPID_IPV4, Neighbor, P2pHello, Pdu,
    Psnp, Scope, SystemId, Tlv,
};
use bierguard::codecs::{Checksum, CodePoints};
use bierguard::companion::{Companion, Content, Event, Settings};
use bierguard::lsdb::Lsdb;
use bierguard::originate::Identity;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const TIMEOUT: Duration = Duration::from_secs(20);

fn main() -> Result<()> {
    let ours = UdpSocket::bind("127.0.0.1:0")?;
    let theirs = UdpSocket::bind("127.0.0.1:0")?;
    ours.connect(theirs.local_addr()?)?;
    theirs.connect(ours.local_addr()?)?;
    let speaker = thread::spawn(move || play_speaker(&theirs));

    let mut companion = Companion::isis(Settings::new(Identity {
        system_id: [0, 0, 0, 0, 1, 1],
        router_id: [192, 0, 2, 101].into(),
    }));
    companion.advertise(Content::Isis(vec![Tlv::Hostname("companion".into())]));
    run_companion(&mut companion, &ours)?;
    speaker.join().map_err(|_| "the speaker has panicked")?
}

/// Forms the adjacency, prints the routers in the speaker's database, and withdraws again.
fn run_companion(companion: &mut Companion, socket: &UdpSocket) -> Result<()> {
    let start = Instant::now();
    let mut buffer = [0; 1500];
    while start.elapsed() < TIMEOUT {
        // 1. Send what is due. This also runs the timers.
        while let Some(packet) = companion.poll_transmit(start.elapsed()) {
            socket.send(&packet)?;
        }

        // 2. Act on what has happened. A lasting program would read the database again at each
        //    `Event::Changed`, and stop only when it is shut down.
        while let Some(event) = companion.poll_event() {
            println!("companion: {event:?}");
            if event == Event::Synchronised {
                print_routers(companion)?;
                companion.stop();
            }
        }
        if companion.is_stopped() {
            return Ok(());
        }

        // 3. Wait for a packet, but no longer than until the next timer. A socket refuses a
        //    timeout of zero.
        let wait = companion.next_timeout().saturating_sub(start.elapsed());
        socket.set_read_timeout(Some(wait.max(Duration::from_millis(1))))?;
        match socket.recv(&mut buffer) {
            Ok(len) => companion.receive(start.elapsed(), &buffer[..len]),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err("the companion did not finish in time".into())
}

fn print_routers(companion: &Companion) -> Result<()> {
    let mut lsdb = Lsdb::new(CodePoints::default());
    companion.offer_to(&mut lsdb);
    for network in lsdb.lower(None, None)?.networks {
        for router in network.routers {
            println!("companion: learned {} ({})", router.name, router.id);
        }
    }
    Ok(())
}

/// A script, not a router: it sends one hello and two LSPs, and acknowledges the LSPs that it gets.
fn play_speaker(socket: &UdpSocket) -> Result<()> {
    let points = CodePoints::default();
    let send = |pdu: Pdu| -> Result<usize> { Ok(socket.send(&pdu.encode(&points)?)?) };
    let [a, b] = [1, 2].map(|n| SystemId([0, 0, 0, 0, 0, n]));

    // Without the three-way TLV, one hello brings the adjacency up (RFC 5303 section 3.2).
    send(Pdu::P2pHello(P2pHello {
        circuit_type: CircuitType::L2,
        source: a,
        holding_time: 30,
        tlvs: vec![
            Tlv::AreaAddresses(vec![AreaAddress(vec![0x49, 0, 1])]),
            Tlv::Protocols(vec![NLPID_IPV4]),
        ],
        ..Default::default()
    }))?;
    send(router_lsp("A", a, b))?;
    send(router_lsp("B", b, a))?;

    let mut buffer = [0; 1500];
    socket.set_read_timeout(Some(TIMEOUT))?;
    loop {
        let len = socket.recv(&mut buffer)?;
        match Pdu::decode(&buffer[..len], &points)? {
            Pdu::Lsp(lsp) => {
                let what = if lsp.lifetime == 0 { "purge" } else { "LSP" };
                println!("speaker: {what} {}, sequence {}", lsp.id, lsp.sequence);
                let entry = LspEntry {
                    lifetime: lsp.lifetime,
                    id: lsp.id,
                    sequence: lsp.sequence,
                    checksum: lsp.checksum.value(),
                };
                send(Pdu::Psnp(Psnp {
                    scope: Scope::L2,
                    source: a.into(),
                    tlvs: vec![Tlv::LspEntries(vec![entry])],
                    framing: Default::default(),
                }))?;
            }
            // The companion's last hello.
            Pdu::P2pHello(hello) if hello.holding_time == 0 => return Ok(()),
            _ => {}
        }
    }
}

/// The level 2 LSP of a router with one neighbour.
fn router_lsp(name: &str, system: SystemId, neighbor: SystemId) -> Pdu {
    let neighbor = Neighbor {
        id: neighbor.into(),
        metric: 10,
        sub_tlvs: Vec::new(),
    };
    Pdu::Lsp(Lsp {
        scope: Scope::L2,
        lifetime: 1200,
        id: LspId {
            node: system.into(),
            fragment: 0,
        },
        sequence: 1,
        checksum: Checksum::Auto,
        flags: LspFlags::L1 | LspFlags::L2,
        tlvs: vec![
            Tlv::Hostname(name.into()),
            Tlv::ExtendedIsReach(vec![neighbor]),
        ],
        framing: Default::default(),
    })
}
