"""Methods for the soft margin: sweeps and Newton steps on rows, and a span for black boxes."""
