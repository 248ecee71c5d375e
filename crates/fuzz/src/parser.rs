//! The RESP parser: however input is split into reads, it gives the same requests.

use darter_resp::{Args, Frame, Limits, Parser, ProtocolError, Reply, Request};

use crate::choices::Choices;

const UNLIMITED: Limits = Limits { max_bulk_len: usize::MAX, authenticated: true };

pub fn run(input: &[u8]) {
    let mut choices = Choices(input);
    let limits =
        Limits { max_bulk_len: *choices.pick(&[512 << 20, 8]), authenticated: !choices.one_in(4) };
    let sizes = [(); 3].map(|()| 1 + choices.below(32));
    let stream = choices.0;

    let whole = parse(stream, &[stream.len()], limits);
    assert_eq!(parse(stream, &sizes, limits), whole);

    let mut encoded = Reply::default();
    whole.0.iter().for_each(|request| request.args().encode(&mut encoded));
    assert_eq!(parse(&encoded.contiguous(), &[encoded.len()], UNLIMITED), (whole.0, None));

    // The same bytes might come as replies, from the other end of a MIGRATE.
    let mut replies = stream;
    while Frame::read_whole(&mut replies).is_ok() {}
}

/// Feeds the parser reads of each size in turn, up to the first error.
fn parse(
    mut stream: &[u8],
    sizes: &[usize],
    limits: Limits,
) -> (Vec<Request>, Option<ProtocolError>) {
    let (mut parser, mut buffer, mut start) = (Parser::default(), Vec::new(), 0);
    let (mut requests, mut spans) = (Vec::new(), Vec::new());
    for size in sizes.iter().cycle() {
        let (read, rest) = stream.split_at(stream.len().min(*size));
        if read.is_empty() {
            break;
        }
        stream = rest;
        buffer.extend_from_slice(read);
        loop {
            spans.clear();
            match parser.parse(&mut buffer, start, limits, &mut spans) {
                Ok(Some(end)) => start = end,
                Ok(None) => break,
                Err(error) => return (requests, Some(error)),
            }
            requests.push(Args::new(&buffer, &spans).collect());
        }
    }
    (requests, None)
}
