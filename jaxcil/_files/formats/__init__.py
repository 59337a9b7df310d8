"""One reader for each family of formats. Its `open_file` gives a `Pending`."""
