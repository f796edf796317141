//! The engine on a simulated disk, without actors, so that every run is the same.

mod cases;
mod disk;
mod fetching;
mod fixture;
mod life;
mod outages;
mod platter;
mod script;
mod sweep;
mod tables;
mod waiting;

pub(super) use disk::SimulatedDisk;
pub(super) use life::{Life, settings};
pub(super) use platter::{Cut, Platter};
pub(super) use script::script;
