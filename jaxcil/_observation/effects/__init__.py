"""One object for each thing that a camera does. Each finds, applies and describes itself."""
