//! Reloading, stopping, restarting, the control socket and the metrics.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;

use super::harness::{Daemon, Loopback, PAIR, Pair, directory_with, wait_for};
use crate::common::run;

#[test]
fn reloads_lose_no_packet() {
    let pair = Pair::new();
    let mut sent = 0;
    std::thread::scope(|scope| {
        let reloads = scope.spawn(|| {
            for generation in 2..22 {
                for daemon in [&pair.a, &pair.b] {
                    daemon.signal(Signal::SIGHUP);
                    wait_for("the reload", || {
                        daemon.status().tables.generation == generation
                    });
                }
            }
        });
        while !reloads.is_finished() {
            pair.stream(1);
            sent += 20;
        }
    });
    wait_for("the counter", || {
        pair.a.status().neighbors[0].sent.packets == sent
    });
}

#[test]
fn a_neighbour_stays_down_when_its_index_changes() {
    let topology = |routers: [&str; 3], first: &str, second: &str| {
        let routers = routers.map(|name| {
            format!(
                "{{ name = '{name}', bfr-id = {} }}",
                name.as_bytes()[0] - b'@'
            )
        });
        format!(
            "router = [{}]\nlink = [{{ between = ['A', '{first}'] }}, {{ between = ['A', '{second}'] }}]",
            routers.join(", ")
        )
    };
    let before = topology(["A", "B", "C"], "B", "C");
    let daemon = Daemon::start(&before, &Loopback::new().config(&before, "A", None));
    daemon.ask("neighbor down B").ok();
    fs::write(daemon.file("input"), topology(["C", "B", "A"], "C", "B")).unwrap();
    daemon.ask("reload").ok();
    let entries = &daemon.ask("show backups --json").json()[0]["entries"];
    assert_eq!(entries.as_array().unwrap().len(), 1);
    assert_eq!(entries[0]["bfer"], "B");
}

#[test]
fn a_bad_reload_changes_nothing() {
    let pair = Pair::new();
    let good = pair.config_of_a();
    let cases = [
        (
            good.replace("[[port]]", "[[prot]]"),
            "line 5: unknown key `prot`",
        ),
        (
            good.replace("to = 'B'", "to = 'Z'"),
            "no router is called `Z`",
        ),
        (
            good.replace(
                &pair.hosts.at(0, 5000).to_string(),
                &pair.hosts.at(1, 6000).to_string(),
            ),
            "in use",
        ),
    ];
    for (config, expected) in cases {
        pair.a.configure(&config);
        pair.a.signal(Signal::SIGHUP);
        wait_for(expected, || pair.a.log().contains(expected));
        assert!(pair.a.ask("reload").refused().contains(expected));
        assert!(pair.a.ask("show").ok().contains(expected));
        assert_eq!(pair.a.status().tables.generation, 1);
        pair.stream(1);
    }
    pair.a.configure(&good);
    pair.a.ask("reload").ok();
    assert_eq!(pair.a.status().tables.reload_error, None);
}

#[test]
fn it_restarts_after_sigkill_and_stops_cleanly_on_sigterm() {
    let mut pair = Pair::new();
    pair.a = pair.a.restart();
    pair.stream(1);
    pair.a.signal(Signal::SIGTERM);
    assert_eq!(pair.a.exit_code(), Some(0));
    assert!(!pair.a.file("sock").exists());
    assert!(
        pair.a
            .ask("show")
            .refused()
            .contains("cannot reach a daemon")
    );
}

#[test]
fn the_control_socket_is_the_owners_alone_and_survives_bad_clients() {
    let daemon = Daemon::start(PAIR, "router = 'A'");
    let mode = fs::metadata(daemon.file("sock"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);

    let _idle = UnixStream::connect(daemon.file("sock")).unwrap();
    let (mut client, mut answer) = (
        UnixStream::connect(daemon.file("sock")).unwrap(),
        String::new(),
    );
    client.write_all(b"\xff{\n").unwrap();
    client.read_to_string(&mut answer).unwrap();
    assert!(answer.contains("does not understand"), "{answer}");

    let second = run(&["run", daemon.file("config.toml").to_str().unwrap()]);
    assert!(second.refused().contains("another daemon is running"));
    assert_eq!(daemon.status().router, "A");
}

#[test]
fn a_file_in_the_sockets_place_is_left_alone() {
    let directory = directory_with(PAIR, "router = 'A'");
    let file = |name| directory.path().join(name);
    fs::write(file("sock"), "precious").unwrap();
    let message = run(&["run", file("config.toml").to_str().unwrap()]).refused();
    assert!(message.contains("is no socket"), "{message}");
    assert_eq!(fs::read(file("sock")).unwrap(), b"precious");
}

#[test]
fn hostile_names_stay_text_in_metrics_tables_and_logs() {
    let hosts = Loopback::new();
    let name = r#"name = "x\"} 1\nforged\\ \u001b[2J""#;
    let config = hosts
        .config(PAIR, "A", None)
        .replace("router = 'B'", &format!("router = 'B'\n{name}"));
    let daemon = Daemon::start(PAIR, &config);
    let address = hosts.at(0, 9465);
    daemon.configure(&format!("metrics.listen = '{address}'\n{config}"));
    daemon.ask("reload").ok();

    let get = |path: &str| {
        let (mut client, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        client
            .write_all(format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes())
            .unwrap();
        client.read_to_string(&mut answer).unwrap();
        answer
    };
    assert!(get("/").starts_with("HTTP/1.1 404"));
    let answer = get("/metrics");
    let (_, body) = answer.split_once("\r\n\r\n").unwrap();
    assert!(
        body.contains(
            "\nbierguard_neighbor_up{neighbor=\"x\\\"} 1\\nforged\\\\ \\\\u{1b}[2J\"} 1\n"
        ),
        "{body}"
    );
    assert!(body.contains("\nbierguard_dropped_packets_total{reason=\"stranger\"} 0\n"));
    assert!(
        body.lines()
            .all(|line| line.starts_with("# ") || line.starts_with("bierguard_"))
    );

    daemon.configure(r#"router = "\u001b[2J\nforged""#);
    daemon.ask("reload").refused();
    for text in [daemon.ask("show").ok(), daemon.log()] {
        assert!(
            text.contains("forged") && !text.contains("\nforged") && !text.contains('\x1b'),
            "{text}"
        );
    }
}
