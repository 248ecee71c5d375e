//! The ACL command.

use std::path::PathBuf;

use darter_commands::spec::{Named, Reach};
use darter_commands::{Mistake, echo};

use super::file::{self, FileError, LineError};
use super::selector::Selector;
use super::user::{BadRule, RuleError, User};
use super::{Reason, Users};
use crate::admin::{TO_ALL_NODES, administrative, container, help};
use crate::platform::random_hex;
use crate::prelude::*;
use crate::table::Row;

const MOST_PASSWORD_BITS: i64 = 4096;

pub const COMMANDS: &[Definition] = &[
    container("acl", "6.0.0", "Manages users and what they may do."),
    Definition::server(
        categories,
        public("acl|cat", -2).docs(
            "6.0.0",
            "[category]",
            "Lists the categories, or the commands in one.",
        ),
    ),
    Definition::session(
        delete_users,
        administrative("acl|deluser", -3).reach(Reach::Everything).tips(TO_ALL_NODES).docs(
            "6.0.0",
            "username [username ...]",
            "Deletes users and closes their connections.",
        ),
    ),
    Definition::server(
        dry_run,
        administrative("acl|dryrun", -4).docs(
            "7.0.0",
            "username command [arg [arg ...]]",
            "Tells whether a user could send a request, without running it.",
        ),
    ),
    Definition::server(
        generate_password,
        public("acl|genpass", -2).docs(
            "6.0.0",
            "[bits]",
            "Makes up a password, of 256 bits unless told.",
        ),
    ),
    Definition::server(
        get_user,
        administrative("acl|getuser", 3).docs("6.0.0", "username", "Describes a user."),
    ),
    Definition::server(
        list,
        administrative("acl|list", 2).docs(
            "6.0.0",
            "",
            "Gives every user as a line of the ACL file.",
        ),
    ),
    Definition::session(
        load,
        administrative("acl|load", 2).reach(Reach::Everything).docs(
            "6.0.0",
            "",
            "Replaces the users with those of the ACL file, unless it has a mistake.",
        ),
    ),
    Definition::server(
        log,
        administrative("acl|log", -2).docs(
            "6.0.0",
            "[count | RESET]",
            "Lists the latest denied requests and failed logins, or forgets them.",
        ),
    ),
    Definition::server(
        save,
        administrative("acl|save", 2).tips(TO_ALL_NODES).docs(
            "6.0.0",
            "",
            "Writes the users to the ACL file.",
        ),
    ),
    Definition::session(
        set_user,
        administrative("acl|setuser", -3).reach(Reach::Everything).tips(TO_ALL_NODES).docs(
            "6.0.0",
            "username [rule [rule ...]]",
            "Applies rules to a user, all of them or none, creating it if need be.",
        ),
    ),
    Definition::server(names, administrative("acl|users", 2).docs("6.0.0", "", "Names the users.")),
    Definition::server(
        who_am_i,
        public("acl|whoami", 2).docs("6.0.0", "", "Names the connection's user."),
    ),
    help("acl|help", "6.0.0"),
];

const fn public(name: &'static str, arity: i32) -> Spec {
    Spec::new(name, arity).flags(&[NoScript, Loading, Stale])
}

#[derive(Debug, thiserror::Error)]
enum AclError {
    #[error("ERR {0}")]
    Name(LineError),
    #[error("ERR Error in ACL SETUSER modifier '{0}': {1}")]
    Rule(String, RuleError),
    #[error("ERR Unmatched parenthesis in acl selector starting at '{0}'.")]
    Unclosed(String),
    #[error("ERR The 'default' user cannot be removed")]
    DefaultStays,
    #[error("ERR Unknown category '{0:.128}'")]
    UnknownCategory(String),
    #[error("ERR User '{0}' not found")]
    UnknownUser(String),
    #[error("ERR Command '{0}' not found")]
    UnknownCommand(String),
    #[error(
        "ERR ACL GENPASS argument must be the number of bits for the output password, a positive \
         number up to {MOST_PASSWORD_BITS}"
    )]
    PasswordBits,
    #[error(
        "ERR This Redis instance is not configured to use an ACL file. You may want to specify \
         users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a \
         Redis configuration file set) in order to store users in the Redis configuration."
    )]
    NoFile,
    #[error("ERR {0}")]
    Load(FileError),
    #[error(
        "ERR There was an error trying to save the ACLs. Please check the server logs for more \
         information"
    )]
    Save,
}

impl Mistake for AclError {}

fn at_most_one<'a>(args: Args<'a>) -> Result<Option<&'a [u8]>> {
    if args.len() > 1 { Err(Error::SubcommandSyntax) } else { Ok(args.get(0)) }
}

fn set_user(call: &mut Call, mut rules: Args, reply: &mut Reply) -> Result {
    let (name, channels) = (rules.bytes()?, call.core.settings.acl_pubsub_default);
    file::check_name(name).map_err(AclError::Name)?;
    call.change_users(|users| {
        let old = users.named(name).map(|(_, user)| user.clone());
        let mut user = old.unwrap_or_else(|| User::new(name, channels));
        user.apply_all(rules, channels).map_err(|BadRule { rule, error }| match error {
            RuleError::Unclosed => AclError::Unclosed(echo(&rule)),
            _ => AclError::Rule(echo(&rule), error),
        })?;
        users.put(user);
        Ok(())
    })?;
    reply.ok();
    Ok(())
}

fn delete_users(call: &mut Call, names: Args, reply: &mut Reply) -> Result {
    if names.into_iter().any(|name| name == Users::DEFAULT_NAME) {
        Err(AclError::DefaultStays)?;
    }
    reply.count(call.change_users(|users| Ok(names.filter(|name| users.remove(name)).count()))?);
    Ok(())
}

fn get_user(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let Some((_, user)) = call.core.users.named(&args[0]) else {
        reply.null();
        return Ok(());
    };
    reply.map(6);
    reply.bulk("flags");
    reply.counted(Reply::set, |reply| user.flags().map(|flag| reply.bulk(flag)).count());
    reply.bulk("passwords");
    reply.bulks(user.passwords.iter().map(ToString::to_string));
    write_selector(&user.selectors[0], reply);
    reply.bulk("selectors");
    reply.array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        reply.map(3);
        write_selector(selector, reply);
    }
    Ok(())
}

fn write_selector(selector: &Selector, reply: &mut Reply) {
    let fields = [
        ("commands", selector.command_rules()),
        ("keys", selector.key_rules()),
        ("channels", selector.channel_rules()),
    ];
    for (name, rules) in fields {
        reply.bulk(name);
        reply.bulk(rules.join(&b' '));
    }
}

fn list(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.bulks(call.core.users.iter().map(User::line));
    Ok(())
}

fn names(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.bulks(call.core.users.iter().map(|user| &user.name));
    Ok(())
}

fn who_am_i(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_null(call.core.users.get(call.caller.login).map(|user| &user.name));
    Ok(())
}

fn categories(call: &mut Call, args: Args, reply: &mut Reply) -> Result {
    let Some(name) = at_most_one(args)? else {
        reply.bulks(Category::ALL.iter().map(|category| category.name()));
        return Ok(());
    };
    let category = Category::named(name).ok_or_else(|| AclError::UnknownCategory(echo(name)))?;
    let rows = call.core.server.names.rows().flat_map(Row::with_subcommands);
    let members = rows.filter(|row| row.spec.categories().has(category));
    reply.counted(Reply::array, |reply| members.map(|row| reply.bulk(row.spec.name)).count());
    Ok(())
}

fn generate_password(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let bits = if at_most_one(args)?.is_some() { args.int()? } else { 256 };
    if !(1..=MOST_PASSWORD_BITS).contains(&bits) {
        Err(AclError::PasswordBits)?;
    }
    reply.bulk(random_hex(&*call.core.server.platform, (bits as usize).div_ceil(4)));
    Ok(())
}

fn dry_run(call: &mut Call, mut request: Args, reply: &mut Reply) -> Result {
    let (name, server) = (request.bytes()?, &call.core.server);
    let (_, user) = call.core.users.named(name).ok_or_else(|| AclError::UnknownUser(echo(name)))?;
    let row =
        server.names.find(request).map_err(|_| AclError::UnknownCommand(echo(&request[0])))?;
    if !row.spec.accepts(request.len()) {
        return Err(Error::Arity(row.spec.name));
    }
    let Err(denial) = user.judge(row, request) else {
        reply.ok();
        return Ok(());
    };
    let [verb, object, noun]: [&[u8]; 3] = match denial.reason {
        Reason::Key => [b"access", &request[denial.position], b"key"],
        Reason::Channel => [b"access", &request[denial.position], b"channel"],
        _ => [b"run", row.spec.name.as_bytes(), b"command"],
    };
    reply.bulk(
        [b"User ", name, b" has no permissions to ", verb, b" the '", object, b"' ", noun].concat(),
    );
    Ok(())
}

fn log(call: &mut Call, mut args: Args, reply: &mut Reply) -> Result {
    let denials = &call.core.server.acl.denials;
    let most = match at_most_one(args)? {
        None => 10,
        Some(_) if args.accept("RESET") => {
            denials.clear();
            reply.ok();
            return Ok(());
        }
        Some(_) => args.int()?.max(0) as usize,
    };
    denials.write(most, call.core.clock, reply);
    Ok(())
}

fn acl_file(call: &Call) -> Result<PathBuf, AclError> {
    call.core.settings.aclfile.clone().ok_or(AclError::NoFile)
}

fn load(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let (path, server, settings) =
        (acl_file(call)?, call.core.server.clone(), call.core.settings.clone());
    call.change_users(|users| {
        Ok(file::load(users, &path, &settings, &*server.platform).map_err(AclError::Load)?)
    })?;
    reply.ok();
    Ok(())
}

fn save(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let path = acl_file(call)?;
    file::save(&call.core.users, &path, &*call.core.server.platform).map_err(|error| {
        log::warn!("Cannot save the users to {}: {error}", path.display());
        AclError::Save
    })?;
    reply.ok();
    Ok(())
}
