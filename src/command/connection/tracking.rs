//! The `CLIENT` subcommands for client-side caching.

use std::collections::BTreeSet;

use crate::command::client_info::redirect_number;
use crate::command::prelude::*;
use crate::engine::{ClientId, Interest, Modes, Tracking, registration_bytes};

#[derive(Default)]
struct Options<'a> {
    redirect: Option<ClientId>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

impl<'a> Options<'a> {
    fn parse(engine: &Engine, mut arguments: Arguments<'a>) -> Result<Self> {
        let mut options = Self::default();
        while let Some(option) = arguments.next() {
            match &*option.keyword() {
                "REDIRECT" => {
                    let number = arguments.word()?;
                    if options.redirect.is_some() {
                        return Err(Error::new(
                            "A client can only redirect to a single other client",
                        ));
                    }
                    let missing = Error::new("The client ID you want redirect to does not exist");
                    let receiver = engine.clients.numbered(number.integer()?).ok_or(missing)?;
                    options.redirect = Some(receiver.id);
                }
                "PREFIX" => options.prefixes.push(arguments.word()?),
                "BCAST" => options.broadcast = true,
                "OPTIN" => options.opt_in = true,
                "OPTOUT" => options.opt_out = true,
                "NOLOOP" => options.no_loop = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    fn interest(&self, earlier: Option<Interest>) -> Result<Interest> {
        let cannot_switch = |what| {
            Err(Error::new(format_args!(
                "You can't switch {what} before disabling tracking for this client, and then \
                 re-enabling it with a different mode."
            )))
        };
        if !self.broadcast && !self.prefixes.is_empty() {
            return Err(Error::new("PREFIX option requires BCAST mode to be enabled"));
        }
        if earlier.is_some_and(|earlier| (earlier == Interest::Broadcast) != self.broadcast) {
            return cannot_switch("BCAST mode on/off");
        }
        match (self.broadcast, self.opt_in, self.opt_out, earlier) {
            (true, false, false, _) => Ok(Interest::Broadcast),
            (true, ..) => Err(Error::new("OPTIN and OPTOUT are not compatible with BCAST")),
            (_, true, true, _) => {
                Err(Error::new("You can't specify both OPTIN mode and OPTOUT mode"))
            }
            (_, true, _, Some(Interest::OptOut)) | (_, _, true, Some(Interest::OptIn)) => {
                cannot_switch("OPTIN/OPTOUT mode")
            }
            (_, true, ..) => Ok(Interest::OptIn),
            (_, _, true, _) => Ok(Interest::OptOut),
            _ => Ok(Interest::Reads),
        }
    }

    fn check_overlaps(&self, earlier: &Tracking) -> Result {
        let existing = earlier.prefixes.iter().map(Vec::as_slice);
        let suspects = overlapping(existing.chain(self.prefixes.iter().copied()).collect());
        for (index, prefix) in
            self.prefixes.iter().enumerate().filter(|(_, it)| suspects.contains(*it))
        {
            let existing = earlier.prefixes.iter().map(|other| ("an existing", &other[..]));
            let later = self.prefixes[index + 1..].iter().map(|&other| ("another provided", other));
            let overlaps =
                |(_, other): &(_, &[u8])| other.starts_with(prefix) || prefix.starts_with(other);
            if let Some((which, other)) = existing.chain(later).find(overlaps) {
                let (prefix, other) = (prefix.escape_ascii(), other.escape_ascii());
                return Err(Error::new(format_args!(
                    "Prefix '{prefix}' overlaps with {which} prefix '{other}'. Prefixes for a \
                     single client must not overlap."
                )));
            }
        }
        Ok(())
    }
}

/// The prefixes that start with another, or that another starts with.
fn overlapping(mut prefixes: Vec<&[u8]>) -> BTreeSet<&[u8]> {
    prefixes.sort_unstable();
    let mut found = BTreeSet::new();
    // Those that start with a prefix come straight after it.
    prefixes.dedup_by(|next, shortest| {
        let overlaps = next.starts_with(shortest);
        found.extend(overlaps.then_some([*next, *shortest]).into_iter().flatten());
        overlaps
    });
    found
}

pub fn tracking(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (switch, caller) = (arguments.word()?, call.client_id);
    let options = Options::parse(call.engine, arguments)?;
    if switch.is_on()? {
        let earlier = call.client().tracking.clone();
        let interest = options.interest(earlier.as_ref().map(|earlier| earlier.interest))?;
        let earlier = earlier.unwrap_or_default();
        options.check_overlaps(&earlier)?;
        let mut prefixes = earlier.prefixes;
        prefixes.extend(options.prefixes.iter().map(|prefix| prefix.to_vec()));
        if options.broadcast && options.prefixes.is_empty() {
            prefixes.insert(Vec::new());
        }
        let Options { redirect, no_loop: ignores_own_writes, .. } = options;
        let tracking = Tracking {
            interest,
            prefix_bytes: prefixes.iter().map(|prefix| registration_bytes(prefix)).sum(),
            prefixes,
            redirect,
            is_redirect_broken: false,
            ignores_own_writes,
        };
        call.engine.start_tracking(caller, tracking);
    } else {
        call.engine.stop_tracking(caller);
    }
    call.reply.ok();
    Ok(())
}

pub fn caching(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let Some(tracking) = &call.client().tracking else {
        return Err(Error::new(
            "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
             OPTOUT mode enabled",
        ));
    };
    let choice = arguments.word()?.keyword();
    let (interest, mode) = match &*choice {
        "YES" => (Interest::OptIn, "OPTIN"),
        "NO" => (Interest::OptOut, "OPTOUT"),
        _ => return Err(Error::SYNTAX),
    };
    if tracking.interest != interest {
        return Err(Error::new(format_args!(
            "CLIENT CACHING {} is only valid when tracking is enabled in {mode} mode.",
            &*choice
        )));
    }
    call.client().modes |= Modes::CACHING_CHOSEN;
    call.reply.ok();
    Ok(())
}

pub fn getredir(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let number = redirect_number(call.client());
    call.reply.integer(number);
    Ok(())
}

pub fn trackinginfo(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let (client, reply) = (&call.engine.clients[call.client_id], &mut *call.reply);
    let tracking = client.tracking.clone().unwrap_or_default();
    let has_chosen = client.modes.contains(Modes::CACHING_CHOSEN);
    let flags = [
        (if client.tracking.is_some() { "on" } else { "off" }, true),
        ("bcast", tracking.interest == Interest::Broadcast),
        ("optin", tracking.interest == Interest::OptIn),
        ("caching-yes", tracking.interest == Interest::OptIn && has_chosen),
        ("optout", tracking.interest == Interest::OptOut),
        ("caching-no", tracking.interest == Interest::OptOut && has_chosen),
        ("noloop", tracking.ignores_own_writes),
        ("broken_redirect", tracking.is_redirect_broken),
    ];
    let flags: Vec<_> = flags.into_iter().filter(|(_, is_set)| *is_set).collect();
    reply.map(3);
    reply.bulk("flags");
    reply.set(flags.len());
    flags.into_iter().for_each(|(flag, _)| reply.bulk(flag));
    reply.bulk("redirect");
    reply.integer(redirect_number(client));
    reply.bulk("prefixes");
    reply.bulks(&tracking.prefixes);
    Ok(())
}
