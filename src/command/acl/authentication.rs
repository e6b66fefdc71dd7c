//! `AUTH`, and the part of it that `HELLO` shares.

use super::record;
use crate::command::prelude::*;
use crate::engine::{Credentials, DEFAULT_USER, Denial, PasswordHash, Reason, Users};
use crate::protocol::Request;

pub const WRONG_PASSWORD: Error =
    Error::fixed("WRONGPASS invalid username-password pair or user is disabled.");

pub fn auth(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    log_in(engine, credentials_in(arguments.rest(), engine.access.users())?)?;
    engine.reply.ok();
    Ok(())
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
pub fn log_in(engine: &mut Engine, credentials: Credentials) -> Result {
    let Some(login) = engine.access.users().authenticate(&credentials) else {
        record(engine, engine.caller_id(), failed_login(credentials));
        return Err(WRONG_PASSWORD);
    };
    engine.caller().login = login;
    Ok(())
}

pub fn failed_login(credentials: Credentials) -> Denial {
    Denial { reason: Reason::Auth, object: b"AUTH".into(), username: credentials.name }
}
