//! DEBUG PROTOCOL: a sample of each RESP3 type, which client libraries' tests compare with Redis's.

use darter_commands::ClientError;

use crate::prelude::*;

#[derive(Debug, thiserror::Error)]
enum SampleError {
    #[error("ERR RESP2 is not supported by this command")]
    NeedsResp3,
    #[error(
        "ERR Wrong protocol type name. Please use one of the following: \
         string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false"
    )]
    UnknownType,
}

impl ClientError for SampleError {}

pub fn protocol(_: &mut Call, args: Args, reply: &mut Reply) -> Result {
    match &args[0].to_ascii_lowercase()[..] {
        b"string" => reply.bulk("Hello World"),
        b"integer" => reply.int(12345),
        b"double" => reply.double_text(b"3.141"),
        b"bignum" => reply.big_number(b"1234567999999999999999999999999999999"),
        b"null" => reply.null(),
        kind @ (b"array" | b"set") => {
            if kind == b"set" {
                reply.set(3)
            } else {
                reply.array(3)
            }
            (0..3).for_each(|number| reply.int(number));
        }
        b"map" => {
            reply.map(3);
            for number in 0..3 {
                reply.int(number);
                reply.boolean(number == 1);
            }
        }
        b"attrib" => {
            if reply.is_resp3() {
                reply.raw(b"|1\r\n");
                reply.bulk("key-popularity");
                reply.array(2);
                reply.bulk("key:123");
                reply.int(90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        b"push" if !reply.is_resp3() => Err(SampleError::NeedsResp3)?,
        b"push" => {
            reply.bulk("Some real reply following the push reply");
            reply.push(2);
            reply.bulk("server-cpu-usage");
            reply.int(42);
        }
        b"verbatim" => reply.verbatim(b"txt", "This is a verbatim\nstring"),
        kind @ (b"true" | b"false") => reply.boolean(kind == b"true"),
        _ => Err(SampleError::UnknownType)?,
    }
    Ok(())
}
