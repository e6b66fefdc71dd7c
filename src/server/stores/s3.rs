//! A bucket of S3, or of any store that speaks its protocol, through the `object_store` crate.

use std::error::Error;
use std::time::Duration;
use std::{env, io, iter};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{ClientConfigKey, GetOptions, ObjectStore, PutMode, RetryConfig};
use tokio::runtime::Runtime;

use crate::archive::{Created, Listed, Store};

/// How long a request may take, plus the time for its bytes at the slowest rate.
const PATIENCE: Duration = Duration::from_secs(15);
const SLOWEST_BYTES_PER_SECOND: u64 = 64 << 10;
/// The crate's own retries only bridge a closed connection or one bad reply.
const RETRIES: usize = 3;
/// A shorter value is no secret, and hiding it would garble a message.
const SHORTEST_SECRET: usize = 6;

pub struct Bucket {
    client: AmazonS3,
    /// Empty, or with a slash at its end.
    prefix: String,
    /// Requests make progress only while their caller waits, so this has no thread.
    runtime: Runtime,
    secrets: Secrets,
}

/// The values of the `AWS_*` variables, and the host of the endpoint.
struct Secrets(Vec<String>);

impl Bucket {
    pub fn open(name: &str, prefix: &str) -> io::Result<Self> {
        #[expect(deprecated, reason = "it is the provider of the server's own TLS")]
        let provider = rustls::crypto::ring::default_provider();
        // It is an error only if the program has a provider already, which will do.
        _ = provider.install_default();
        let mut secrets = Secrets::from_environment()?;
        let retry =
            RetryConfig { max_retries: RETRIES, retry_timeout: PATIENCE, ..RetryConfig::default() };
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(name)
            .with_retry(retry)
            // Its one limit for all sizes would never let a big object through a slow link.
            .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "1day");

        // The crate panics at a URL that it cannot parse.
        let value = |key| builder.get_config_value(&key);
        let is_region =
            |name: String| name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it));
        if !value(AmazonS3ConfigKey::Region).is_none_or(is_region) {
            return Err(io::Error::other("AWS_REGION is not the name of a region"));
        }
        if let Some(endpoint) =
            value(AmazonS3ConfigKey::S3Endpoint).or(value(AmazonS3ConfigKey::Endpoint))
        {
            let is_plain =
                endpoint.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.:/[]".contains(&it));
            let url = reqwest::Url::parse(&endpoint).ok().filter(|url| {
                is_plain
                    && ["http://", "https://"].iter().any(|scheme| {
                        endpoint.strip_prefix(scheme).is_some_and(|rest| !rest.starts_with('/'))
                    })
                    && url.has_host()
            });
            let url = url.ok_or_else(|| {
                io::Error::other("AWS_ENDPOINT_URL is not of the form https://HOST:PORT")
            })?;
            secrets.0.extend(url.host_str().map(str::to_owned));
            builder = builder.with_allow_http(url.scheme() == "http");
        }
        Ok(Self {
            client: builder
                .build()
                .map_err(|error| secrets.error("set up the client of S3", &error))?,
            prefix: if prefix.is_empty() { String::new() } else { format!("{prefix}/") },
            runtime: tokio::runtime::Builder::new_current_thread().enable_all().build()?,
            secrets,
        })
    }

    fn path(&self, name: &str) -> Path {
        Path::from(format!("{}{name}", self.prefix))
    }

    /// Waits for a request that moves this many bytes.
    fn wait<T>(&self, action: &str, bytes: u64, request: impl Future<Output = T>) -> io::Result<T> {
        let limit = PATIENCE + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
        let outcome = self.runtime.block_on(async { tokio::time::timeout(limit, request).await });
        outcome.map_err(|_| io::Error::other(format!("cannot {action}: the store does not answer")))
    }
}

impl Store for Bucket {
    fn create(&self, name: &str, object: &Bytes) -> io::Result<Created> {
        let (action, path) = (format!("create {name}"), self.path(name));
        let request = self.client.put_opts(&path, object.clone().into(), PutMode::Create.into());
        match self.wait(&action, object.len() as u64, request)? {
            Ok(_) => Ok(Created::New),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(Created::Exists),
            Err(error) => Err(self.secrets.error(&action, &error)),
        }
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        let (action, path) = (format!("read {name}"), self.path(name));
        let failed = |error| self.secrets.error(&action, &error);
        let mut body =
            match self.wait(&action, 0, self.client.get_opts(&path, GetOptions::default()))? {
                Err(object_store::Error::NotFound { .. }) => return Ok(None),
                outcome => outcome.map_err(failed)?.into_stream(),
            };
        // It grows with what has come, and not with the length that was claimed.
        let mut object = Vec::new();
        while let Some(chunk) = self.wait(&action, 0, body.next())? {
            object.extend_from_slice(&chunk.map_err(failed)?);
        }
        Ok(Some(object.into()))
    }

    fn list(&self, folder: &str, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()> {
        let (action, mut objects) = ("list the bucket", self.client.list(Some(&self.path(folder))));
        while let Some(object) = self.wait(action, 0, objects.next())? {
            let object = object.map_err(|error| self.secrets.error(action, &error))?;
            if let Some(name) = object.location.as_ref().strip_prefix(&self.prefix) {
                visit(Listed { name, bytes: object.size });
            }
        }
        Ok(())
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        let (action, paths) =
            ("delete objects", Vec::from_iter(names.iter().map(|name| Ok(self.path(name)))));
        let mut outcomes = self.client.delete_stream(stream::iter(paths).boxed());
        while let Some(outcome) = self.wait(action, 0, outcomes.next())? {
            match outcome {
                Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(self.secrets.error(action, &error)),
            }
        }
        Ok(())
    }
}

impl Secrets {
    fn from_environment() -> io::Result<Self> {
        let mut values = Vec::new();
        for (name, value) in env::vars_os() {
            let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
            if !name.starts_with("AWS_") {
                continue;
            }
            // The crate panics at one that it cannot put in a header.
            let is_in_header = ["KEY", "TOKEN", "REGION"].iter().any(|part| name.contains(part));
            if is_in_header && value.contains(char::is_control) {
                return Err(io::Error::other(format!(
                    "{name} has a line break or another control character"
                )));
            }
            values.push(value.into_owned());
        }
        values.sort_by_key(|value| std::cmp::Reverse(value.len()));
        Ok(Self(values))
    }

    /// Only the root cause is told. The others quote the URL, and a reply may quote the signed request.
    fn error(&self, action: &str, error: &(dyn Error + 'static)) -> io::Error {
        let root = iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
        let mut text = summarize(&root.to_string());
        for secret in self.0.iter().filter(|secret| secret.len() >= SHORTEST_SECRET) {
            text = text.replace(secret, "(hidden)");
        }
        io::Error::other(format!("cannot {action}: {text}"))
    }
}

/// Keeps of a reply only its status and its code.
fn summarize(cause: &str) -> String {
    let between = |start, end| Some(cause.split_once(start)?.1.split_once(end)?.0);
    let code = between("<Code>", "</Code>")
        .filter(|code| code.bytes().all(|it| it.is_ascii_alphanumeric()));
    match (between("status code: ", ":"), code) {
        (Some(status), Some(code)) => format!("{status} ({code})"),
        (Some(only), None) | (None, Some(only)) => only.into(),
        (None, None) => cause.split('<').next().unwrap_or_default().into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_tells_no_secret() {
        let secrets = Secrets(vec!["store.example".into()]);
        let told = |cause: &str| secrets.error("list", &io::Error::other(cause)).to_string();
        let reply = "<Error><Code>InvalidAccessKeyId</Code><AWSAccessKeyId>secret</AWSAccessKeyId>";
        assert_eq!(
            told(&format!("Server returned non-2xx status code: 403 Forbidden: {reply}")),
            "cannot list: 403 Forbidden (InvalidAccessKeyId)"
        );
        assert_eq!(
            told("Server returned non-2xx status code: 502 Bad Gateway: secret"),
            "cannot list: 502 Bad Gateway"
        );
        assert_eq!(told("not valid for store.example"), "cannot list: not valid for (hidden)");
    }
}
