"""What every check and benchmark needs: servers on loopback, and a client to talk to them."""
