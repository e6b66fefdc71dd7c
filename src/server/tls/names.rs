//! The user names in a client's certificate.

use x509_cert::Certificate;
use x509_cert::der::{self, Decode};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use crate::settings::CertificateField;

/// The values that a certificate has for `field`, in its order.
pub fn in_certificate(bytes: &[u8], field: CertificateField) -> der::Result<Vec<String>> {
    Ok(match field {
        CertificateField::Off => Vec::new(),
        CertificateField::CommonName => {
            let name = Certificate::from_der(bytes)?.tbs_certificate().subject().common_name()?;
            name.into_iter().map(String::from).collect()
        }
        CertificateField::Uri => {
            let certificate = Certificate::from_der(bytes)?;
            let extension = certificate.tbs_certificate().get_extension::<SubjectAltName>()?;
            let uri = |name| match name {
                GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
                _ => None,
            };
            extension.into_iter().flat_map(|(_, names)| names.0).filter_map(uri).collect()
        }
    })
}
