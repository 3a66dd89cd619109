"""Methods that keep every product paid for, and work on what those reveal."""
