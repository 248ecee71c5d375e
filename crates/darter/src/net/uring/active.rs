//! Estimates how many of a core's connections are in use.

/// How many receives one estimate covers, and so the largest that it can be.
const WINDOW: usize = 64;

/// The last window in which a connection received something.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Window(u32);

#[derive(Default)]
pub struct ActiveConnections {
    window: Window,
    receives: usize,
    distinct: usize,
    size: usize,
}

impl ActiveConnections {
    #[inline]
    pub fn note(&mut self, last_window: &mut Window) {
        self.distinct += usize::from(std::mem::replace(last_window, self.window) != self.window);
        self.receives += 1;
        if self.receives == WINDOW {
            let window = Window(self.window.0.wrapping_add(1));
            *self = ActiveConnections { window, receives: 0, distinct: 0, size: self.distinct };
        }
    }

    /// The distinct connections in the last window.
    pub fn size(&self) -> usize {
        self.size
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_counts_connections_and_not_receives() {
        for connections in [1, 5, WINDOW + 1] {
            let mut active = ActiveConnections::default();
            let mut last_window = vec![Window::default(); connections];
            (0..3 * WINDOW).for_each(|turn| active.note(&mut last_window[turn % connections]));
            assert_eq!(active.size(), connections.min(WINDOW));
        }
    }
}
