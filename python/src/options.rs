//! From the keyword arguments of `open` to `Options`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use colocate::Options;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

/// An argument that is `None` keeps its default.
pub fn parse(arguments: &Bound<'_, PyDict>) -> PyResult<Options> {
    let mut given = arguments.iter().filter(|(_, value)| !value.is_none());
    given.try_fold(Options::new(), |options, (name, value)| {
        let name: String = name.extract()?;
        set(options, &name, &value).map_err(|error| {
            let py = value.py();
            PyErr::from_type(error.get_type(py), format!("{name}: {}", error.value(py)))
        })
    })
}

fn set(options: Options, name: &str, value: &Bound<'_, PyAny>) -> PyResult<Options> {
    Ok(match name {
        "cache_bytes" => options.cache_bytes(size(value)?),
        "compress" => options.compress(value.extract()?),
        "copy_share" => options.copy_share(value.extract()?),
        "create" => options.create(value.extract()?),
        "direct_io" => options.direct_io(value.extract()?),
        "flush_every" => options.flush_every(seconds(value.extract()?)?),
        "follow_every" => options.follow_every(seconds(value.extract()?)?),
        "io_uring" => options.io_uring(value.extract()?),
        "lock_timeout" => options.lock_timeout(time_to_wait(value.extract()?)?),
        "lockstep" => options.lockstep(value.extract()?),
        "max_lag" => options.max_lag(seconds(value.extract()?)?),
        "memory_budget" => options.memory_budget(size(value)?),
        "page_bytes" => options.page_bytes(size(value)?),
        "placement" => {
            options.placement(value.extract::<String>()?.parse().map_err(PyValueError::new_err)?)
        }
        "read_only" => options.read_only(value.extract()?),
        "record_trace" => options.record_trace(value.extract::<PathBuf>()?),
        "s3" => {
            let settings: HashMap<String, String> = value.extract()?;
            settings.into_iter().fold(options, |options, (name, it)| options.s3_setting(name, it))
        }
        "seed" => options.seed(value.extract()?),
        "share_samples" => options.share_samples(value.extract()?),
        "shared" => options.shared(value.extract()?),
        "sync_writes" => options.sync_writes(value.extract()?),
        _ => return Err(PyTypeError::new_err("no such option")),
    })
}

/// A number of bytes, or text such as `256MiB`.
pub fn size(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    let text = match value.is_instance_of::<PyString>() {
        true => value.extract()?,
        false => value.extract::<i64>()?.to_string(),
    };
    colocate::input::parse_size(&text).map_err(PyValueError::new_err)
}

/// Infinity waits for ever.
fn time_to_wait(time: f64) -> PyResult<Duration> {
    if time == f64::INFINITY { Ok(Duration::MAX) } else { seconds(time) }
}

pub fn seconds(seconds: f64) -> PyResult<Duration> {
    Duration::try_from_secs_f64(seconds)
        .map_err(|_| PyValueError::new_err(format!("{seconds} is not a number of seconds")))
}

/// A time to live, from seconds.
pub fn ttl(ttl: Option<f64>) -> PyResult<Option<Duration>> {
    ttl.map(seconds).transpose()
}
