//! Keeps secrets out of MONITOR, SLOWLOG and the log.

use darter_config::Setting;
use darter_resp::Args;

use crate::table::Row;

/// A whole request, with a placeholder for each password and each name that goes with one.
pub fn redact<'a>(row: &Row, request: Args<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let name = row.spec.name;
    let follows = move |position: usize, distance: usize, word: &str| {
        let before = position.checked_sub(distance);
        before.is_some_and(|before| request[before].eq_ignore_ascii_case(word.as_bytes()))
    };
    let is_secret = move |at: usize| match name {
        "auth" => at >= 1,
        "acl|setuser" | "acl|getuser" | "acl|deluser" => at >= 2,
        "acl|dryrun" => at >= 4,
        "hello" => follows(at, 1, "auth") || follows(at, 2, "auth"),
        "migrate" => follows(at, 1, "auth") || follows(at, 1, "auth2") || follows(at, 2, "auth2"),
        // An unknown name may be a mistyped `requirepass`.
        "config|set" if at >= 3 && at % 2 == 1 => {
            Setting::named(&request[at - 1]).is_none_or(|setting| setting.sensitive)
        }
        _ => false,
    };
    request.enumerate().map(move |(at, it)| if is_secret(at) { b"(redacted)" } else { it })
}
