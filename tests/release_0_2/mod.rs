//! A program written against release 0.2.0, which every later release must compile and pass.
//!
//! It names each public function, field, variant and trait implementation that the release added to
//! those in `release_0_1`, with its type. It also uses the release's commands, scripts, JSON and
//! routes. Like a fixture, it never changes. `python/tests/test_release_0_2.py` is its Python half.
//!
//! It is a module of the test `cli`, since one more test binary would take time to build.
#![allow(dead_code, unused_must_use, clippy::all, clippy::unwrap_used)]

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: fn() = || {
            fn expect<T: $($bounds)+>() {}
            expect::<$type>();
        };
    };
}

mod behaviour;
mod commands;
#[cfg(feature = "server")]
mod routes;
#[rustfmt::skip]
mod types;
