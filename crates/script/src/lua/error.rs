//! Lua errors as Rust values.

use super::{Lua, Name};
use crate::text::shortened;

/// The result of anything that can raise a Lua error.
pub type Fallible<T = ()> = Result<T, Raised>;

/// An error on its way to Lua. It is boxed so that a [`Fallible`] fits in registers.
#[derive(Debug)]
pub struct Raised(Box<Cause>);

#[derive(Debug)]
pub enum Cause {
    /// The error is the value on top of the stack.
    OnStack,
    Text(Vec<u8>),
    /// The table `{err = text}`, which the functions of `redis` raise.
    Reply(Vec<u8>),
    OutOfMemory,
}

impl Raised {
    pub fn on_stack() -> Self {
        Self(Box::new(Cause::OnStack))
    }

    #[cold]
    pub fn text(text: impl AsRef<[u8]>) -> Self {
        Self(Box::new(Cause::Text(shortened(text.as_ref()).to_vec())))
    }

    /// An error table whose code is `ERR`.
    #[cold]
    pub fn reply(message: &str) -> Self {
        Self(Box::new(Cause::Reply(format!("ERR {message}").into_bytes())))
    }

    #[cold]
    pub fn out_of_memory() -> Self {
        Self(Box::new(Cause::OutOfMemory))
    }

    pub fn cause(&self) -> &Cause {
        &self.0
    }
}

impl Lua<'_> {
    /// An error whose text is the caller's position and then `message`.
    #[cold]
    pub fn error(&self, message: impl AsRef<[u8]>) -> Raised {
        let mut text = Vec::new();
        if let Some(site) = self.call_site(1).filter(|site| site.line > 0) {
            text = site.short_source;
            text.extend(format!(":{}: ", site.line).bytes());
        }
        text.extend_from_slice(shortened(message.as_ref()));
        Raised::text(text)
    }

    /// Catches an error, and leaves its value on top of the stack.
    pub fn catch(&mut self, raised: &Raised) -> Fallible {
        match raised.cause() {
            Cause::OnStack => Ok(()),
            Cause::Text(text) => self.push_bytes(text),
            Cause::Reply(text) => self.push_error_table(text),
            Cause::OutOfMemory => self.push_name(Name::OutOfMemory),
        }
    }

    /// Pushes `{err = text}`.
    pub fn push_error_table(&mut self, text: &[u8]) -> Fallible {
        self.push_table(0, 1)?;
        self.set_text(Name::Err, text)
    }
}
