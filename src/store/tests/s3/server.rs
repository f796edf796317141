//! An object store in memory, where puts are truly atomic, behind a wire that can be made to fail.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use object_store::list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload,
    PutResult, Result,
};

use crate::locks::Mutex;
use crate::storage::backend::s3::{Bucket, Client, Link, Patience};
use crate::store::place;
use crate::{Options, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    Get,
    Head,
    Put,
    List,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    None,
    /// The request is refused with this status.
    Status(u16),
    /// The request is never answered.
    Hang,
    /// The request takes effect, but its answer is lost. A body breaks off halfway.
    Cut,
    IgnoreCondition,
    /// As `IgnoreCondition`, but a put that overlaps with another to its name gets a 409.
    OnlyRefuseOverlaps,
}

type Rule = Arc<dyn Fn(Verb, &str) -> Fault + Send + Sync>;

#[derive(Clone, Default)]
pub(super) struct Server {
    pub objects: Arc<InMemory>,
    ages: Arc<Mutex<HashMap<Path, Duration>>>,
    putting: Arc<Mutex<HashSet<Path>>>,
    /// Checkpoints have parts of the shipped size, and not of `SMALL_PART_BYTES`.
    pub has_shipped_sizes: bool,
}

const SMALL_PART_BYTES: u64 = 1000;
const PAGE_OBJECTS: usize = 16;

impl Server {
    pub fn open(&self, options: &Options) -> Store {
        self.open_with(options, |_, _| Fault::None).unwrap()
    }

    /// `rule` sees each of this store's requests before the server does, and may take its time.
    pub fn open_with(
        &self,
        options: &Options,
        rule: impl Fn(Verb, &str) -> Fault + Send + Sync + 'static,
    ) -> crate::Result<Store> {
        let wire = Arc::new(Wire { server: self.clone(), rule: Arc::new(rule) });
        let patience =
            Patience { tries: 12, first_pause: Duration::ZERO, timeout: Duration::from_millis(2) };
        let client = Client { store: wire, secrets: Vec::new(), can_skip: true };
        let link = Link::new(client, patience).unwrap();
        let bucket = Bucket::over(link, "bucket/store", place::access(options))?;
        options.open_on(Arc::new(match self.has_shipped_sizes {
            true => bucket,
            false => bucket.with_part_bytes(SMALL_PART_BYTES),
        }))
    }

    /// The objects whose path has `part` in it.
    pub fn holding(&self, part: &str) -> Vec<ObjectMeta> {
        let all: Vec<ObjectMeta> = now(self.objects.list(None).try_collect());
        all.into_iter().filter(|object| object.location.as_ref().contains(part)).collect()
    }

    pub fn put(&self, path: &str, bytes: &'static [u8]) {
        now(self.objects.put(&path.into(), bytes.into()));
    }

    /// Moves the server's clock on.
    pub fn pass(&self, time: Duration) {
        for object in self.holding("") {
            *self.ages.lock().entry(object.location).or_default() += time;
        }
    }
}

pub(super) fn now<T>(request: impl Future<Output = Result<T>>) -> T {
    request.now_or_never().unwrap().unwrap()
}

struct Wire {
    server: Server,
    rule: Rule,
}

fn failure(words: String) -> Error {
    Error::Generic { store: "test", source: words.into() }
}

fn status(status: u16) -> Error {
    failure(format!("Server returned non-2xx status code: {status}"))
}

async fn send(rule: &Rule, verb: Verb, path: &Path) -> Result<Fault> {
    match rule(verb, path.as_ref()) {
        Fault::Status(code) => Err(status(code)),
        Fault::Hang => std::future::pending().await,
        fault => Ok(fault),
    }
}

fn answer<T>(fault: Fault, outcome: Result<T>) -> Result<T> {
    if fault == Fault::Cut { Err(failure("connection reset".into())) } else { outcome }
}

#[async_trait]
impl ObjectStore for Wire {
    async fn put_opts(
        &self,
        path: &Path,
        body: PutPayload,
        mut how: PutOptions,
    ) -> Result<PutResult> {
        let fault = send(&self.rule, Verb::Put, path).await?;
        if fault == Fault::OnlyRefuseOverlaps {
            if !self.server.putting.lock().insert(path.clone()) {
                return Err(status(409));
            }
            // The other racers' puts begin meanwhile.
            for _ in 0..20 {
                tokio::task::yield_now().await;
            }
            self.server.putting.lock().remove(path);
        }
        if matches!(fault, Fault::IgnoreCondition | Fault::OnlyRefuseOverlaps) {
            how.mode = PutMode::Overwrite;
        }
        answer(fault, self.server.objects.put_opts(path, body, how).await)
    }

    async fn get_opts(&self, path: &Path, how: GetOptions) -> Result<GetResult> {
        let verb = if how.head { Verb::Head } else { Verb::Get };
        let fault = send(&self.rule, verb, path).await?;
        let found = self.server.objects.get_opts(path, how).await.map_err(|error| match error {
            Error::Generic { .. } => status(416),
            error => error,
        })?;
        if (verb, fault) != (Verb::Get, Fault::Cut) {
            return answer(fault, Ok(found));
        }
        let (meta, range) = (found.meta.clone(), found.range.clone());
        let (attributes, extensions) = Default::default();
        let body = found.into_stream();
        let halved = body.map_ok(|bytes| bytes.slice(..bytes.len() / 2)).boxed();
        let payload = GetResultPayload::Stream(halved);
        Ok(GetResult { payload, meta, range, attributes, extensions })
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let (objects, rule) = (self.server.objects.clone(), self.rule.clone());
        let delete = move |path: Path| {
            let (objects, rule) = (objects.clone(), rule.clone());
            async move {
                let fault = send(&rule, Verb::Delete, &path).await?;
                answer(fault, objects.delete(&path).await).map(|()| path)
            }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([Err(status(501))]).boxed()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        Err(status(501))
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        Err(status(501))
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(status(501))
    }
}

/// A page's token is its last name.
#[async_trait]
impl PaginatedListStore for Wire {
    async fn list_paginated(
        &self,
        prefix: Option<&str>,
        how: PaginatedListOptions,
    ) -> Result<PaginatedListResult> {
        let prefix = Path::from(prefix.unwrap_or_default());
        let fault = send(&self.rule, Verb::List, &prefix).await?;
        let after = Path::parse(how.page_token.or(how.offset).unwrap_or_default())?;
        let listing = self.server.objects.list_with_offset(Some(&prefix), &after);
        let mut objects: Vec<ObjectMeta> = listing.try_collect().await?;
        let goes_on = objects.len() > PAGE_OBJECTS;
        objects.truncate(PAGE_OBJECTS);
        for object in &mut objects {
            let age = self.server.ages.lock().get(&object.location).copied();
            object.last_modified -= age.unwrap_or_default();
        }
        let page_token = objects.last().filter(|_| goes_on).map(|it| it.location.to_string());
        let result =
            ListResult { objects, common_prefixes: Vec::new(), extensions: Default::default() };
        answer(fault, Ok(PaginatedListResult { result, page_token }))
    }
}

impl fmt::Debug for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Wire")
    }
}

impl fmt::Display for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
