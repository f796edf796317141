//! The RDF database, through its public API.

#![allow(clippy::unwrap_used)]

mod bulk;
mod common;
mod differential;
mod expressions;
mod fixture;
mod generate;
mod limits;
mod loading;
mod model;
mod planning;
mod public_data;
mod syntax;
mod terms;
mod turtle;
mod updates;
mod xml;
