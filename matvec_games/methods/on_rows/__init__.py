"""Methods for stored matrices, which read single rows and aim at the fewest seconds."""
