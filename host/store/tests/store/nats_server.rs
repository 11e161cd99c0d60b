//! Real NATS servers on loopback, and what can go wrong with them.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nodeyard_store::nats::{NatsOptions, NatsStore};
use serde_json::{Value, json};
use tempfile::TempDir;

const AMPLE_BYTES: u64 = 8 << 30;

/// Gives the first answer that is not `None`.
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(120), "waited in vain: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Below the range that the kernel gives to outgoing connections, which could take it while its server is down.
fn free_port() -> u16 {
    let is_free = |port: &u16| TcpListener::bind(("127.0.0.1", *port)).is_ok();
    std::iter::repeat_with(|| fastrand::u16(10_000..32_000)).find(is_free).unwrap()
}

pub struct Server {
    folder: PathBuf,
    port: u16,
    route_port: u16,
    process: Option<Child>,
}

impl Server {
    pub fn start(&mut self) {
        let mut command = Command::new("nats-server");
        command.args(["--config", "nats.conf"]).current_dir(&self.folder).stderr(Stdio::null());
        let process = self.process.insert(command.spawn().expect("nats-server is on PATH"));
        eventually("NATS listens", || {
            assert_eq!(process.try_wait().unwrap(), None, "nats-server ended");
            TcpStream::connect(("127.0.0.1", self.port)).ok()
        });
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    /// The file that has the stream's newest messages.
    pub fn last_block(&self) -> PathBuf {
        let blocks = fs::read_dir(self.folder.join("jetstream/app/streams/test/msgs")).unwrap();
        let number = |path: &PathBuf| path.file_name()?.to_str()?.strip_suffix(".blk")?.parse::<u64>().ok();
        blocks.map(|entry| entry.unwrap().path()).max_by_key(number).unwrap()
    }
}

pub struct Nats {
    pub servers: Vec<Server>,
    pub options: NatsOptions,
    max_payload: usize,
    folder: TempDir,
}

impl Nats {
    pub fn start(count: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let server = |number| Server {
            folder: folder.path().join(format!("nats{number}")),
            port: free_port(),
            route_port: free_port(),
            process: None,
        };
        let servers: Vec<_> = (0..count).map(server).collect();
        let urls: Vec<_> = servers.iter().map(|server| format!("nats://127.0.0.1:{}", server.port)).collect();
        let options = NatsOptions { urls: urls.join(","), stream: "test".into(), ..NatsOptions::default() };
        let mut nats = Self { servers, options, max_payload: 1 << 20, folder };
        nats.configure(AMPLE_BYTES);
        nats.start_all();
        nats
    }

    fn configure(&self, quota: u64) {
        let routes: Vec<_> = self.servers.iter().map(|peer| format!("nats://127.0.0.1:{}", peer.route_port)).collect();
        for (number, server) in self.servers.iter().enumerate() {
            let mut config = json!({
                "server_name": format!("nats{number}"),
                "listen": format!("127.0.0.1:{}", server.port),
                "max_payload": self.max_payload,
                "jetstream": {"store_dir": server.folder, "max_file_store": AMPLE_BYTES},
                "accounts": {
                    "app": {"jetstream": {"max_file": quota}, "users": [{"user": "app", "password": "secret"}]},
                    "system": {},
                },
                "system_account": "system",
                "no_auth_user": "app",
            });
            if self.servers.len() > 1 {
                let listen = format!("127.0.0.1:{}", server.route_port);
                config["cluster"] = json!({"name": "test", "listen": listen, "routes": routes});
            }
            fs::create_dir_all(&server.folder).unwrap();
            fs::write(server.folder.join("nats.conf"), format!("{config:#}")).unwrap();
        }
    }

    pub fn limit_payload(&mut self, bytes: usize) {
        self.max_payload = bytes;
        self.kill_all();
        self.configure(AMPLE_BYTES);
        self.start_all();
    }

    pub fn start_all(&mut self) {
        self.servers.iter_mut().for_each(Server::start);
    }

    pub fn kill_all(&mut self) {
        self.servers.iter_mut().for_each(Server::kill);
    }

    /// Opens the store as the nodeyard server that has this name, and its own folder.
    pub fn open(&self, name: &str) -> NatsStore {
        let folder = self.folder.path().join("servers").join(name);
        let is_passing = |error: &str| error.contains("cannot be reached") || error.contains("cannot connect");
        eventually("the store opens", || match NatsStore::open(&self.options, &folder) {
            Err(error) if is_passing(&error.to_string()) => None,
            opened => Some(opened.unwrap()),
        })
    }

    /// Lets the stream grow by so many bytes more, or with `None` by any number.
    pub fn leave_room(&self, bytes: Option<u64>) {
        let used = || self.ask("STREAM.INFO.test", json!({}))["state"]["bytes"].as_u64();
        let replicas = self.servers.len() as u64;
        let quota = bytes.map_or(AMPLE_BYTES, |bytes| (eventually("the stream's size", used) + bytes) * replicas);
        self.configure(quota);
        for process in self.servers.iter().flat_map(|server| &server.process) {
            let target = format!("reload={}", process.id());
            assert!(Command::new("nats-server").args(["--signal", &target]).status().unwrap().success());
        }
        let limit = || self.ask("INFO", json!({}))["limits"]["max_storage"].as_u64();
        eventually("the quota applies", || limit().filter(|&limit| limit == quota));
    }

    /// Copies what the servers, which must be stopped, have on disk.
    pub fn back_up(&self) {
        for server in &self.servers {
            copy_folder(&server.folder.join("jetstream"), &server.folder.join("backup"));
        }
    }

    pub fn restore(&self) {
        for server in &self.servers {
            fs::remove_dir_all(server.folder.join("jetstream")).unwrap();
            fs::rename(server.folder.join("backup"), server.folder.join("jetstream")).unwrap();
        }
    }

    /// One request to the JetStream API; null if there is no answer.
    pub fn ask(&self, subject: &str, request: Value) -> Value {
        let urls: Vec<_> = self.options.urls.split(',').collect();
        let answer = async {
            let client = async_nats::connect(&urls[..]).await.ok()?;
            async_nats::jetstream::new(client).request(subject.to_owned(), &request).await.ok()
        };
        let tasks = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        tasks.block_on(answer).unwrap_or_default()
    }

    /// How many messages the stream has on a subject, which is given without the stream's prefix.
    pub fn count(&self, subject: &str) -> u64 {
        let info = self.ask("STREAM.INFO.test", json!({"subjects_filter": format!("test.data.{subject}")}));
        assert!(info["state"].is_object(), "{info}");
        info["state"]["subjects"].as_object().into_iter().flatten().filter_map(|(_, count)| count.as_u64()).sum()
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.kill_all();
    }
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}
