//! The SPARQL server and the `colocate rdf` commands, used as their users do.
#![allow(clippy::unwrap_used)]

mod access;
mod bench;
mod clients;
mod commands;
mod compression;
mod connections;
mod fixture;
mod graph_store;
mod http;
mod limits;
mod monitor;
mod protocol;
mod query_log;
mod shell;
mod token;
