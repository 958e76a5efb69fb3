//! A cluster of `portent node` processes with the default settings, which ends when it is dropped.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use portent_node::config::ApiConfig;
use tempfile::TempDir;

use crate::Result;

const PORTENT: &str = env!("CARGO_BIN_EXE_portent");
const START_PATIENCE: Duration = Duration::from_secs(20);

/// Below the ports that systems give to outgoing connections, of which the load opens many.
const PORTS: std::ops::Range<u16> = 21_000..22_000;

pub struct Nodes {
    processes: Vec<Child>,
    apis: Vec<ApiConfig>,
    folder: TempDir,
}

impl Nodes {
    pub fn start(size: usize) -> Result<Self> {
        // The system's temporary folder may be in memory, where syncing costs nothing.
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))?;
        let mut init = Command::new(PORTENT);
        init.arg("init").arg(folder.path()).args(["--name", "bench"]).stdout(Stdio::null());
        let free_ports = PORTS.filter(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok());
        for (member, port) in (0..size).zip(free_ports) {
            init.args(["--member", &format!("m{member}=127.0.0.1:{port}")]);
        }
        if !init.status()?.success() {
            return Err("`portent init` failed".into());
        }
        let mut nodes = Self { processes: Vec::new(), apis: Vec::new(), folder };
        for member in 0..size {
            let home = nodes.folder.path().join(format!("m{member}"));
            nodes.apis.push(ApiConfig::load(&home)?);
            nodes
                .processes
                .push(Command::new(PORTENT).args(["node", "--log-level", "error"]).arg(home).spawn()?);
        }
        let start = Instant::now();
        for api in &nodes.apis {
            while let Err(error) = TcpStream::connect(api.address) {
                if start.elapsed() > START_PATIENCE {
                    return Err(format!("no node listens on {}: {error}", api.address).into());
                }
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        Ok(nodes)
    }

    pub fn apis(&self) -> &[ApiConfig] {
        &self.apis
    }
}

impl Drop for Nodes {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill();
        }
        for process in &mut self.processes {
            let _ = process.wait();
        }
    }
}
