//! The queries that a plan is made for, with older ones discounted.

use std::io;

use super::task::pause;
use crate::placement::log::{Frames, Kind, Query};

/// Queries that are discounted below this are left out.
const FORGOTTEN: f32 = 0.01;

#[derive(Clone)]
pub struct Lessons {
    pub frames: Frames,
    /// The first query.
    pub start: usize,
    /// The queries from this one on are held out, to judge the plan by.
    pub end: usize,
    /// The logarithm of what a query is worth beside the one before it.
    pub growth: f32,
}

impl Lessons {
    /// The newest of them that have about this many pins.
    pub fn newest(&self, pins: usize) -> Self {
        let (mut room, frames) = (pins, self.frames.of_kind(Kind::Queries).rev());
        let oldest = frames.filter(|frame| frame.first_query < self.end).find(|frame| {
            room = room.saturating_sub(frame.header.pins as usize);
            room == 0
        });
        Self { start: oldest.map_or(0, |frame| frame.first_query).max(self.start), ..self.clone() }
    }

    /// One pass over the log, newest frames first. `visit` gets each query and its weight.
    pub async fn scan(&self, mut visit: impl FnMut(&Query, f32)) -> io::Result<()> {
        let growth = self.growth.exp();
        let weight_of = |query: usize| (-self.growth * self.end.saturating_sub(query) as f32).exp();
        for frame in self.frames.of_kind(Kind::Queries).rev() {
            let end = frame.first_query + frame.header.items as usize;
            if end <= self.start || weight_of(end) < FORGOTTEN {
                break;
            }
            if frame.first_query < self.end {
                let mut weight = weight_of(frame.first_query);
                self.frames.read_queries(frame, |number, query| {
                    if number < self.end && weight >= FORGOTTEN {
                        visit(query, weight);
                    }
                    weight *= growth;
                })?;
                pause().await;
            }
        }
        Ok(())
    }

    /// Like `scan`, for each group of two records or more.
    pub async fn scan_groups(&self, mut visit: impl FnMut(&[u32], f32)) -> io::Result<()> {
        self.scan(|query, weight| {
            query.groups().filter(|group| group.len() > 1).for_each(|group| visit(group, weight));
        })
        .await
    }

    /// The held-out queries, or if there are none the newest, as far as they have `most_pins`.
    pub async fn scan_held_out(
        &self,
        most_pins: usize,
        mut visit: impl FnMut(&Query),
    ) -> io::Result<()> {
        let (mut pins, first) = (0, if self.end < self.frames.queries { self.end } else { 0 });
        for frame in self.frames.of_kind(Kind::Queries).rev() {
            if pins >= most_pins || frame.first_query + frame.header.items as usize <= first {
                break;
            }
            self.frames.read_queries(frame, |number, query| {
                if number >= first {
                    pins += query.records.len();
                    visit(query);
                }
            })?;
            pause().await;
        }
        Ok(())
    }
}
