"""What the user gets back: in words, in figures and on disk."""
