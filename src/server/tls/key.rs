//! Reading a private key, which may be encrypted.

use std::path::Path;

use pkcs8::EncryptedPrivateKeyInfoRef;
use pkcs8::der::{Decode, pem};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};

use super::Result;

const BEGIN: &str = "-----BEGIN ENCRYPTED PRIVATE KEY-----";
const END: &str = "-----END ENCRYPTED PRIVATE KEY-----";
/// The header of OpenSSL's older encryption, whose key comes from one round of MD5.
const TRADITIONAL: &str = "Proc-Type: 4,ENCRYPTED";

/// The file may hold certificates too. As in OpenSSL, a plain key takes any passphrase.
pub fn read(path: &Path, passphrase: &str) -> Result<PrivateKeyDer<'static>> {
    let bytes = std::fs::read(path)?;
    let text = String::from_utf8_lossy(&bytes);
    if text.contains(TRADITIONAL) {
        return Err(
            "it is encrypted in OpenSSL's traditional form; `openssl pkcs8 -topk8` converts it"
                .into(),
        );
    }
    let Some(start) = text.find(BEGIN) else { return Ok(PrivateKeyDer::from_pem_slice(&bytes)?) };
    if passphrase.is_empty() {
        return Err("it is encrypted, and tls-key-file-pass is not set".into());
    }
    let length = text[start..].find(END).ok_or("it is cut short")? + END.len();
    let (_, der) =
        pem::decode_vec(&text.as_bytes()[start..][..length]).map_err(|it| it.to_string())?;
    let encrypted = EncryptedPrivateKeyInfoRef::from_der(&der)
        .map_err(|error| format!("{error}; `openssl pkcs8 -topk8` makes a form that is read"))?;
    let key = encrypted
        .decrypt(passphrase)
        .map_err(|error| format!("tls-key-file-pass does not decrypt it ({error})"))?;
    Ok(PrivatePkcs8KeyDer::from(key.as_bytes().to_vec()).into())
}
