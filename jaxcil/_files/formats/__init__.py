"""One reader for each family of formats. Its `open_file` gives an array, or one to a component."""
