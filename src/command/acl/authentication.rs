//! `AUTH`, the part of it that `HELLO` shares, and logging in by certificate.

use super::check::record;
use crate::command::prelude::*;
use crate::command::table::{Answer, BusyCall};
use crate::engine::{
    ClientId, Credentials, DEFAULT_USER, Denial, Origin, PasswordHash, Reason, Users,
};
use crate::protocol::Request;

const WRONG_PASSWORD: Error =
    Error::fixed("WRONGPASS invalid username-password pair or user is disabled.");

pub fn auth(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    log_in(call, credentials_in(arguments.rest(), call.engine.access.users())?)?;
    call.reply.ok();
    Ok(())
}

pub fn auth_while_busy(call: &mut BusyCall<'_>, arguments: Arguments<'_>) -> Result<Answer> {
    let users = &call.script.access.users;
    let credentials = credentials_in(arguments.rest(), users)?;
    if users.authenticate(&credentials).is_none() {
        call.client.denial = Some(failed_login(credentials));
        return Err(WRONG_PASSWORD);
    }
    call.client.credentials = Some(credentials);
    call.reply.ok();
    Ok(Answer::Given)
}

/// Reads `[username] password`.
pub fn credentials_in(words: Request<'_>, users: &Users) -> Result<Credentials> {
    let (name, password) = match words.len() {
        1 if users.default_user().takes_any_password => {
            return Err(Error::new(
                "AUTH <password> called without any password configured for the default user. Are \
                 you sure your configuration is correct?",
            ));
        }
        1 => (DEFAULT_USER, &words[0]),
        2 => (&words[0], &words[1]),
        _ => return Err(Error::SYNTAX),
    };
    Ok(Credentials { name: name.into(), password: PasswordHash::of(password) })
}

/// After a failure, the caller stays what it was.
pub fn log_in(call: &mut ServerCall<'_>, credentials: Credentials) -> Result {
    let Some(login) = call.engine.access.users().authenticate(&credentials) else {
        record(call.engine, call.client_id, call.origin, failed_login(credentials));
        return Err(WRONG_PASSWORD);
    };
    call.client().login = login;
    Ok(())
}

/// For a new client. One whose certificate names no enabled user stays the default user.
pub fn log_in_by_certificate(engine: &mut Engine, client: ClientId) {
    let names = &engine.clients[client].peer.certified_names;
    match (engine.access.users().certify(names), names.first()) {
        (Some(login), _) => engine.clients[client].login = login,
        (None, Some(name)) => {
            let username = name.clone().into_bytes();
            let denial = Denial { reason: Reason::Certificate, object: Vec::new(), username };
            record(engine, client, Origin::Client, denial);
        }
        (None, None) => {}
    }
}

fn failed_login(credentials: Credentials) -> Denial {
    Denial { reason: Reason::Auth, object: b"AUTH".into(), username: credentials.name }
}
