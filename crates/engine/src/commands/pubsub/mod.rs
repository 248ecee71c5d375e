//! The commands of publish and subscribe.

pub mod inspect;
pub mod publish;
pub mod subscribe;
