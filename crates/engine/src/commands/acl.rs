//! The ACL command.

use darter_observers::Subscribers;
use std::path::PathBuf;

use darter_acl::{
    BadRule, FileError, LineError, Reason, RuleError, Selector, User, Users, check_name,
};
use darter_base::{Device, Login, Platform, random_hex};
use darter_commands::spec::Named;
use darter_commands::{ClientError, echo};

use super::{TO_ALL_NODES, administrative, container, help};
use crate::execution::Row;
use crate::prelude::*;

const MAX_PASSWORD_BITS: i64 = 4096;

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
        administrative("acl|deluser", -3)
            .secrets(after_name)
            .reach(Reach::Everything)
            .tips(TO_ALL_NODES)
            .docs(
                "6.0.0",
                "username [username ...]",
                "Deletes users and closes their connections.",
            ),
    ),
    Definition::server(
        dry_run,
        administrative("acl|dryrun", -4).secrets(|_, position| position >= 4).docs(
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
        administrative("acl|getuser", 3).secrets(after_name).docs(
            "6.0.0",
            "username",
            "Describes a user.",
        ),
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
        administrative("acl|load", 2).also(&[Offloads]).reach(Reach::Everything).docs(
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
        administrative("acl|save", 2).also(&[Offloads]).tips(TO_ALL_NODES).docs(
            "6.0.0",
            "",
            "Writes the users to the ACL file.",
        ),
    ),
    Definition::session(
        set_user,
        administrative("acl|setuser", -3)
            .secrets(after_name)
            .reach(Reach::Everything)
            .tips(TO_ALL_NODES)
            .docs(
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

fn after_name(_: Args, position: usize) -> bool {
    position >= 2
}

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
         number up to {MAX_PASSWORD_BITS}"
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

impl ClientError for AclError {}

fn at_most_one<'a>(args: Args<'a>) -> Result<Option<&'a [u8]>> {
    if args.len() > 1 { Err(Error::SubcommandSyntax) } else { Ok(args.get(0)) }
}

fn set_user(call: &mut Call, mut rules: Args, reply: &mut Reply) -> Result {
    let (name, settings) = (rules.bytes()?, call.core.settings.clone());
    check_name(name).map_err(AclError::Name)?;
    change_users(call, |users| {
        users.set_user(name, rules, &settings).map_err(|BadRule { rule, error }| match error {
            RuleError::Unclosed => AclError::Unclosed(echo(&rule)).into(),
            _ => AclError::Rule(echo(&rule), error).into(),
        })
    })?;
    reply.ok();
    Ok(())
}

fn delete_users(call: &mut Call, names: Args, reply: &mut Reply) -> Result {
    if names.into_iter().any(|name| name == Users::DEFAULT_NAME) {
        Err(AclError::DefaultStays)?;
    }
    reply.count(change_users(call, |users| Ok(names.filter(|name| users.remove(name)).count()))?);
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
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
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
    let Err(denial) = user.judge(row.command(), request) else {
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
    let count = match at_most_one(args)? {
        None => 10,
        Some(_) if args.accept("RESET") => {
            denials.clear();
            reply.ok();
            return Ok(());
        }
        Some(_) => args.int()?.max(0) as usize,
    };
    denials.write(count, call.core.clock, reply);
    Ok(())
}

fn acl_file(call: &Call) -> Result<PathBuf, AclError> {
    call.core.settings.aclfile.clone().ok_or(AclError::NoFile)
}

fn load(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let path = acl_file(call)?;
    let read = |platform: &dyn Platform| (platform.read_file(&path), path);
    call.offload(Device::Disk, reply, read, |call, (text, path), reply| {
        let settings = call.core.settings.clone();
        change_users(call, |users| {
            Ok(users.load(&path, text, &settings).map_err(AclError::Load)?)
        })?;
        reply.ok();
        Ok(())
    })
}

fn save(call: &mut Call, _: Args, reply: &mut Reply) -> Result {
    let (path, text) = (acl_file(call)?, call.core.users.file_text());
    let write = move |platform: &dyn Platform| {
        platform.replace_file(&path, &text).map_err(|error| {
            log::warn!("Cannot save the users to {}: {error}", path.display());
            AclError::Save
        })
    };
    call.offload(Device::Disk, reply, write, |_, outcome, reply| {
        outcome?;
        reply.ok();
        Ok(())
    })
}

/// Publishes a change to the users, and closes the connections whose user is gone or may no longer
/// use a channel that they subscribe to. The call must hold every shard.
fn change_users<R>(call: &mut Call, change: impl FnOnce(&mut Users) -> Result<R>) -> Result<R> {
    let result = call.core.server.acl.users.try_update(change)?;
    call.core.refresh();
    let mut clients = call.core.server.clients.all();
    clients.retain(|client| {
        let login = client.profile().login;
        login != Login::EXEMPT && call.core.users.get(login).is_none()
    });
    let mut add_barred = |subscribers: &Subscribers| {
        for (topic, name, client) in subscribers.iter() {
            if !call.core.users.may_listen(client.profile().login, topic.usage(), name) {
                clients.push(client.clone());
            }
        }
    };
    add_barred(call.held.common_subscribers());
    call.core.server.channels.each().for_each(|stripe| add_barred(&stripe));
    for client in clients {
        if !client.is_gone() {
            call.kill(&client);
        }
    }
    Ok(result)
}
