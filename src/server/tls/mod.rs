//! TLS: the configuration that the `tls-*` settings describe, and connections that use it.

mod client;
mod failures;
mod key;
mod names;
mod stream;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{InconsistentKeys, RootCertStore, ServerConfig, SupportedProtocolVersion};

pub use self::client::connect;
pub use self::failures::FailureLog;
pub use self::stream::TlsStream;
use crate::settings::{CertificateField, ClientCertificates, Settings};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The configuration for new connections, which `CONFIG SET` can replace.
#[derive(Default)]
pub struct Tls(Mutex<Option<Config>>);

#[derive(Clone)]
pub(super) struct Config {
    pub server: Arc<ServerConfig>,
    pub user_field: CertificateField,
}

impl Tls {
    /// Reads the certificates and the key, if there is a `tls-port`. An error changes nothing.
    pub fn configure(&self, settings: &Settings) -> std::result::Result<(), String> {
        if settings.tls_port != 0 {
            let server = Arc::new(build(settings).map_err(|error| error.to_string())?);
            *self.0.lock() = Some(Config { server, user_field: settings.tls_auth_clients_user });
        }
        Ok(())
    }

    pub(super) fn config(&self) -> Option<Config> {
        self.0.lock().clone()
    }

    /// Goes back to an earlier configuration, if there was one.
    pub(super) fn restore(&self, earlier: Option<Config>) {
        if earlier.is_some() {
            *self.0.lock() = earlier;
        }
    }
}

fn build(settings: &Settings) -> Result<ServerConfig> {
    let provider = Arc::new(provider(&settings.tls_ciphersuites)?);
    let identity = SingleCertAndKey::from(identity(settings, &provider)?);
    let mut config = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(&settings.tls_protocols)?)?
        .with_client_cert_verifier(verifier(settings, provider)?)
        .with_cert_resolver(Arc::new(identity));
    config.ignore_client_order = settings.tls_prefer_server_ciphers;
    config.session_storage = match settings.tls_session_caching {
        true => ServerSessionMemoryCache::new(settings.tls_session_cache_size.max(1)),
        false => Arc::new(NoServerSessionStorage {}),
    };
    Ok(config)
}

/// `names` lists suites of TLS 1.3 as OpenSSL does, or is empty for all.
fn provider(names: &str) -> Result<CryptoProvider> {
    #[expect(deprecated, reason = "the provider with post-quantum exchange is far slower to build")]
    let mut provider = ring::default_provider();
    if names.is_empty() {
        return Ok(provider);
    }
    let (newer, older): (Vec<_>, _) =
        provider.cipher_suites.into_iter().partition(|suite| suite.version() == &TLS13);
    let find = |name: &str| {
        let name = name.replacen("TLS_", "TLS13_", 1);
        newer.iter().find(|suite| suite.suite().as_str() == Some(&name)).copied()
    };
    provider.cipher_suites = names.split(':').filter_map(find).collect();
    if provider.cipher_suites.is_empty() {
        return Err("tls-ciphersuites names none of TLS_AES_128_GCM_SHA256, \
                    TLS_AES_256_GCM_SHA384 and TLS_CHACHA20_POLY1305_SHA256"
            .into());
    }
    provider.cipher_suites.extend(older);
    Ok(provider)
}

fn versions(names: &str) -> Result<Vec<&'static SupportedProtocolVersion>> {
    let mut versions = Vec::new();
    for name in names.split_ascii_whitespace() {
        match &*name.to_ascii_lowercase() {
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.3" => versions.push(&TLS13),
            "tlsv1" | "tlsv1.1" => tracing::warn!("tls-protocols: {name} is never offered"),
            _ => return Err(format!("tls-protocols: {name:?} is not TLSv1.2 or TLSv1.3").into()),
        }
    }
    match (versions.is_empty(), names.trim().is_empty()) {
        (false, _) => Ok(versions),
        (true, true) => Ok(vec![&TLS12, &TLS13]),
        (true, false) => Err("tls-protocols must include TLSv1.2 or TLSv1.3".into()),
    }
}

fn identity(settings: &Settings, provider: &CryptoProvider) -> Result<CertifiedKey> {
    let required = |name: &str, path: &Option<PathBuf>| {
        path.as_ref().map(|path| settings.dir.join(path)).ok_or(format!("tls-port needs {name}"))
    };
    let chain = required("tls-cert-file", &settings.tls_cert_file)?;
    let key = required("tls-key-file", &settings.tls_key_file)?;
    read_identity("tls", &chain, (&key, &settings.tls_key_file_pass), provider)
}

/// `prefix` starts the names of the settings that the files come from.
fn read_identity(
    prefix: &str,
    chain: &Path,
    (path, passphrase): (&Path, &str),
    provider: &CryptoProvider,
) -> Result<CertifiedKey> {
    let chain = certificates(&format!("{prefix}-cert-file"), chain)?;
    let unreadable = |error: &dyn Error| {
        format!("{prefix}-key-file {} has no usable key: {error}", path.display())
    };
    let key = key::read(path, passphrase).map_err(|error| unreadable(&*error))?;
    let key = provider.key_provider.load_private_key(key).map_err(|error| unreadable(&error))?;
    let identity = CertifiedKey::new(chain, key);
    // Any other error is from a certificate that rustls cannot parse, and that clients may accept.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(format!("{prefix}-key-file is not the key of {prefix}-cert-file").into());
    }
    Ok(identity)
}

fn verifier(
    settings: &Settings,
    provider: Arc<CryptoProvider>,
) -> Result<Arc<dyn ClientCertVerifier>> {
    if settings.tls_auth_clients == ClientCertificates::Ignored {
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let roots = authorities(settings, "tls-auth-clients")?;
    let builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider);
    let is_optional = settings.tls_auth_clients == ClientCertificates::Optional;
    Ok(if is_optional { builder.allow_unauthenticated() } else { builder }.build()?)
}

/// `purpose` is the setting that needs them.
fn authorities(settings: &Settings, purpose: &str) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = &settings.tls_ca_cert_file {
        roots
            .add_parsable_certificates(certificates("tls-ca-cert-file", &settings.dir.join(path))?);
    }
    if let Some(folder) = settings.tls_ca_cert_dir.as_ref().map(|path| settings.dir.join(path)) {
        let unreadable = |error| format!("tls-ca-cert-dir {}: {error}", folder.display());
        for entry in folder.read_dir().map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            // OpenSSL trusts only the files that `openssl rehash` has named.
            if is_hashed_name(&path) {
                roots.add_parsable_certificates(certificates("tls-ca-cert-dir", &path)?);
            }
        }
    }
    if roots.is_empty() {
        return Err(format!(
            "{purpose} needs a certificate in tls-ca-cert-file or tls-ca-cert-dir"
        )
        .into());
    }
    Ok(roots)
}

/// Such as `9d66eef0.0`.
fn is_hashed_name(path: &Path) -> bool {
    let parts = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
    parts.is_some_and(|(hash, number)| {
        hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && number.parse::<u32>().is_ok()
    })
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: std::result::Result<Vec<_>, _> =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    match found {
        Ok(found) if found.is_empty() => {
            Err(format!("{setting} {} has no certificate in PEM form", path.display()).into())
        }
        found => Ok(found.map_err(|error| format!("{setting} {}: {error}", path.display()))?),
    }
}
