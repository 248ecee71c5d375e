"""The differential check: Redis is the oracle, and Darter must give its replies."""
