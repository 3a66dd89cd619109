"""The one loop behind every method, and the jobs around it, each in a file of its own."""
