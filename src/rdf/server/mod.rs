//! The SPARQL 1.1 Protocol and the Graph Store Protocol over HTTP.
//!
//! ```
//! use colocate::rdf::Database;
//! use colocate::rdf::server::ServerOptions;
//!
//! let server = ServerOptions::new().start(Database::in_memory(), "127.0.0.1:0")?;
//! println!("http://{}/sparql", server.address());
//! server.stop()?;
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! The network threads never touch the database. They hand each request to a standing query thread,
//! so that a slow query delays no other connection.

mod access;
mod body;
mod coding;
mod console;
mod departure;
mod description;
mod excerpt;
mod graph_store;
mod locality;
mod monitor;
mod negotiate;
mod options;
mod pipe;
mod pool;
mod query_log;
mod recent_updates;
mod refusal;
mod request;
mod service;
mod sparql;
mod token;
mod vocabulary;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_web::{App, HttpServer, rt, web};
use tokio::sync::oneshot;

pub use options::ServerOptions;
use service::Service;

use super::Database;

/// They only parse requests and copy bytes, so a few serve any number of cores.
const MAX_NETWORK_THREADS: usize = 4;
const KEEP_ALIVE: Duration = Duration::from_secs(75);
/// How long requests in progress may go on after a stop, before they are cancelled.
const GRACE_SECONDS: u64 = 3;

/// A running server, from [`ServerOptions::start`]. Dropping it stops it.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<io::Result<()>>)>,
}

impl Server {
    fn start(
        database: Database,
        listener: TcpListener,
        options: ServerOptions,
    ) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let service = Arc::new(Service::new(database, options, address)?);
        let (stop, stopped) = oneshot::channel();
        // A thread of its own, because an actix system cannot start inside the caller's runtime.
        let thread = thread::Builder::new().name("colocate-http".into()).spawn(move || {
            let served = rt::System::new().block_on(serve(service.clone(), listener, stopped));
            service.join();
            served
        })?;
        Ok(Self { address, running: Some((stop, thread)) })
    }

    /// The address it listens on, with the real port if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops listening, gives requests in progress a few seconds, and cancels the rest.
    /// No request is using the database when this returns.
    pub fn stop(mut self) -> io::Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> io::Result<()> {
        let Some((stop, thread)) = self.running.take() else { return Ok(()) };
        drop(stop);
        thread.join().map_err(|_| io::Error::other("the server's thread panicked"))?
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            tracing::warn!(%error, "the server stopped with an error");
        }
    }
}

async fn serve(
    service: Arc<Service>,
    listener: TcpListener,
    stopped: oneshot::Receiver<()>,
) -> io::Result<()> {
    let service = web::Data::from(service);
    let app = move || App::new().app_data(service.clone()).default_service(web::to(service::route));
    HttpServer::new(app)
        .workers(cores().div_ceil(2).min(MAX_NETWORK_THREADS))
        .keep_alive(KEEP_ALIVE)
        .tcp_nodelay(true)
        .h1_allow_half_closed(true)
        .on_connect(departure::remember_socket)
        .shutdown_timeout(GRACE_SECONDS)
        .shutdown_signal(async move { drop(stopped.await) })
        .listen(listener)?
        .run()
        .await
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}
