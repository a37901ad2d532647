//! The daemon as a service: readiness, the watchdog, credentials, the unit and the Debian package.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use nix::sys::signal::Signal;

use super::harness::{BINARY, Daemon, PAIR, PATIENCE, directory_with};
use crate::common::tool;

const TOP: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_service_manager_hears_that_it_is_ready_alive_and_stopping() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut text = [0; 64];
        let len = manager.recv(&mut text).unwrap();
        String::from_utf8_lossy(&text[..len]).into_owned()
    };
    let mut command = Command::new(BINARY);
    command
        .env("NOTIFY_SOCKET", &path)
        .env("WATCHDOG_USEC", "400000");
    let daemon = Daemon::spawn(command, PAIR, "router = 'A'");
    assert_eq!(next(), "READY=1");
    assert_eq!(daemon.status().router, "A");
    assert_eq!([next(), next()], ["WATCHDOG=1"; 2]);
    daemon.signal(Signal::SIGTERM);
    while next() != "STOPPING=1" {}
}

#[test]
fn a_credential_takes_the_place_of_a_key_file_that_cannot_be_read() {
    let config =
        "router = 'A'\n[igp]\nprotocol = 'isis'\ninterface = 'igp1'\nprefix = '10.0.0.1/32'
        keys = 'private/keys.toml'\nsub-domain = [{ bsl = 64, bfr-id = 1 }]";
    let directory = directory_with("", config);
    let check = |credential: &str| {
        fs::write(directory.path().join("keys.toml"), credential).unwrap();
        let mut command = Command::new(BINARY);
        command
            .args(["run", "--check", "config.toml"])
            .current_dir(&directory);
        let output = command
            .env("CREDENTIALS_DIRECTORY", directory.path())
            .output();
        String::from_utf8(output.unwrap().stderr).unwrap()
    };
    assert_eq!(check("[[key]]\nalgorithm = 'hmac-md5'\nsecret = 'x'"), "");
    // The unit's blank stand-in must not turn authentication off.
    assert!(check("\n").contains("cannot read private/keys.toml"));
}

#[test]
fn the_debian_package_has_the_unit_the_man_page_and_the_completions() {
    let (Some(mut dpkg), Some(mut analyze)) = (tool("dpkg-deb"), tool("systemd-analyze")) else {
        return;
    };
    let directory = tempfile::tempdir().unwrap();
    let mut build = Command::new(format!("{TOP}/dist/build-deb"));
    build.arg(BINARY).arg(directory.path());
    let output = build
        .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let package = String::from_utf8(output.stdout).unwrap();
    let root = directory.path().join("root");
    let unpacked = dpkg
        .args(["--raw-extract", package.trim()])
        .arg(&root)
        .status();
    assert!(unpacked.unwrap().success());

    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();
    let control = read("DEBIAN/control");
    let version = concat!("\nVersion: ", env!("CARGO_PKG_VERSION"));
    assert!(
        control.contains(version) && control.contains("\nDepends: libc6"),
        "{control}"
    );
    for path in [
        "usr/share/bash-completion/completions/bierguard",
        "usr/share/zsh/vendor-completions/_bierguard",
        "usr/share/fish/vendor_completions.d/bierguard.fish",
        "usr/share/doc/bierguard/daemon.md",
    ] {
        assert!(read(path).contains("traceroute"), "{path}");
    }
    let mut page = String::new();
    let packed = fs::File::open(root.join("usr/share/man/man1/bierguard.1.gz")).unwrap();
    std::io::Read::read_to_string(&mut flate2::read::GzDecoder::new(packed), &mut page).unwrap();
    assert!(page.contains("traceroute"));
    let mut installed = Command::new(root.join("usr/bin/bierguard"));
    installed
        .args(["run", "--check"])
        .arg(root.join("usr/share/doc/bierguard/examples/bierguard.toml"));
    assert!(installed.output().unwrap().status.success());

    let unit = read("lib/systemd/system/bierguard.service");
    for line in [
        "Type=notify",
        "WatchdogSec=",
        "LoadCredential=keys.toml:",
        "ExecStart=/usr/bin/bierguard run",
    ] {
        assert!(unit.contains(&format!("\n{line}")), "{line}");
    }
    // systemd warns of each line that it does not understand.
    let copy = directory.path().join("bierguard.service");
    fs::write(&copy, unit.replace("/usr/bin/bierguard", BINARY)).unwrap();
    let output = analyze
        .args(["verify", "--man=no"])
        .arg(&copy)
        .output()
        .unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(!complaints.contains("bierguard"), "{complaints}");
}
