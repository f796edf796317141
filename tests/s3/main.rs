//! Stores at `s3://` URLs, over HTTP on loopback and in several processes.
#![allow(clippy::unwrap_used)]

#[cfg(all(feature = "cli", feature = "rdf"))]
mod commands;
mod fleet;
mod kill;
mod process;
mod proxy;
mod racing;
mod refusals;
mod renewal;
mod seaweed;
mod security;
#[cfg(all(feature = "cli", feature = "server"))]
mod serve;
mod wire;

use std::net::SocketAddr;

use colocate::Options;

fn options(server: SocketAddr) -> Options {
    let set = |options: Options, (name, value)| options.s3_setting(name, value);
    seaweed::settings(server).into_iter().fold(Options::new(), set)
}
