//! RESP2, RESP3 and inline requests and replies.
