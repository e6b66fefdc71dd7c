//! A replica's side of TLS.
//!
//! As in Redis, the primary's certificate must come from one of the authorities, and its name is not
//! compared with the address, which under Sentinel is seldom a name. `tls-expected-peer-name` adds that.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::SingleCertAndKey;
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use tokio::net::TcpStream;

use super::{Result, TlsStream, authorities, provider, read_identity, versions};
use crate::settings::Settings;

/// The files are read for each connection, so a renewed certificate is taken up by the next.
pub async fn connect(tcp: TcpStream, host: &str, settings: Settings) -> io::Result<TlsStream> {
    let config =
        tokio::task::spawn_blocking(move || config(&settings).map_err(|it| it.to_string()));
    let config = Arc::new(config.await?.map_err(io::Error::other)?);
    let name = match ServerName::try_from(host.to_owned()) {
        Ok(name) => name,
        Err(_) => tcp.peer_addr()?.ip().into(),
    };
    let connection = ClientConnection::new(config, name).map_err(io::Error::other)?;
    TlsStream::open(tcp, connection.into()).await
}

fn config(settings: &Settings) -> Result<ClientConfig> {
    let provider = Arc::new(provider(&settings.tls_ciphersuites)?);
    let names = settings.tls_expected_peer_name.split_ascii_whitespace();
    let verifier = Verifier {
        roots: authorities(settings, "tls-replication")?,
        names: names
            .map(|name| ServerName::try_from(name.to_owned()))
            .collect::<std::result::Result<_, _>>()?,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions(&settings.tls_protocols)?)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let (prefix, chain, key, passphrase) = match &settings.tls_client_cert_file {
        Some(chain) => (
            "tls-client",
            Some(chain),
            &settings.tls_client_key_file,
            &settings.tls_client_key_file_pass,
        ),
        None => (
            "tls",
            settings.tls_cert_file.as_ref(),
            &settings.tls_key_file,
            &settings.tls_key_file_pass,
        ),
    };
    let Some(chain) = chain else { return Ok(builder.with_no_client_auth()) };
    let key = key.as_ref().ok_or(format!("{prefix}-cert-file needs {prefix}-key-file"))?;
    let (chain, key) = (settings.dir.join(chain), settings.dir.join(key));
    let identity = read_identity(prefix, &chain, (&key, passphrase), &provider)?;
    Ok(builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))))
}

#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    /// The certificate must be for one of these, if there are any.
    names: Vec<ServerName<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> std::result::Result<ServerCertVerified, Error> {
        let own = ParsedCertificate::try_from(own)?;
        verify_server_cert_signed_by_trust_anchor(
            &own,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        self.names
            .iter()
            .map(|name| verify_server_name(&own, name))
            .reduce(|a, b| a.or(b))
            .transpose()?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
