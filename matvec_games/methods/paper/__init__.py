"""The two algorithms of Karmarkar, O'Carroll and Sidford, and the guard that lends their rate."""
