"""Methods that keep a few vectors, for cheap products and for where no model helps."""
