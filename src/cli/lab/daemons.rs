//! The daemon processes of one run. They are killed when [`Daemons`] is dropped or the lab dies.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail};
use bierguard::daemon::{self, Request, Status};
use bierguard::spf::model::{Network, RouterIx};
use tempfile::TempDir;

use super::layout::Layout;
use super::timing::Timing;

pub struct Daemons<'a> {
    network: &'a Network,
    /// By router; `None` once it is killed.
    children: Vec<Option<Child>>,
    configs: Vec<PathBuf>,
    _directory: TempDir,
}

impl<'a> Daemons<'a> {
    /// The daemons die with the thread that calls this.
    pub fn start(network: &'a Network, layout: &Layout, timing: Timing) -> anyhow::Result<Self> {
        let directory = tempfile::Builder::new().prefix("bierguard-lab-").tempdir();
        let directory = directory.context("cannot make a temporary directory")?;
        let configs = layout.write(directory.path(), timing);
        let mut daemons = Self {
            network,
            children: Vec::new(),
            configs: configs.context("cannot write the daemons' files")?,
            _directory: directory,
        };
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        for config in &daemons.configs {
            let child = Command::new(&program)
                .args([
                    "run",
                    "--log=error",
                    &format!("--parent={}", std::process::id()),
                ])
                .arg(config)
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(File::create(config.with_extension("log"))?)
                // So that Ctrl-C reaches only the lab, which then cleans up in order.
                .process_group(0)
                .spawn();
            daemons
                .children
                .push(Some(child.context("cannot start a daemon")?));
        }
        Ok(daemons)
    }

    pub fn is_alive(&self, router: RouterIx) -> bool {
        self.children[router.index()].is_some()
    }

    /// A daemon's status: `None` while it does not answer yet, and an error if it has exited.
    pub fn status(&mut self, router: RouterIx) -> anyhow::Result<Option<Status>> {
        let config = &self.configs[router.index()];
        if let Some(child) = &mut self.children[router.index()]
            && let Some(end) = child.try_wait()?
        {
            let log = fs::read_to_string(config.with_extension("log")).unwrap_or_default();
            let last = log
                .lines()
                .last()
                .unwrap_or_default()
                .trim_start_matches("error: ");
            bail!(
                "the daemon of {} ended ({end}): {last}",
                self.network.name(router)
            );
        }
        Ok(daemon::ask(&config.with_extension("sock"), &Request::Status).ok())
    }

    /// Makes a router drop everything to and from the neighbour at this place in the layout.
    pub fn silence(&self, router: RouterIx, neighbor: usize) -> anyhow::Result<()> {
        let socket = self.configs[router.index()].with_extension("sock");
        let neighbor = neighbor.to_string();
        Ok(daemon::ask(
            &socket,
            &Request::Silence { neighbor, on: true },
        )?)
    }

    /// Uses SIGKILL, so that the daemon cannot send AdminDown to its neighbours.
    pub fn kill(&mut self, router: RouterIx) {
        if let Some(mut child) = self.children[router.index()].take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

impl Drop for Daemons<'_> {
    fn drop(&mut self) {
        self.children
            .iter_mut()
            .flatten()
            .for_each(|child| _ = child.kill());
        self.children
            .iter_mut()
            .flatten()
            .for_each(|child| _ = child.wait());
    }
}
