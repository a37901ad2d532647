//! The daemons of one run. None outlives this, or the process that started it.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail};
use bierguard::daemon::{self, Request, Status};
use bierguard::spf::model::{Network, RouterIx};
use tempfile::TempDir;

use super::layout::Layout;
use super::timing::Pace;

pub struct Fleet<'a> {
    network: &'a Network,
    /// By router; `None` once it is killed.
    children: Vec<Option<Child>>,
    configs: Vec<PathBuf>,
    _directory: TempDir,
}

impl<'a> Fleet<'a> {
    /// The daemons die with the thread that calls this.
    pub fn start(network: &'a Network, layout: &Layout, pace: Pace) -> anyhow::Result<Self> {
        let directory = tempfile::Builder::new().prefix("bierguard-lab-").tempdir();
        let directory = directory.context("cannot make a temporary directory")?;
        let configs = layout.write(directory.path(), pace);
        let mut fleet = Self {
            network,
            children: Vec::new(),
            configs: configs.context("cannot write the daemons' files")?,
            _directory: directory,
        };
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        for config in &fleet.configs {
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
            fleet
                .children
                .push(Some(child.context("cannot start a daemon")?));
        }
        Ok(fleet)
    }

    pub fn is_alive(&self, router: RouterIx) -> bool {
        self.children[router.index()].is_some()
    }

    /// `None` while it does not answer yet, and an error if it has ended by itself.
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

    /// With SIGKILL, so that it tells nobody.
    pub fn kill(&mut self, router: RouterIx) {
        if let Some(mut child) = self.children[router.index()].take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

impl Drop for Fleet<'_> {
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
