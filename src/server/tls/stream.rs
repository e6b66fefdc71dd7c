//! A TLS connection that, like a plain socket, is waited for and then tried.

use std::io::{self, BufRead, ErrorKind, IoSlice, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use parking_lot::Mutex;
use rustls::{Connection, ServerConfig, ServerConnection};
use tokio::net::TcpStream;

use super::names;
use crate::settings::CertificateField;

/// Until it is done a connection is not a client, and so no other limit would end it.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// An encrypted connection whose handshake is done.
pub struct TlsStream {
    pub tcp: TcpStream,
    session: Mutex<Session>,
}

struct Session {
    tls: Connection,
    /// How much of the caller's output is encrypted, but not yet wholly in the socket. It is reported
    /// as written only then, so that the caller keeps waiting to write.
    unreported_bytes: usize,
}

/// The socket, as the reader and writer that rustls wants.
struct Wire<'a>(&'a TcpStream);

impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.try_read(buffer)
    }
}

impl Write for Wire<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.try_write(bytes)
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.0.try_write_vectored(slices)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl TlsStream {
    pub async fn accept(tcp: TcpStream, config: Arc<ServerConfig>) -> io::Result<Self> {
        Self::open(tcp, ServerConnection::new(config).map_err(io::Error::other)?.into()).await
    }

    pub(super) async fn open(tcp: TcpStream, tls: Connection) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        let mut session = Session { tls, unreported_bytes: 0 };
        let handshake = tokio::time::timeout(HANDSHAKE_TIMEOUT, session.shake_hands(&tcp));
        handshake.await.map_err(|_| io::Error::new(ErrorKind::TimedOut, "it took too long"))??;
        Ok(Self { tcp, session: Mutex::new(session) })
    }

    /// The names that the client's verified certificate, if it has shown one, has in `field`.
    pub fn certified_names(&self, field: CertificateField) -> Vec<String> {
        let session = self.session.lock();
        let Some([own, ..]) = session.tls.peer_certificates() else { return Vec::new() };
        names::in_certificate(own, field).unwrap_or_else(|error| {
            tracing::debug!("The names in a client's certificate cannot be read: {error}");
            Vec::new()
        })
    }

    /// Whether there is something to read without the socket.
    pub fn has_text(&self) -> bool {
        !self.session.lock().tls.wants_read()
    }

    /// Fills the buffer's spare room as far as it can. `None` means that nothing has arrived.
    pub fn try_read(&self, buffer: &mut BytesMut) -> io::Result<Option<usize>> {
        let (mut session, start) = (self.session.lock(), buffer.len());
        while buffer.len() < buffer.capacity() {
            let mut reader = session.tls.reader();
            match reader.fill_buf() {
                Ok(text @ [_, ..]) => {
                    let length = text.len().min(buffer.capacity() - buffer.len());
                    buffer.extend_from_slice(&text[..length]);
                    reader.consume(length);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    if session.receive(&self.tcp)?.is_none() {
                        return Ok(Some(buffer.len() - start).filter(|&length| length > 0));
                    }
                }
                // Few clients announce their end, and RESP tells a cut request by itself.
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                Ok([]) | Err(_) => break,
            }
        }
        Ok(Some(buffer.len() - start))
    }

    /// Writes as much as fits now. Whatever is not reported as written must be offered again.
    pub fn try_write(&self, mut slices: &mut [IoSlice<'_>]) -> io::Result<usize> {
        let (mut session, mut written) = (self.session.lock(), 0);
        let length: usize = slices.iter().map(|slice| slice.len()).sum();
        while session.flush(&self.tcp)? {
            let flushed = (length - written).min(std::mem::take(&mut session.unreported_bytes));
            IoSlice::advance_slices(&mut slices, flushed);
            written += flushed;
            if written == length {
                break;
            }
            session.unreported_bytes = session.tls.writer().write_vectored(slices)?;
        }
        Ok(written)
    }
}

impl Drop for TlsStream {
    fn drop(&mut self) {
        let session = self.session.get_mut();
        session.tls.send_close_notify();
        if let Err(error) = session.flush(&self.tcp) {
            tracing::trace!("A TLS connection ended unannounced: {error}");
        }
    }
}

impl Session {
    async fn shake_hands(&mut self, tcp: &TcpStream) -> io::Result<()> {
        loop {
            while !self.flush(tcp)? {
                tcp.writable().await?;
            }
            if !self.tls.is_handshaking() {
                return Ok(());
            }
            tcp.readable().await?;
            if self.receive(tcp)? == Some(0) {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
    }

    /// Reads from the socket once, and returns how much came unless that would block.
    fn receive(&mut self, tcp: &TcpStream) -> io::Result<Option<usize>> {
        let length = match self.tls.read_tls(&mut Wire(tcp)) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            outcome => outcome?,
        };
        if let Err(error) = self.tls.process_new_packets() {
            // The alert tells the client why. If it has gone, the reason still goes to the log.
            if let Err(error) = self.flush(tcp) {
                tracing::trace!("A TLS alert was not sent: {error}");
            }
            return Err(io::Error::new(ErrorKind::InvalidData, error));
        }
        Ok(Some(length))
    }

    /// Returns whether all that is encrypted is now in the socket.
    fn flush(&mut self, tcp: &TcpStream) -> io::Result<bool> {
        while self.tls.wants_write() {
            match self.tls.write_tls(&mut Wire(tcp)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                outcome => _ = outcome?,
            }
        }
        Ok(true)
    }
}
